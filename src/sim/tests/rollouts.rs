//! How a rollout orders its changes, and what it does when one fails.

use std::time::Duration;

use super::lab::{Blueprint, Lab, TIMERS, quick_field, site};
use crate::control::protocol::{Command, LinkRule, Phase};
use crate::control::rollout::Stage;
use crate::sim::traffic::Hazards;

const SQUARE: [(usize, usize); 4] = [(0, 1), (1, 2), (2, 3), (0, 3)];

/// A mesh that has settled on `from`, whose operator then asks for `to` and nothing else.
fn heading_for(mut blueprint: Blueprint, from: &[(usize, usize)], to: &[(usize, usize)]) -> Lab {
    let new: Vec<_> = to.iter().copied().filter(|pair| !from.contains(pair)).collect();
    blueprint = blueprint.with_links(from.iter().copied(), true).with_links(new, false);
    let ruled = |wanted: &[(usize, usize)]| {
        let mut files = blueprint.clone();
        for (a, b, spec) in &mut files.links {
            spec.pinned = wanted.contains(&(*a, *b));
            spec.forbidden = !spec.pinned;
        }
        files
    };
    let mut lab = Lab::settled(&ruled(from));
    lab.reload(&ruled(to)).unwrap();
    lab
}

/// A square whose site 2 is to give up its link to 3 for one to 0.
fn turning_a_corner() -> Lab {
    let mut square = Blueprint::circle(4, 2);
    square.sites[0].radios = Some(3);
    heading_for(square, &SQUARE, &[(0, 1), (1, 2), (0, 2), (0, 3)])
}

#[test]
fn a_link_is_drained_and_both_ends_have_stored_the_change_before_either_turns() {
    let mut lab = turning_a_corner();
    let (mut drained_for, mut were_staged) = (0, false);
    while lab.is_up(2, 3) {
        drained_for += u64::from(lab.costs(2, 3) == [Some(65_000); 2]);
        let phase = |number| lab.simulation.field.disk(site(number)).generations().phase;
        were_staged |= [0, 2, 3].map(phase) == [Phase::Stage; 3];
        lab.run(1);
    }
    assert!(were_staged && drained_for >= TIMERS.settle().as_secs(), "{drained_for} s");
    assert!(lab.finish().stage == Stage::Done && lab.is_at_plan());
}

#[test]
fn with_a_spare_radio_the_new_link_is_up_before_the_old_one_goes() {
    let mut lab = heading_for(Blueprint::circle(3, 2), &[(0, 1), (1, 2)], &[(0, 1), (0, 2)]);
    lab.run_until(|lab| !lab.is_up(1, 2));
    assert!(lab.is_up(0, 2));
}

#[test]
fn with_no_safe_order_it_does_the_safe_part_and_says_what_is_left() {
    // Site 3 has one radio, which cannot turn from 2 to 1 without a gap.
    let mut sites = Blueprint::circle(4, 3);
    sites.sites[3].radios = Some(1);
    let mut lab = heading_for(sites, &[(0, 1), (1, 2), (2, 3)], &[(0, 1), (1, 2), (0, 2), (1, 3)]);
    let progress = lab.finish();
    assert!(lab.is_up(0, 2) && progress.stage == Stage::Blocked);
    assert!(progress.obstacles().contains("would cut a site off"), "{progress:?}");
}

#[test]
fn a_link_that_the_plan_keeps_lends_its_radio_when_nothing_else_is_safe() {
    // Two squares are joined by two links that are to cross over. Each new one needs a radio of both.
    let squares = [(0, 1), (1, 5), (4, 5), (0, 4), (2, 3), (3, 7), (6, 7), (2, 6)];
    let mut sites = Blueprint::circle(8, 3).with_links(squares, true);
    [0, 3, 4, 7].into_iter().for_each(|number| sites.sites[number].radios = Some(2));
    let across = sites.with_links([(1, 2), (5, 6)], true).with_links([(1, 6), (2, 5)], false);
    let mut lab = Lab::settled(&across);
    let crossed = |lab: &Lab| [(1, 6), (2, 5)].map(|(a, b)| lab.is_up(a, b));
    assert_eq!(crossed(&lab), [false; 2]);
    [(1, 6), (2, 5)].into_iter().for_each(|(a, b)| lab.rule(a, b, LinkRule::Pinned));
    assert_eq!(lab.finish().stage, Stage::Done);
    assert!(crossed(&lab) == [true; 2] && lab.is_at_plan());
}

