//! What the sites report about their links, and which links therefore count as up.

mod services;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

pub use services::{Service, ServiceStates};

use super::records::Observations;
use super::safety::SafetyRule;
use super::{ManagedNetwork, Now};
use crate::model::network::{LinkIx, Network, PerLink, PerSite, Renumbering, SiteIx};
use crate::model::units::Dbm;

/// Radios give placeholders such as -128 or 0 for "no signal". Real levels lie between these.
const REAL_LEVELS_DBM: [f64; 2] = [-120.0, 0.0];

/// An unchanged observation is stored again this often, so that a restart knows about how old it is.
const STORE_EVERY_S: i64 = 30;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Condition {
    Up,
    /// A radio points at the peer and does not hear it.
    Down,
    /// No radio points at the peer.
    Absent,
}

/// What one end last reported about a link.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LinkObservation {
    pub time: Timestamp,
    pub condition: Condition,
    pub rssi: Option<Dbm>,
}

impl LinkObservation {
    pub fn new(time: Timestamp, up: bool, rssi: Option<Dbm>) -> LinkObservation {
        let [lowest, highest] = REAL_LEVELS_DBM;
        LinkObservation {
            time,
            condition: if up { Condition::Up } else { Condition::Down },
            rssi: rssi.filter(|rssi| up && lowest < rssi.0 && rssi.0 < highest),
        }
    }

    pub fn absent(time: Timestamp) -> LinkObservation {
        LinkObservation { time, condition: Condition::Absent, rssi: None }
    }

    pub fn is_up(&self) -> bool {
        self.condition == Condition::Up
    }
}

/// What an observation adds to the one before it.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd, Eq, Ord)]
pub enum Novelty {
    None,
    /// The same condition, but worth storing for its newer time.
    Refreshed,
    Changed,
}

#[derive(Clone, Debug)]
pub struct LinkHealth {
    network: Arc<Network>,
    lifetime: Duration,
    hold_down: Duration,
    /// From each link's first and second end.
    observations: PerLink<[Option<LinkObservation>; 2]>,
    last_report: PerSite<Option<Timestamp>>,
    /// For each end that reports its link down, when the hold-down ends. It is kept per end because
    /// two ends that report in turn would make one short drop look like a long one.
    hold_down_ends: BTreeMap<LinkIx, [Option<Duration>; 2]>,
}

impl LinkHealth {
    pub fn new(managed: &ManagedNetwork, stored: &Observations) -> LinkHealth {
        let network = &managed.network;
        let mut health = LinkHealth {
            network: network.clone(),
            lifetime: managed.settings.report_lifetime,
            hold_down: managed.settings.rollout.hold_down(),
            observations: network.per_link([None; 2]),
            last_report: network.per_site(None),
            hold_down_ends: BTreeMap::new(),
        };
        for (key, &observation) in stored {
            if let Some((site, link)) = network.find(key.ends()[0]).zip(network.find_key(key)) {
                // A link that got a backup is stored both with and without its id.
                let known = health.observations[link][network.links()[link].side(site)];
                if known.is_some_and(|known| known.time > observation.time) {
                    continue;
                }
                // A link that was down before the restart has served its hold-down.
                health.put(site, link, observation, Duration::ZERO);
                health.last_report[site] = health.last_report[site].max(Some(observation.time));
            }
        }
        health
    }

    pub fn reconfigured(&self, managed: &ManagedNetwork, renumbering: &Renumbering) -> LinkHealth {
        let mut health = LinkHealth::new(managed, &Observations::new());
        for (old, new) in renumbering.links() {
            health.observations[new] = self.observations[old];
        }
        for (old, new) in renumbering.sites() {
            health.last_report[new] = self.last_report[old];
        }
        health.hold_down_ends = renumbering.link_map(&self.hold_down_ends);
        health
    }

    pub fn note_report(&mut self, site: SiteIx, time: Timestamp) {
        self.last_report[site] = Some(time);
    }

    pub fn observe(
        &mut self,
        site: SiteIx,
        link: LinkIx,
        new: LinkObservation,
        now: Duration,
    ) -> Novelty {
        let period = |observation: LinkObservation| observation.time.as_second() / STORE_EVERY_S;
        match self.put(site, link, new, now + self.hold_down) {
            Some(old) if old.condition != new.condition => Novelty::Changed,
            Some(old) if period(old) == period(new) => Novelty::None,
            Some(_) if new.condition == Condition::Absent => Novelty::None,
            Some(_) => Novelty::Refreshed,
            None => Novelty::Changed,
        }
    }

    /// Returns the observation that it replaces.
    fn put(
        &mut self,
        site: SiteIx,
        link: LinkIx,
        observation: LinkObservation,
        hold_down_end: Duration,
    ) -> Option<LinkObservation> {
        let side = self.network.links()[link].side(site);
        if observation.condition == Condition::Down {
            self.hold_down_ends.entry(link).or_default()[side].get_or_insert(hold_down_end);
        } else if let Some(ends) = self.hold_down_ends.get_mut(&link) {
            ends[side] = None;
            if *ends == [None; 2] {
                self.hold_down_ends.remove(&link);
            }
        }
        self.observations[link][side].replace(observation)
    }

    pub fn last_report(&self, site: SiteIx) -> Option<Timestamp> {
        self.last_report[site]
    }

    /// Whether a site has reported, but not lately.
    pub fn is_silent(&self, site: SiteIx, now: Timestamp) -> bool {
        self.last_report[site].is_some_and(|time| self.has_expired(time, now))
    }

