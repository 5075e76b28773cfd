//! A small simulated mesh with a referee, and the verbs that the tests are written in.

use std::sync::Arc;
use std::time::Duration;

use super::referee::Referee;
use crate::control::protocol::{Command, LinkRule};
use crate::control::records::StoredPlan;
use crate::control::rollout::{self, Progress, Stage};
use crate::control::{Change, ControllerState, Event, ManagedNetwork, Mode, Refusal, Reply};
use crate::model::geo::{LatLon, Position};
use crate::model::network::{LinkIx, LinkSpec, Network, Site, SiteIx};
use crate::model::units::{Db, Metres};
use crate::sim::radios::Radios;
use crate::sim::{FieldSettings, Rain, Simulation};
use crate::testing::{at, managed};

pub const TIMERS: rollout::Settings = rollout::Settings {
    turn_s: 4.0,
    settle_s: 2.0,
    answer_s: 6.0,
    back_off_s: 30.0,
    hold_down_s: 5.0,
    max_turns_an_hour: None,
};

pub const CENTRE: LatLon = LatLon { lat: 48.0, lon: 9.0 };

/// A network that is easy to edit. Site `n` has the id `sn`, and the ids sort in that order.
#[derive(Clone)]
pub struct Blueprint {
    pub sites: Vec<Site>,
    pub links: Vec<(usize, usize, LinkSpec)>,
    pub mode: Mode,
    pub planner_effort: f64,
}

pub fn site(number: usize) -> SiteIx {
    SiteIx::new(number)
}

pub fn id(number: usize) -> String {
    format!("s{number}")
}

impl Blueprint {
    /// Sites at bearings and distances from the centre, of which the first is a gateway.
    pub fn new(places: &[(f64, Metres)], radios: usize) -> Blueprint {
        assert!(places.len() <= 10, "ids of one digit sort by their number");
        let new_site = |(number, &(bearing, distance)): (usize, &(f64, Metres))| Site {
            gateway: number == 0,
            radios: Some(radios),
            url: "http://agent.invalid".parse().ok(),
            ..Site::new(id(number), Position::Map(CENTRE.travel(bearing, distance)))
        };
        Blueprint {
            sites: places.iter().enumerate().map(new_site).collect(),
            links: Vec::new(),
            mode: Mode::Auto,
            planner_effort: 1.0,
        }
    }

    /// Sites on a circle, with no links yet.
    pub fn circle(count: usize, radios: usize) -> Blueprint {
        let place = |number: usize| (360.0 * number as f64 / count as f64, Metres(600.0));
        Blueprint::new(&(0..count).map(place).collect::<Vec<_>>(), radios)
    }

    /// Seven sites that are installed as a ring, with no other candidates.
    pub fn ring(radios: usize) -> Blueprint {
        Blueprint::circle(7, radios).with_links((0..7).map(|a| (a, (a + 1) % 7)), true)
    }

    /// That ring, with each site's next but one as a candidate.
    pub fn ring_with_chords(radios: usize) -> Blueprint {
        Blueprint::ring(radios).with_links((0..7).map(|a| (a, (a + 2) % 7)), false)
    }

    pub fn with_links(
        mut self,
        pairs: impl IntoIterator<Item = (usize, usize)>,
        installed: bool,
    ) -> Blueprint {
        let spec = LinkSpec { installed: Some(installed), ..LinkSpec::default() };
        self.links.extend(pairs.into_iter().map(|(a, b)| (a, b, spec.clone())));
        self
    }

    /// With a site's position wrong by 150 m.
    pub fn with_mistyped(mut self, number: usize) -> Blueprint {
        let true_place = self.sites[number].position.lat_lon().unwrap();
        self.sites[number].position = Position::Map(true_place.travel(20.0, Metres(150.0)));
        self
    }

    pub fn build(&self) -> Arc<ManagedNetwork> {
        let links = self.links.iter().map(|(a, b, spec)| (site(*a), site(*b), spec.clone()));
        let mut managed =
            managed(Network::new(self.sites.clone()).unwrap().with_links(links).unwrap());
        let settings = &mut managed.settings;
        (settings.mode, settings.rollout) = (self.mode, TIMERS);
        settings.report_lifetime = Duration::from_secs(30);
        settings.planner.effort = self.planner_effort;
        Arc::new(managed)
    }
}

pub fn quick_field() -> FieldSettings {
    FieldSettings {
        turn: Duration::from_secs(3),
        report_every: Duration::from_secs(2),
        ..FieldSettings::default()
    }
}

pub struct Lab {
    pub simulation: Simulation,
    pub referee: Referee,
    pub events: Vec<Event>,
}

impl Lab {
    pub fn new(world: &Blueprint, files: &Blueprint, field: FieldSettings, seed: u64) -> Lab {
        let simulation =
            Simulation::new(world.build(), files.build(), field, at(1_800_000_000), seed).unwrap();
        Lab { referee: Referee::new(&simulation), simulation, events: Vec::new() }
    }

    /// A mesh whose files are right, after its first rollout.
    pub fn settled(blueprint: &Blueprint) -> Lab {
        let mut lab = Lab::new(blueprint, blueprint, quick_field(), 1);
        lab.run(5);
        if blueprint.mode == Mode::Approve {
            lab.approve().unwrap();
        }
        assert_eq!(lab.finish().stage, Stage::Done);
        lab
    }

