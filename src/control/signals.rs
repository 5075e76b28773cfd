//! What the controller learns from reported signal levels, and the samples that it stores.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};

use super::health::LinkHealth;
use super::protocol::LinkReport;
use super::records::{SavedLevels, Signal, SignalRecord};
use super::{Event, ManagedNetwork};
use crate::model::network::{LinkIx, LinkKey, LinkSpec, Renumbering, SiteIx};
use crate::model::radio::Budget;
use crate::model::units::{Db, Dbm, round};
use crate::weather::levels::{Evidence, Finding, Level};
use crate::weather::outlook::Outlook;
use crate::weather::trend::Measurement;

/// An end's typical level is the median of this many readings, so two wild ones change nothing.
const READINGS_KEPT: usize = 5;

/// A link's signal is stored again when it has moved by this much, and at least once an hour.
const SAMPLE_STEP: Db = Db(1.0);

/// A link that works has some margin, whatever its radio profile says.
const MIN_DRY_MARGIN: Db = Db(3.0);

/// A backup in these bands often works at -70 dBm, at which the mesh's main radios are about to
/// fail. 802.11 requires it to hear down to this level.
const WIFI_BANDS_END_GHZ: f64 = 7.125;
const WIFI_SENSITIVITY: Dbm = Dbm(-82.0);

/// Radios give placeholders such as -99 for a transmitter that is off.
const REAL_POWERS_DBM: std::ops::Range<f64> = -50.0..100.0;

/// A far end that falls silent in a fade still sends at its raised power, for as long as a storm lasts.
const FAR_POWER_LIFETIME: SignedDuration = SignedDuration::from_mins(30);

/// The transmit power of the far end, as one end needs it.
#[derive(Clone, Copy)]
struct FarPower {
    power: Dbm,
    time: Timestamp,
    /// Whether the receiving end gave it. That is the actual power, where a radio's own figure may
    /// be only its setting.
    is_from_receiver: bool,
}

#[derive(Clone)]
pub struct SignalLevels {
    managed: Arc<ManagedNetwork>,
    levels: BTreeMap<LinkIx, [Level; 2]>,
    /// Each end's latest readings in whole dBm, newest first.
    recent: BTreeMap<LinkIx, [VecDeque<i16>; 2]>,
    far_powers: BTreeMap<LinkIx, [Option<FarPower>; 2]>,
    last_samples: BTreeMap<LinkIx, Signal>,
}

impl SignalLevels {
    pub fn new(managed: &Arc<ManagedNetwork>, saved: &[(LinkKey, [Level; 2])]) -> SignalLevels {
        let known = |(key, ends): &(LinkKey, _)| Some((managed.network.find_key(key)?, *ends));
        SignalLevels {
            managed: managed.clone(),
            levels: saved.iter().filter_map(known).collect(),
            recent: BTreeMap::new(),
            far_powers: BTreeMap::new(),
            last_samples: BTreeMap::new(),
        }
    }

    pub fn reconfigure(&mut self, managed: &Arc<ManagedNetwork>, renumbering: &Renumbering) {
        self.managed = managed.clone();
        self.levels = renumbering.link_map(&self.levels);
        self.recent = renumbering.link_map(&self.recent);
        self.far_powers = renumbering.link_map(&self.far_powers);
        self.last_samples = renumbering.link_map(&self.last_samples);
    }

    pub fn note_powers(
        &mut self,
        site: SiteIx,
        link: LinkIx,
        report: &LinkReport,
        time: Timestamp,
    ) {
        let side = self.managed.network.links()[link].side(site);
        let real = |power: Option<Dbm>| power.filter(|power| REAL_POWERS_DBM.contains(&power.0));
        let ends = self.far_powers.entry(link).or_default();
        if let Some(power) = real(report.peer_tx_dbm) {
            ends[side] = Some(FarPower { power, time, is_from_receiver: true });
        }
        let peer_knows_better = ends[1 - side].is_some_and(|known| known.is_from_receiver);
        if let Some(power) = real(report.tx_dbm).filter(|_| !peer_knows_better) {
            ends[1 - side] = Some(FarPower { power, time, is_from_receiver: false });
        }
    }