    /// A time in the future was noted before the clock went back, and expires in the same way.
    fn has_expired(&self, time: Timestamp, now: Timestamp) -> bool {
        now.duration_since(time).unsigned_abs() > self.lifetime
    }

    /// What each end has reported, unless that has expired.
    pub fn fresh(&self, link: LinkIx, now: Timestamp) -> [Option<LinkObservation>; 2] {
        self.observations[link].map(|end| end.filter(|end| !self.has_expired(end.time, now)))
    }

    /// A link is up if every end that reported lately says so. If none has, the link keeps its last
    /// reported state. If it was never reported, there is no answer.
    pub fn is_up(&self, link: LinkIx, now: Timestamp) -> Option<bool> {
        match self.observations[link] {
            [None, None] => None,
            [Some(only), None] | [None, Some(only)] => Some(only.is_up()),
            [Some(a), Some(b)] if a.is_up() == b.is_up() => Some(a.is_up()),
            [Some(a), Some(b)] => {
                let (up, not_up) = if a.is_up() { (a, b) } else { (b, a) };
                Some(up.time > not_up.time && self.has_expired(not_up.time, now))
            }
        }
    }

    /// Whether a recent report says that the link is up, and none denies it.
    pub fn is_freshly_up(&self, link: LinkIx, now: Timestamp) -> bool {
        self.is_up(link, now) == Some(true) && self.fresh(link, now).iter().any(Option::is_some)
    }

    /// Whether radios point along the link, working or not, if any report has said.
    pub fn is_aligned(&self, link: LinkIx) -> Option<bool> {
        let mut ends = self.observations[link].iter().flatten().peekable();
        ends.peek()?;
        Some(ends.all(|end| end.condition != Condition::Absent))
    }

    /// Whether the site's last report of the link had it down or absent.
    pub fn has_reported_down(&self, site: SiteIx, link: LinkIx) -> bool {
        let side = self.network.links()[link].side(site);
        self.observations[link][side].is_some_and(|observation| !observation.is_up())
    }

    /// Whether some end's last report had the link down, however long ago.
    pub fn was_last_down(&self, link: LinkIx) -> bool {
        self.hold_down_ends.contains_key(&link)
    }

    /// The links that some end last reported down.
    pub fn last_down(&self) -> impl Iterator<Item = LinkIx> {
        self.hold_down_ends.keys().copied()
    }

    /// The links that a recent report has down, each with the time at which its hold-down ends.
    pub fn down_links(&self, now: Timestamp) -> impl Iterator<Item = (LinkIx, Duration)> {
        self.hold_down_ends.iter().filter_map(move |(&link, ends)| {
            let fresh_ends = self.fresh(link, now).into_iter().zip(ends);
            let soonest = fresh_ends.filter_map(|(observation, end)| observation.and(*end)).min();
            Some((link, soonest?))
        })
    }

    /// The links that have stayed down through their hold-down, each with the time at which it ended.
    pub fn failed_links(&self, now: Now) -> impl Iterator<Item = (LinkIx, Duration)> {
        let has_ended = move |end| end <= now.uptime || !SafetyRule::HoldDownFailures.is_on();
        self.down_links(now.time).filter(move |&(_, end)| has_ended(end))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{at, managed, random_network};

    const LINK: LinkIx = LinkIx::new(0);

    fn now(second: u64) -> Now {
        Now { time: at(second as i64), uptime: Duration::from_secs(second) }
    }

    /// The health of one link after reports of `(second, end, up)`. Reports last 120 s, and the
    /// hold-down 15 s.
    fn after(reports: &[(u64, usize, bool)]) -> LinkHealth {
        let network = random_network(&mut fastrand::Rng::with_seed(0), 2, 1, 1.0);
        let mut health = LinkHealth::new(&managed(network), &Observations::new());
        for &(second, end, up) in reports {
            let observation = LinkObservation::new(now(second).time, up, None);
            health.observe(SiteIx::new(end), LINK, observation, now(second).uptime);
        }
        health
    }

    #[test]
    fn either_end_can_call_a_link_down_until_its_report_expires() {
        let health = after(&[(0, 0, false), (10, 1, true)]);
        assert_eq!(health.is_up(LINK, at(20)), Some(false));
        assert_eq!(health.is_up(LINK, at(125)), Some(true));
        assert!(health.is_freshly_up(LINK, at(125)));
    }

    #[test]
    fn a_silent_link_keeps_its_last_state_but_is_no_longer_fresh() {
        let health = after(&[(0, 0, true)]);
        assert_eq!(health.is_up(LINK, at(9999)), Some(true));
        assert!(!health.is_freshly_up(LINK, at(9999)));
        assert_eq!(after(&[]).is_up(LINK, at(0)), None);
    }

    #[test]
    fn a_link_has_failed_only_when_one_end_has_had_it_down_for_the_whole_hold_down() {
        let lasting = after(&[(0, 0, false), (10, 0, false)]);
        assert_eq!([14, 15].map(|second| lasting.failed_links(now(second)).count()), [0, 1]);
        let seen_in_turn = after(&[(0, 0, false), (7, 1, false), (10, 0, true)]);
        assert_eq!(seen_in_turn.down_links(at(16)).count(), 1);
        assert_eq!(seen_in_turn.failed_links(now(16)).count(), 0);
    }

    #[test]
    fn a_placeholder_is_not_a_signal_level() {
        for (reported, kept) in [(-128.0, None), (0.0, None), (-48.5, Some(Dbm(-48.5)))] {
            assert_eq!(LinkObservation::new(at(0), true, Some(Dbm(reported))).rssi, kept);
        }
    }
}