    /// One second. It fails if the referee finds a rule broken.
    pub fn try_step(&mut self) -> Result<(), String> {
        let before = self.radios().up().to_vec();
        self.simulation.step();
        let events = self.simulation.core.take_events();
        if std::env::var_os("STORMVANE_TRACE").is_some() {
            let second = self.second();
            events.iter().for_each(|event| println!("{second:4} {event:?}"));
            if self.radios().up() != before {
                let names: Vec<_> = self
                    .radios()
                    .up()
                    .iter()
                    .map(|&link| self.radios().network().name(link))
                    .collect();
                println!("{second:4} up: {}; cut off: {:?}", names.join(" "), self.cut_off());
            }
        }
        self.events.extend(events);
        self.referee
            .watch(&self.simulation)
            .map_err(|foul| format!("at second {}: {foul}", self.second()))
    }

    #[track_caller]
    pub fn run(&mut self, seconds: u64) {
        (0..seconds).try_for_each(|_| self.try_step()).unwrap();
    }

    #[track_caller]
    pub fn run_until(&mut self, is_reached: impl Fn(&Lab) -> bool) {
        for _ in 0..2000 {
            if is_reached(self) {
                return;
            }
            self.run(1);
        }
        panic!("it never happened: {:?}", self.progress());
    }

    /// Runs until the rollout has been done or blocked for longer than a new plan can take to come.
    pub fn try_finish(&mut self) -> Result<Progress, String> {
        let mut quiet_seconds = 0;
        for _ in 0..3000 {
            self.try_step()?;
            let is_over =
                matches!(self.controller().rollout().stage(), Stage::Done | Stage::Blocked);
            quiet_seconds = if is_over { quiet_seconds + 1 } else { 0 };
            if quiet_seconds > 2 * TIMERS.trial().as_secs() {
                return Ok(self.progress());
            }
        }
        Err(format!("the rollout does not end: {:?}", self.progress()))
    }

    #[track_caller]
    pub fn finish(&mut self) -> Progress {
        self.try_finish().unwrap()
    }

    pub fn second(&self) -> u64 {
        self.simulation.now().uptime.as_secs()
    }

    pub fn controller(&self) -> &ControllerState {
        self.simulation.core.controller().expect("the controller runs")
    }

    pub fn progress(&self) -> Progress {
        self.controller().rollout().progress()
    }

    pub fn plan(&self) -> &StoredPlan {
        self.controller().plans().latest().expect("there is a plan")
    }

    pub fn radios(&self) -> &Radios {
        self.simulation.field.radios()
    }

    pub fn link(&self, a: usize, b: usize) -> LinkIx {
        self.radios().network().link_between(site(a), site(b), None).unwrap()
    }

    pub fn is_up(&self, a: usize, b: usize) -> bool {
        self.radios().up().contains(&self.link(a, b))
    }

    /// The cost that each end's router has for the link.
    pub fn costs(&self, a: usize, b: usize) -> [Option<u32>; 2] {
        [a, b].map(|end| self.radios().cost(site(end), self.link(a, b)))
    }

    pub fn cut_off(&self) -> Vec<usize> {
        let sites = self.radios().network().site_ixs();
        sites.filter(|&site| !self.radios().has_path(site)).map(SiteIx::index).collect()
    }

    /// Fades a link to 5 dB beyond its margin in five minutes, and back in five more.
    pub fn fade_out(&mut self, link: LinkIx) {
        let (world, start) = (self.controller().managed().clone(), self.simulation.now().uptime);
        let dry = world.network.per_link(Db(0.0));
        let (mut peak, mut rain) = (dry.clone(), Rain::default());
        peak[link] = world.budgets[link].margin(Db(-5.0));
        for (second, fades) in [(0, dry.clone()), (300, peak), (600, dry)] {
            rain.add_frame(start + Duration::from_secs(second), fades);
        }
        self.simulation.field.radios_mut().set_rain(rain);
    }

    pub fn count_events(&self, kind: &str) -> usize {
        self.events.iter().filter(|event| event.describe().kind == kind).count()
    }

    pub fn command(&mut self, command: Command) -> Result<Reply, Refusal> {
        let plan = self.simulation.core.database().latest_plan.clone();
        self.simulation.request(Change::Command { command, plan, by: "the test".into() })
    }

    pub fn approve(&mut self) -> Result<Reply, Refusal> {
        self.command(Command::Approve { plan: None })
    }

    pub fn rule(&mut self, a: usize, b: usize, rule: LinkRule) {
        self.command(Command::Link { a: id(a), b: id(b), id: None, rule }).unwrap();
    }

    pub fn reload(&mut self, files: &Blueprint) -> Result<Reply, Refusal> {
        let (managed, edits) = (files.build(), serde_json::Value::Null);
        self.simulation.request(Change::Reconfigure { managed, edits, event: Event::Reloaded })
    }

    pub fn set_blocked(&mut self, a: usize, b: usize, is_blocked: bool) {
        let link = self.link(a, b);
        self.simulation.field.radios_mut().set_blocked(link, is_blocked);
    }

    pub fn set_power(&mut self, number: usize, is_on: bool) {
        self.simulation.field.radios_mut().set_power(site(number), is_on);
        match is_on {
            true => self.simulation.field.start_agent(site(number)),
            false => self.simulation.crash_agent(site(number)),
        }
    }

    pub fn restart_controller(&mut self) {
        self.simulation.crash_controller();
        self.start_controller();
    }

    pub fn start_controller(&mut self) {
        let now = self.simulation.now();
        self.simulation.core.start(now).unwrap();
    }

    /// Whether the antennas point along the links of the latest plan, and along no
    /// other link that the files know.
    pub fn is_at_plan(&self) -> bool {
        let (world, files, plan) =
            (self.radios().network(), self.controller().network(), &self.plan().plan);
        let aimed = self.radios().aimed_links().map(|link| world.ids(link));
        let listed = aimed.filter(|[a, b]| files.find_link([a, b], None).is_some());
        listed.eq(plan.links.iter().map(|link| [link.a.clone(), link.b.clone()]))
    }
}
