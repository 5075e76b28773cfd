//! The quality of plans alone: each is made from earlier maps and scored on the next, as if radar
//! and rollout took no time.

use std::sync::Arc;

use anyhow::{Result, ensure};
use jiff::Timestamp;
use serde::Serialize;

use super::FIRST_SCORED;
use crate::control::ManagedNetwork;
use crate::model::network::LinkIx;
use crate::model::units::round;
use crate::planning::{self, Alignment, Input, Measures, Rules, Settings, Strategy};
use crate::weather::outlook::{Horizon, Outlook, RainForecast};
use crate::weather::radar::{Nowcast, RainMap};

/// One plan from the forecast, and one with perfect foresight.
pub const WORK_PER_MAP: u64 = 2;

/// A gap in the record is not all counted against the one map after it.
const MAX_MINUTES_A_MAP: f64 = 60.0;

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Method {
    /// The strategy, planning from earlier maps.
    Steered,
    Installed,
    FewestHops,
    ShortestLinks,
    /// The strategy, shown the map that it is scored on.
    PerfectForesight,
}

const METHODS: [Method; 5] = [
    Method::Steered,
    Method::Installed,
    Method::FewestHops,
    Method::ShortestLinks,
    Method::PerfectForesight,
];

#[derive(Debug, Serialize)]
pub struct PlanQuality {
    /// Over all steps, one for each method.
    pub scores: Vec<Score>,
    pub steps: Vec<Step>,
}

#[derive(Debug, Serialize)]
pub struct Step {
    pub time: Timestamp,
    /// Those in force at `time`, chosen from earlier maps.
    pub links: Vec<Pair>,
    /// The mean share of a link that the map has data for. At 0 the step is left out of the totals.
    pub radar_cover: f64,
    pub scores: Vec<Score>,
}

