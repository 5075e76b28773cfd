//! A mesh that is not quite as the files say, or that changes under the controller.

use std::fs;

use rustix::process::Signal;
use serde_json::json;

use crate::common::*;
use crate::mesh::{CHAIN, Mesh, QUICK, SITES};

fn edit(mesh: &Mesh, file: &str, from: &str, to: &str) {
    let text = fs::read_to_string(mesh.path(file)).unwrap();
    assert!(text.contains(from), "{text}");
    mesh.write(file, text.replace(from, to));
}

fn reload(mesh: &Mesh) {
    let before = mesh.events("reloaded").len();
    mesh.signal(Signal::HUP);
    eventually("it has reloaded", || (mesh.events("reloaded").len() > before).then_some(()));
}

const LINE: &str = "a,b,installed\na,b,1\nb,c,1\nc,d,1\nd,e,1\n";

#[test]
fn a_link_that_the_files_lose_stays_up_whatever_happens_until_they_have_it_again() {
    let mut mesh = Mesh::new(SITES, LINE, "mode = 'auto'", QUICK);
    mesh.start_all();
    mesh.wait_for_rollout();
    let (whole, sites) = (mesh.aligned(), fs::read(mesh.path("sites.csv")).unwrap());
    edit(&mesh, "sites.csv", "\nc,", "\nrenamed,");
    mesh.write("links.csv", LINE.replace('c', "renamed"));
    reload(&mesh);
    assert!(mesh.wait_for_event("site_held")["message"].as_str().unwrap().contains("\"c\""));
    mesh.write("mute/b", "");
    mesh.wait_for_event("driver_failed");
    mesh.start_daemon();
    mesh.wait_for_reports();
    assert_eq!(mesh.aligned(), whole);

    fs::remove_file(mesh.path("mute/b")).unwrap();
    mesh.write("sites.csv", sites);
    mesh.write("links.csv", LINE);
    reload(&mesh);
    mesh.wait_for_rollout();
    for config in mesh.applied("b") {
        assert_eq!(items(&config["links"]).len(), 2, "{config}");
    }
}

#[test]
fn without_an_installed_column_links_that_are_down_or_have_no_agent_are_kept() {
    let mut mesh = Mesh::new(SITES, LINE, "mode = 'auto'", QUICK);
    let whole = mesh.aligned();
    mesh.write("links.csv", "a,b,channel\na,b,1\nb,c,2\nc,d,1\nd,e,2\n");
    for id in ["d", "e"] {
        edit(&mesh, "sites.csv", &format!("http://{}", mesh.agent_address(id)), "");
    }
    mesh.write("down/a-b", "");
    mesh.start_daemon();
    mesh.start_agent("a");
    eventually("a has its first order", || mesh.applied("a").pop());
    assert_eq!(mesh.aligned(), whole);
    fs::remove_file(mesh.path("down/a-b")).unwrap();
    ["b", "c"].into_iter().for_each(|id| mesh.start_agent(id));
    for _ in 0..2 {
        assert_eq!(pairs(&mesh.wait_for_rollout()["links"]), whole);
        mesh.start_daemon();
    }
}

#[test]
fn a_mistyped_position_is_reported_and_reaches_no_driver() {
    let mut mesh = Mesh::new(SITES, LINE, "mode = 'auto'", QUICK);
    mesh.start_all();
    mesh.wait_for_rollout();
    edit(&mesh, "sites.csv", "c,48.12,", "c,48.1214,");
    reload(&mesh);
    mesh.wait_for_event("position_warning");
    mesh.start_daemon();
    eventually("the status names both links", || {
        let status = text(mesh.folder(), "status --config stormvane.toml");
        (status.contains("positions disagree") && status.contains("b–c, c–d")).then_some(())
    });
    mesh.wait_for_reports();
    let mut azimuths: Vec<_> =
        mesh.applied("c").iter().map(|config| config["links"][0]["azimuth_deg"].clone()).collect();
    azimuths.dedup();
    assert_eq!(azimuths.len(), 1);
}

#[test]
fn a_site_that_keeps_moving_does_not_hold_up_the_rollout() {
    let mut mesh = Mesh::new(SITES, CHAIN, "mode = 'auto'", &QUICK.replace("0.1", "2"));
    mesh.start_all();
    mesh.wait_for_rollout();
    mesh.command("forbid a e");
    let mut metres = 0;
    eventually("the link is dropped", || {
        metres += 1;
        let edit = json!({ "height_m": metres }).to_string();
        assert_eq!(mesh.request("PUT", "/api/v1/sites/c", edit.as_bytes()).unwrap().0, 200);
        std::thread::sleep(std::time::Duration::from_millis(500));
        (!mesh.aligned().contains(&["a".into(), "e".into()])).then_some(())
    });
}

#[test]
fn an_agent_that_dies_in_quiet_times_is_missed_and_its_return_noted() {
    let mut mesh = Mesh::new(SITES, LINE, "mode = 'auto'\nreport_lifetime_s = 2", QUICK);
    mesh.start_all();
    mesh.wait_for_rollout();
    mesh.agents.remove("c");
    assert_eq!(mesh.wait_for_event("push_failed")["site"], "c");
    assert!(text(mesh.folder(), "status --config stormvane.toml").contains("Silent"));
    mesh.start_agent("c");
    assert_eq!(mesh.wait_for_event("agent_back")["site"], "c");
}

#[test]
fn a_dead_link_gives_its_radios_to_new_ones_that_take_a_while_to_come_up() {
    let ring = format!("{LINE}a,e,1\na,c,0\nb,d,0\n");
    let sites = SITES.replace("11.51,0,3", "11.51,0,2");
    let mut mesh =
        Mesh::new(&sites, &ring, "mode = 'auto'", &QUICK.replace("turn_s = 1", "turn_s = 30"));
    mesh.start_all();
    let before = mesh.wait_for_rollout();
    assert!(pairs(&before["links"]).contains(&["b".into(), "c".into()]));
    ["down/a-c", "down/b-c"].into_iter().for_each(|link| mesh.write(link, ""));
    let is_turned = || mesh.aligned().contains(&["a".into(), "c".into()]);
    eventually("c turns to a", || is_turned().then_some(()));
    mesh.wait_for_reports();
    assert!(is_turned());
    fs::remove_file(mesh.path("down/a-c")).unwrap();
    eventually("the link is set up", || {
        let moves = mesh.events("links_moved");
        moves.into_iter().find(|event| event["message"].as_str().unwrap().contains("a–c"))
    });
}
