//! Backups, cables and sector radios, with the whole controller in the loop.

use super::lab::{Blueprint, Lab, quick_field, site};
use crate::control::protocol::LinkRule;
use crate::control::rollout::Stage;
use crate::control::{Cause, Event};
use crate::model::network::{AzimuthRange, LinkIx, LinkSpec, Medium};

fn installed(spec: LinkSpec) -> LinkSpec {
    LinkSpec { installed: Some(true), ..spec }
}

fn fixed(frequency_ghz: f64) -> LinkSpec {
    installed(LinkSpec { frequency_ghz: Some(frequency_ghz), fixed: true, ..LinkSpec::default() })
}

fn causes(lab: &Lab) -> Vec<(&str, Cause)> {
    let cause = |event| match event {
        &Event::SiteDown { ref site, cause, .. } => Some((site.as_str(), cause)),
        _ => None,
    };
    lab.events.iter().filter_map(cause).collect()
}

#[test]
fn traffic_moves_to_the_backup_before_the_main_link_fails_and_returns_afterwards() {
    let mut pair = Blueprint::circle(2, 2);
    pair.links = vec![(0, 1, fixed(60.0)), (0, 1, fixed(5.5))];
    let mut lab = Lab::settled(&pair);
    let [main, backup] = [0, 1].map(LinkIx::new);
    let is_on_backup = |lab: &Lab| {
        [0, 1]
            .iter()
            .all(|&end| lab.radios().cost(site(end), backup) < lab.radios().cost(site(end), main))
    };
    let is_on_main =
        |lab: &Lab| lab.radios().cost(site(0), main) < lab.radios().cost(site(0), backup);
    assert!(is_on_main(&lab));

    lab.fade_out(main);
    lab.run_until(is_on_backup);
    let moved_at = lab.second();
    lab.run_until(|lab| !lab.radios().up().contains(&main));
    assert!(lab.second() >= moved_at + 60, "only {} s ahead", lab.second() - moved_at);
    lab.restart_controller();
    lab.run(500);
    assert!(is_on_main(&lab) && causes(&lab).is_empty() && lab.radios().turns() == 0);
}

#[test]
fn a_backup_that_is_added_to_the_files_leaves_the_link_that_is_in_force_alone() {
    let (mut files, mut world) = (Blueprint::circle(2, 2), Blueprint::circle(2, 2));
    files.links = vec![(0, 1, fixed(60.0))];
    world.links =
        vec![(0, 1, fixed(60.0)), (0, 1, LinkSpec { installed: Some(false), ..fixed(5.5) })];
    let mut lab = Lab::new(&world, &files, quick_field(), 1);
    lab.run(30);
    lab.reload(&world).unwrap();
    assert_eq!(lab.finish().stage, Stage::Done);
    assert_eq!((lab.radios().up().len(), causes(&lab).len()), (2, 0));
}

#[test]
fn a_cable_is_a_detour_and_a_client_turns_to_a_sector_that_has_no_radio_to_spare() {
    // The gateway has a sector and no other radio. Site 3 has one radio, and a cable to site 2.
    let mut mesh = Blueprint::circle(4, 1).with_links([(0, 1)], true).with_links([(0, 3)], false);
    mesh.sites[0].radios = Some(0);
    mesh.sites[0].sector_radios = vec![AzimuthRange { from_deg: 0.0, to_deg: 360.0 }];
    mesh.sites[1].radios = Some(2);
    mesh = mesh.with_links([(0, 2), (1, 3)], true);
    mesh.links.push((2, 3, installed(LinkSpec { medium: Medium::Cable, ..LinkSpec::default() })));
    let mut lab = Lab::settled(&mesh);
    lab.rule(0, 3, LinkRule::Pinned);
    assert_eq!(lab.finish().stage, Stage::Done);
    assert!(
        lab.is_at_plan() && [1, 2, 3].iter().all(|&client| lab.is_up(0, client)) && lab.is_up(2, 3)
    );
    assert_eq!((lab.radios().turns(), causes(&lab).len()), (1, 0));
}

#[test]
fn an_outage_is_told_within_ten_seconds_with_its_cause_and_a_flapping_site_only_once() {
    let mut lab = Lab::settled(&Blueprint::ring(3));
    lab.set_power(3, false);
    lab.run(10);
    assert_eq!(causes(&lab), [("s3", Cause::Site)]);
    for is_on in [true, false, true, false, true] {
        lab.set_power(3, is_on);
        lab.run(15);
    }
    lab.run(60);
    let counts = ["site_down", "site_up"].map(|kind| lab.count_events(kind));
    assert_eq!(
        (counts, lab.count_events("redundancy_restored")),
        ([1, 1], lab.count_events("redundancy_lost"))
    );
    assert!(lab.count_events("redundancy_lost") > 0);
}

#[test]
fn a_site_that_fades_out_is_blamed_on_rain_and_the_one_behind_it_on_that_site() {
    let mut chain = Blueprint::circle(3, 2);
    chain.links = vec![(0, 1, fixed(60.0)), (1, 2, fixed(5.5))];
    let mut lab = Lab::settled(&chain);
    lab.fade_out(LinkIx::new(0));
    lab.run(700);
    assert_eq!(causes(&lab), [("s1", Cause::Rain), ("s2", Cause::Upstream)]);
    assert_eq!(lab.count_events("site_up"), 2);
}

#[test]
fn the_return_of_redundancy_is_told_after_a_restart_too() {
    let mut lab = Lab::settled(&Blueprint::ring(2));
    lab.set_blocked(3, 4, true);
    lab.run(20);
    let lost = lab.count_events("redundancy_lost");
    lab.restart_controller();
    lab.run(20);
    lab.set_blocked(3, 4, false);
    lab.run(120);
    let counts = ["redundancy_lost", "redundancy_restored"].map(|kind| lab.count_events(kind));
    assert!(lost > 0 && counts == [lost; 2], "{lost} and then {counts:?}");
}
