//! A backtest of recorded storms: what steering would have gained, beside the simple alternatives.

mod baselines;
mod chart;
mod closed_loop;
mod plan_quality;
mod report;

use anyhow::{Result, ensure};
use serde::Serialize;

pub use closed_loop::Options;
pub use report::Table;

use std::sync::Arc;

use crate::control::ManagedNetwork;
use crate::planning::Strategy;
use crate::weather::radar::RainMap;
use closed_loop::Simulated;
use plan_quality::PlanQuality;

/// Motion takes two maps, so the third is the first that can be scored.
const FIRST_SCORED: usize = 2;

#[derive(Debug, Serialize)]
pub struct Replay {
    pub strategy: Strategy,
    /// `None` if it was not asked for, or if the maps are too far apart for it.
    pub simulated: Option<Simulated>,
    #[serde(flatten)]
    pub plan_quality: PlanQuality,
}

/// `maps` are in order of time. Without `options` only the plans are scored. `progress` is called
/// [`work`] times at most.
pub fn replay(
    managed: &ManagedNetwork,
    maps: &[Arc<RainMap>],
    options: Option<Options>,
    progress: impl Fn() + Sync,
) -> Result<Replay> {
    ensure!(
        maps.len() > FIRST_SCORED,
        "a replay needs maps for at least three times, and there are {}",
        maps.len()
    );
    let (simulated, plan_quality) = rayon::join(
        || {
            options
                .map(|options| closed_loop::simulate(managed, maps, options, &progress))
                .transpose()
        },
        || plan_quality::score(managed, maps, &progress),
    );
    let strategy = managed.settings.planner.strategy;
    Ok(Replay { strategy, plan_quality: plan_quality?, simulated: simulated?.flatten() })
}

pub fn work(maps: &[Arc<RainMap>], is_simulated: bool) -> u64 {
    let per_map =
        plan_quality::WORK_PER_MAP + if is_simulated { closed_loop::WORK_PER_MAP } else { 0 };
    per_map * maps.len().saturating_sub(FIRST_SCORED) as u64
}
