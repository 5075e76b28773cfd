//! Knowing when redundancy is gone, and what to build.

use serde_json::{Value, json};

use crate::common::*;
use crate::mesh::{CHAIN, Mesh, SITES};

type Point = [f64; 2];

/// A wall of steel shelves along x = 30 m.
fn level([a, b]: [Point; 2], has_wall: bool) -> f64 {
    let is_blocked = has_wall && (a[0] < 30.0) != (b[0] < 30.0);
    20.0 - 40.05
        - 30.0 * (a[0] - b[0]).hypot(a[1] - b[1]).log10()
        - if is_blocked { 9.0 } else { 0.0 }
}

#[test]
fn an_obstacle_is_an_error_before_it_is_a_failure_and_the_advised_station_mends_it() {
    let mut stations: Vec<(String, Point)> =
        [[0.0, 0.0], [0.0, 25.0], [20.0, 5.0], [20.0, 20.0], [38.0, 0.0], [38.0, 25.0]]
            .into_iter()
            .zip(0..)
            .map(|(at, number)| (format!("s{number}"), at))
            .collect();
    let mut links: Vec<[usize; 2]> = vec![
        [0, 1],
        [0, 2],
        [0, 3],
        [1, 2],
        [1, 3],
        [2, 3],
        [2, 4],
        [3, 5],
        [2, 5],
        [3, 4],
        [4, 5],
    ];
    let mut mesh = Mesh::new(
        "id\n",
        "a,b\n",
        "recover_s = 0.5",
        "[coverage]\npoints = 'places.csv'\nbounds = [[0, -40], [60, 25]]",
    );
    // No station stands at the second, and its best one is beyond the wall.
    mesh.write("places.csv", "x_m,y_m\n5,10\n21,-34\n50,12\n");
    let start = |mesh: &mut Mesh, stations: &[(String, Point)], links: &[[usize; 2]]| {
        let sites = stations.iter().map(|(id, [x, y])| format!("{id},{x},{y},{},8\n", id == "s0"));
        mesh.write(
            "sites.csv",
            format!("id,x_m,y_m,gateway,radios\n{}", sites.collect::<String>()),
        );
        let rows = links.iter().map(|&[a, b]| format!("{},{},yes\n", stations[a].0, stations[b].0));
        mesh.write("links.csv", format!("a,b,fixed\n{}", rows.collect::<String>()));
        mesh.start_daemon();
    };
    let report = |mesh: &Mesh,
                  stations: &[(String, Point)],
                  links: &[[usize; 2]],
                  has_wall: bool| {
        for [a, b] in links.iter().flat_map(|&[a, b]| [[a, b], [b, a]]) {
            let rssi = level([stations[a].1, stations[b].1], has_wall);
            let link = json!({"peer": stations[b].0, "up": rssi >= -78.0, "rssi_dbm": rssi});
            assert_eq!(
                mesh.post("reports", json!({"site": stations[a].0, "links": [link]}).to_string()).0,
                200
            );
        }
        mesh.get("status")
    };
    let is = |state: &'static str| {
        move |status: &Value| {
            status["coverage"]["state"] == state && status["connectivity"] == "normal"
        }
    };

    start(&mut mesh, &stations, &links);
    eventually("all is well", || {
        Some(report(&mesh, &stations, &links, false)).filter(is("normal"))
    });
    assert!(mesh.get("advice").is_null());

    let status = eventually("the margin is lost", || {
        Some(report(&mesh, &stations, &links, true)).filter(is("error"))
    });
    assert_eq!(
        (&status["coverage"]["served"], &status["coverage"]["weakest"]),
        (&json!(1.0), &json!({"x_m": 21.0, "y_m": -34.0}))
    );
    let advice = mesh.get("advice");
    let [station] = items(&advice["stations"]) else { panic!("{advice}") };
    assert!(
        mesh.wait_for_event("advice")["message"].as_str().unwrap().contains("Build new-1 at x ")
    );

    stations.push(("new-1".into(), ["x_m", "y_m"].map(|axis| station[axis].as_f64().unwrap())));
    links.extend(
        items(&station["links_to"])
            .iter()
            .map(|peer| [6, stations.iter().position(|site| site.0 == *peer).unwrap()]),
    );
    start(&mut mesh, &stations, &links);
    // Enough readings for the wall to be learned again.
    (0..5).for_each(|_| drop(report(&mesh, &stations, &links, true)));
    eventually("all is well again", || {
        Some(report(&mesh, &stations, &links, true)).filter(is("normal"))
    });
    let history = mesh.get("events?kind=coverage_changed,state_changed");
    assert!(
        items(&history["items"]).iter().map(|event| &event["state"]).eq(["normal", "error"]),
        "{history}"
    );
}

