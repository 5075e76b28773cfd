//! A recorded storm over the simulated mesh, with the whole controller in the loop.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use jiff::Timestamp;
use serde::Serialize;

use super::FIRST_SCORED;
use super::baselines::{SimpleRule, StaticMesh};
use crate::control::{Change, ManagedNetwork, Mode, Settings};
use crate::model::network::{LinkIx, PerLink};
use crate::model::units::{Db, round};
use crate::planning::{self, Routing, Rules};
use crate::sim::rain::bearable_fades;
use crate::sim::rough::roughened;
use crate::sim::score::{Figures, Score, Snapshot};
use crate::sim::simulation::STEP;
use crate::sim::{FieldSettings, Rain, Simulation, with_simulated_agents};
use crate::weather::outlook::RainForecast;
use crate::weather::radar::{MAX_GAP_S, RainMap};

/// A map takes about five times as long to simulate as to plan for.
pub const WORK_PER_MAP: u64 = 5;

/// A run starts dry for this long before its third map arrives, so that the first push can finish.
const DRY_START: Duration = Duration::from_secs(120);

/// The rain then sets in over this time, which is not scored.
const WARM_UP: Duration = Duration::from_secs(600);

/// If the maps end sooner than this after the warm-up, the last map's rain stays for the rest.
const MIN_SCORED: Duration = Duration::from_secs(300);

/// The time between two points of the report's charts.
const SAMPLE_EVERY: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// How long after its time a map reaches the controller.
    pub radar_delay: Duration,
    /// Whether fades are as fast, and the radar as wrong, as on real links.
    pub is_rough: bool,
    /// Whether the controller gets the maps at all.
    pub has_radar: bool,
    pub seed: u64,
}

#[derive(Debug, Serialize)]
pub struct Simulated {
    /// The controller in auto mode, starting from the installed links.
    pub steered: Figures,
    pub turns_an_hour: f64,
    pub pushes_a_site_hour: f64,
    pub installed: Figures,
    pub shortest_links: Figures,
    pub simple_rule: RuleFigures,
    /// All candidates at once, which no choice of links can beat.
    pub every_link: Figures,
    pub minutes: f64,
    pub radar_delay_s: f64,
    pub rough: bool,
    pub radar: bool,
    pub seed: u64,
    /// The five meshes in the order above, once a minute.
    #[serde(skip)]
    pub timeline: Vec<(Timestamp, [Snapshot; 5])>,
}

#[derive(Debug, Serialize)]
pub struct RuleFigures {
    #[serde(flatten)]
    pub figures: Figures,
    pub pushes_a_site_hour: f64,
}

/// The steered mesh and its rivals, over one or more runs.
struct Contest {
    world: Arc<ManagedNetwork>,
    options: Options,
    field: FieldSettings,
    bearable: PerLink<Db>,
    steered: Score,
    installed: StaticMesh,
    shortest_links: StaticMesh,
    simple_rule: SimpleRule,
    every_link: StaticMesh,
    turns: u64,
    pushes: u64,
    simulated: Duration,
    scored: Duration,
    timeline: Vec<(Timestamp, [Snapshot; 5])>,
}

/// A gap in the record ends one run and starts another. `None` if no three maps come without one.
pub fn simulate(
    managed: &ManagedNetwork,
    maps: &[Arc<RainMap>],
    options: Options,
    progress: &impl Fn(),
) -> Result<Option<Simulated>> {
    let mut contest = Contest::new(managed, options)?;
    let follows = |earlier: &Arc<RainMap>, later: &Arc<RainMap>| {
        later.time.duration_since(earlier.time).as_secs_f64() <= MAX_GAP_S
    };
    for storm in maps.chunk_by(follows).filter(|storm| storm.len() > FIRST_SCORED) {
        contest.run(storm, progress)?;
    }
    Ok((!contest.scored.is_zero()).then(|| contest.result()))
}

