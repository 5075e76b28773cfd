//! What signal levels teach: each link's level in dry weather, and how wrong the radar is now.

use std::collections::BTreeMap;

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use crate::model::network::{LinkIx, Network, PerLink};
use crate::model::radio::Budget;
use crate::model::units::{Db, Dbm};

/// Below this the radar calls a path dry.
const DRY: Db = Db(0.1);

/// A level within this of the baseline is the baseline wandering, with heat and humidity.
const BASELINE_DRIFT: Db = Db(3.0);

/// The baseline follows a dry level over this time: slower than a shower, faster than a day.
const FOLLOWS_S: f64 = 3.0 * 3600.0;

/// A level well above the baseline cannot be rain, so it is followed quickly.
const RISES_S: f64 = 600.0;

/// How long a loss must last to be no weather: with the radar calling it dry, and with no radar.
const LASTING: SignedDuration = SignedDuration::from_mins(30);
const LASTING_UNSEEN: SignedDuration = SignedDuration::from_hours(12);

/// The share of the radar's error that is left five minutes later, as measured on real links.
const PERSISTENCE: f64 = 0.6;

/// The share of its neighbours' error, for each kilometre, that a link is given which is not up itself.
const NEIGHBOUR_WEIGHT: f64 = 0.5;

/// One end of one link.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Level {
    baseline: Option<Dbm>,
    /// How much dry weather the baseline rests on.
    learned_s: f64,
    /// The baseline from before a lasting loss.
    healthy: Option<Dbm>,
    #[serde(skip)]
    low_since: Option<Timestamp>,
    /// The last reading's time, and its loss beyond what the radar gave.
    last: Option<(Timestamp, Db)>,
    had_radar: bool,
    /// The far end's transmit power in dry weather.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    dry_power: Option<Dbm>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Finding {
    /// By this much: misalignment or an obstruction.
    LastingLoss(Db),
    Recovered,
}

impl Level {
    /// `radar` is the loss that the radar gives the link now, if there is radar.
    pub fn observe(&mut self, time: Timestamp, rssi: Dbm, radar: Option<Db>) -> Option<Finding> {
        let is_dry = radar.is_none_or(|loss| loss < DRY);
        let baseline = self.baseline.or(is_dry.then_some(rssi))?;
        let step_s = self.step_s(time);
        let loss = baseline - rssi;
        let baseline = baseline - Db(self.learning_rate(loss, is_dry, step_s) * loss.0);
        self.baseline = Some(baseline);
        let is_low = is_dry && loss >= BASELINE_DRIFT;
        let finding = self.watch_lasting_loss(time, rssi, is_low, radar.is_some());

        // In dry weather a small loss is noise, and must not be taken for a fade.
        let loss = self.baseline? - rssi;
        let is_noise = is_dry && loss.0.abs() < BASELINE_DRIFT.0;
        let residual = if is_noise { Db(0.0) } else { loss - radar.unwrap_or_default() };
        (self.last, self.had_radar) = (Some((time, residual)), radar.is_some());
        finding
    }

    fn step_s(&self, time: Timestamp) -> f64 {
        let since = |(last, _)| time.duration_since(last).as_secs_f64().clamp(0.0, RISES_S);
        self.last.map_or(1.0, since)
    }

    /// Takes away what the far end has added to its power since dry weather. Transmit power control
    /// (ATPC) would otherwise hide a fade until it had no more to add.
    ///
    /// Less power is not made up for, because the margin that it costs is really gone.
    pub fn at_dry_power(&mut self, time: Timestamp, rssi: Dbm, far_power: Dbm) -> Dbm {
        let dry_power = self.dry_power.unwrap_or(far_power);
        let added = far_power - dry_power;
        let level = rssi - Db(added.0.max(0.0));
        let is_dry = self.baseline.is_none_or(|baseline| baseline - level < BASELINE_DRIFT);
        let step_s = self.step_s(time);
        let rate = if is_dry { step_s / (self.learned_s + step_s).max(1.0) } else { 0.0 };
        self.dry_power = Some(dry_power + Db(rate * added.0));
        level
    }

    /// The share of a loss that the baseline follows, for a reading `step_s` after the last.
    fn learning_rate(&mut self, loss: Db, is_dry: bool, step_s: f64) -> f64 {
        if loss.0 < -BASELINE_DRIFT.0 {
            step_s / RISES_S
        } else if is_dry && loss < BASELINE_DRIFT {
            self.learned_s = (self.learned_s + step_s).min(FOLLOWS_S);
            step_s / self.learned_s.max(1.0)
        } else {
            0.0
        }
    }

