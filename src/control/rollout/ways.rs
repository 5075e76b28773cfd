//! The ways round a link that is to be dropped.

use std::collections::{BTreeSet, VecDeque};

use super::Rollout;
use crate::model::graph::Mesh;
use crate::model::network::{LinkIx, Network};

/// Whether the mesh joins the two ends of `link`, taking the gateways as joined outside it.
pub fn joins(mesh: &Mesh, link: LinkIx) -> bool {
    let network = mesh.network();
    let ends = network.links()[link].ends();
    // Searching from both ends in turn finds a small stranded part without crossing the large one.
    let mut seen = ends.map(|end| BTreeSet::from([end]));
    let mut queues = ends.map(|end| VecDeque::from([end]));
    let mut has_gateway = [false; 2];
    loop {
        for side in 0..2 {
            let Some(site) = queues[side].pop_front() else {
                if has_gateway[side] && !queues[1 - side].is_empty() {
                    continue;
                }
                return false;
            };
            has_gateway[side] |= network.sites()[site].gateway;
            if has_gateway == [true; 2] || seen[1 - side].contains(&site) {
                return true;
            }
            let peers = mesh.at(site).iter().map(|&(_, peer)| peer);
            queues[side].extend(peers.filter(|&peer| seen[side].insert(peer)));
        }
    }
}

/// The links that traffic can count on.
pub struct Ways<'a> {
    working: Mesh<'a>,
    /// Those of them that no rain is expected to take.
    lasting: Mesh<'a>,
    fading: &'a BTreeSet<LinkIx>,
}

impl<'a> Ways<'a> {
    pub fn new(working: Mesh<'a>, fading: &'a BTreeSet<LinkIx>) -> Ways<'a> {
        let mut lasting = working.clone();
        fading.iter().for_each(|&link| lasting.set(link, false));
        Ways { working, lasting, fading }
    }

    pub fn has(&self, link: LinkIx) -> bool {
        self.working.has(link)
    }

    pub fn set(&mut self, link: LinkIx, on: bool) {
        self.working.set(link, on);
        self.lasting.set(link, on && !self.fading.contains(&link));
    }

    /// Whether they join the ends of `link`.
    pub fn go_round(&self, link: LinkIx) -> bool {
        joins(&self.working, link)
    }

    /// Whether they do so for as long as it would have.
    pub fn outlast(&self, link: LinkIx) -> bool {
        joins(if self.fading.contains(&link) { &self.working } else { &self.lasting }, link)
    }
}

impl Rollout {
    pub(super) fn relied<'a>(&self, network: &'a Network) -> Mesh<'a> {
        let routed =
            self.up_since.iter().filter(|&(_, &since)| self.now >= since + self.settings.settle());
        self.without_leaving(Mesh::new(
            network,
            routed.map(|(&link, _)| link).filter(|&link| !self.is_in_maintenance(link)),
        ))
    }

    pub(super) fn without_leaving<'a>(&self, mut mesh: Mesh<'a>) -> Mesh<'a> {
        let changing = self.moves.iter().flat_map(|active| active.add.union(&active.drop));
        changing.for_each(|&link| mesh.set(link, false));
        mesh
    }
}
