//! Steering through agents, with antennas that turn.

use std::collections::BTreeSet;
use std::fs;
use std::thread::sleep;
use std::time::Duration;

use crate::common::*;
use crate::hosts::Hosts;
use crate::lab::{Lab, ORIGIN};

/// A cell of 150 mm/h, about 2 km wide, moves north between the first two columns of sites.
/// Returns each frame's map, and the links that it takes down.
fn storm(lab: &Lab) -> Vec<(Vec<u8>, BTreeSet<[usize; 2]>)> {
    let frame = |number: u32| {
        let centre = [ORIGIN[0] + 2.0, ORIGIN[1] - 3.0 + 0.5 * f64::from(number)];
        let map = radolan_of(number, |x, y| {
            150.0 * (-((x - centre[0]).powi(2) + (y - centre[1]).powi(2)) / (2.0 * 0.8 * 0.8)).exp()
        });
        fs::write(lab.hosts.folder().join("frame"), &map).unwrap();
        let plan = json(
            lab.hosts.folder(),
            "plan --sites sites.csv --links every-link.csv --radar frame --strategy weather",
        );
        let out = items(&plan["links"]).iter().filter(|link| link["capacity_mbps"] == 0.0);
        (
            map,
            out.map(|link| ["a", "b"].map(|end| link[end].as_str().unwrap()[1..].parse().unwrap()))
                .collect(),
        )
    };
    (0..25).map(frame).collect()
}

#[test]
fn a_planned_change_causes_no_outage_and_a_storm_loses_far_fewer_pings_than_with_ospf_alone() {
    let _alone = crate::alone();
    if !Hosts::are_possible() {
        return skip(crate::NEEDS);
    }
    let (plain, mut steered) = (Lab::new("p"), Lab::new("s"));
    steered.steer();
    let wait_for_rollout = |after: &serde_json::Value| {
        eventually("the plan is rolled out", || {
            Some(steered.hosts.ask("status")).filter(|status| {
                status["rollout"]["stage"] == "done" && status["plan"]["id"] != after["plan"]["id"]
            })
        })
    };
    let before = wait_for_rollout(&serde_json::Value::Null);

    let [sent, lost] = steered.pinging(|| {
        steered.hosts.ask("forbid s1 s2");
        assert_eq!(wait_for_rollout(&before)["state"], "redundant");
    });
    println!("a planned change: {lost} of {sent} pings lost");
    assert!(
        steered.hosts.log().lines().any(|line| line.contains("dropped") && line.contains("s1–s2"))
    );
    // It is 0 unless a ping meets the milliseconds in which routers disagree about a new cost.
    // A link dropped while in use would lose 40 from each site behind it.
    assert!(lost <= 2);
    steered.hosts.ask("release s1 s2");

    let frames = storm(&steered);
    let mut with = [0; 2];
    let without = plain.pinging(|| {
        with = steered.pinging(|| {
            let mut out = &BTreeSet::new();
            // The controller gets each map only as its rain strikes.
            for (number, (map, now_out)) in frames.iter().enumerate() {
                for lab in [&plain, &steered] {
                    out.symmetric_difference(now_out)
                        .for_each(|link| lab.fade(*link, now_out.contains(link)));
                }
                fs::write(steered.hosts.folder().join(format!("incoming/{number}")), map).unwrap();
                out = now_out;
                sleep(Duration::from_secs(3));
            }
        });
    });
    println!(
        "a storm: {} of {} pings lost with OSPF alone, {} of {} steered",
        without[1], without[0], with[1], with[0]
    );
    assert!(without[1] > 50 && with[1] * 4 < without[1]);
}