    /// A loss that lasts too long to be weather becomes the new baseline.
    fn watch_lasting_loss(
        &mut self,
        time: Timestamp,
        rssi: Dbm,
        is_low: bool,
        has_radar: bool,
    ) -> Option<Finding> {
        let baseline = self.baseline?;
        let low_since = self.low_since.filter(|_| self.had_radar == has_radar).unwrap_or(time);
        self.low_since = is_low.then_some(low_since);
        let patience = if has_radar { LASTING } else { LASTING_UNSEEN };
        if is_low && time.duration_since(low_since) >= patience {
            (self.low_since, self.baseline) = (None, Some(rssi));
            return Some(Finding::LastingLoss(*self.healthy.get_or_insert(baseline) - rssi));
        }
        let is_back = |healthy: &mut Dbm| (*healthy - baseline).0 < BASELINE_DRIFT.0 / 2.0;
        self.healthy.take_if(is_back).map(|_| Finding::Recovered)
    }

    pub fn baseline(&self) -> Option<Dbm> {
        self.baseline
    }
}

/// The levels as an outlook needs them.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Evidence {
    /// How far each link's dry level lies below its budget.
    shortfalls: BTreeMap<LinkIx, Db>,
    /// Each link's present loss beyond the radar's figure, and whether there was one.
    residuals: BTreeMap<LinkIx, (Db, bool)>,
}

impl Evidence {
    /// Readings from before `since` say nothing about the present.
    pub fn of(
        levels: &BTreeMap<LinkIx, [Level; 2]>,
        budgets: &PerLink<Budget>,
        since: Timestamp,
    ) -> Evidence {
        let mut evidence = Evidence::default();
        for (&link, ends) in levels {
            let budget = &budgets[link];
            let weakest = ends
                .iter()
                .filter_map(|end| Some(budget.shortfall(end.baseline?).0))
                .reduce(f64::max);
            // A link that works has some margin, whatever its profile says.
            evidence.shortfalls.extend(
                weakest.map(|shortfall| (link, Db(shortfall.min(budget.margin(BASELINE_DRIFT).0)))),
            );
            let fresh: Vec<_> = ends
                .iter()
                .filter_map(|end| Some((end.last.filter(|last| last.0 >= since)?.1, end.had_radar)))
                .collect();
            // Rain fades both directions, so a loss at one end alone is noise.
            let is_noise = fresh.iter().any(|(residual, _)| residual.0 == 0.0);
            let sum: f64 = fresh.iter().map(|(residual, _)| residual.0).sum();
            let mean = Db(if is_noise { 0.0 } else { sum / fresh.len() as f64 });
            evidence
                .residuals
                .extend(fresh.first().map(|&(_, had_radar)| (link, (mean, had_radar))));
        }
        evidence
    }

    pub fn shortfall(&self, link: LinkIx) -> Db {
        self.shortfalls.get(&link).copied().unwrap_or_default()
    }

    /// The radar's error fades as the rain moves on. With no radar the reading is all there is.
    fn residual(&self, link: LinkIx, ahead_s: f64) -> Option<Db> {
        let &(residual, had_radar) = self.residuals.get(&link)?;
        Some(Db(residual.0 * if had_radar { PERSISTENCE.powf(ahead_s / 300.0) } else { 1.0 }))
    }

    /// What to add to the radar's figure for `ahead_s` from now.
    pub fn correction(
        &self,
        network: &Network,
        budgets: &PerLink<Budget>,
        link: LinkIx,
        ahead_s: f64,
    ) -> Db {
        if self.residuals.is_empty() {
            return Db(0.0);
        }
        self.residual(link, ahead_s).unwrap_or_else(|| {
            let km = |link: LinkIx| network.links()[link].line.length.km();
            let neighbours =
                network.links()[link].ends().into_iter().flat_map(|site| network.links_at(site));
            let alike = neighbours.filter(|&&other| {
                self.residuals.contains_key(&other)
                    && budgets[other].shares_band_with(&budgets[link])
            });
            let heard =
                alike.filter_map(|&other| Some((self.residual(other, ahead_s)?.0, km(other))));
            let (loss, length) = heard.fold((0.0, 0.0), |sum, one| (sum.0 + one.0, sum.1 + one.1));
            // A short link's noise must not be multiplied onto a long one.
            Db(NEIGHBOUR_WEIGHT * loss * km(link) / length.max(km(link)).max(1e-3))
        })
    }

    /// The links that have moved by more than baselines wander, which is worth a new plan.
    pub fn moved_since(&self, old: &Evidence) -> impl Iterator<Item = LinkIx> {
        let loss = |evidence: &Evidence, link: LinkIx| {
            evidence.shortfall(link)
                + evidence.residuals.get(&link).map_or(Db(0.0), |residual| residual.0)
        };
        let has_moved =
            move |&link: &LinkIx| (loss(self, link) - loss(old, link)).0.abs() > BASELINE_DRIFT.0;
        self.shortfalls.keys().copied().filter(has_moved)
    }
}

#[cfg(test)]
mod tests;
