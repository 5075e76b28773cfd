//! Costs that follow a fade in a few steps, and antennas that move no more than they must.

use super::lab::{Blueprint, Lab, quick_field};
use crate::control::protocol::LinkRule;
use crate::control::{Change, Event};
use crate::model::units::{Db, Metres};

#[test]
fn noise_on_a_dry_day_causes_no_push_and_no_alarm_even_where_margins_are_thin() {
    // The links are from 0.6 to 26 km long. The longest has about 5 dB of margin.
    let places = [(0.0, 300.0), (180.0, 300.0), (90.0, 19_000.0), (0.0, 18_000.0)];
    let sites = Blueprint::new(&places.map(|(bearing, metres)| (bearing, Metres(metres))), 2);
    let mut lab = Lab::settled(&sites.with_links([(0, 1), (1, 2), (2, 3), (0, 3)], true));
    let thinnest = lab.controller().managed().budgets[lab.link(2, 3)].margin(Db(0.0));
    assert!(lab.is_up(2, 3) && thinnest < Db(9.0), "{thinnest}");
    let (pushes, plan) = (lab.simulation.field.pushes_accepted(), lab.plan().id);
    lab.run(3600);
    assert_eq!((lab.plan().id, lab.count_events("fade_warning")), (plan, 0));
    assert_eq!(lab.simulation.field.pushes_accepted(), pushes);
}

#[test]
fn a_fade_raises_a_cost_in_a_few_steps_before_the_link_fails_and_the_cost_returns() {
    let mut lab = Lab::settled(&Blueprint::ring(2));
    let dry_costs = lab.costs(0, 1);
    lab.fade_out(lab.link(0, 1));

    let (mut history, mut warning_s) = (vec![dry_costs[0]], 0);
    for second in 0..700 {
        lab.run(1);
        history.push(lab.costs(0, 1)[0]);
        warning_s += u32::from(second < 300 && lab.is_up(0, 1) && lab.costs(0, 1)[0] > Some(70));
    }
    assert_eq!(lab.count_events("fade_warning"), 1);
    history.dedup();
    assert!(warning_s >= 60, "the way round was cheaper for only {warning_s} s");
    assert!(history.len() <= 10 && lab.costs(0, 1) == dry_costs, "{history:?}");
}

#[test]
fn the_budget_of_turns_holds_a_change_until_the_hour_is_over_and_says_so() {
    let sites = Blueprint::circle(4, 3).with_links([(0, 1), (1, 2), (2, 3), (0, 3)], true);
    let sites = sites.with_links([(0, 2), (1, 3)], false);
    let mut lab = Lab::new(&sites, &sites, quick_field(), 1);
    let mut managed = (*sites.build()).clone();
    managed.settings.rollout.max_turns_an_hour = Some(3);
    let (managed, edits) = (managed.into(), serde_json::Value::Null);
    lab.simulation.request(Change::Reconfigure { managed, edits, event: Event::Reloaded }).unwrap();
    lab.rule(0, 2, LinkRule::Pinned);
    lab.rule(1, 3, LinkRule::Pinned);
    lab.run(3590);
    assert_eq!(lab.radios().turns(), 2);
    assert!(lab.progress().obstacles().contains("budget of 3 turns an hour"));
    lab.run(60);
    assert_eq!(lab.radios().turns(), 4);
}
