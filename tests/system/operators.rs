//! Operators outrank the controller.

use serde_json::json;

use crate::common::*;
use crate::mesh::{CHAIN, Mesh, QUICK, SITES};

fn has(mesh: &Mesh, a: &str, b: &str) -> bool {
    mesh.aligned().contains(&[a.into(), b.into()])
}

/// Waits until the daemon has had every chance to act on a plan that `holds` for.
#[track_caller]
fn wait_for_plan(mesh: &Mesh, holds: impl Fn(&[[String; 2]]) -> bool) -> serde_json::Value {
    let plan = eventually("the plan is made", || {
        Some(mesh.get("plans/current")).filter(|plan| holds(&pairs(&plan["links"])))
    });
    mesh.wait_for_reports();
    plan
}

fn lacks(a: &'static str, b: &'static str) -> impl Fn(&[[String; 2]]) -> bool {
    move |links| !links.contains(&[a.into(), b.into()])
}

#[test]
fn in_approve_mode_only_the_plan_that_the_operator_read_is_carried_out() {
    let mut mesh = Mesh::new(SITES, CHAIN, "mode = 'approve'", QUICK);
    mesh.start_all();
    let first = wait_for_plan(&mesh, |_| true);
    assert!(
        mesh.list("pushes").is_empty() && mesh.get("status")["awaiting_approval"] == first["id"]
    );

    mesh.command("forbid e a");
    let second = wait_for_plan(&mesh, lacks("a", "e"));
    assert!(
        refusal(mesh.folder(), &format!("approve {} --config stormvane.toml", first["id"]))
            .contains("overtaken")
    );
    mesh.command(&format!("approve {}", second["id"]));
    mesh.wait_for_rollout();
    assert!(has(&mesh, "b", "e") && mesh.get("status")["awaiting_approval"].is_null());
    assert_eq!([mesh.events("link_forbidden").len(), mesh.events("plan_approved").len()], [1, 1]);
}

#[test]
fn a_pause_and_the_rules_outlast_a_restart() {
    let mut mesh = Mesh::new(SITES, CHAIN, "mode = 'auto'", QUICK);
    mesh.start_all();
    mesh.wait_for_rollout();
    for command in ["pause", "forbid c d", "pin b e", "maintenance a on", "maintenance a off"] {
        mesh.command(command);
    }
    mesh.start_daemon();
    wait_for_plan(&mesh, lacks("c", "d"));
    assert!(has(&mesh, "c", "d") && !has(&mesh, "b", "e"));
    assert_eq!(
        mesh.get("rules"),
        json!({"pinned": [["b", "e"]], "forbidden": [["c", "d"]], "avoided": [], "maintenance": []})
    );
    mesh.command("resume");
    mesh.wait_for_rollout();
    assert!(!has(&mesh, "c", "d") && has(&mesh, "b", "e"));
}

#[test]
fn a_restored_plan_holds_until_a_resume_and_is_checked_against_todays_rules() {
    let mut mesh = Mesh::new(SITES, CHAIN, "mode = 'auto'", QUICK);
    mesh.start_all();
    let first = mesh.wait_for_rollout();
    mesh.command("forbid a e");
    wait_for_plan(&mesh, lacks("a", "e"));
    mesh.wait_for_rollout();
    let restore = format!("restore {}", first["id"]);
    assert!(
        refusal(mesh.folder(), &format!("{restore} --config stormvane.toml")).contains("forbidden")
    );
    mesh.command("release a e");
    mesh.command(&restore);
    eventually("the first plan is back", || {
        (mesh.aligned() == pairs(&first["links"])).then_some(())
    });

    mesh.command("forbid b c");
    wait_for_plan(&mesh, lacks("b", "c"));
    assert!(has(&mesh, "b", "c") && mesh.get("status")["restored_plan"] == first["id"]);
    mesh.command("resume");
    mesh.wait_for_rollout();
}

#[test]
fn forbidding_a_sites_only_link_does_not_strand_it() {
    let mut mesh = Mesh::new(
        SITES,
        "a,b,installed\na,b,1\nb,c,1\nc,d,1\nd,e,1\n",
        "mode = 'auto'",
        &QUICK.replace("= 5", "= 1"),
    );
    mesh.start_all();
    mesh.wait_for_rollout();
    mesh.command("forbid d e");
    eventually("it says why not", || {
        text(mesh.folder(), "status --config stormvane.toml")
            .contains("would cut a site off")
            .then_some(())
    });
    mesh.wait_for_event("rollout_blocked");
    assert!(has(&mesh, "d", "e"));
}

#[test]
fn in_approve_mode_new_costs_alone_are_a_plan_to_approve() {
    let mut mesh =
        Mesh::new(SITES, &CHAIN.replace("a,e,0\na,d,0\nb,e,0", "a,e,1"), "mode = 'approve'", QUICK);
    mesh.start_all();
    for (switch, is_dear) in [("on", true), ("off", false)] {
        let earlier = mesh.get("plans/current")["id"].clone();
        mesh.command(&format!("maintenance c {switch}"));
        eventually("a plan waits", || {
            Some(mesh.get("status")["awaiting_approval"].clone())
                .filter(|id| id.is_i64() && *id != earlier)
        });
        mesh.command("approve");
        eventually("the cost is set", || {
            let cost = mesh.applied("c").pop()?["links"][0]["route_cost"].as_u64()?;
            ((cost > 10_000) == is_dear).then_some(())
        });
    }
}
