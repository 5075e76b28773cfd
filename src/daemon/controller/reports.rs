//! What becomes of a site's report.

use serde::Serialize;

use super::Core;
use crate::control::health::{Condition, Sighting, Word};
use crate::control::protocol::{AgentStatus, LinkConfig, LinkReport, Receipt, Report};
use crate::control::rollout::Reading;
use crate::daemon::store::{Log, StoredWord};
use crate::files::config::Deployment;
use crate::model::network::SiteIx;
use crate::transport::http::ApiError;

/// No honest agent gets here, and counting on from it stays exact in any JSON reader.
const HIGHEST_GENERATION: u64 = 1 << 52;

/// All that a site's radios did, and the generation that they ran then.
pub type Radios = (u64, Vec<LinkReport>);

#[derive(Serialize)]
struct Logged<'a> {
    links: &'a [LinkReport],
    complete: bool,
}

impl Core {
    pub fn take_report(&mut self, report: Report) -> Result<Receipt, ApiError> {
        let network = self.model.network.clone();
        let unknown = || {
            ApiError::unprocessable(format!("there is no site {:?} in the sites file", report.site))
        };
        let site = network.find(&report.site).ok_or_else(unknown)?;
        report.position.into_iter().try_for_each(|position| self.note_position(site, position))?;
        let body = Logged { links: &report.links, complete: report.complete };
        self.batch.log(Log::Reports, self.now.time, Some(&report.site), body);
        let (mut links, mut sightings, mut ignored) = (report.links, Vec::new(), Vec::new());
        for said in &mut links {
            let Some(link) =
                network.find(&said.peer).and_then(|peer| network.link_between(site, peer))
            else {
                ignored.push(said.peer.clone());
                continue;
            };
            let last = self.seen.fresh_words(link, self.now.time)[network.links()[link].side(site)];
            let was_up = last.map_or(said.up, |word| word.condition == Condition::Up);
            said.up = said.hellos.map_or(said.up, |hellos| hellos.is_up(was_up));
            sightings.push(Sighting { link, up: said.up, rssi: said.rssi_dbm });
        }
        let receipt = Receipt { controller: self.run.clone(), ignored };

        if let Some(status) = report.agent {
            let radios = report.complete.then_some((status.standing.applied, links));
            if !self.hear(site, status, radios) {
                return Ok(receipt);
            }
            self.note_report(site);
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
        radios: Option<Radios>,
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
        if status.error.is_some() || radios.is_some() {
            self.contacts[site].driver_error.clone_from(&status.error);
        }
        self.tell_rollout(site, &status, radios.as_ref());
        let contact = &mut self.contacts[site];
        (contact.status, contact.radios) = (Some(status), radios.or(contact.radios.take()));
        true
    }

    pub(super) fn tell_rollout(
        &mut self,
        site: SiteIx,
        status: &AgentStatus,
        radios: Option<&Radios>,
    ) {
        if !self.is_pushing() {
            return;
        }
        let Deployment { network, edits, .. } = &*self.model;
        let link_to = |peer: &str| network.link_between(site, network.find(peer)?);
        // An order would drop such a link without a thought for who depends on it.
        let is_unlisted = |peer: &&String| {
            link_to(peer).is_none() && *peer != network.id(site) && !edits.has_removed(peer)
        };
        let hold = |peer: Option<&String>, how: &str| {
            let peer: String = peer?.chars().take(128).collect();
            Some(format!(
                "its link to {peer:?} {how} not in the network files; list it, as forbidden if it should go"
            ))
        };
        if let Some((_, links)) = radios {
            let peer = links.iter().filter(|said| said.up).map(|said| &said.peer).find(is_unlisted);
            self.rollout.hold(site, hold(peer, "is up but"));
        } else if !self.rollout.has_reading(site) {
            let peer = status.standing.links.iter().map(|link| &link.peer).find(is_unlisted);
            self.rollout.hold(site, hold(peer, "may be up and is"));
        }
        let reading = radios.map(|(generation, links)| {
            let those = |up: bool| {
                let told =
                    |said: &LinkReport| Some((link_to(&said.peer)?, (said.radio, said.channel)));
                links.iter().filter(move |said| said.up == up).filter_map(told)
            };
            let down =
                those(false).filter(|&(link, _)| network.links()[link].spec.installed.is_none());
            Reading { generation: *generation, up: those(true).collect(), down: down.collect() }
        });
        let ends = status.standing.map(|links| LinkConfig::ends(network, site, links));
        // The files may have been edited since the order was given: a site moved, or removed.
        let is_outdated = LinkConfig::list(network, site, &ends.links) != status.standing.links;
        self.rollout.hear(site, ends, reading);
        if is_outdated {
            self.rollout.repeat_order(site);
        }
    }
}