    /// The level that one end would have if the other had not raised its power against a fade.
    pub fn at_dry_power(&mut self, site: SiteIx, link: LinkIx, rssi: Dbm, time: Timestamp) -> Dbm {
        let side = self.managed.network.links()[link].side(site);
        let far = self.far_powers.get(&link).and_then(|ends| ends[side]);
        match far.filter(|far| time.duration_since(far.time) <= FAR_POWER_LIFETIME) {
            Some(far) => {
                self.levels.entry(link).or_default()[side].at_dry_power(time, rssi, far.power)
            }
            None => rssi,
        }
    }

    /// Takes one end's reading. `radar_loss` is what the radar gives the link now, if there is radar.
    pub fn learn(
        &mut self,
        site: SiteIx,
        link: LinkIx,
        rssi: Dbm,
        radar_loss: Option<Db>,
        time: Timestamp,
    ) -> Option<Event> {
        let network = &self.managed.network;
        let side = network.links()[link].side(site);
        let recent = &mut self.recent.entry(link).or_default()[side];
        recent.truncate(READINGS_KEPT - 1);
        recent.push_front(rssi.0.round() as i16);

        let finding = self.levels.entry(link).or_default()[side].observe(time, rssi, radar_loss)?;
        let (site, link) = (network.id(site).into(), network.name(link));
        Some(match finding {
            Finding::LastingLoss(loss) => Event::LastingLoss { site, link, loss },
            Finding::Recovered => Event::LossEnded { site, link },
        })
    }

    /// One end's reading beside its level in dry weather, if that is known.
    pub fn measurement(&self, site: SiteIx, link: LinkIx, rssi: Dbm) -> Option<Measurement> {
        let (about, budget) = (&self.managed.network.links()[link], &self.managed.budgets[link]);
        let learned = self.dry_levels(link).unwrap_or_default();
        // A polled radio is often one that no profile describes.
        let is_budget_replaced =
            budget.is_margin_given || about.spec.capacity.is_some() || about.device(site).is_some();
        let dry_level =
            learned[about.side(site)].or((!is_budget_replaced).then_some(budget.clear_rssi))?;
        // A link fails with its weaker end. A margin for each end would make its cost flap.
        let weaker = learned.iter().flatten().fold(dry_level.0, |weaker, end| weaker.min(end.0));
        let dry_margin = dry_margin(&about.spec, budget, Dbm(weaker));
        let can_fade = about.spec.given_attenuation().is_none();
        can_fade.then_some(Measurement { fade: dry_level - rssi, dry_margin })
    }

    pub fn evidence(&self, now: Timestamp) -> Evidence {
        let since = now - self.managed.settings.report_lifetime;
        Evidence::of(&self.levels, &self.managed.budgets, since)
    }

    /// Each end's level in dry weather, if the link has ever reported one.
    pub fn dry_levels(&self, link: LinkIx) -> Option<[Option<Dbm>; 2]> {
        self.levels.get(&link).map(|ends| ends.map(|end| end.baseline()))
    }

    /// The median of each end's latest readings in whole dBm, for each link that has any.
    pub fn typical_levels(&self) -> impl Iterator<Item = (LinkIx, [Option<i16>; 2])> {
        let median = |readings: &VecDeque<i16>| {
            let mut sorted = Vec::from(readings.clone());
            sorted.sort_unstable();
            sorted.get(sorted.len() / 2).copied()
        };
        self.recent.iter().map(move |(&link, ends)| (link, ends.each_ref().map(median)))
    }

