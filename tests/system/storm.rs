//! Real storms over the reference networks.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use crate::common::*;
use crate::mesh::{Mesh, QUICK};

fn mesh_of(scenario: &Path, top: &str, tables: &str) -> Mesh {
    let [sites, links] =
        ["sites.csv", "links.csv"].map(|name| fs::read_to_string(scenario.join(name)).unwrap());
    Mesh::new(&sites, &links, top, tables)
}

/// The frames' times, and for each link its attenuation in each.
fn reference(scenario: &Path) -> (Vec<String>, BTreeMap<[String; 2], Vec<f64>>) {
    let mut table = csv::Reader::from_path(scenario.join("attenuation_db.csv")).unwrap();
    let times = table.headers().unwrap().iter().skip(2).map(Into::into).collect();
    let rows = table.records().map(Result::unwrap).map(|row| {
        let mut ends = [row[0].to_owned(), row[1].to_owned()];
        ends.sort();
        (ends, row.iter().skip(2).map(|cell| cell.parse().unwrap()).collect())
    });
    (times, rows.collect())
}

#[test]
fn every_links_attenuation_matches_the_reference_in_every_frame() {
    let Some(shared) = shared("") else { return };
    for storm in ["bavaria", "slovakia", "brisbane"] {
        let scenario = shared.join(format!("scenarios/grid42-{storm}"));
        let (times, expected) = reference(&scenario);
        let folder = tempfile::tempdir().unwrap();
        // Fixed links are all in the plan, which then shows each one's attenuation.
        let links: String = expected.keys().map(|[a, b]| format!("{a},{b},yes\n")).collect();
        fs::write(folder.path().join("links.csv"), format!("a,b,fixed\n{links}")).unwrap();
        std::os::unix::fs::symlink(&shared, folder.path().join("shared")).unwrap();
        let mut worst: f64 = 0.0;
        for (frame, file) in files_in(&shared.join("storms").join(storm)).iter().enumerate() {
            let map = format!("shared/storms/{storm}/{}", file.file_name().unwrap().display());
            let arguments = format!(
                "plan --sites shared/scenarios/grid42-{storm}/sites.csv --links links.csv --strategy weather --radar {map}"
            );
            let plan = json(folder.path(), &arguments);
            assert_eq!(plan["map_time"], times[frame]);
            assert_eq!(items(&plan["links"]).len(), expected.len());
            for (link, ends) in items(&plan["links"]).iter().zip(pairs(&plan["links"])) {
                let (found, wanted) =
                    (link["attenuation_db"].as_f64().unwrap(), expected[&ends][frame]);
                worst = worst.max((found - wanted).abs() / (0.02 * wanted + 0.3));
            }
        }
        println!("{storm}: the worst error is {worst:.3} of 2% + 0.3 dB");
        assert!(worst <= 1.0);
    }
}

fn follow_the_bavarian_storm(strategy: &str) {
    let Some(shared) = shared("") else { return };
    let scenario = shared.join("scenarios/grid42-bavaria");
    let tables = format!(
        "[radar]\ndir = 'incoming'\nmax_age_s = 0\n[planner]\nstrategy = '{strategy}'\n{QUICK}"
    );
    let mut mesh = mesh_of(&scenario, "mode = 'auto'", &tables);
    mesh.report_every_s = "2";
    mesh.start_all();
    let (times, _) = reference(&scenario);
    let mut plans = Vec::new();
    for (frame, file) in files_in(&shared.join("storms/bavaria")).iter().enumerate() {
        fs::copy(file, mesh.path("incoming").join(file.file_name().unwrap())).unwrap();
        eventually("the map is planned with", || {
            (mesh.get("plans/current")["map_time"] == times[frame]).then_some(())
        });
        if frame == 5 {
            mesh.start_daemon();
        }
        plans.push(mesh.wait_for_rollout());
    }
    let alignments: BTreeSet<_> = plans.iter().map(|plan| pairs(&plan["links"])).collect();
    println!("{strategy}: {} alignments in {} frames", alignments.len(), plans.len());
    assert!(alignments.len() > 3);

    let last = plans.last().unwrap();
    for link in items(&last["links"]) {
        let config = mesh.applied(link["b"].as_str().unwrap()).pop().unwrap();
        let end = items(&config["links"]).iter().find(|end| end["peer"] == link["a"]).unwrap();
        assert_eq!(
            [&end["azimuth_deg"], &end["channel"]],
            [&link["aims"][1]["azimuth_deg"], &link["channel"]]
        );
    }

    let history = ["plans", "radar", "pushes"].map(|list| mesh.list(list));
    mesh.start_daemon();
    assert_eq!(&mesh.wait_for_rollout(), last);
    assert_eq!(["plans", "radar", "pushes"].map(|list| mesh.list(list)), history);
    assert_eq!([history[1].len(), mesh.events("map_received").len()], [times.len(); 2]);
    for plan in &plans {
        assert_eq!(&mesh.get(&format!("plans/{}", plan["id"])), plan);
    }
}

