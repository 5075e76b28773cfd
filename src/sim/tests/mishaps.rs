//! Everyday mishaps, one at a time. The referee fails any of them that cuts a site off.

use super::lab::{Blueprint, Lab, TIMERS, id, quick_field, site};
use super::referee::Excuse;
use crate::control::protocol::{Command, LinkReport, LinkRule, Report};
use crate::control::rollout::Stage;
use crate::control::{Input, Mode, Refusal, Request};
use crate::sim::FieldSettings;

#[test]
fn a_mistyped_position_turns_no_working_link_and_is_reported() {
    let ring = Blueprint::ring(2);
    let mut lab = Lab::settled(&ring);
    lab.reload(&ring.clone().with_mistyped(3)).unwrap();
    lab.run(60);
    lab.restart_controller();
    let disputed = lab.finish().positions_disputed;
    assert_eq!((lab.radios().turns(), lab.referee.cuts.len()), (0, 0));
    let disputed: Vec<_> = disputed.iter().map(|link| link.ends()).collect();
    assert_eq!(disputed, [[id(2), id(3)], [id(3), id(4)]]);
    assert!(lab.count_events("position_warning") >= 2);

    lab.reload(&ring).unwrap();
    assert!(lab.finish().positions_disputed.is_empty());
}

#[test]
fn a_first_push_keeps_the_aim_that_the_driver_reports() {
    let ring = Blueprint::ring(2);
    let field = FieldSettings { reports_aims: true, ..quick_field() };
    let mut lab = Lab::new(&ring, &ring.clone().with_mistyped(3), field, 1);
    assert_eq!(lab.finish().positions_disputed.len(), 2);
    assert_eq!(lab.radios().turns(), 0);
}

/// A ring whose site 3 is mobile, and has been given a wrong position.
fn with_a_wrong_mobile_site(mode: Mode) -> Lab {
    let mut ring = Blueprint { mode, ..Blueprint::ring(2) };
    ring.sites[3].mobile = true;
    let mut lab = Lab::settled(&ring);
    lab.referee.has_mobile_site = true;
    lab.reload(&ring.with_mistyped(3)).unwrap();
    lab
}

#[test]
fn a_mobile_sites_links_are_aimed_anew_one_at_a_time_and_revert_by_themselves() {
    let mut lab = with_a_wrong_mobile_site(Mode::Auto);
    lab.run_until(|lab| !lab.is_up(2, 3) || !lab.is_up(3, 4));
    lab.simulation.crash_controller();
    lab.run(TIMERS.revert_after().as_secs() + 10);
    assert!(lab.is_up(2, 3) && lab.is_up(3, 4));

    lab.start_controller();
    lab.run_until(|lab| lab.count_events("link_failed") >= 4);
    assert!(lab.referee.cuts.is_empty());
}

#[test]
fn in_approve_mode_nothing_is_aimed_anew_before_an_approval() {
    let mut lab = with_a_wrong_mobile_site(Mode::Approve);
    lab.run(100);
    assert_eq!(lab.radios().turns(), 0);
    assert!(lab.controller().awaiting_approval().is_some());
    lab.approve().unwrap();
    lab.run_until(|lab| lab.radios().turns() > 0);
}

#[test]
fn a_link_that_is_dead_from_a_wrong_position_is_aimed_anew_once_that_is_mended() {
    let ring = Blueprint::ring(2);
    // No driver reports its aim, so the first push turns site 2 away from site 3.
    let mut lab = Lab::new(&ring, &ring.clone().with_mistyped(3), quick_field(), 1);
    [3, 4].into_iter().for_each(|number| lab.set_power(number, false));
    lab.finish();
    lab.set_power(3, true);
    lab.run(20);
    assert!(!lab.is_up(2, 3));
    lab.reload(&ring).unwrap();
    lab.run_until(|lab| lab.is_up(2, 3));
}

#[test]
fn old_reports_from_silent_sites_are_no_detour() {
    let mut lab = Lab::settled(&Blueprint::ring(2));
    [3, 4].into_iter().for_each(|number| lab.simulation.crash_agent(site(number)));
    lab.set_blocked(3, 4, true);
    lab.run(15);
    lab.rule(0, 1, LinkRule::Forbidden);
    let progress = lab.finish();
    assert!(progress.obstacles().contains("would cut a site off"), "{progress:?}");
    assert!(lab.is_up(0, 1) && lab.referee.cuts.is_empty());
}

#[test]
fn sites_that_report_rarely_are_asked_for_the_evidence_that_a_drop_needs() {
    let ring = Blueprint::ring(2);
    let field =
        FieldSettings { report_every: std::time::Duration::from_secs(3600), ..quick_field() };
    let mut lab = Lab::new(&ring, &ring, field, 1);
    lab.finish();
    lab.rule(0, 1, LinkRule::Forbidden);
    assert_eq!(lab.finish().stage, Stage::Done);
    assert!(!lab.is_up(0, 1));
}

/// A ring on channels that neither the files nor the drivers tell.
fn on_unknown_channels() -> Lab {
    let (mut world, files) = (Blueprint::ring(2), Blueprint::ring(2));
    (2..).zip(&mut world.links).for_each(|(channel, (_, _, spec))| spec.channel = Some(channel));
    Lab::new(&world, &files, FieldSettings { reports_channels: false, ..quick_field() }, 1)
}

