//! The commands that need no daemon.

use std::fs;
use std::path::Path;

use serde_json::{Value, json};

use crate::common::*;
use crate::mesh::{CHAIN, Mesh, SITES};

const NET: &str = "--sites sites.csv --links links.csv";

#[test]
fn check_names_the_weak_points_of_a_chain_worst_first() {
    let mesh = Mesh::new(SITES, CHAIN, "", "");
    let bridges = json!([["a", "b"], ["b", "c"], ["c", "d"], ["d", "e"]]);
    let counts =
        json!({"sites": 5, "links": 4, "radio_links": 4, "cable_links": 0, "tunnel_links": 0});
    let expected = json!({
        "state": "at_risk", "cut_sites": ["b", "c", "d"], "bridges": bridges, "unreachable": [],
        "counts": counts,
    });
    let mut found = json(mesh.folder(), "check --config stormvane.toml");
    assert_eq!(
        found.as_object_mut().unwrap().remove("weak_points").unwrap()[0]["at"],
        json!(["a", "b"])
    );
    assert_eq!(found, expected);
    let expected = "\
5 sites with 1 gateway and 4 links up
State: at risk (3 cut sites, 4 bridges)

3 cut sites, whose failure would split the mesh:
  cut site  sites behind it  Mbit/s
  b                       3       3  c, d, e
  c                       2       2  d, e
  d                       1       1  e
";
    assert!(text(mesh.folder(), &format!("check {NET}")).starts_with(expected));
}

#[test]
fn plan_says_that_its_sky_is_clear_and_derives_candidates_without_a_links_file() {
    let mesh = Mesh::new(SITES, CHAIN, "", "");
    assert!(text(mesh.folder(), &format!("plan {NET}")).contains("clear sky"));
    let ring = json(mesh.folder(), "plan --sites sites.csv --radios 2");
    assert_eq!((&ring["state"], items(&ring["links"]).len()), (&json!("redundant"), 5));
}

#[test]
fn plan_says_why_compares_and_counts_routes() {
    let mesh = Mesh::new(SITES, CHAIN, "", "");
    let ask = |question: &str| json(mesh.folder(), &format!("plan {NET} {question}"));
    let needed = ask("--why b a");
    assert!(
        needed["chosen"] == true && needed["otherwise"]["dropped"] == json!([["a", "b"]]),
        "{needed}"
    );
    assert!(
        ask("--why b c")["otherwise"]["outcome"]
            .as_str()
            .unwrap()
            .contains("more demand would hang")
    );
    assert!(ask("--why a c")["reason"].as_str().unwrap().contains("no candidate"));
    assert_eq!(items(&ask("--compare")["plans"]).len(), 6);
    let ring = ask("--radios 2 --routes");
    assert_eq!(
        [&ring["routes"]["disjoint_paths"][0], &ring["routes"]["pairs"]],
        [&json!([0, 2, 2, 2, 2]), &json!(10)]
    );
    assert!(
        items(&json(mesh.folder(), &format!("radios {NET}"))["sites"])
            .iter()
            .all(|site| site["needed"] == 2)
    );
}

#[test]
fn every_strategy_answers_on_the_real_meshes() {
    let Some(networks) = shared("networks") else { return };
    for name in ["nycmesh", "nycmesh-core", "freifunk-leipzig"] {
        let found = json(
            &networks.join(name),
            &format!("plan {NET} --installed --compare --time-limit-s 1"),
        );
        let best = json(&networks.join(name), &format!("check {NET}"));
        assert!(
            items(&found["refusals"])
                .iter()
                .all(|refusal| refusal["reason"].as_str().unwrap().contains("flow variables"))
        );
        for plan in items(&found["plans"]).iter().filter(|plan| {
            ["resilient", "bba", "sra"].contains(&plan["strategy"].as_str().unwrap())
        }) {
            assert_eq!(
                [&plan["unreachable"], &plan["cut_sites"]],
                [&best["unreachable"], &best["cut_sites"]],
                "{name}"
            );
        }
    }
}

#[test]
fn cbc_solves_the_exported_program_to_the_same_cost() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR"));
    let scratch = tempfile::tempdir().unwrap();
    let file = scratch.path().join("plan.lp");
    let plan = "plan --config config/stormvane.toml --rain-mm-h 20";
    text(folder, &format!("{plan} --export-lp {}", file.display()));
    let Ok(solved) = std::process::Command::new("cbc").arg(&file).arg("solve").output() else {
        return skip("cbc");
    };
    let solved = String::from_utf8(solved.stdout).unwrap();
    let cost: f64 = solved
        .lines()
        .find_map(|line| line.strip_prefix("Objective value:"))
        .expect(&solved)
        .trim()
        .parse()
        .unwrap();
    assert!(
        (json(folder, &format!("{plan} --strategy exact"))["cost"].as_f64().unwrap() - cost).abs()
            < 0.01
    );
}