#[test]
fn a_link_that_never_comes_up_is_rolled_back_and_tried_ever_more_rarely() {
    let mut lab = turning_a_corner();
    lab.set_blocked(0, 2, true);
    let failures = [1, 2, 3, 4].map(|count| {
        lab.run_until(|lab| lab.count_events("link_failed") == count);
        lab.second()
    });
    lab.finish();
    assert!(SQUARE.iter().all(|&(a, b)| lab.is_up(a, b)));
    let gaps: Vec<u64> = failures.windows(2).map(|pair| pair[1] - pair[0]).collect();
    assert!(gaps[1] >= gaps[0] + 25 && gaps[2] >= gaps[1] + 55, "{gaps:?}");
}

#[test]
fn a_trial_ends_at_once_and_blames_no_link_when_the_plan_gives_up_on_it() {
    let mut lab = turning_a_corner();
    lab.set_blocked(0, 2, true);
    lab.run_until(|lab| !lab.is_up(2, 3));
    lab.rule(2, 3, LinkRule::Pinned);
    lab.rule(0, 2, LinkRule::Forbidden);
    lab.run(TIMERS.trial().as_secs() - 2);
    assert!(lab.is_up(2, 3) && lab.controller().rollout().avoided().is_empty());
}

#[test]
fn a_new_cost_reaches_the_sites_of_a_move_at_any_step_of_it() {
    for second in 2..14 {
        let mut lab = turning_a_corner();
        lab.set_blocked(0, 2, true);
        lab.run(second);
        assert!(lab.controller().rollout().is_moving());
        lab.set_blocked(0, 1, true);
        lab.run(6);
        assert!(lab.costs(0, 1)[0] >= Some(10_000), "from second {second}");
    }
}

#[test]
fn a_paused_rollout_changes_nothing_until_it_is_resumed_even_across_a_restart() {
    let mut lab = turning_a_corner();
    lab.command(Command::Pause).unwrap();
    lab.restart_controller();
    lab.run(100);
    assert_eq!((lab.radios().turns(), lab.progress().stage), (0, Stage::Paused));
    lab.command(Command::Resume).unwrap();
    assert!(lab.finish().stage == Stage::Done && lab.is_up(0, 2));
}

#[test]
fn a_controller_restored_from_an_old_backup_or_from_nothing_recovers() {
    for second in 0..25 {
        for has_backup in [true, false] {
            let mut lab = turning_a_corner();
            let backup = lab.simulation.core.database().clone();
            lab.run(second);
            lab.referee.checks_storage = false;
            lab.simulation.crash_controller();
            lab.simulation.core.restore_backup(if has_backup {
                backup
            } else {
                Default::default()
            });
            lab.start_controller();
            assert!(lab.finish().stage == Stage::Done && lab.is_at_plan(), "from second {second}");
        }
    }
}

#[test]
fn a_new_cost_blocks_a_rollout_only_when_a_site_leaves_it_unanswered() {
    let ring = Blueprint::ring(2);
    let mut lab = Lab::new(&ring, &ring, quick_field(), 1);
    lab.finish();
    for is_blocked in [true, false, true, false] {
        lab.set_blocked(3, 4, is_blocked);
        lab.run(30);
    }
    assert_eq!(lab.count_events("rollout_blocked"), 0);
    lab.set_blocked(3, 4, true);
    lab.run_until(|lab| lab.costs(3, 4)[0] >= Some(10_000));
    lab.simulation.set_hazards(Hazards { lost: 1.0, ..Hazards::default() });
    lab.run(
        lab.controller().managed().settings.report_lifetime.max(Duration::from_secs(60)).as_secs(),
    );
    assert_eq!(lab.progress().stage, Stage::Blocked);
}