#[test]
fn guessed_channels_wait_for_an_agent_that_starts_late_and_say_what_is_missing() {
    let mut lab = on_unknown_channels();
    lab.simulation.crash_agent(site(3));
    let progress = lab.finish();
    assert_eq!((progress.stage, lab.radios().applies()), (Stage::Blocked, 0));
    assert!(progress.obstacles().contains("is not known and s3 does not report"), "{progress:?}");
    assert_eq!(lab.count_events("site_held"), 2);

    lab.referee.excuse = Some(Excuse::GuessedChannels);
    lab.simulation.field.start_agent(site(3));
    assert_eq!(lab.finish().stage, Stage::Done);
    assert_eq!(lab.radios().up().len(), 7);
}

#[test]
fn a_switch_to_guessed_channels_outlasts_a_restart_at_any_moment() {
    for second in 1..15 {
        let mut lab = on_unknown_channels();
        lab.referee.excuse = Some(Excuse::GuessedChannels);
        lab.run(second);
        lab.restart_controller();
        assert_eq!((lab.finish().stage, lab.radios().up().len()), (Stage::Done, 7));
    }
}

#[test]
fn a_link_that_drops_for_a_moment_costs_more_at_once_and_turns_no_antenna() {
    let mut lab = Lab::settled(&Blueprint::ring_with_chords(3));
    let [a, b] = lab.radios().network().links()[lab.radios().up()[0]].ends().map(usize::from);
    let (turns, costs) = (lab.radios().turns(), lab.costs(a, b));
    lab.set_blocked(a, b, true);
    lab.run(3);
    lab.set_blocked(a, b, false);
    lab.run(1);
    assert!(lab.costs(a, b).iter().all(|&cost| cost >= Some(10_000)));
    lab.run(60);
    assert_eq!((lab.radios().turns(), lab.costs(a, b)), (turns, costs));
}

#[test]
fn a_link_that_stays_down_is_replaced() {
    let mut square = Blueprint::circle(4, 2).with_links([(0, 1), (1, 2), (2, 3), (0, 3)], true);
    square.sites[0].radios = Some(3);
    let mut lab = Lab::settled(&square.with_links([(0, 2)], false));
    assert!(!lab.is_up(0, 2));
    lab.set_blocked(1, 2, true);
    lab.run(TIMERS.hold_down().as_secs());
    assert_eq!(lab.radios().turns(), 0);
    lab.finish();
    assert!(lab.is_up(0, 2));
}

#[test]
fn a_site_without_power_is_unreachable_frees_its_neighbours_and_keeps_a_way_back() {
    let mut ring = Blueprint::ring(2);
    ring.sites[0].radios = Some(3);
    let mut lab =
        Lab::new(&ring.clone().with_links([(0, 2), (0, 4)], false), &ring, quick_field(), 1);
    lab.finish();
    lab.set_power(3, false);
    lab.run(15);
    assert_eq!(lab.plan().plan.connectivity.unreachable, [id(3)]);
    let aimed_at_3 = |lab: &Lab| {
        [2, 4]
            .iter()
            .filter(|&&end| lab.radios().cost(site(end), lab.link(end, 3)).is_some())
            .count()
    };
    assert_eq!((aimed_at_3(&lab), lab.count_events("site_down")), (2, 1));

    // Only a radio that served site 3 can give half of the ring a second path.
    lab.run(TIMERS.release_after().as_secs());
    lab.reload(&ring.with_links([(0, 2), (0, 4)], false)).unwrap();
    lab.finish();
    assert_eq!(aimed_at_3(&lab), 1);
    lab.set_power(3, true);
    lab.finish();
    assert!(lab.cut_off().is_empty() && lab.plan().plan.connectivity.unreachable.is_empty());
    assert_eq!(lab.count_events("site_up"), 1);
}

#[test]
fn what_is_refused_for_want_of_a_database_never_happens() {
    let ring = Blueprint::ring(2);
    let mut lab = Lab::settled(&ring);
    lab.simulation.core.set_database_failing(true);
    let answers = [
        lab.command(Command::Pause),
        lab.command(Command::Link { a: id(0), b: id(1), id: None, rule: LinkRule::Forbidden }),
        lab.reload(&Blueprint { mode: Mode::Observe, ..ring }),
    ];
    assert!(answers.iter().all(|answer| matches!(answer, Err(Refusal::Unavailable(_)))));
    let links = vec![LinkReport { peer: id(1), up: false, ..LinkReport::default() }];
    let report = Report { site: id(0), links, ..Report::default() };
    let now = lab.simulation.now();
    lab.simulation.core.request(0, Request::Report(report), now);
    lab.simulation.core.feed(Input::Tick, now);
    assert!(!lab.controller().health().was_last_down(lab.link(0, 1)));

    lab.simulation.core.set_database_failing(false);
    lab.run(5);
    lab.restart_controller();
    assert_eq!(lab.finish().stage, Stage::Done);
    assert!(lab.is_up(0, 1) && lab.controller().managed().is_pushing());
    assert_eq!(["paused", "link_forbidden", "reloaded"].map(|kind| lab.count_events(kind)), [0; 3]);
}

#[test]
fn a_link_that_the_files_lose_while_it_is_down_stays_for_the_site_behind_it() {
    let line = Blueprint::circle(3, 2).with_links([(0, 1), (1, 2)], true);
    let mut lab = Lab::settled(&line);
    lab.set_blocked(1, 2, true);
    lab.run(30);
    lab.reload(&Blueprint::circle(3, 2).with_links([(0, 1)], true)).unwrap();
    lab.run(30);
    lab.set_blocked(1, 2, false);
    lab.run(2);
    assert!(lab.cut_off().is_empty() && lab.count_events("site_held") > 0);
}
