//! Draws a mesh, and all that will happen to it, from a seed.

use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;

use crate::control::protocol::{Command, LinkRule};
use crate::control::{Mode, Now};
use crate::model::network::{LinkIx, LinkSpec, SiteIx};
use crate::model::units::{Db, Metres};
use crate::sim::tests::lab::{Blueprint, CENTRE, id, quick_field, site};
use crate::sim::traffic::Hazards;
use crate::sim::{FieldSettings, Rain};
use crate::weather::outlook::RainForecast;
use crate::weather::radar::{Grid, RainMap};

/// How long the trouble lasts.
pub const TROUBLE_S: u64 = 240;

const MAP_EVERY_S: u64 = 60;
const GRID_SIDE: usize = 12;
const CELL_DEG: f64 = 0.005;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    Blocked(LinkIx),
    PowerCut(SiteIx),
    AgentDown(SiteIx),
    DriverBroken(SiteIx),
    ControllerDown,
    DatabaseFailing,
}

/// What is wrong in the files.
#[derive(Clone, Copy, Debug)]
pub enum Mistake {
    Position(usize),
    /// The same, from a site whose links follow its position.
    MobilePosition(usize),
    TooManyRadios(usize),
    FalseGateway(usize),
    /// Every pair is listed, with line of sight or not.
    FalseLinks,
    MissingLink(usize),
}

#[derive(Debug)]
pub enum Happening {
    /// With the seconds that it lasts.
    Fault(Fault, u64),
    Command(Command),
    /// `None` mends the files.
    Reload(Option<Mistake>),
}

pub struct Story {
    pub world: Blueprint,
    pub first_mistake: Option<Mistake>,
    pub waits_for_takeover: bool,
    pub field: FieldSettings,
    pub hazards: Hazards,
    pub late_agents: Vec<(Fault, u64)>,
    /// By the second of the trouble at which each happens.
    pub happenings: Vec<(u64, Happening)>,
    rng: Rng,
}

fn chance(rng: &mut Rng, share: f64) -> bool {
    rng.f64() < share
}

/// Four to nine sites within 1.5 km of the centre, joined by installed links within their radios.
fn draw_world(rng: &mut Rng) -> Blueprint {
    let (count, radios) = (rng.usize(4..10), rng.usize(2..5));
    let place = |number: usize| {
        (
            360.0 * (number as f64 + 0.8 * rng.f64()) / count as f64,
            Metres(400.0 + 1100.0 * rng.f64()),
        )
    };
    let mut world = Blueprint::new(&(0..count).map(place).collect::<Vec<_>>(), radios);
    world.sites[count / 2].gateway = chance(rng, 0.3);
    // A rough plan is quick to make, and tries the safety rules at least as hard as a polished one.
    world.planner_effort = 0.01;
    world.mode = if chance(rng, 0.15) { Mode::Approve } else { Mode::Auto };

    let (mut degrees, mut installed) = (vec![0; count], Vec::new());
    for b in 1..count {
        let a = rng.choice((0..b).filter(|&a| degrees[a] < radios).collect::<Vec<_>>()).unwrap();
        (degrees[a], degrees[b]) = (degrees[a] + 1, 1);
        installed.push((a, b));
    }
    let (density, fullness) = (0.2 + 0.6 * rng.f64(), rng.f64());
    for (a, b) in (0..count).flat_map(|b| (0..b).map(move |a| (a, b))) {
        let mut is_installed = installed.contains(&(a, b));
        if !is_installed && !chance(rng, density) {
            continue;
        }
        if !is_installed && degrees[a].max(degrees[b]) < radios && chance(rng, fullness) {
            (degrees[a], degrees[b], is_installed) = (degrees[a] + 1, degrees[b] + 1, true);
        }
        let spec = LinkSpec {
            installed: Some(is_installed),
            fixed: is_installed && chance(rng, 0.1),
            channel: is_installed.then(|| rng.u32(1..5)),
            ..LinkSpec::default()
        };
        world.links.push((a, b, spec));
    }
    world
}

impl Story {
    pub fn draw(seed: u64) -> Story {
        let mut rng = Rng::with_seed(seed);
        let world = draw_world(&mut rng);
        let field = FieldSettings {
            report_every: Duration::from_secs(rng.u64(1..5)),
            reports_channels: chance(&mut rng, 0.85),
            reports_aims: chance(&mut rng, 0.5),
            ..quick_field()
        };
        let mut up_to = |most: f64| most * rng.f64() * rng.f64();
        let hazards = Hazards { lost: up_to(0.4), late: up_to(0.4), doubled: up_to(0.4) };
        let mut story = Story {
            world,
            first_mistake: None,
            waits_for_takeover: !field.reports_channels,
            field,
            hazards,
            late_agents: Vec::new(),
            happenings: Vec::new(),
            rng,
        };
        story.draw_start();
        story.draw_trouble();
        story
    }

