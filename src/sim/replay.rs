//! A backtest: plans from earlier maps only, scored on the next, beside meshes that never move.

mod report;

use anyhow::{Result, ensure};
use jiff::Timestamp;
use serde::Serialize;

use crate::model::network::LinkIx;
use crate::model::units::round;
use crate::planning::{self, Alignment, Input, Measures, Settings, Strategy};
use crate::weather::outlook::{Forecaster, Horizon, Outlook, RainForecast};
use crate::weather::radar::{Nowcast, RainMap};

/// Motion takes two maps, so the third is the first that can be scored.
const FIRST_SCORED: usize = 2;

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Method {
    /// The strategy, as the daemon would run it.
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
pub struct Replay {
    pub strategy: Strategy,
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
    moved: usize,
}

fn scores(steps: &[[Outcome; 5]]) -> Vec<Score> {
    let sum = |at: usize, value: fn(&Outcome) -> f64| {
        steps.iter().map(|step| value(&step[at])).sum::<f64>()
    };
    let attenuation = |at: usize| sum(at, |one| one.measures.path_attenuation_db);
    let (count, installed) = (steps.len() as f64, attenuation(1));
    let score = |(at, method): (usize, Method)| {
        let hops = |step: &[Outcome; 5]| {
            Some(step[at].measures)
                .filter(|m| m.sites_served > 0)
                .map(|m| m.hops as f64 / m.sites_served as f64)
        };
        let hops: Vec<f64> = steps.iter().filter_map(hops).collect();
        Score {
            method,
            path_attenuation_db: round(attenuation(at) / count, 2),
            attenuation_cut: (installed > 1e-6)
                .then(|| round(1.0 - attenuation(at) / installed, 4)),
            site_frames_lost: sum(at, |one| one.measures.sites_lost as f64) as usize,
            site_minutes_lost: round(
                sum(at, |one| one.measures.sites_lost as f64 * one.minutes),
                1,
            ),
            mean_hops: (!hops.is_empty())
                .then(|| round(hops.iter().sum::<f64>() / hops.len() as f64, 3)),
            carried_mbps: round(sum(at, |one| one.measures.carried_mbps) / count, 1),
            overload_mbps: round(sum(at, |one| one.measures.overload_mbps) / count, 1),
            links_moved: sum(at, |one| one.moved as f64) as usize,
        }
    };
    METHODS.into_iter().enumerate().map(score).collect()
}

fn links(alignment: &Alignment) -> Vec<LinkIx> {
    alignment.keys().copied().collect()
}

/// `clear` is the network under a clear sky, with its installed links in force. `maps` are in
/// order of time. A rollout is taken to finish between two maps.
pub fn replay(
    forecaster: Forecaster,
    clear: Input,
    maps: &[RainMap],
    progress: impl Fn() + Sync,
) -> Result<Replay> {
    ensure!(
        maps.len() > FIRST_SCORED,
        "a replay needs maps for at least three times, and there are {}",
        maps.len()
    );
    let plan = |outlook: &Outlook, in_force: &Alignment| {
        anyhow::Ok(planning::plan(Input { outlook, in_force, ..clear })?.1)
    };
    // Each step's links, and how many of them are new.
    let follow = |outlook_for: &(dyn Fn(usize) -> Result<Outlook> + Sync)| -> Result<Vec<(Vec<LinkIx>, usize)>> {
        let mut in_force = clear.in_force.clone();
        let step = |frame: usize| {
            let next: Alignment = plan(&outlook_for(frame)?, &in_force)?;
            let moved = next.keys().filter(|link| !in_force.contains_key(link)).count();
            in_force = next;
            progress();
            Ok((links(&in_force), moved))
        };
        (FIRST_SCORED..maps.len()).map(step).collect()
    };
    let forecast = |frame: usize| {
        let known = &maps[..frame];
        forecaster.outlook(match &Nowcast::new(known)? {
            Some(nowcast) => RainForecast::Forecast(nowcast, Horizon::of_next_map(nowcast)),
            None => RainForecast::Map(&known[frame - 1]),
        })
    };
    let truth =
        |frame: usize| Ok(forecaster.outlook(RainForecast::Map(&maps[frame]))?.taken_as_certain());
    let (steered, foreseen) = std::thread::scope(|scope| {
        let foreseen = scope.spawn(|| follow(&truth));
        (
            follow(&forecast),
            foreseen.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
        )
    });
    let (steered, foreseen) = (steered?, foreseen?);

    let settings = Settings { strategy: Strategy::Resilient, ..clear.settings.clone() };
    let fewest_hops = links(
        &planning::plan(Input { settings: &settings, in_force: &Alignment::new(), ..clear })?.1,
    );
    let statics = [clear.network.presumed_up(), fewest_hops, planning::shortest_links(clear)]
        .map(|links| (links, 0));
    let (mut steps, mut outcomes) = (Vec::new(), Vec::new());
    for (frame, (steered, foreseen)) in (FIRST_SCORED..).zip(steered.iter().zip(&foreseen)) {
        let (outlook, time) = (truth(frame)?, maps[frame].time);
        // A gap in the record is not all counted against the one map after it.
        let minutes = (time.duration_since(maps[frame - 1].time).as_secs_f64() / 60.0).min(60.0);
        let meshes = [
            (steered, true),
            (&statics[0], false),
            (&statics[1], false),
            (&statics[2], false),
            (foreseen, true),
        ];
        let outcome = meshes.map(|((links, moved), is_steered)| Outcome {
            measures: planning::measure(Input { outlook: &outlook, ..clear }, links, is_steered),
            minutes,
            moved: *moved,
        });
        let pairs =
            steered.0.iter().map(|&link| clear.network.ids(link)).map(|[a, b]| Pair { a, b });
        let unknown: f64 = outlook.links.iter().map(|link| link.unknown).sum();
        let radar_cover = round(1.0 - unknown / outlook.links.len().max(1) as f64, 4);
        steps.push(Step { time, links: pairs.collect(), radar_cover, scores: scores(&[outcome]) });
        outcomes.extend((radar_cover > 0.0).then_some(outcome));
    }
    ensure!(!outcomes.is_empty(), "from the third on, no map has data for any link");
    Ok(Replay { strategy: clear.settings.strategy, scores: scores(&outcomes), steps })
}

/// How many times [`replay`] calls `progress`.
pub fn work(maps: &[RainMap]) -> u64 {
    2 * maps.len().saturating_sub(FIRST_SCORED) as u64
}
