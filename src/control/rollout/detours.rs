//! The detours round a link that is to be dropped.

use std::collections::{BTreeSet, VecDeque};

use super::Rollout;
use crate::control::costs::WEAK_COST;
use crate::control::safety::SafetyRule;
use crate::model::graph::Mesh;
use crate::model::network::{LinkIx, Network, SiteIx};

/// A breadth-first search from one end of a link.
struct Search {
    seen: BTreeSet<SiteIx>,
    queue: VecDeque<SiteIx>,
    has_gateway: bool,
}

/// Whether the mesh joins the two ends of `link`, taking the gateways as joined outside it.
pub fn has_detour(mesh: &Mesh, link: LinkIx) -> bool {
    let network = mesh.network();
    let [mut near, mut far] = network.links()[link].ends().map(|end| Search {
        seen: BTreeSet::from([end]),
        queue: VecDeque::from([end]),
        has_gateway: false,
    });
    // Searching from both ends in turn finds a small stranded part without crossing the large one.
    loop {
        match near.queue.pop_front() {
            Some(site) => {
                near.has_gateway |= network.sites()[site].gateway;
                if (near.has_gateway && far.has_gateway) || far.seen.contains(&site) {
                    return true;
                }
                let peers = mesh.at(site).iter().map(|&(_, peer)| peer);
                near.queue.extend(peers.filter(|&peer| near.seen.insert(peer)));
            }
            // The other end may yet find a gateway of its own.
            None if near.has_gateway && !far.queue.is_empty() => {}
            None => return false,
        }
        std::mem::swap(&mut near, &mut far);
    }
}

/// The links that a detour may use.
pub struct SafeLinks<'a> {
    working: Mesh<'a>,
    /// Those of them that no rain is expected to take.
    lasting: Mesh<'a>,
    fading: &'a BTreeSet<LinkIx>,
}

impl<'a> SafeLinks<'a> {
    pub fn new(working: Mesh<'a>, fading: &'a BTreeSet<LinkIx>) -> SafeLinks<'a> {
        let mut lasting = working.clone();
        fading.iter().for_each(|&link| lasting.set(link, false));
        SafeLinks { working, lasting, fading }
    }

    pub fn has(&self, link: LinkIx) -> bool {
        self.working.has(link)
    }

    pub fn set(&mut self, link: LinkIx, on: bool) {
        self.working.set(link, on);
        self.lasting.set(link, on && !self.fading.contains(&link));
    }

    pub fn have_detour(&self, link: LinkIx) -> bool {
        has_detour(&self.working, link)
    }

    /// Whether a detour is expected to last as long as the link itself would have.
    pub fn have_lasting_detour(&self, link: LinkIx) -> bool {
        has_detour(if self.fading.contains(&link) { &self.working } else { &self.lasting }, link)
    }
}

impl Rollout {
    /// The links that are proven up, are routed over by now, and are not about to change or fade.
    pub(super) fn safe_links<'a>(&self, network: &'a Network) -> Mesh<'a> {
        let is_weak = |link: LinkIx| self.measured_costs[link] >= Some(WEAK_COST);
        let has_settled = |since| self.now >= since + self.settings.settle();
        let routed = self.up_since.iter().filter(|&(_, &since)| has_settled(since));
        let links = routed
            .map(|(&link, _)| link)
            .filter(|&link| !self.is_in_maintenance(link) && !is_weak(link));
        self.without_moving_links(Mesh::new(network, links))
    }

    pub(super) fn without_moving_links<'a>(&self, mut mesh: Mesh<'a>) -> Mesh<'a> {
        if SafetyRule::ReserveDetours.is_on() {
            self.moves
                .iter()
                .flat_map(|active| active.links())
                .for_each(|link| mesh.set(link, false));
        }
        mesh
    }

    pub(super) fn is_in_maintenance(&self, link: LinkIx) -> bool {
        self.network.links()[link].ends().iter().any(|end| self.rules.maintenance.contains(end))
    }
}