/// The network with an agent on every site, and the settings of a live controller in auto mode.
fn simulated_world(managed: &ManagedNetwork) -> Result<ManagedNetwork> {
    let network = with_simulated_agents(managed, |_| "http://agent.invalid".parse().ok())?;
    let max_map_age = managed.settings.max_map_age.or(Settings::default().max_map_age);
    let settings = Settings { mode: Mode::Auto, max_map_age, ..managed.settings.clone() };
    Ok(ManagedNetwork { network: Arc::new(network), settings, ..managed.clone() })
}

impl Contest {
    fn new(managed: &ManagedNetwork, options: Options) -> Result<Contest> {
        let world = Arc::new(simulated_world(managed)?);
        let network = &world.network;
        let (clear, rules) = (world.outlook(RainForecast::Clear)?, Rules::of(network));
        let installed = world.assumed_alignment(&network.installed())?;
        let shortest = planning::shortest_links(world.input(&clear, &rules, &installed));
        // The settings give the longest turn, and an antenna takes three quarters of that.
        let turn = Duration::from_secs_f64(0.75 * world.settings.rollout.turn_s);
        let field = FieldSettings { turn, ..FieldSettings::default() };
        Ok(Contest {
            options,
            field,
            bearable: bearable_fades(&world),
            steered: Score::default(),
            installed: StaticMesh::new(network.installed()),
            shortest_links: StaticMesh::new(shortest.clone()),
            simple_rule: SimpleRule::new(network, shortest, field.noise, options.seed),
            every_link: StaticMesh::new(
                network
                    .link_ixs()
                    .filter(|&link| network.links()[link].why_out_of_service().is_none())
                    .collect(),
            ),
            turns: 0,
            pushes: 0,
            simulated: Duration::ZERO,
            scored: Duration::ZERO,
            timeline: Vec::new(),
            world,
        })
    }

    fn run(&mut self, maps: &[Arc<RainMap>], progress: &impl Fn()) -> Result<()> {
        let delay = self.options.radar_delay;
        let start = maps[FIRST_SCORED].time.checked_add(delay)?.checked_sub(DRY_START)?;
        let since_start =
            |time: Timestamp| Duration::try_from(time.duration_since(start)).unwrap_or_default();
        let scored_from = DRY_START + WARM_UP;
        let end = since_start(maps[maps.len() - 1].time).max(scored_from + MIN_SCORED);

        let (world, seed) = (self.world.clone(), self.options.seed);
        let mut rain = self.rain(maps, start)?;
        if self.options.is_rough {
            rain = roughened(&rain, &world.network, end, seed);
        }
        let mut simulation = Simulation::new(world.clone(), world, self.field, start, seed)?;
        simulation.field.radios_mut().set_rain(rain.clone());
        self.scores().into_iter().for_each(Score::interrupt);
        let mut arriving = maps.iter().peekable();
        while simulation.now().uptime < end {
            while let Some(map) = arriving.next_if(|map| map.time <= simulation.now().time - delay)
            {
                if self.options.has_radar {
                    let change = Change::RadarMap { map: map.clone(), source: "replay".into() };
                    // Only a map that is no news is refused, and the daemon would refuse it too.
                    let _ = simulation.request(change);
                }
                (0..WORK_PER_MAP)
                    .filter(|_| map.time > maps[FIRST_SCORED].time)
                    .for_each(|_| progress());
            }
            let applies = simulation.field.radios().applies();
            simulation.step();
            simulation.core.take_events();
            if simulation.now().uptime > scored_from {
                self.score_steered(&simulation, simulation.field.radios().applies() != applies);
                self.score_baselines(&rain, simulation.now().uptime);
                self.sample(simulation.now().time);
            }
        }
        self.turns += simulation.field.radios().turns();
        self.pushes += simulation.field.pushes_accepted();
        self.simulated += end;
        Ok(())
    }