#[test]
fn radar_reads_the_cell_under_each_position() {
    let mesh = Mesh::new(SITES, CHAIN, "", "");
    mesh.write("map", radolan(5, 12));
    mesh.write("points.csv", "lat,lon\n52.5,13.4\n");
    let found = json(mesh.folder(), "radar map --at=-27.5,153 --points points.csv");
    let probes = json!([{"lat": -27.5, "lon": 153.0, "rain_mm_h": null}, {"lat": 52.5, "lon": 13.4, "rain_mm_h": 12.0}]);
    assert_eq!(
        [&found["time"], &found["rows"], &found["probes"]],
        [&json!("2024-06-01T12:05:00Z"), &json!(900), &probes]
    );
}

#[test]
fn a_replay_of_steady_dry_weather_moves_nothing_after_its_first_plan_and_writes_its_reports() {
    let mesh = Mesh::new(SITES, CHAIN, "", "");
    fs::create_dir(mesh.path("maps")).unwrap();
    (0..5).for_each(|frame| mesh.write(&format!("maps/{frame}"), radolan(5 * frame, 0)));
    let replay = json(
        mesh.folder(),
        &format!("replay {NET} --radar maps --csv steps.csv --html report.html"),
    );
    let moved: Vec<_> = items(&replay["steps"])
        .iter()
        .map(|step| step["scores"][0]["links_moved"].as_u64().unwrap())
        .collect();
    assert_eq!(
        (moved, &replay["steps"][0]["time"]),
        (vec![1, 0, 0], &json!("2024-06-01T12:10:00Z"))
    );
    assert_eq!(
        csv::Reader::from_path(mesh.path("steps.csv")).unwrap().records().flatten().count(),
        3 * 5
    );
    assert_eq!(
        fs::read_to_string(mesh.path("report.html")).unwrap().matches("<polyline").count(),
        (2 + 4) * 5
    );
    let simulated = &replay["simulated"];
    for mesh in ["steered", "installed", "shortest_links", "simple_rule", "every_link"] {
        assert_eq!([&simulated[mesh]["site_minutes"], &simulated[mesh]["routes_broken"]], [0.0; 2]);
    }
    // A chain of five has paths of 1 to 4 hops, and the ring that it is closed into 1, 1, 2 and 2.
    assert_eq!([&simulated["installed"]["hops"], &simulated["steered"]["hops"]], [2.5, 1.5]);
}

#[test]
fn bad_input_is_refused_with_its_cause() {
    let mesh = Mesh::new(SITES, CHAIN, "", "");
    mesh.write("swapped.csv", "id,lat,lon\na,140.2,35\n");
    mesh.write("floor.csv", "id,x_m,y_m\na,0,0\n");
    mesh.write("sydney.csv", "id,lat,lon\na,-33.9,151.2\n");
    mesh.write("typo.toml", "intervall_s = 5");
    mesh.write("map", radolan(0, 1));
    for (arguments, cause) in [
        ("check --sites swapped.csv", "line 2: latitude 140.2"),
        ("check --sites missing.csv", "missing.csv"),
        ("check", "--sites"),
        ("validate --config typo.toml", "intervall_s"),
        ("plan --sites sites.csv --profile lora", "e-band"),
        ("plan --sites floor.csv --radar map", "floor plan"),
        ("plan --sites sydney.csv --radar map", "map"),
        ("radar sites.csv", "sites.csv"),
    ] {
        let message = refusal(mesh.folder(), arguments);
        assert!(message.contains(cause), "{arguments}: {message}");
    }
}

#[test]
fn the_example_settings_are_valid() {
    let found =
        json(Path::new(env!("CARGO_MANIFEST_DIR")), "validate --config config/stormvane.toml");
    assert_eq!(found["warnings"], json!([]));
}

#[test]
fn the_demo_steers_through_its_storm() {
    let folder = tempfile::tempdir().unwrap();
    let summary = json(folder.path(), "demo --exit --frame-s 0.01 --listen 127.0.0.1:0");
    assert!(
        summary["links_set_up"].as_u64() > Some(0)
            && summary["site_frames_lost_unsteered"].as_u64() > Some(0),
        "{summary}"
    );
    assert!(files_in(folder.path()).is_empty());
}

#[test]
fn the_demo_takes_a_users_files_and_leaves_their_agents_and_database_alone() {
    let mesh = Mesh::new(SITES, CHAIN, "", "");
    let agent = std::net::TcpListener::bind(mesh.agent_address("a")).unwrap();
    agent.set_nonblocking(true).unwrap();
    fs::create_dir(mesh.path("maps")).unwrap();
    (0..3).for_each(|frame| mesh.write(&format!("maps/{frame}"), radolan(5 * frame, 12)));
    let summary =
        json(mesh.folder(), "demo --exit --frame-s 0.01 --config stormvane.toml --radar maps");
    assert_eq!(summary["frames"], 3);
    assert!(agent.accept().is_err() && !mesh.path("stormvane.db").exists());
}

