//! A rollout as it is stored. Sites go by their ids, so that it outlives edits to the files.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::moves::{Move, Step};
use super::{End, Ends, Order, Penalty, Phase, Rollout};
use crate::model::network::{LinkIx, SiteIx};
use crate::planning::LinkSetup;

type Pair = [String; 2];

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Saved {
    paused: bool,
    target: Option<Vec<(Pair, LinkSetup)>>,
    sites: BTreeMap<String, SavedSite>,
    moves: Vec<SavedMove>,
    penalties: Vec<SavedPenalty>,
}

/// Links are keyed by peer.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct SavedSite {
    generation: u64,
    phase: Phase,
    links: BTreeMap<String, End>,
    firm: BTreeMap<String, u64>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct SavedMove {
    step: Step,
    add: Vec<Pair>,
    drop: Vec<Pair>,
    sites: BTreeMap<String, [BTreeMap<String, End>; 2]>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct SavedPenalty {
    link: Pair,
    count: u32,
    remaining_s: u32,
    reason: String,
}

impl Rollout {
    /// The state, if it has changed. It must be stored before any new order is delivered.
    pub fn take_unsaved(&mut self) -> Option<Saved> {
        std::mem::take(&mut self.unsaved).then(|| self.save())
    }

    fn save(&self) -> Saved {
        let network = &self.network;
        let pairs =
            |links: &BTreeSet<LinkIx>| links.iter().map(|&link| network.ids(link)).collect();
        let ordered =
            self.ledgers.iter_enumerated().filter(|(_, ledger)| ledger.order.generation > 0);
        let sites = ordered.map(|(site, ledger)| {
            let Order { generation, phase, links } = &ledger.order;
            let (links, firm) = (self.by_peer(site, links), self.by_peer(site, &ledger.firm));
            (
                network.id(site).into(),
                SavedSite { generation: *generation, phase: *phase, links, firm },
            )
        });
        let moves = self.moves.iter().map(|active| {
            let sites = active.sites.iter().map(|(&site, configs)| {
                (network.id(site).into(), configs.each_ref().map(|links| self.by_peer(site, links)))
            });
            SavedMove {
                step: active.step,
                add: pairs(&active.add),
                drop: pairs(&active.drop),
                sites: sites.collect(),
            }
        });
        let penalties = self.penalties.iter().map(|(&link, penalty)| SavedPenalty {
            link: network.ids(link),
            count: penalty.count,
            remaining_s: penalty.until.saturating_sub(self.now).as_secs() as u32,
            reason: penalty.reason.clone(),
        });
        Saved {
            paused: self.paused,
            target: (self.target.as_ref())
                .map(|target| target.iter().map(|(&l, &setup)| (network.ids(l), setup)).collect()),
            sites: sites.collect(),
            moves: moves.collect(),
            penalties: penalties.collect(),
        }
    }

    fn by_peer<T: Copy>(&self, site: SiteIx, links: &BTreeMap<LinkIx, T>) -> BTreeMap<String, T> {
        let peer = |link: LinkIx| self.network.id(self.network.links()[link].peer(site)).to_owned();
        links.iter().map(|(&link, &value)| (peer(link), value)).collect()
    }

    /// Leaves out the links that the network no longer has.
    fn by_link<T: Copy>(&self, site: &str, links: &BTreeMap<String, T>) -> BTreeMap<LinkIx, T> {
        links
            .iter()
            .filter_map(|(peer, &value)| Some((self.network.find_link(site, peer)?, value)))
            .collect()
    }

    /// After [`Rollout::restore`], takes over the waits of the rollout that ran until
    /// the network was edited. A ship that moves every few seconds would otherwise outlast them all.
    pub fn inherit(&mut self, old: &Rollout) {
        let network = self.network.clone();
        let site = |site: SiteIx| network.find(old.network.id(site));
        let link = |link: LinkIx| {
            let [a, b] = old.network.links()[link].ends().map(site);
            network.link_between(a?, b?)
        };
        fn moved<K: Copy + Ord, T: Clone>(
            old: &BTreeMap<K, T>,
            place: impl Fn(K) -> Option<K>,
        ) -> BTreeMap<K, T> {
            old.iter().filter_map(|(&at, value)| Some((place(at)?, value.clone()))).collect()
        }
        self.last_busy = old.last_busy;
        (self.up_since, self.coming_up) = (moved(&old.up_since, link), moved(&old.coming_up, link));
        (self.penalties, self.costs) = (moved(&old.penalties, link), moved(&old.costs, link));
        self.owing = moved(&old.owing, site);
        [self.lent, self.fading] =
            [&old.lent, &old.fading].map(|links| links.iter().copied().filter_map(link).collect());
        self.moves.iter_mut().zip(&old.moves).for_each(|(new, old)| new.since = old.since);
    }

    /// Carries on from `saved`. Every wait starts afresh.
    pub fn restore(&mut self, saved: Saved) {
        let network = self.network.clone();
        let find = |[a, b]: &Pair| network.find_link(a, b);
        self.paused = saved.paused;
        if let Some(links) = saved.target {
            let target = links.iter().filter_map(|(pair, setup)| Some((find(pair)?, *setup)));
            self.aim(target.collect(), BTreeMap::new());
        }
        for (id, stored) in &saved.sites {
            let Some(site) = network.find(id) else { continue };
            let (links, firm) = (self.by_link(id, &stored.links), self.by_link(id, &stored.firm));
            let ledger = &mut self.ledgers[site];
            ledger.set_order(Order { generation: stored.generation, phase: stored.phase, links });
            ledger.firm = firm;
        }
        saved.sites.keys().filter_map(|id| network.find(id)).for_each(|site| self.tell_peers(site));
        for stored in &saved.moves {
            let site = |(id, configs): (&String, &[BTreeMap<String, End>; 2])| -> Option<(SiteIx, [Ends; 2])> {
                Some((network.find(id)?, configs.each_ref().map(|links| self.by_link(id, links))))
            };
            self.moves.push(Move {
                add: stored.add.iter().filter_map(find).collect(),
                drop: stored.drop.iter().filter_map(find).collect(),
                sites: stored.sites.iter().filter_map(site).collect(),
                step: stored.step,
                since: self.now,
            });
        }
        for SavedPenalty { link, count, remaining_s, reason } in saved.penalties {
            let until = self.now + std::time::Duration::from_secs(remaining_s.into());
            self.penalties.extend(find(&link).map(|link| (link, Penalty { count, until, reason })));
        }
    }
}
