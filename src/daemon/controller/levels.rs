//! Learning from reported signal levels, and keeping what was learned.

use std::collections::BTreeMap;

use anyhow::Result;
use jiff::SignedDuration;

use super::Core;
use crate::daemon::store::{Signal, Store};
use crate::model::network::{LinkIx, Network, SiteIx};
use crate::model::units::{Dbm, round};
use crate::weather::levels::{Evidence, Finding, Level};
use crate::weather::outlook::Outlook;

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

    /// Stores a link's signal when it has changed by a decibel, and at least once an hour.
    pub(super) fn sample_signals(&mut self, outlook: &Outlook) {
        let time = self.now.time;
        for link in self.standing_links() {
            let words = self.seen.fresh_words(link, time);
            let levels: Vec<f64> = words.iter().filter_map(|word| Some((*word)?.rssi?.0)).collect();
            let measured = (!levels.is_empty())
                .then(|| round(levels.iter().sum::<f64>() / levels.len() as f64, 1));
            let expected = round(
                (self.model.budgets[link].clear_rssi
                    - outlook.links[link].radar_now.unwrap_or_default())
                .0,
                1,
            );
            let (now, last) = ([measured.unwrap_or(0.0), expected], self.sampled.get(&link));
            let hourly =
                last.is_none_or(|last| last.0.as_second() / 3600 != time.as_second() / 3600);
            let has_changed =
                last.is_some_and(|last| (0..2).any(|at| (last.1[at] - now[at]).abs() >= 1.0));
            if (hourly || has_changed) && words.iter().any(Option::is_some) {
                self.sampled.insert(link, (time, now));
                self.batch.signal(
                    self.model.network.ids(link),
                    Signal { time, measured_dbm: measured.map(Dbm), expected_dbm: Dbm(expected) },
                    hourly,
                );
            }
        }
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
