//! What the rollout learns from an agent's status and from its radios.

use std::collections::BTreeSet;
use std::time::Duration;

use super::Rollout;
use super::site::{self, RadioReport, ReportedLink, Surprise};
use crate::control::Event;
use crate::control::protocol::{Generations, LinkConfig, LinkReport, Phase};
use crate::control::safety::SafetyRule;
use crate::model::network::{LinkIx, Site, SiteIx};

/// A peer's name is quoted in a message up to this length, which is that of the longest id.
const MAX_NAME_CHARS: usize = Site::MAX_ID_CHARS;

/// A complete report from an agent.
#[derive(Clone, Debug)]
pub struct AgentReport {
    /// The generation that the radios ran when they were read.
    pub generation: u64,
    pub received: Duration,
    pub links: Vec<LinkReport>,
}

impl Rollout {
    /// Takes in what a site's agent holds, and what its radios do if that came with it.
    pub fn hear(
        &mut self,
        site: SiteIx,
        held: &Generations<Vec<LinkConfig>>,
        report: Option<&AgentReport>,
        removed_sites: &BTreeSet<String>,
    ) {
        self.hold_if_unlisted(site, held, report, removed_sites);
        if held.accepted >= self.desired(site).generation {
            self.unlisted_ends.keep_only(site, &held.links);
        }
        let generations = held.map(|links| site::from_wire(&self.network, site, links));
        let has_unlisted_links = generations.links.len() < held.links.len();
        let report = report.map(|report| self.resolve(site, report));

        let state = &mut self.sites[site];
        let (desired, committed) = (state.desired().clone(), state.committed().clone());
        if let Some(surprise) = state.hear(generations, report) {
            let site = self.network.id(site).into();
            self.events.push(match surprise {
                Surprise::Adopted { generation } => Event::SiteAdopted { site, generation },
                Surprise::Reverted => Event::SiteReverted { site },
            });
        }
        let state = &self.sites[site];
        if (state.desired(), state.committed()) != (&desired, &committed) {
            let is_new = |link: &LinkIx| {
                !committed.contains_key(link) || !state.committed().contains_key(link)
            };
            let new_links: Vec<LinkIx> = state.links().keys().copied().filter(is_new).collect();
            self.surprises += u64::from(*state.links() != desired.links);
            self.expect_up(new_links);
            self.tell_peers(site);
            self.unsaved = true;
        }
        if has_unlisted_links {
            self.reissue(site);
        }
    }

    fn resolve(&self, site: SiteIx, report: &AgentReport) -> RadioReport {
        let reported = |link: &LinkReport| {
            let LinkReport { up, radio, channel, azimuth_deg, elevation_deg, .. } = *link;
            let reported = ReportedLink { up, radio, channel, azimuth_deg, elevation_deg };
            Some((self.network.reported_link(site, &link.peer, link.id.as_deref())?, reported))
        };
        let links = report.links.iter().filter_map(reported).collect();
        RadioReport { generation: report.generation, received: report.received, links }
    }

    /// A push would drop a link that the files lack, with no thought for who depends on it.
    fn hold_if_unlisted(
        &mut self,
        site: SiteIx,
        held: &Generations<Vec<LinkConfig>>,
        report: Option<&AgentReport>,
        removed_sites: &BTreeSet<String>,
    ) {
        let network = self.network.clone();
        let is_foreign = |peer: &String| {
            peer != network.id(site)
                && !removed_sites.contains(peer)
                && SafetyRule::HoldUnlistedLinks.is_on()
        };
        let unlisted = match report {
            Some(report) => {
                let is_unlisted = |link: &&LinkReport| {
                    network.reported_link(site, &link.peer, link.id.as_deref()).is_none()
                        && is_foreign(&link.peer)
                };
                self.needed_link(site, report.links.iter().filter(is_unlisted).collect())
            }
            None if self.sites[site].report().is_some() => return,
            None => {
                let is_unlisted = |link: &&LinkConfig| {
                    network.find_link([network.id(site), &link.peer], link.id.as_deref()).is_none()
                        && is_foreign(&link.peer)
                };
                held.links.iter().find(is_unlisted).map(|link| &link.peer)
            }
        };
        let reason = unlisted.map(|peer| {
            let links = network.find(peer).map_or(&[][..], |peer| network.links_between(site, peer));
            let ids: Vec<String> = links.iter().map(|&link| network.links()[link].spec.label()).collect();
            let peer: String = peer.chars().take(MAX_NAME_CHARS).collect();
            match ids.is_empty() {
                true => format!("its link to {peer:?} is not in the network files; list it, as forbidden if it should go"),
                false => format!(
                    "it reports a link to {peer:?} that does not have the id {}; upgrade its agent, and have its driver give each link's id",
                    ids.join(" or ")
                ),
            }
        });
        if let Some(reason) = reason.clone().filter(|new| self.sites[site].hold() != Some(new)) {
            self.events.push(Event::SiteHeld { site: self.network.id(site).into(), reason });
        }
        self.sites[site].set_hold(reason);
    }

    /// The peer of one of these unlisted links that a site may depend on. A link to a listed site
    /// is not needed once it has stayed down for a while with both ends reporting by other paths.
    fn needed_link<'a>(&mut self, site: SiteIx, links: Vec<&'a LinkReport>) -> Option<&'a String> {
        let working = links.iter().find(|link| link.up);
        let listed_peers = || links.iter().filter_map(|link| self.network.find(&link.peer));
        let are_all_heard =
            listed_peers().chain([site]).all(|site| self.has_fresh_report(&self.sites[site]));
        let to_listed_site = links.iter().find(|link| self.network.find(&link.peer).is_some());
        let needed = working.or(to_listed_site).map(|link| &link.peer);
        if needed.is_none() || working.is_some() || !are_all_heard {
            self.unlisted_idle_since.remove(&site);
            return needed;
        }
        let idle_since = *self.unlisted_idle_since.entry(site).or_insert(self.now);
        needed.filter(|_| self.now < idle_since + 2 * self.settings.max_evidence_age())
    }

    /// Pushes a settled site its desired links again, which frees the radios of any others.
    fn reissue(&mut self, site: SiteIx) {
        let is_busy = self.busy_sites().contains(&site);
        let state = &mut self.sites[site];
        if state.has_agent()
            && state.is_settled()
            && state.hold().is_none()
            && !is_busy
            && !self.paused
        {
            state.issue(state.links().clone(), Phase::Keep);
            self.unsaved = true;
        }
    }
}