#[test]
fn hellos_decide_a_link_and_its_flapping_is_one_event() {
    let mut mesh = Mesh::new(SITES, &CHAIN.replace("a,e,0", "a,e,1"), "recover_s = 3600", "");
    mesh.start_daemon();
    for (good, missed, state) in [
        (12, 0, "redundant"),
        (0, 2, "redundant"),
        (0, 3, "at_risk"),
        (9, 0, "at_risk"),
        (10, 0, "redundant"),
        (0, 3, "at_risk"),
    ] {
        let link = json!({"peer": "e", "up": true, "hellos": {"good": good, "missed": missed}});
        mesh.post("reports", json!({"site": "a", "links": [link]}).to_string());
        assert_eq!(mesh.get("status")["state"], state);
    }
    assert_eq!(mesh.events("state_changed").len(), 1);
    let worst = &mesh.get("risks")["now"]["weak_points"][0];
    assert_eq!(
        (&worst["at"], &worst["behind"]),
        (&json!(["a", "b"]), &json!(["b", "c", "d", "e"]))
    );
}

#[test]
fn place_names_the_candidate_to_build_and_the_site_that_lacks_a_radio() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| std::fs::write(folder.path().join(name), text).unwrap();
    write(
        "sites.csv",
        "id,x_m,y_m,gateway,candidate,radios\ng,0,0,1,0,3\na,900,0,0,0,1\nb,0,900,0,0,3\nc,-900,0,0,0,3\n<r>,-900,900,0,1,\nspare,500,500,0,1,\n",
    );
    write("links.csv", "a,b,installed\ng,a,1\ng,b,1\na,b,0\ng,c,1\nc,<r>,0\n<r>,b,0\nspare,g,0\n");
    let advice = json(folder.path(), "place --sites sites.csv --links links.csv --svg out.svg");
    assert_eq!(
        (&advice["add"], &advice["state"], &advice["proven_fewest"]),
        (&json!(["<r>"]), &json!("redundant"), &json!(true))
    );
    assert_eq!(
        (&advice["stations"][0]["links_to"], &advice["radios"][0]["radio_at"]),
        (&json!(["b", "c"]), &json!(["a"]))
    );
    let svg = std::fs::read_to_string(folder.path().join("out.svg")).unwrap();
    assert!(
        roxmltree::Document::parse(&svg)
            .unwrap()
            .descendants()
            .any(|node| node.text() == Some("<r>"))
    );
}

#[test]
fn ten_new_links_for_nyc_mesh_protect_what_they_claim() {
    let Some(nyc) = shared("networks/nycmesh") else { return };
    let advice = json(&nyc, "place --sites sites.csv --links links.csv");
    let new = items(&advice["new_links"]);
    assert!(new.len() == 10 && new.iter().all(|link| link["needs_survey"] == true));
    let folder = tempfile::tempdir().unwrap();
    std::fs::copy(nyc.join("sites.csv"), folder.path().join("sites.csv")).unwrap();
    let rows: String =
        pairs(&advice["new_links"]).iter().map(|ends| ends.join(",") + "\n").collect();
    std::fs::write(
        folder.path().join("links.csv"),
        std::fs::read_to_string(nyc.join("links.csv")).unwrap() + &rows,
    )
    .unwrap();
    let after = json(folder.path(), "check --sites sites.csv --links links.csv");
    assert!(["cut_sites", "bridges", "unreachable"].iter().all(|list| after[list] == advice[list]));
}

#[test]
fn a_designed_chain_is_a_network_that_plan_reads() {
    let folder = tempfile::tempdir().unwrap();
    let chain = json(
        folder.path(),
        "chain --from=-23.7,133.9 --to=-24.1,134.5 --min-mbps 8 --omega-db 6 --write . --svg plot.svg",
    );
    assert!(
        chain["design"]["throughput_mbps"]["mean"].as_f64() >= Some(8.0)
            && chain["spacing_km"].as_f64() <= chain["horizon_km"].as_f64()
    );
    let plan = json(folder.path(), "plan --sites sites.csv --links links.csv");
    assert!(
        items(&plan["forecast"]["unreachable"]).is_empty()
            && items(&plan["links"]).len() as u64 >= chain["hops"].as_u64().unwrap()
    );
    assert!(refusal(folder.path(), "chain --hops 0 --spacing-km 3").contains("hops is 0"));
}