    fn any_site(&mut self) -> usize {
        self.rng.usize(..self.world.sites.len())
    }

    fn draw_start(&mut self) {
        // Only a driver that reports its aim can save a first push from a wrong position.
        let may_start_wrong = self.field.reports_aims && self.field.reports_channels;
        let mistake = (may_start_wrong && chance(&mut self.rng, 0.25)).then(|| self.draw_mistake());
        self.first_mistake = mistake;
        for _ in 0..self.rng.usize(..3) {
            let late = Fault::AgentDown(site(self.any_site()));
            self.late_agents.push((late, self.rng.u64(1..40)));
        }
    }

    fn draw_trouble(&mut self) {
        for _ in 0..self.rng.usize(..12) {
            let (at, fault) = (self.rng.u64(..TROUBLE_S), self.draw_fault());
            let longest = self.rng.choice([4, 30, 200]).unwrap();
            self.happenings.push((at, Happening::Fault(fault, self.rng.u64(1..longest))));
        }
        for _ in 0..self.rng.usize(..12) {
            let (at, command) = (self.rng.u64(..TROUBLE_S), self.draw_command());
            self.happenings.push((at, Happening::Command(command)));
        }
        if chance(&mut self.rng, 0.15) {
            self.draw_blind_spot();
        }
        if chance(&mut self.rng, 0.15) {
            let long_power_cut =
                Happening::Fault(Fault::PowerCut(site(self.any_site())), TROUBLE_S);
            self.happenings.push((self.rng.u64(..TROUBLE_S / 3), long_power_cut));
        }
        for _ in 0..self.rng.usize(..5).saturating_sub(2) {
            let mistake = chance(&mut self.rng, 0.8).then(|| self.draw_mistake());
            let moves_a_site =
                matches!(mistake, Some(Mistake::Position(_) | Mistake::MobilePosition(_)));
            self.waits_for_takeover |= moves_a_site && !self.field.reports_aims;
            self.happenings.push((self.rng.u64(..TROUBLE_S), Happening::Reload(mistake)));
        }
    }

    /// A link dies just after the agents at both its ends have, and later others are forbidden.
    fn draw_blind_spot(&mut self) {
        let world = self.world.build();
        let link = self.rng.choice(world.network.installed()).unwrap();
        let [a, b] = world.network.links()[link].ends();
        let at = self.rng.u64(..TROUBLE_S / 3);
        for (delay, fault) in
            [(0, Fault::AgentDown(a)), (0, Fault::AgentDown(b)), (2, Fault::Blocked(link))]
        {
            self.happenings.push((at + delay, Happening::Fault(fault, TROUBLE_S)));
        }
        for delay in [60, 100] {
            let [a, b] = world.network.ids(self.rng.choice(world.network.installed()).unwrap());
            let forbid = Command::Link { a, b, id: None, rule: LinkRule::Forbidden };
            self.happenings.push((at + delay, Happening::Command(forbid)));
        }
    }

    fn draw_fault(&mut self) -> Fault {
        match self.rng.u8(..9) {
            0..=2 => Fault::Blocked(LinkIx::new(self.rng.usize(..self.world.links.len()))),
            3 | 4 => Fault::PowerCut(site(self.any_site())),
            5 => Fault::AgentDown(site(self.any_site())),
            6 => Fault::DriverBroken(site(self.any_site())),
            7 => Fault::ControllerDown,
            _ => Fault::DatabaseFailing,
        }
    }

    fn draw_command(&mut self) -> Command {
        let (a, b, _) = self.world.links[self.rng.usize(..self.world.links.len())];
        let rule = |rule| Command::Link { a: id(a), b: id(b), id: None, rule };
        match self.rng.u8(..14) {
            _ if self.world.mode == Mode::Approve && self.rng.bool() => {
                Command::Approve { plan: None }
            }
            0..=4 => rule(LinkRule::Forbidden),
            5 | 6 => rule(LinkRule::Pinned),
            7 | 8 => rule(LinkRule::Free),
            9 => Command::Maintenance { site: id(a), on: self.rng.bool() },
            10 => Command::Pause,
            11 => Command::Restore { plan: 0 },
            _ => Command::Resume,
        }
    }