#[test]
fn check_finds_as_many_sites_reaching_a_gateway_as_networkx_on_real_meshes() {
    let Some(networks) = shared("networks") else { return };
    for name in ["nycmesh", "nycmesh-core", "freifunk-leipzig"] {
        let folder = networks.join(name);
        let expected: Value =
            serde_json::from_slice(&fs::read(folder.join("expected.json")).unwrap()).unwrap();
        let [sites, reaching] = ["nodes", "nodes_reaching_a_gateway"]
            .map(|key| expected[key].as_u64().unwrap() as usize);
        assert_eq!(
            items(&json(&folder, &format!("check {NET}"))["unreachable"]).len(),
            sites - reaching
        );
        assert!(text(&folder, &format!("check {NET}")).lines().count() < 50);
    }
}

/// With one gateway at a time, `check` sees each part of the bare graph by itself.
#[test]
fn check_finds_the_cut_sites_and_bridges_that_networkx_does_on_the_bare_graphs() {
    use std::collections::BTreeSet;
    let Some(networks) = shared("networks") else { return };
    for name in ["nycmesh", "nycmesh-core", "freifunk-leipzig"] {
        let (given, folder) = (networks.join(name), tempfile::tempdir().unwrap());
        let read = |file: &str| fs::read_to_string(given.join(file)).unwrap();
        let (sites, expected) =
            (read("sites.csv"), serde_json::from_str::<Value>(&read("expected.json")).unwrap());
        let ids: Vec<&str> =
            sites.lines().skip(1).map(|line| line.split(',').next().unwrap()).collect();
        fs::write(folder.path().join("links.csv"), read("links.csv")).unwrap();
        let texts =
            |list: &Value| items(list).iter().map(Value::to_string).collect::<BTreeSet<_>>();
        let (mut left, mut cuts, mut bridges) = (ids.clone(), BTreeSet::new(), BTreeSet::new());
        while let Some(&gateway) = left.first() {
            let rows: String =
                ids.iter().map(|id| format!("{id},0,0,{}\n", *id == gateway)).collect();
            fs::write(folder.path().join("sites.csv"), format!("id,x_m,y_m,gateway\n{rows}"))
                .unwrap();
            let found = json(folder.path(), &format!("check {NET}"));
            left.retain(|id| items(&found["unreachable"]).contains(&json!(id)));
            cuts.extend(texts(&found["cut_sites"]));
            bridges.extend(texts(&found["bridges"]));
        }
        assert_eq!(cuts, texts(&expected["articulation_point_ids"]), "{name}");
        assert_eq!(bridges, texts(&expected["bridge_ids"]), "{name}");
    }
}

#[test]
fn a_replay_leaves_a_map_with_no_data_out_of_its_totals_and_says_so() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, text: String| std::fs::write(folder.path().join(name), text).unwrap();
    write("sites.csv", "id,lat,lon,gateway\na,48.1,11.5,1\nb,48.2,11.6,0\n".into());
    write("links.csv", "a,b\na,b\n".into());
    write(
        "radar.toml",
        "[radar]\nprojection = 'EPSG:4326'\nunit = 'mm/h'\n[outlook]\nunknown_rain_mm_h = 100"
            .into(),
    );
    std::fs::create_dir(folder.path().join("maps")).unwrap();
    for (minute, rain) in [(10, "0 "), (15, "0 "), (20, "-9999 "), (25, "0 ")] {
        let header = "ncols 20\nnrows 20\nxllcorner 11\nyllcorner 47.7\ncellsize 0.05\n";
        write(&format!("maps/2024060112{minute}"), format!("{header}{}", rain.repeat(400)));
    }
    let command = "replay --sites sites.csv --links links.csv --config radar.toml --radar maps";
    let replay = json(folder.path(), command);
    assert!(items(&replay["scores"]).iter().all(|score| score["site_frames_lost"] == 0));
    assert_eq!(
        [&replay["steps"][0]["radar_cover"], &replay["steps"][1]["radar_cover"]],
        [0.0, 1.0]
    );
    assert!(text(folder.path(), command).contains("1 with no data"));
}

#[test]
fn a_plan_uses_only_the_channels_that_a_profile_lists() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name, text: &str| std::fs::write(folder.path().join(name), text).unwrap();
    // Three links that all cross each other.
    write(
        "sites.csv",
        "id,x_m,y_m,gateway\na,0,0,yes\nb,20,20,\nc,0,20,yes\nd,20,0,\ne,0,9,yes\nf,20,9,\n",
    );
    write("links.csv", "a,b\na,b\nc,d\ne,f\n");
    write("own.toml", "[profiles.own]\nchannels = [149, 36, 52]");
    for (options, expected) in
        [("--profile wifi", [1, 6, 11]), ("--profile own --strategy exact", [36, 52, 149])]
    {
        let plan = json(
            folder.path(),
            &format!("plan --sites sites.csv --links links.csv --config own.toml {options}"),
        );
        let mut channels: Vec<_> =
            items(&plan["links"]).iter().map(|link| link["channel"].as_u64().unwrap()).collect();
        channels.sort_unstable();
        assert_eq!(channels, expected, "{options}");
    }
}
