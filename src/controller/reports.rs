//! What becomes of a site's report.

use serde::Serialize;

use super::Core;
use crate::health::{Condition, Sighting, Word};
use crate::http::Problem;
use crate::network::SiteIx;
use crate::protocol::{AgentStatus, LinkConfig, LinkReport, Receipt, Report};
use crate::rollout::Reading;
use crate::store::{Log, StoredWord};

/// No honest agent gets here, and counting on from it stays exact in any JSON reader.
const HIGHEST_GENERATION: u64 = 1 << 52;

#[derive(Serialize)]
struct Logged<'a> {
    links: &'a [LinkReport],
    complete: bool,
}

impl Core {
    pub fn take_report(&mut self, report: Report) -> Result<Receipt, Problem> {
        let network = self.model.network.clone();
        let unknown = || {
            Problem::unprocessable(format!("there is no site {:?} in the sites file", report.site))
        };
        let site = network.find(&report.site).ok_or_else(unknown)?;
        report.position.into_iter().try_for_each(|position| self.note_position(site, position))?;
        let (mut sightings, mut ignored, mut unlisted) = (Vec::new(), Vec::new(), None);
        let mut reading = Reading::default();
        for said in &report.links {
            let Some(link) =
                network.find(&said.peer).and_then(|peer| network.link_between(site, peer))
            else {
                ignored.push(said.peer.clone());
                unlisted =
                    unlisted.or(network.find(&said.peer).filter(|&peer| said.up && peer != site));
                continue;
            };
            let last = self.seen.fresh_words(link, self.now.time)[network.links()[link].side(site)];
            let was_up = last.map_or(said.up, |word| word.condition == Condition::Up);
            let up = said.hellos.map_or(said.up, |hellos| hellos.is_up(was_up));
            sightings.push(Sighting { link, up, rssi: said.rssi_dbm });
            reading.up.extend(up.then_some((link, (said.radio, said.channel))));
        }
        let receipt = Receipt { controller: self.run.clone(), ignored };
        let body = Logged { links: &report.links, complete: report.complete };
        self.batch.log(Log::Reports, self.now.time, Some(&report.site), body);

        if let Some(status) = report.agent {
            reading.generation = status.standing.applied;
            if !self.hear(site, status, report.complete.then_some(reading)) {
                return Ok(receipt);
            }
            if report.complete {
                // An order would drop that link without a thought for who depends on it.
                let reason = |peer: SiteIx| {
                    let peer = network.id(peer);
                    format!(
                        "its link to {peer} is up but not in the links file; list it, as forbidden if it should go"
                    )
                };
                self.rollout.hold(site, unlisted.map(reason));
            }
            self.contacts[site].retry_now();
        }
        self.record(site, &sightings, report.complete);
        Ok(receipt)
    }

    pub(super) fn record(&mut self, site: SiteIx, sightings: &[Sighting], complete: bool) {
        let network = self.model.network.clone();
        // A restart needs a word only when it has changed or is much newer; the report itself is stored anyway.
        let gist = |word: Word| (word.condition, word.time.as_second() / 30);
        let said = |seen: &Sighting| {
            Some((
                seen.link,
                gist(self.seen.words(seen.link)[network.links()[seen.link].side(site)]?),
            ))
        };
        let before: Vec<_> = sightings.iter().filter_map(said).collect();
        for (link, word) in self.seen.record(&network, site, sightings, complete, self.now.time) {
            word.rssi.into_iter().for_each(|rssi| self.learn(site, link, rssi));
            if before.contains(&(link, gist(word))) {
                continue;
            }
            let peer = network.id(network.links()[link].peer(site)).into();
            self.batch.word(StoredWord { site: network.id(site).into(), peer, word });
        }
    }

    /// Takes in an agent's status, unless a later one has overtaken it. Returns whether it did.
    pub(super) fn hear(
        &mut self,
        site: SiteIx,
        status: AgentStatus,
        reading: Option<Reading>,
    ) -> bool {
        let old = self.contacts[site].status.as_ref();
        let is_overtaken =
            old.is_some_and(|old| old.run == status.run && old.sequence > status.sequence);
        if is_overtaken || status.standing.accepted > HIGHEST_GENERATION {
            return false;
        }
        // Only a report knows whether the radios can be read.
        if let Some(error) = status
            .error
            .as_ref()
            .filter(|&error| self.contacts[site].driver_error.as_ref() != Some(error))
        {
            self.event("driver_failed", Some(site), error.chars().take(500).collect());
        }
        if status.error.is_some() || reading.is_some() {
            self.contacts[site].driver_error.clone_from(&status.error);
        }
        if self.is_pushing() {
            let network = &self.model.network;
            let ends = status.standing.map(|links| LinkConfig::ends(network, site, links));
            // The files may have been edited since the order was given: a site moved, or removed.
            let is_outdated = LinkConfig::list(network, site, &ends.links) != status.standing.links;
            self.rollout.hear(site, ends, reading);
            if is_outdated {
                self.rollout.repeat_order(site);
            }
        }
        self.contacts[site].status = Some(status);
        true
    }
}
