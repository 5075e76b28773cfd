//! Learning from reported signal levels, and keeping what was learned.

use std::collections::BTreeMap;

use anyhow::Result;
use jiff::SignedDuration;

use super::Core;
use crate::health::{Evidence, Finding, Level};
use crate::network::{LinkIx, Network, SiteIx};
use crate::store::Store;
use crate::units::Dbm;

const LEVELS_KEY: &str = "levels";

type Saved = Vec<([String; 2], [Level; 2])>;

pub async fn recover(network: &Network, store: &Store) -> Result<BTreeMap<LinkIx, [Level; 2]>> {
    let saved: Saved = store.state(LEVELS_KEY).await?.unwrap_or_default();
    Ok(saved
        .into_iter()
        .filter_map(|([a, b], ends)| Some((network.find_link(&a, &b)?, ends)))
        .collect())
}

impl Core {
    pub(super) fn learn(&mut self, site: SiteIx, link: LinkIx, rssi: Dbm) {
        // An antenna that is still turning says nothing about the weather.
        if self.rollout.is_changing(link) {
            return;
        }
        self.note_level(site, link, rssi);
        let network = &self.model.network;
        let radar = self.cycle.outlook.as_ref().and_then(|outlook| outlook.links[link].radar_now);
        let level = &mut self.levels.entry(link).or_default()[network.links()[link].side(site)];
        let (kind, news) = match level.observe(self.now.time, rssi, radar) {
            Some(Finding::LastingLoss(loss)) => (
                "lasting_loss",
                format!(
                    "is {loss} weaker than it was, and not by rain: look for misalignment or an obstruction"
                ),
            ),
            Some(Finding::Recovered) => ("loss_ended", "is back at its former level".into()),
            None => return,
        };
        self.event(kind, Some(site), format!("{} {news}", network.name(link)));
    }

    pub(super) fn evidence(&self) -> Evidence {
        let since =
            self.now.time - SignedDuration::from_secs_f64(self.model.config.report_lifetime_s);
        Evidence::of(&self.levels, &self.model.budgets, since)
    }

    /// Once a cycle is often enough for what moves over hours.
    pub(super) fn save_levels(&mut self) {
        let saved: Saved =
            self.levels.iter().map(|(&link, &ends)| (self.model.network.ids(link), ends)).collect();
        if !saved.is_empty() {
            self.batch.state(LEVELS_KEY, &saved);
        }
    }
}
