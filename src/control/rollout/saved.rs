//! A rollout as it is stored. Sites go by their ids, so that it outlives edits to the files.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::moves::{Move, SiteChange, Step};
use super::site::{DesiredConfig, LinkEnd, SiteLinks, is_radio_free};
use super::{Penalty, Rollout, Target};
use crate::control::protocol::{LinkConfig, Phase};
use crate::model::geo::Aim;
use crate::model::network::{LinkIx, LinkKey, Renumbering, SiteIx};
use crate::planning::LinkSetup;

/// By [`LinkKey::far_end`].
type SavedLinks = BTreeMap<String, SavedEnd>;

/// The links that sites were configured with, and that the network files no longer list. If the
/// files list one again, it must be back in the configuration before the next push.
#[derive(Clone, Debug, Default)]
pub struct UnlistedEnds(BTreeMap<SiteIx, SavedLinks>);

impl UnlistedEnds {
    /// Forgets those that the site's agent no longer holds.
    pub fn keep_only(&mut self, site: SiteIx, held: &[LinkConfig]) {
        if let Some(ends) = self.0.get_mut(&site) {
            let is_held = |key: LinkKey| held.iter().any(|link| link.peer == key.ends()[1]);
            ends.retain(|far_end, _| is_held(LinkKey::with_far_end("", far_end)));
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SavedRollout {
    paused: bool,
    target: Option<Vec<(LinkKey, LinkSetup)>>,
    /// For each link of `target`, in order. Format 1 has none.
    #[serde(default)]
    target_aims: Vec<[Aim; 2]>,
    sites: BTreeMap<String, SavedSite>,
    moves: Vec<SavedMove>,
    penalties: Vec<SavedPenalty>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct SavedSite {
    generation: u64,
    phase: Phase,
    links: SavedLinks,
    #[serde(rename = "firm")]
    committed: BTreeMap<String, u64>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct SavedEnd {
    radio: usize,
    channel: u32,
    route_cost: u32,
    /// Format 1 has none, and pushed the aim that the positions gave. If they have been edited
    /// since, the agent's first report shows the difference, and what it runs is adopted.
    aim: Option<Aim>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct SavedMove {
    step: Step,
    add: Vec<LinkKey>,
    drop: Vec<LinkKey>,
    /// Each site's links before and after.
    sites: BTreeMap<String, [SavedLinks; 2]>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct SavedPenalty {
    link: LinkKey,
    count: u32,
    remaining_s: u32,
    reason: String,
}

#[cfg(test)]
impl SavedRollout {
    pub fn generation(&self, site: &str) -> Option<(u64, Phase)> {
        self.sites.get(site).map(|site| (site.generation, site.phase))
    }
}

impl Rollout {
    /// The state, if it has changed. It must be stored before any new configuration is pushed.
    pub fn take_unsaved(&mut self) -> Option<SavedRollout> {
        std::mem::take(&mut self.unsaved).then(|| self.save())
    }

    pub fn has_unsaved(&self) -> bool {
        self.unsaved
    }

    fn save(&self) -> SavedRollout {
        let network = &self.network;
        let saved_target = |target: &Target| {
            target.links.iter().map(|(&link, &setup)| (network.key(link), setup)).collect()
        };
        let configured = network.site_ixs().filter(|&site| self.desired(site).generation > 0);
        let penalties = self.penalties.iter().map(|(&link, penalty)| SavedPenalty {
            link: network.key(link),
            count: penalty.failures,
            remaining_s: penalty.until.saturating_sub(self.now).as_secs() as u32,
            reason: penalty.reason.clone(),
        });
        SavedRollout {
            paused: self.paused,
            target: self.target.as_ref().map(saved_target),
            target_aims: self
                .target
                .iter()
                .flat_map(|target| target.aims.values())
                .copied()
                .collect(),
            sites: configured.map(|site| (network.id(site).into(), self.save_site(site))).collect(),
            moves: self.moves.iter().map(|active| self.save_move(active)).collect(),
            penalties: penalties.collect(),
        }
    }

    fn far_end(&self, site: SiteIx, link: LinkIx) -> String {
        self.network.key_from(site, link).far_end()
    }

    fn link_to(&self, site: SiteIx, far_end: &str) -> Option<LinkIx> {
        self.network.find_key(&LinkKey::with_far_end(self.network.id(site), far_end))
    }

    fn save_links(&self, site: SiteIx, links: &SiteLinks) -> SavedLinks {
        let save = |(&link, end): (&LinkIx, &LinkEnd)| {
            let LinkEnd { radio, channel, aim, route_cost } = *end;
            (self.far_end(site, link), SavedEnd { radio, channel, route_cost, aim: Some(aim) })
        };
        let mut saved = self.unlisted_ends.0.get(&site).cloned().unwrap_or_default();
        saved.retain(|_, end| is_radio_free(links, end.radio));
        saved.extend(links.iter().map(save));
        saved
    }

    fn save_site(&self, site: SiteIx) -> SavedSite {
        let DesiredConfig { generation, phase, links } = self.desired(site);
        let committed = self.sites[site].committed().iter();
        SavedSite {
            generation: *generation,
            phase: *phase,
            links: self.save_links(site, links),
            committed: committed.map(|(&link, &since)| (self.far_end(site, link), since)).collect(),
        }
    }

    fn save_move(&self, active: &Move) -> SavedMove {
        let pairs =
            |links: &BTreeSet<LinkIx>| links.iter().map(|&link| self.network.key(link)).collect();
        let sites = active.sites.iter().map(|(&site, SiteChange { before, after })| {
            (
                self.network.id(site).into(),
                [before, after].map(|links| self.save_links(site, links)),
            )
        });
        SavedMove {
            step: active.step,
            add: pairs(&active.add),
            drop: pairs(&active.drop),
            sites: sites.collect(),
        }
    }

    /// Carries on from `saved`, without the sites that the network no longer has. Every wait
    /// starts afresh.
    pub fn restore(&mut self, saved: &SavedRollout) {
        let network = self.network.clone();
        self.paused = saved.paused;
        self.target =
            saved.target.as_ref().map(|links| self.restore_target(links, &saved.target_aims));
        let known_sites =
            || saved.sites.iter().filter_map(|(id, site)| Some((network.find(id)?, site)));
        known_sites().for_each(|(site, saved)| self.restore_site(site, saved));
        known_sites().for_each(|(site, _)| self.tell_peers(site));
        self.moves = saved.moves.iter().map(|active| self.restore_move(active)).collect();
        for SavedPenalty { link, count, remaining_s, reason } in &saved.penalties {
            let until = self.now + Duration::from_secs((*remaining_s).into());
            let penalty = Penalty { failures: *count, until, reason: reason.clone() };
            self.penalties.extend(network.find_key(link).map(|link| (link, penalty)));
        }
    }

    fn restore_target(&self, links: &[(LinkKey, LinkSetup)], aims: &[[Aim; 2]]) -> Target {
        let mut target = Target::default();
        for (index, (key, setup)) in links.iter().enumerate() {
            let Some(link) = self.network.find_key(key) else { continue };
            let computed = self.network.links()[link].line.aims.map(Aim::rounded);
            target.links.insert(link, *setup);
            target.aims.insert(link, aims.get(index).copied().unwrap_or(computed));
        }
        target
    }

    fn restore_links(&self, site: SiteIx, links: &SavedLinks) -> SiteLinks {
        let restore = |(peer, saved): (&String, &SavedEnd)| {
            let link = self.link_to(site, peer)?;
            let SavedEnd { radio, channel, route_cost, aim } = *saved;
            let radio = self.network.links()[link].radio_at(site, radio);
            let aim = aim.unwrap_or_else(|| self.network.links()[link].aim(site).rounded());
            Some((link, LinkEnd { radio, channel, aim, route_cost }))
        };
        links.iter().filter_map(restore).collect()
    }

    fn restore_site(&mut self, site: SiteIx, saved: &SavedSite) {
        let links = self.restore_links(site, &saved.links);
        let committed = saved.committed.iter();
        let committed =
            committed.filter_map(|(peer, &since)| Some((self.link_to(site, peer)?, since)));
        let committed = committed.collect();
        let desired = DesiredConfig { generation: saved.generation, phase: saved.phase, links };
        self.sites[site].restore(desired, committed);

        let unlisted = saved.links.iter().filter(|(peer, _)| self.link_to(site, peer).is_none());
        let unlisted: SavedLinks =
            unlisted.map(|(peer, end)| (peer.clone(), end.clone())).collect();
        if !unlisted.is_empty() {
            self.unlisted_ends.0.insert(site, unlisted);
        }
    }

    fn restore_move(&self, saved: &SavedMove) -> Move {
        let links =
            |pairs: &[LinkKey]| pairs.iter().filter_map(|key| self.network.find_key(key)).collect();
        let change = |(id, configs): (&String, &[SavedLinks; 2])| {
            let site = self.network.find(id)?;
            let [before, after] = configs.each_ref().map(|links| self.restore_links(site, links));
            Some((site, SiteChange { before, after }))
        };
        Move {
            add: links(&saved.add),
            drop: links(&saved.drop),
            sites: saved.sites.iter().filter_map(change).collect(),
            step: saved.step,
            since: self.now,
            applied_at: None,
        }
    }

    /// Carries on from the rollout that ran until the network was edited. The waits under way
    /// carry over too, or a ship that moves every few seconds would outlast them all.
    pub fn inherit(&mut self, old: &Rollout, renumbering: &Renumbering) {
        self.restore(&old.save());
        if let Some((target, old)) = self.target.as_mut().zip(old.target.as_ref()) {
            target.leaving_costs = renumbering.link_map(&old.leaving_costs);
        }
        self.moves
            .iter_mut()
            .zip(&old.moves)
            .for_each(|(new, old)| (new.since, new.applied_at) = (old.since, old.applied_at));
        self.fading = renumbering.link_set(&old.fading);
        self.penalties = renumbering.link_map(&old.penalties);
        self.lent = renumbering.link_set(&old.lent);
        self.disputed = renumbering.link_set(&old.disputed);
        self.up_since = renumbering.link_map(&old.up_since);
        self.coming_up = renumbering.link_map(&old.coming_up);
        self.unconfirmed_since = renumbering.site_map(&old.unconfirmed_since);
        self.takeover.inherit(&old.takeover, renumbering);
        (self.last_busy, self.unsaved) = (old.last_busy, old.unsaved);
        self.turns = old.turns.clone();
        self.announced = old.announced;
        self.events.clone_from(&old.events);
    }
}