#[derive(Debug, Serialize)]
pub struct Pair {
    a: String,
    b: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<String>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Score {
    pub method: Method,
    pub path_attenuation_db: f64,
    /// The share by which that lies below the installed links'.
    pub attenuation_cut: Option<f64>,
    pub site_frames_lost: usize,
    pub site_minutes_lost: f64,
    pub mean_hops: Option<f64>,
    pub carried_mbps: f64,
    pub overload_mbps: f64,
    /// Links set up. Each turns an antenna at both ends.
    pub links_moved: usize,
}

/// One method in one step.
#[derive(Clone, Copy)]
struct Outcome {
    measures: Measures,
    minutes: f64,
    links_moved: usize,
}

/// The plan for one map.
struct Planned {
    alignment: Alignment,
    expected: Outlook,
    links_moved: usize,
}

/// `maps` are in order of time.
pub fn score(
    managed: &ManagedNetwork,
    maps: &[Arc<RainMap>],
    progress: &(impl Fn() + Sync),
) -> Result<PlanQuality> {
    let network = &managed.network;
    let (outlook, rules) = (managed.outlook(RainForecast::Clear)?, Rules::of(network));
    let installed = managed.assumed_alignment(&network.installed())?;
    let clear = managed.input(&outlook, &rules, &installed);
    let truth =
        |frame: usize| Ok(managed.outlook(RainForecast::Map(&maps[frame]))?.taken_as_certain());
    let (steered, foreseen) = rayon::join(
        || plan_each_map(clear, maps.len(), |frame| forecast(managed, &maps[..frame]), progress),
        || plan_each_map(clear, maps.len(), truth, progress),
    );
    let static_meshes =
        [network.presumed_up(), fewest_hops(clear)?, planning::shortest_links(clear)];

    let (mut steps, mut outcomes) = (Vec::new(), Vec::new());
    for (frame, (steered, foreseen)) in (FIRST_SCORED..).zip(steered?.iter().zip(&foreseen?)) {
        let (rain, time) = (truth(frame)?, maps[frame].time);
        let input = Input { outlook: &rain, ..clear };
        let minutes =
            (time.duration_since(maps[frame - 1].time).as_secs_f64() / 60.0).min(MAX_MINUTES_A_MAP);
        let [steered_outcome, foreseen_outcome] = [steered, foreseen].map(|planned| Outcome {
            measures: planning::measure_plan(
                input,
                &Vec::from_iter(planned.alignment.keys().copied()),
                &planned.expected,
            ),
            minutes,
            links_moved: planned.links_moved,
        });
        let [installed, fewest_hops, shortest] = static_meshes.each_ref().map(|links| Outcome {
            measures: planning::measure_static(input, links),
            minutes,
            links_moved: 0,
        });
        let outcome = [steered_outcome, installed, fewest_hops, shortest, foreseen_outcome];
        let links = steered.alignment.keys().map(|&link| {
            let [a, b] = network.ids(link);
            Pair { a, b, id: network.links()[link].id() }
        });
        let radar_cover = radar_cover(&rain);
        steps.push(Step { time, links: links.collect(), radar_cover, scores: totals(&[outcome]) });
        outcomes.extend((radar_cover > 0.0).then_some(outcome));
    }
    ensure!(!outcomes.is_empty(), "from the third on, no map has data for any link");
    Ok(PlanQuality { scores: totals(&outcomes), steps })
}

fn forecast(managed: &ManagedNetwork, known: &[Arc<RainMap>]) -> Result<Outlook> {
    managed.outlook(match &Nowcast::new(known)? {
        Some(nowcast) => RainForecast::Forecast(nowcast, Horizon::of_next_map(nowcast)),
        None => RainForecast::Map(&known[known.len() - 1]),
    })
}

/// Each plan starts from the one before it.
fn plan_each_map(
    clear: Input,
    map_count: usize,
    outlook_for: impl Fn(usize) -> Result<Outlook>,
    progress: &impl Fn(),
) -> Result<Vec<Planned>> {
    let mut plans: Vec<Planned> = Vec::new();
    for frame in FIRST_SCORED..map_count {
        let in_force = plans.last().map_or(clear.in_force, |last| &last.alignment);
        let expected = outlook_for(frame)?;
        let (_, alignment) = planning::plan(Input { outlook: &expected, in_force, ..clear })?;
        let links_moved = alignment.keys().filter(|link| !in_force.contains_key(link)).count();
        plans.push(Planned { alignment, expected, links_moved });
        progress();
    }
    Ok(plans)
}

fn fewest_hops(clear: Input) -> Result<Vec<LinkIx>> {
    let settings = Settings { strategy: Strategy::Resilient, ..clear.settings.clone() };
    let (_, alignment) =
        planning::plan(Input { settings: &settings, in_force: &Alignment::new(), ..clear })?;
    Ok(alignment.into_keys().collect())
}

fn radar_cover(rain: &Outlook) -> f64 {
    let unknown: f64 = rain.links.iter().map(|link| link.unknown).sum();
    round(1.0 - unknown / rain.links.len().max(1) as f64, 4)
}

fn mean(values: impl Iterator<Item = f64>) -> Option<f64> {
    let (sum, count) = values.fold((0.0, 0), |(sum, count), value| (sum + value, count + 1));
    (count > 0).then(|| sum / f64::from(count))
}

/// Each step has one outcome for each of [`METHODS`].
fn totals(steps: &[[Outcome; METHODS.len()]]) -> Vec<Score> {
    let outcomes_of = |method: Method| steps.iter().map(move |step| step[method as usize]);
    let mean_of = |method, figure: fn(Measures) -> f64| {
        mean(outcomes_of(method).map(|outcome| figure(outcome.measures))).unwrap_or_default()
    };
    let attenuation = |method| mean_of(method, |measures| measures.path_attenuation_db);
    let total = |method: Method| {
        let serving =
            outcomes_of(method).map(|outcome| outcome.measures).filter(|m| m.sites_served > 0);
        let minutes_lost =
            outcomes_of(method).map(|outcome| outcome.measures.sites_lost as f64 * outcome.minutes);
        let installed = attenuation(Method::Installed);
        Score {
            method,
            path_attenuation_db: round(attenuation(method), 2),
            attenuation_cut: (installed > 1e-6)
                .then(|| round(1.0 - attenuation(method) / installed, 4)),
            site_frames_lost: outcomes_of(method).map(|outcome| outcome.measures.sites_lost).sum(),
            site_minutes_lost: round(minutes_lost.sum(), 1),
            mean_hops: mean(serving.map(|m| m.hops as f64 / m.sites_served as f64))
                .map(|hops| round(hops, 3)),
            carried_mbps: round(mean_of(method, |measures| measures.carried_mbps), 1),
            overload_mbps: round(mean_of(method, |measures| measures.overload_mbps), 1),
            links_moved: outcomes_of(method).map(|outcome| outcome.links_moved).sum(),
        }
    };
    METHODS.map(total).into()
}