    /// The link's measured and expected signal, if it is time to store them.
    pub fn sample(
        &mut self,
        link: LinkIx,
        health: &LinkHealth,
        outlook: &Outlook,
        time: Timestamp,
    ) -> Option<SignalRecord> {
        let is_radio = self.managed.network.links()[link].spec.medium.is_radio();
        let observations = Some(health.fresh(link, time)).filter(|_| is_radio)?;
        observations.iter().flatten().next()?;
        let levels: Vec<f64> =
            observations.iter().filter_map(|end| Some((*end)?.rssi?.0)).collect();
        let mean = (!levels.is_empty()).then(|| levels.iter().sum::<f64>() / levels.len() as f64);
        let radar_loss = outlook.links[link].radar_now.unwrap_or_default();
        let budget = &self.managed.budgets[link];
        let learned =
            self.dry_levels(link).and_then(|[a, b]| a.or(b)).filter(|_| budget.is_margin_given);
        let expected = learned.unwrap_or(budget.clear_rssi) - radar_loss;
        let signal = Signal {
            time,
            measured_dbm: mean.map(|mean| Dbm(round(mean, 1))),
            expected_dbm: Dbm(round(expected.0, 1)),
        };

        let last = self.last_samples.get(&link);
        let hour = |signal: &Signal| signal.time.as_second() / 3600;
        let hourly = last.is_none_or(|last| hour(last) != hour(&signal));
        if !hourly && !last.is_some_and(|last| has_moved(last, &signal)) {
            return None;
        }
        self.last_samples.insert(link, signal);
        Some(SignalRecord { link: self.managed.network.key(link), signal, hourly })
    }

    pub fn save(&self) -> Option<SavedLevels> {
        let named = self.levels.iter().map(|(&link, &ends)| (self.managed.network.key(link), ends));
        (!self.levels.is_empty()).then(|| named.collect())
    }
}

fn dry_margin(spec: &LinkSpec, budget: &Budget, dry_level: Dbm) -> Db {
    let is_described = budget.is_margin_given || spec.profile.is_some();
    let is_wifi_band = spec.frequency_ghz.is_some_and(|ghz| ghz <= WIFI_BANDS_END_GHZ);
    let margin = match is_wifi_band && !is_described {
        true => dry_level - WIFI_SENSITIVITY,
        false => budget.margin(budget.shortfall(dry_level)),
    };
    Db(margin.0.max(MIN_DRY_MARGIN.0))
}

fn has_moved(old: &Signal, new: &Signal) -> bool {
    let differs = |old: Dbm, new: Dbm| (old - new).0.abs() >= SAMPLE_STEP.0;
    differs(old.expected_dbm, new.expected_dbm)
        || differs(old.measured_dbm.unwrap_or_default(), new.measured_dbm.unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{at, managed, random_network};

    #[test]
    fn a_backup_in_a_wifi_band_is_not_judged_by_the_main_radios_sensitivity() {
        let budgets = managed(random_network(&mut fastrand::Rng::with_seed(0), 2, 1, 1.0)).budgets;
        let margin = |ghz| {
            let spec = LinkSpec { frequency_ghz: Some(ghz), ..LinkSpec::default() };
            dry_margin(&spec, &budgets[LinkIx::new(0)], Dbm(-68.0)).0.round()
        };
        assert_eq!([60.0, 5.7].map(margin), [5.0, 14.0]);
    }

    #[test]
    fn both_ends_of_a_link_have_the_margin_of_the_weaker() {
        let network = random_network(&mut fastrand::Rng::with_seed(0), 2, 1, 1.0);
        let mut signals = SignalLevels::new(&Arc::new(managed(network)), &[]);
        let (link, ends) =
            (LinkIx::new(0), [(SiteIx::new(0), Dbm(-53.0)), (SiteIx::new(1), Dbm(-49.0))]);
        ends.iter().for_each(|&(site, level)| drop(signals.learn(site, link, level, None, at(0))));
        // The default radio fails below -73 dBm.
        for (site, level) in ends {
            let measurement = signals.measurement(site, link, level - Db(6.0)).unwrap();
            assert_eq!(
                [measurement.fade, measurement.dry_margin].map(|db| db.0.round()),
                [6.0, 20.0]
            );
        }
    }
}
