//! Rollouts by the real programs, through faults.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::process::Command;
use std::time::Instant;

use fastrand::Rng;
use serde_json::Value;

use crate::common::*;
use crate::mesh::{CHAIN, Mesh, QUICK, SITES};

fn steered(tables: &str) -> Mesh {
    Mesh::new(SITES, CHAIN, "mode = 'auto'", tables)
}

#[test]
fn a_link_that_does_not_come_up_is_rolled_back_and_planned_around() {
    let mut mesh = steered(&QUICK.replace("= 5", "= 2"));
    mesh.write("down/a-e", "");
    mesh.start_all();
    assert!(mesh.wait_for_event("link_failed")["message"].as_str().unwrap().starts_with("a–e"));
    eventually("another link closes the ring", || {
        mesh.aligned().contains(&["b".into(), "e".into()]).then_some(())
    });
    assert_eq!(mesh.wait_for_rollout()["state"], "redundant");
}

#[test]
fn an_agent_reverts_by_itself_when_the_controller_dies_even_across_its_own_restart() {
    let mut mesh = steered("[rollout]\nturn_s = 2\nanswer_s = 1");
    let before = mesh.aligned();
    mesh.write("down/a-e", "");
    mesh.start_all();
    eventually("the link is on trial", || {
        mesh.aligned().contains(&["a".into(), "e".into()]).then_some(())
    });
    mesh.daemon = None;
    mesh.start_agent("e");
    eventually("both ends are back", || {
        let is_back = |id| {
            items(&mesh.applied(id).pop().unwrap()["links"])
                .iter()
                .all(|link| link["peer"] != "a" && link["peer"] != "e")
        };
        (is_back("a") && is_back("e") && mesh.aligned() == before).then_some(())
    });
}

#[test]
fn drift_a_failing_driver_and_lost_state_are_all_mended() {
    let mut mesh = steered(QUICK);
    mesh.start_all();
    mesh.wait_for_rollout();
    mesh.write("jammed/c", "");
    mesh.write("peers/c", "b");
    eventually("the driver's words arrive", || {
        mesh.events("driver_failed")
            .iter()
            .any(|event| {
                event["site"] == "c" && event["message"].as_str().unwrap().contains("jammed")
            })
            .then_some(())
    });
    fs::remove_file(mesh.path("jammed/c")).unwrap();
    mesh.wait_for_rollout();

    mesh.agents.remove("d");
    fs::remove_dir_all(mesh.path("state/d")).unwrap();
    let applied = mesh.applied("d").len();
    mesh.start_agent("d");
    eventually("it has its order again", || (mesh.applied("d").len() > applied).then_some(()));
    mesh.wait_for_rollout();
}

#[test]
fn a_controller_restored_from_an_old_backup_adopts_what_the_sites_run() {
    let mut mesh = steered(QUICK);
    mesh.start_all();
    mesh.wait_for_rollout();
    let copy = |mesh: &mut Mesh, from: &str, to: &str| {
        mesh.daemon = None;
        for ending in ["", "-wal"] {
            fs::copy(mesh.path(&format!("{from}{ending}")), mesh.path(&format!("{to}{ending}")))
                .unwrap();
        }
        let _ = fs::remove_file(mesh.path("stormvane.db-shm"));
        mesh.start_daemon();
    };
    copy(&mut mesh, "stormvane.db", "backup");
    mesh.command("forbid a e");
    eventually("the link has gone", || {
        (!mesh.aligned().contains(&["a".into(), "e".into()])).then_some(())
    });
    mesh.wait_for_rollout();
    copy(&mut mesh, "backup", "stormvane.db");
    mesh.wait_for_event("site_adopted");
    assert_eq!(mesh.wait_for_rollout()["state"], "redundant");
    assert_never_cut_off(&mesh, CHAIN, "a");
}

#[test]
fn a_second_controller_moves_nothing() {
    let mut mesh = steered(QUICK);
    mesh.start_all();
    mesh.wait_for_rollout();
    let applied = fs::read(mesh.path("applied.log")).unwrap();
    let settings = fs::read_to_string(mesh.path("stormvane.toml")).unwrap().replace("8470", "8469");
    mesh.write(
        "rival.toml",
        format!("database = 'rival.db'\n{settings}[planner]\nstrategy = 'weather'"),
    );
    let _rival = mesh.spawn(
        "rival",
        Command::new(STORMVANE).args(["serve", "--config"]).arg(mesh.path("rival.toml")),
    );
    eventually("it gives up", || {
        fs::read_to_string(mesh.path("logs/rival"))
            .unwrap()
            .contains("sends no report here")
            .then_some(())
    });
    assert_eq!(fs::read(mesh.path("applied.log")).unwrap(), applied);
}