#[test]
fn the_daemon_follows_a_real_storm_and_keeps_its_history_through_kill_9() {
    follow_the_bavarian_storm("resilient");
}

#[test]
fn the_daemon_does_the_same_with_raks_strategy() {
    follow_the_bavarian_storm("weather");
}

#[test]
fn a_replay_scores_the_installed_links_as_the_reference_does_and_never_sees_ahead() {
    let Some(shared) = shared("") else { return };
    let replay = |scenario: &str, more: &str| {
        json(
            &shared,
            &format!(
                "replay --sites scenarios/{scenario}/sites.csv --links scenarios/{scenario}/links.csv --strategy weather --plans-only {more}"
            ),
        )
    };
    let reference = |scenario: &str| -> serde_json::Value {
        serde_json::from_slice(
            &fs::read(shared.join(format!("scenarios/{scenario}/reference.json"))).unwrap(),
        )
        .unwrap()
    };
    let number = |value: &serde_json::Value| value.as_f64().unwrap();
    let (found, expected) = (
        replay("metro120-brisbane-1", "--radar storms/brisbane"),
        reference("metro120-brisbane-1"),
    );
    assert!(
        (number(&found["scores"][1]["site_frames_lost"])
            - number(&expected["fewest_hops"]["site_frames_lost"]))
        .abs()
            <= 2.0
    );
    assert!(
        (number(&found["scores"][1]["mean_hops"]) - number(&expected["fewest_hops"]["mean_hops"]))
            .abs()
            < 0.02
    );

    let (found, expected) =
        (replay("grid42-bavaria", "--radar storms/bavaria"), reference("grid42-bavaria"));
    assert!(
        (number(&found["scores"][4]["attenuation_cut"])
            - number(&expected["perfect_foresight"]["whole_storm"]))
        .abs()
            < 0.005
    );
    // Another map in the place of the one that is scored changes no link.
    let folder = tempfile::tempdir().unwrap();
    let frames = files_in(&shared.join("storms/bavaria"));
    for (name, frame) in [("0", 0), ("1", 1), ("2", 11)] {
        fs::copy(&frames[frame], folder.path().join(name)).unwrap();
    }
    let other = replay("grid42-bavaria", &format!("--radar {}", folder.path().display()));
    assert_eq!(other["steps"][0]["links"], found["steps"][0]["links"]);
}

/// The expected figures are those of `closed-loop/storm.py 3` in the reference data, which shares
/// no code with the simulator.
#[test]
fn in_the_closed_loop_steering_beats_the_static_meshes_and_stays_calm() {
    let Some(shared) = shared("") else { return };
    let peak = &files_in(&shared.join("storms/brisbane"))[14..30];
    let peak: Vec<_> = peak
        .iter()
        .map(|file| format!("../../storms/brisbane/{}", file.file_name().unwrap().display()))
        .collect();
    let arguments =
        format!("replay --sites sites.csv --links links.csv --radar {}", peak.join(" "));
    let simulated =
        json(&shared.join("scenarios/metro120-brisbane-3"), &arguments)["simulated"].take();
    let figure = |mesh: &str, name: &str| simulated[mesh][name].as_f64().unwrap();
    for (mesh, name, expected) in [
        ("shortest_links", "site_minutes", 531.0),
        ("shortest_links", "routes_broken", 197.0),
        ("every_link", "site_minutes", 481.0),
    ] {
        assert!((figure(mesh, name) / expected - 1.0).abs() < 0.03, "{simulated}");
    }
    assert!(
        figure("steered", "site_minutes") <= figure("shortest_links", "site_minutes"),
        "{simulated}"
    );
    assert!(
        figure("steered", "routes_broken") <= figure("simple_rule", "routes_broken"),
        "{simulated}"
    );
    assert!(simulated["turns_an_hour"].as_f64() <= Some(400.0), "{simulated}");
    assert!(simulated["pushes_a_site_hour"].as_f64() <= Some(40.0), "{simulated}");
}

#[test]
fn in_a_replay_a_mesh_of_fixed_antennas_is_routed_without_foresight() {
    let Some(shared) = shared("") else { return };
    let (folder, scenario) =
        (tempfile::tempdir().unwrap(), shared.join("scenarios/grid42-bavaria"));
    let fixed: String =
        reference(&scenario).1.keys().map(|[a, b]| format!("{a},{b},yes\n")).collect();
    fs::write(folder.path().join("links.csv"), format!("a,b,fixed\n{fixed}")).unwrap();
    std::os::unix::fs::symlink(&shared, folder.path().join("shared")).unwrap();
    let arguments = "replay --sites shared/scenarios/grid42-bavaria/sites.csv --links links.csv --radar shared/storms/bavaria --plans-only";
    let scores = json(folder.path(), arguments)["scores"].take();
    let [steered, foreseen] =
        [0, 4].map(|method| scores[method]["path_attenuation_db"].as_f64().unwrap());
    assert!(steered > foreseen, "{scores}");
}
