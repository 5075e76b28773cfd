//! An alarm for each site, which is slow to rise and slower to clear, so that it cannot flap.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::control::Now;
use crate::model::network::{Network, PerSite, Renumbering, SiteIx};

#[derive(Clone, Copy)]
enum Alarm {
    /// The site has never been well, so it has lost nothing.
    Unarmed,
    Clear,
    Rising(Now),
    Raised,
    Clearing(Now),
}

/// The sites whose alarms have just changed, each with the moment at which its state did.
pub type Changed = BTreeMap<SiteIx, Now>;

#[derive(Clone)]
pub struct Alarms(PerSite<Alarm>);

impl Alarms {
    pub fn new(network: &Network) -> Alarms {
        Alarms(network.per_site(Alarm::Unarmed))
    }

    pub fn inherit(&mut self, old: &Alarms, renumbering: &Renumbering) {
        renumbering.sites().for_each(|(before, site)| self.0[site] = old.0[before]);
    }

    pub fn arm(&mut self, site: SiteIx) {
        if matches!(self.0[site], Alarm::Unarmed) {
            self.0[site] = Alarm::Clear;
        }
    }

    pub fn raise(&mut self, site: SiteIx) {
        self.0[site] = Alarm::Raised;
    }

    pub fn raised(&self) -> impl Iterator<Item = SiteIx> {
        let is_raised = |alarm: &Alarm| matches!(alarm, Alarm::Raised | Alarm::Clearing(_));
        self.0.iter_enumerated().filter(move |(_, alarm)| is_raised(alarm)).map(|(site, _)| site)
    }

    /// Returns the alarms that wait to be raised, and those that clear now. `is_bad` gives `None` if
    /// it cannot tell.
    pub fn update(
        &mut self,
        is_bad: impl Fn(SiteIx) -> Option<bool>,
        clear_after: Duration,
        now: Now,
    ) -> (Changed, Changed) {
        let (mut rising, mut clearing) = (Changed::new(), Changed::new());
        for (site, alarm) in self.0.iter_mut_enumerated() {
            *alarm = match (*alarm, is_bad(site)) {
                (Alarm::Unarmed, Some(false)) | (Alarm::Rising(_), Some(false) | None) => {
                    Alarm::Clear
                }
                (Alarm::Clear, Some(true)) => Alarm::Rising(now),
                (Alarm::Raised, Some(false)) => Alarm::Clearing(now),
                (Alarm::Clearing(_), Some(true) | None) => Alarm::Raised,
                (unchanged, _) => unchanged,
            };
            match *alarm {
                Alarm::Rising(since) => drop(rising.insert(site, since)),
                Alarm::Clearing(since) => drop(clearing.insert(site, since)),
                Alarm::Unarmed | Alarm::Clear | Alarm::Raised => {}
            }
        }
        let cleared = due(clearing, clear_after, now);
        cleared.keys().for_each(|&site| self.0[site] = Alarm::Clear);
        (rising, cleared)
    }
}

/// When one has waited long enough, those that are half-way go with it. They probably share its cause.
pub fn due(mut waiting: Changed, wait: Duration, now: Now) -> Changed {
    let is_any_due = waiting.values().any(|since| since.uptime + wait <= now.uptime);
    waiting.retain(|_, since| is_any_due && since.uptime + wait / 2 <= now.uptime);
    waiting
}
