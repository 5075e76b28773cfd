//! The simulated world itself. If it were kinder than a real one, the other tests would prove nothing.

use std::time::Duration;

use super::lab::{Blueprint, Lab, site};
use crate::control::protocol::LinkConfig;
use crate::model::units::Db;
use crate::sim::Rain;
use crate::sim::radios::Radios;

const TURN: Duration = Duration::from_secs(15);

/// Whether a lone link is up at each of these seconds, after one end's configuration is edited.
fn is_up_after(edit: impl Fn(&mut LinkConfig), seconds: [u64; 2]) -> [bool; 2] {
    let mut radios =
        Radios::new(Blueprint::circle(2, 2).with_links([(0, 1)], true).build(), TURN).unwrap();
    let mut config = radios.antennas(site(1))[0].config.clone();
    edit(&mut config);
    radios.apply(site(1), &[config]).unwrap();
    seconds.map(|second| {
        radios.advance(Duration::from_secs(second));
        radios.has_path(site(1))
    })
}

#[test]
fn a_link_needs_the_right_aim_one_channel_and_the_time_to_turn() {
    assert_eq!(is_up_after(|config| config.route_cost = 99, [0, 99]), [true, true]);
    assert_eq!(is_up_after(|config| config.radio = 1, [14, 15]), [false, true]);
    assert_eq!(is_up_after(|config| config.aim.azimuth_deg += 1.5, [0, 99]), [false, false]);
    assert_eq!(is_up_after(|config| config.aim.elevation_deg += 1.5, [0, 99]), [false, false]);
    assert_eq!(is_up_after(|config| config.channel += 1, [0, 99]), [false, false]);
}

#[test]
fn rain_takes_a_link_when_its_fade_reaches_the_margin_and_no_report_then_gets_through() {
    let pair = Blueprint::circle(2, 1).with_links([(0, 1)], true);
    let (mut lab, world) = (Lab::settled(&pair), pair.build());
    let (start, margin) = (lab.simulation.now(), world.budgets[lab.link(0, 1)].margin(Db(0.0)));
    let mut rain = Rain::default();
    rain.add_frame(start.uptime, world.network.per_link(Db(0.0)));
    rain.add_frame(
        start.uptime + Duration::from_secs(101),
        world.network.per_link(margin + margin),
    );
    lab.simulation.field.radios_mut().set_rain(rain);
    lab.run(50);
    assert!(lab.is_up(0, 1));
    lab.run(1);
    assert!(!lab.is_up(0, 1));
    lab.run(40);
    assert!(
        lab.controller().health().last_report(site(1))
            <= Some(start.time + Duration::from_secs(50))
    );
}
