//! Routing costs from each link's own reports. They change within a report, and wait for no plan.
//!
//! Every change of a cost can loop packets for a moment. So a cost takes one of a few steps, and
//! falls only when the link is clearly better than when it rose.

use std::collections::BTreeMap;
use std::time::Duration;

use super::ManagedNetwork;
use crate::model::network::{LinkIx, PerLink, Renumbering};
use crate::model::radio::{BACKUP_HOPS, backups};
use crate::model::units::Db;
use crate::planning;
use crate::weather::outlook::Outlook;
use crate::weather::trend::{FadeTrend, MIN_FADE, Measurement};

/// A link at this cost or more may fail within minutes.
pub const WEAK_COST: u32 = 600;

/// The highest cost that a plan gives too, so traffic takes any other path.
const DOWN_COST: u32 = 30_000;

/// The cost below each expected margin. Each is about seven times the last, so that traffic prefers
/// a path of several weak links to a single link that is weaker still.
const STEPS: [(Db, u32); 4] =
    [(Db(9.0), 100), (Db(5.0), WEAK_COST), (Db(2.5), 4_000), (Db(1.0), DOWN_COST)];

/// A cost falls once the margin is this far above the one that raised it.
const HYSTERESIS: Db = Db(3.0);

/// The radar is too often wrong to send traffic far round a link that still reads well. A link that
/// it expects to fail costs as much as two and a half dry ones.
const EXPECTED_DOWN_FACTOR: f64 = 2.5;

/// Below this fade a link is dry again, and has its dry cost whatever its margin.
const DRY_FADE: Db = Db(1.0);

#[derive(Clone, Copy)]
struct MeasuredLink {
    trend: FadeTrend,
    /// How many of [`STEPS`] it has taken.
    steps: usize,
}

#[derive(Clone, Default)]
pub struct RouteCosts {
    measured: BTreeMap<LinkIx, MeasuredLink>,
    /// The links that are down or were lately, and when each may carry traffic again.
    distrusted_until: BTreeMap<LinkIx, Duration>,
}

fn backup_cost(dry_cost: u32) -> u32 {
    (f64::from(dry_cost) * BACKUP_HOPS).ceil() as u32
}

/// Each link's cost in clear sky.
pub fn dry_costs(managed: &ManagedNetwork) -> PerLink<u32> {
    let dry_cost = planning::dry_route_cost(&managed.settings.planner);
    let mut costs = managed.network.per_link(dry_cost);
    for backup in backups(&managed.network, &managed.budgets).into_keys() {
        costs[backup] = backup_cost(dry_cost);
    }
    costs
}

impl RouteCosts {
    pub fn reconfigure(&mut self, renumbering: &Renumbering) {
        self.measured = renumbering.link_map(&self.measured);
        self.distrusted_until = renumbering.link_map(&self.distrusted_until);
    }

    pub fn measure(&mut self, link: LinkIx, measurement: Measurement, now: Duration) {
        let new = || MeasuredLink { trend: FadeTrend::new(measurement.fade, now), steps: 0 };
        let MeasuredLink { trend, steps } = self.measured.entry(link).or_insert_with(new);
        trend.add(measurement.fade, now);
        let margin = measurement.dry_margin - trend.expected_fade();
        let steps_at = |margin: Db| STEPS.iter().filter(|(limit, _)| margin < *limit).count();
        let needed = if trend.fade() < MIN_FADE { 0 } else { steps_at(margin) };
        let justified = if trend.fade() < DRY_FADE { 0 } else { steps_at(margin - HYSTERESIS) };
        *steps = (*steps).clamp(needed, justified);
    }

    /// A link that was down keeps the highest cost until it has been up for `hold_down`, so that a
    /// flapping link attracts no traffic.
    pub fn note_down(
        &mut self,
        down: impl Iterator<Item = LinkIx>,
        now: Duration,
        hold_down: Duration,
    ) {
        self.distrusted_until.extend(down.map(|link| (link, now + hold_down)));
        self.distrusted_until.retain(|_, until| now <= *until);
    }

    /// Forgets the links that have given no level for `lifetime`.
    pub fn forget_stale(&mut self, now: Duration, lifetime: Duration) {
        self.measured.retain(|_, measured| now <= measured.trend.updated_at() + lifetime);
    }

    pub fn is_measured(&self, link: LinkIx) -> bool {
        self.measured.contains_key(&link)
    }

    /// Whether its own reports raise the link's cost.
    pub fn is_weak(&self, link: LinkIx) -> bool {
        self.distrusted_until.contains_key(&link)
            || self.measured.get(&link).is_some_and(|measured| measured.steps > 0)
    }

    /// The cost of each link whose reports decide it. The others have the plan's.
    pub fn costs(
        &self,
        managed: &ManagedNetwork,
        outlook: Option<&Outlook>,
    ) -> PerLink<Option<u32>> {
        let dry_cost = planning::dry_route_cost(&managed.settings.planner);
        let expected_down_cost = (f64::from(dry_cost) * EXPECTED_DOWN_FACTOR) as u32;
        let mut costs = managed.network.per_link(None);
        for (&link, measured) in &self.measured {
            let forecast_margin = outlook.and_then(|outlook| outlook.links[link].margin);
            let is_expected_down = forecast_margin.is_some_and(|margin| margin.0 < 0.0);
            let by_forecast = if is_expected_down { expected_down_cost } else { dry_cost };
            let by_margin = STEPS[..measured.steps].last().map_or(0, |&(_, cost)| cost);
            costs[link] = Some(by_forecast.max(by_margin).min(DOWN_COST));
        }
        // A backup's cost must come from where its main link's does, or the two cannot be compared.
        let backup_cost = backup_cost(dry_cost);
        for (backup, main) in backups(&managed.network, &managed.budgets) {
            costs[backup] = costs[main].and(costs[backup].max(Some(backup_cost)));
        }
        for &link in self.distrusted_until.keys() {
            costs[link] = Some(DOWN_COST);
        }
        costs
    }
}