    fn draw_mistake(&mut self) -> Mistake {
        let number = self.any_site();
        match self.rng.u8(..7) {
            0 | 1 => Mistake::Position(number),
            2 => Mistake::MobilePosition(number),
            3 => Mistake::TooManyRadios(number),
            4 => Mistake::FalseGateway(number),
            5 => Mistake::FalseLinks,
            _ => Mistake::MissingLink(self.rng.usize(..self.world.links.len())),
        }
    }

    /// The files never give a channel.
    pub fn files_with(&self, mistake: Option<Mistake>) -> Blueprint {
        let mut files = self.world.clone();
        files.links.iter_mut().for_each(|(_, _, spec)| spec.channel = None);
        match mistake {
            None => {}
            Some(Mistake::Position(number)) => files = files.with_mistyped(number),
            Some(Mistake::MobilePosition(number)) => {
                files = files.with_mistyped(number);
                files.sites[number].mobile = true;
            }
            Some(Mistake::TooManyRadios(number)) => files.sites[number].radios = Some(6),
            Some(Mistake::FalseGateway(number)) => files.sites[number].gateway = true,
            Some(Mistake::MissingLink(index)) => drop(files.links.remove(index)),
            Some(Mistake::FalseLinks) => {
                let is_listed = |pair: &(usize, usize)| {
                    self.world.links.iter().any(|(a, b, _)| (*a, *b) == *pair)
                };
                let pairs = (0..files.sites.len()).flat_map(|b| (0..b).map(move |a| (a, b)));
                files = files.with_links(pairs.filter(|pair| !is_listed(pair)), false);
            }
        }
        files
    }

    /// A shower that crosses the mesh from `start` on, in two runs of three. With it come the
    /// radar's maps and the second at which each arrives. The radar misjudges its strength.
    pub fn weather(&mut self, start: Now) -> (Rain, Vec<(u64, Arc<RainMap>)>) {
        let (mut rain, mut maps, rng) = (Rain::default(), Vec::new(), &mut self.rng);
        if chance(rng, 1.0 / 3.0) {
            return (rain, maps);
        }
        let world = self.world.build();
        let mut anywhere = || [(); 2].map(|()| GRID_SIDE as f64 * rng.f64());
        let (from, to) = (anywhere(), anywhere());
        let (peak_mm_h, radar_bias, delay_s) =
            (60.0 + 140.0 * rng.f64(), 0.5 + rng.f64(), rng.u64(..MAP_EVERY_S));
        rain.add_frame(start.uptime, world.network.per_link(Db(0.0)));
        for second in (1..TROUBLE_S / MAP_EVERY_S).map(|frame| frame * MAP_EVERY_S) {
            let (since, share) = (Duration::from_secs(second), second as f64 / TROUBLE_S as f64);
            let middle = [0, 1].map(|axis| from[axis] + share * (to[axis] - from[axis]));
            let map = |peak_mm_h| shower(start.time + since, middle, peak_mm_h);
            rain.add_frame(
                start.uptime + since,
                Rain::fades_under(&world, RainForecast::Map(&map(peak_mm_h))).unwrap(),
            );
            maps.push((second + delay_s, Arc::new(map(peak_mm_h * radar_bias))));
        }
        rain.add_frame(
            start.uptime + Duration::from_secs(TROUBLE_S),
            world.network.per_link(Db(0.0)),
        );
        (rain, maps)
    }
}

/// A round cell about a kilometre wide, with its middle at a column and a row.
fn shower(time: jiff::Timestamp, middle: [f64; 2], peak_mm_h: f64) -> RainMap {
    let half_side = CELL_DEG * GRID_SIDE as f64 / 2.0;
    let grid = Grid {
        proj: "+proj=longlat +datum=WGS84".into(),
        rows: GRID_SIDE,
        cols: GRID_SIDE,
        west: CENTRE.lon - half_side,
        north: CENTRE.lat + half_side,
        dx: CELL_DEG,
        dy: CELL_DEG,
    };
    let rate = |cell: usize| {
        let distance =
            ((cell % GRID_SIDE) as f64 - middle[0]).hypot((cell / GRID_SIDE) as f64 - middle[1]);
        (peak_mm_h * (-distance.powi(2) / 8.0).exp()) as f32
    };
    let rates = (0..GRID_SIDE * GRID_SIDE).map(rate).collect();
    RainMap { time, accumulation_s: None, grid, rates, forecast: Vec::new() }
}