    /// The radar's own fades, in a straight line from map to map, after a dry start.
    fn rain(&self, maps: &[Arc<RainMap>], start: Timestamp) -> Result<Rain> {
        let mut recorded = Rain::default();
        let since_first = |time: Timestamp| time.duration_since(maps[0].time).unsigned_abs();
        for map in maps {
            let outlook = self.world.outlook(RainForecast::Map(map))?;
            if outlook.links.iter().any(|link| link.seen.is_some()) {
                recorded.add_frame(
                    since_first(map.time),
                    outlook.links.iter().map(|link| link.fade).collect(),
                );
            }
        }
        let fades_at = |uptime: Duration| {
            let fades = recorded.at(since_first(start + uptime));
            self.world.network.link_ixs().map(|link| fades.on(link)).collect()
        };
        let mut rain = Rain::default();
        rain.add_frame(DRY_START, self.world.network.per_link(Db(0.0)));
        rain.add_frame(DRY_START + WARM_UP, fades_at(DRY_START + WARM_UP));
        for map in maps.iter().filter(|map| map.time > start + DRY_START + WARM_UP) {
            let uptime = map.time.duration_since(start).unsigned_abs();
            rain.add_frame(uptime, fades_at(uptime));
        }
        Ok(rain)
    }

    fn score_steered(&mut self, simulation: &Simulation, has_new_costs: bool) {
        let radios = simulation.field.radios();
        if has_new_costs || self.steered.is_news(radios.up()) {
            let obeys_costs = self.world.settings.planner.routing == Routing::Cost;
            let cost = |link, site| radios.cost(site, link).filter(|_| obeys_costs).unwrap_or(1);

            self.steered.route(radios.network(), radios.up(), cost, |link| radios.has_faded(link));
        }
        self.steered.pass(STEP);
        self.scored += STEP;
    }

    fn score_baselines(&mut self, rain: &Rain, uptime: Duration) {
        let (network, fades) = (&self.world.network, rain.at(uptime));
        let margin = |link: LinkIx| self.bearable[link] - fades.on(link);
        for mesh in [&mut self.installed, &mut self.shortest_links, &mut self.every_link] {
            mesh.step(network, &margin, |_| 1);
        }
        self.simple_rule.step(network, &margin);
        if uptime.as_secs().is_multiple_of(self.field.report_every.as_secs()) {
            self.simple_rule.measure(network, &margin);
        }
    }

    fn scores(&mut self) -> [&mut Score; 5] {
        [
            &mut self.steered,
            &mut self.installed.score,
            &mut self.shortest_links.score,
            &mut self.simple_rule.mesh.score,
            &mut self.every_link.score,
        ]
    }

    fn sample(&mut self, time: Timestamp) {
        if (self.scored - STEP).as_secs().is_multiple_of(SAMPLE_EVERY.as_secs()) {
            let snapshots = self.scores().map(|score| score.present());
            self.timeline.push((time, snapshots));
        }
    }

    fn result(mut self) -> Simulated {
        let [steered, installed, shortest_links, simple_rule, every_link] =
            self.scores().map(|score| score.figures());

        let sites = self.world.network.sites().len() as f64;
        let an_hour = |count: u64, time: Duration| count as f64 * 3600.0 / time.as_secs_f64();
        let rule_pushes = an_hour(self.simple_rule.pushes, self.scored) / sites;
        Simulated {
            steered,
            turns_an_hour: round(an_hour(self.turns, self.simulated), 1),
            pushes_a_site_hour: round(an_hour(self.pushes, self.simulated) / sites, 1),
            installed,
            shortest_links,
            simple_rule: RuleFigures {
                figures: simple_rule,
                pushes_a_site_hour: round(rule_pushes, 1),
            },
            every_link,
            minutes: round(self.scored.as_secs_f64() / 60.0, 1),
            radar_delay_s: self.options.radar_delay.as_secs_f64(),
            rough: self.options.is_rough,
            radar: self.options.has_radar,
            seed: self.options.seed,
            timeline: self.timeline,
        }
    }
}
