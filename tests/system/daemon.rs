//! The daemon with its agents and its API.

use std::net::TcpListener;
use std::process::Command;

use serde_json::json;

use crate::common::*;
use crate::mesh::{CHAIN, Mesh, QUICK, SITES};

fn steered() -> Mesh {
    Mesh::new(SITES, CHAIN, "mode = 'auto'", QUICK)
}

#[test]
fn in_observe_mode_it_plans_and_follows_reports_but_pushes_nothing() {
    let mut mesh = Mesh::new(SITES, CHAIN, "", "");
    mesh.start_all();
    assert_eq!(mesh.get("plans/current")["state"], "redundant");
    assert_eq!(mesh.get("status")["cut_sites"], json!(["b", "c", "d"]));
    mesh.write("down/c-d", "");
    eventually("the loss shows", || {
        (mesh.get("status")["unreachable"] == json!(["d", "e"])).then_some(())
    });
    eventually("the plan does without it", || {
        let plan = mesh.get("plans/current");
        (plan["trigger"] == "reports" && plan["forecast"]["unreachable"] == json!([])).then_some(())
    });
    assert!(
        mesh.ids.iter().all(|id| mesh.applied(id).is_empty()) && mesh.list("pushes").is_empty()
    );
}

#[test]
fn every_strategy_plans_in_the_daemon_which_says_why() {
    for strategy in ["resilient", "weather", "bba", "sra", "planar", "exact"] {
        let mut mesh = Mesh::new(SITES, CHAIN, "", &format!("[planner]\nstrategy = '{strategy}'"));
        mesh.start_daemon();
        let plan = mesh.get("plans/current");
        assert_eq!([&plan["strategy"], &plan["faults"]], [&json!(strategy), &json!([])]);
        assert_eq!(
            mesh.get("why?a=e&b=a")["chosen"],
            pairs(&plan["links"]).contains(&["a".into(), "e".into()])
        );
    }
}

#[test]
fn a_plan_that_needs_more_radios_than_a_site_has_is_never_pushed() {
    let mut mesh = Mesh::new(
        &SITES.replace("1,3", "1,2"),
        CHAIN,
        "mode = 'auto'",
        "[planner]\nstrategy = 'weather'",
    );
    mesh.start_all();
    assert!(
        mesh.wait_for_event("plan_refused")["message"]
            .as_str()
            .unwrap()
            .contains("a needs 3 radios")
    );
    eventually("every site has reported twice", || (mesh.list("reports").len() > 10).then_some(()));
    assert!(mesh.list("pushes").is_empty());
}

#[test]
fn a_report_is_stored_before_it_is_acknowledged() {
    let mut mesh = Mesh::new(SITES, CHAIN, "", "");
    mesh.start_daemon();
    let report =
        json!({"site": "d", "links": [{"peer": "e", "up": false}, {"peer": "zz", "up": true}]});
    let (status, receipt) = mesh.post("reports", format!("\u{feff}{report}"));
    assert_eq!((status, &receipt["ignored"]), (200, &json!(["zz"])));
    mesh.start_daemon();
    assert_eq!(mesh.get("status")["unreachable"], json!(["e"]));
    assert_eq!(mesh.list("reports")[0]["links"], report["links"]);
}

#[test]
fn bad_requests_get_a_problem_that_names_the_cause() {
    let mut mesh = Mesh::new(SITES, CHAIN, "", "");
    mesh.start_daemon();
    let cases: [(&str, &str, &[u8], u16, &str); 8] = [
        ("POST", "reports", b"{", 400, "line 1"),
        ("POST", "reports", br#"{"site": "a"}"#, 422, "links"),
        ("POST", "reports", br#"{"site": "zz", "links": []}"#, 422, "\"zz\""),
        ("POST", "radar", b"<html>502 Bad Gateway</html>", 422, "HTML"),
        ("GET", "plans/999", b"", 404, "999"),
        ("GET", "events?since=yesterday", b"", 400, "since"),
        ("GET", "nothing", b"", 404, "Not Found"),
        ("DELETE", "status", b"", 405, "Not Allowed"),
    ];
    for (method, route, body, expected, cause) in cases {
        let (status, problem) = mesh.request(method, &format!("/api/v1/{route}"), body).unwrap();
        assert_eq!((status, &problem["status"]), (expected, &json!(expected)), "{route}");
        assert!(problem["detail"].as_str().unwrap().contains(cause), "{route}: {problem}");
    }
}

#[test]
fn a_site_that_hangs_delays_no_other_and_catches_up_when_it_is_back() {
    // Guessed channels would make the others wait for c.
    let links =
        "a,b,installed,channel\na,b,1,1\nb,c,1,2\nc,d,1,3\nd,e,1,1\na,e,0,\na,d,0,\nb,e,0,\n";
    let mut mesh = Mesh::new(SITES, links, "mode = 'auto'", QUICK);
    let black_hole = TcpListener::bind(mesh.agent_address("c")).unwrap();
    ["a", "b", "d", "e"].into_iter().for_each(|id| mesh.start_agent(id));
    mesh.start_daemon();
    eventually("the others close the ring", || {
        (mesh.get("status")["state"] == "redundant").then_some(())
    });
    assert_eq!(
        mesh.get("status")["rollout"]["waiting_for"]
            .as_array()
            .map(|ids| ids.contains(&json!("c"))),
        Some(true)
    );

    drop(black_hole);
    mesh.start_agent("c");
    mesh.wait_for_rollout();
    assert_eq!(items(&mesh.applied("c")[0]["links"]).len(), 2);
}

#[test]
fn only_the_sites_that_change_are_pushed_to_and_a_restart_pushes_nothing() {
    let mut mesh = steered();
    mesh.start_all();
    mesh.wait_for_rollout();
    assert_eq!(mesh.applied("c").len(), 1, "c has its first configuration and no new link");
    let pushes = mesh.list("pushes");
    mesh.start_daemon();
    mesh.wait_for_rollout();
    assert_eq!(mesh.list("pushes"), pushes);
}

#[test]
fn sigterm_stops_it_cleanly_and_a_second_daemon_is_refused_the_database() {
    let mut mesh = Mesh::new(SITES, CHAIN, "", "");
    mesh.start_daemon();
    let settings = std::fs::read_to_string(mesh.path("stormvane.toml")).unwrap();
    mesh.write("second.toml", settings.replace("8470", "8469"));
    assert!(refusal(mesh.folder(), "serve --config second.toml").contains("another stormvane"));

    let daemon = &mut mesh.daemon.as_mut().unwrap().0;
    Command::new("sh").args(["-c", &format!("kill {}", daemon.id())]).status().unwrap();
    assert!(daemon.wait().unwrap().success());
    mesh.start_daemon();
    assert_eq!(mesh.events("stopped").len(), 1);
}