/// Replays every configuration in the order in which the drivers got them.
fn assert_never_cut_off(mesh: &Mesh, links: &str, gateway: &str) {
    let mut peers: BTreeMap<String, BTreeSet<String>> = BTreeMap::new();
    for row in
        links.lines().map(|line| line.split(',').collect::<Vec<_>>()).filter(|row| row[2] == "1")
    {
        for (site, peer) in [(row[0], row[1]), (row[1], row[0])] {
            peers.entry(site.into()).or_default().insert(peer.into());
        }
    }
    for line in fs::read_to_string(mesh.path("applied.log")).unwrap().lines() {
        let config: Value = serde_json::from_str(line).unwrap();
        let named =
            items(&config["links"]).iter().map(|link| link["peer"].as_str().unwrap().into());
        peers.insert(config["site"].as_str().unwrap().into(), named.collect());
        let (mut reached, mut pending) = (BTreeSet::from([gateway]), vec![gateway]);
        while let Some(site) = pending.pop() {
            pending.extend(
                peers[site]
                    .iter()
                    .map(String::as_str)
                    .filter(|&peer| peers[peer].contains(site) && reached.insert(peer)),
            );
        }
        assert_eq!(reached.len(), mesh.ids.len(), "after {line}");
    }
}

/// Two meshes in which each of 24 sites has three links: a ring in random order, with chords.
/// The first is installed and wet. Returns how long the move to the second took.
fn move_a_full_mesh(tables: &str, report_every_s: &'static str) -> f64 {
    let mut rng = Rng::with_seed(1);
    let mut cubic = || {
        let mut order: Vec<usize> = (0..24).collect();
        rng.shuffle(&mut order);
        let pairs = (0..24).flat_map(|at| [1, 12].map(|step| [order[at], order[(at + step) % 24]]));
        pairs.map(|[a, b]| [a.min(b), a.max(b)]).collect::<BTreeSet<_>>()
    };
    let (old, new) = (cubic(), cubic());
    let sites: String = (0..24)
        .map(|at| format!("s{at},{},{},{},3\n", at % 5 * 100 + at, at / 5 * 100, at == 0))
        .collect();
    let row = |pair: &[usize; 2]| {
        format!(
            "s{},s{},{},{},1000\n",
            pair[0],
            pair[1],
            u8::from(old.contains(pair)),
            if new.contains(pair) { 0 } else { 40 }
        )
    };
    let links = format!(
        "a,b,installed,attenuation_db,capacity_mbps\n{}",
        old.union(&new).map(row).collect::<String>()
    );
    let tables = format!("[profiles.e-band]\nchannels = 40\n{tables}");
    let mut mesh =
        Mesh::new(&format!("id,x_m,y_m,gateway,radios\n{sites}"), &links, "mode = 'auto'", &tables);
    mesh.report_every_s = report_every_s;
    let (before, began) = (mesh.aligned(), Instant::now());
    mesh.start_all();
    let planned = pairs(&mesh.get("plans/current")["links"]);
    let count_new =
        |links: &[[String; 2]]| links.iter().filter(|link| !before.contains(link)).count();
    assert!(before.len() == 36 && count_new(&planned) > 18);
    eventually("half of it is done", || {
        (2 * count_new(&mesh.aligned()) >= count_new(&planned)).then_some(())
    });
    mesh.start_daemon();
    assert_eq!(pairs(&mesh.wait_for_rollout()["links"]), planned);
    let seconds = began.elapsed().as_secs_f64();
    assert_never_cut_off(&mesh, &links, "s0");
    println!("{} of {} links were new", count_new(&planned), planned.len());
    seconds
}

#[test]
fn a_mesh_with_every_radio_busy_moves_without_a_cut_though_the_controller_is_killed() {
    move_a_full_mesh(QUICK, "1");
}

#[test]
#[ignore = "a measurement, with the default timers"]
fn how_long_that_takes() {
    println!("it took {:.0} s", move_a_full_mesh("", "2"));
}
