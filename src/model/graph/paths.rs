//! Shortest paths to the nearest of several sites (Dijkstra).

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::Mesh;
use crate::model::network::{LinkIx, PerSite, SiteIx};

const UNREACHED: u64 = u64::MAX;

/// The result of one search. The next search reuses its buffers.
#[derive(Clone, Debug, Default)]
pub struct Paths {
    distance: PerSite<u64>,
    next_hop: PerSite<Option<(LinkIx, SiteIx)>>,
    order: Vec<SiteIx>,
    queue: BinaryHeap<Reverse<(u64, SiteIx)>>,
}

impl Paths {
    /// The fewest hops to any of `sinks`.
    pub fn hops(mesh: &Mesh, sinks: &[SiteIx]) -> Paths {
        let mut paths = Paths::default();
        paths.search(mesh, sinks, |_, _| Some(1));
        paths
    }

    /// Finds each site's shortest path to any of `sinks`.
    ///
    /// `length(link, site)` is the length of leaving `site` over `link`, or `None` if that is not allowed.
    /// Lengths are whole numbers so that ties are exact.
    pub fn search(
        &mut self,
        mesh: &Mesh,
        sinks: &[SiteIx],
        length: impl Fn(LinkIx, SiteIx) -> Option<u64>,
    ) {
        let sites = mesh.network().sites().len();
        self.distance.clear();
        self.distance.resize(sites, UNREACHED);
        self.next_hop.clear();
        self.next_hop.resize(sites, None);
        self.order.clear();
        for &sink in sinks {
            self.distance[sink] = 0;
            self.queue.push(Reverse((0, sink)));
        }
        while let Some(Reverse((distance, site))) = self.queue.pop() {
            if distance > self.distance[site] {
                continue;
            }
            self.order.push(site);
            for &(link, peer) in mesh.at(site) {
                let Some(length) = length(link, peer) else { continue };
                let via_site = distance.saturating_add(length);
                if via_site < self.distance[peer] {
                    self.distance[peer] = via_site;
                    self.next_hop[peer] = Some((link, site));
                    self.queue.push(Reverse((via_site, peer)));
                }
            }
        }
    }

    pub fn distance(&self, site: SiteIx) -> Option<u64> {
        Some(self.distance[site]).filter(|&distance| distance != UNREACHED)
    }

    /// The sites that were reached, nearest first.
    pub fn order(&self) -> &[SiteIx] {
        &self.order
    }

    /// The steps from `site` to its sink: each link with the site that it is entered from.
    pub fn path(&self, mut site: SiteIx) -> impl Iterator<Item = (LinkIx, SiteIx)> + '_ {
        std::iter::from_fn(move || {
            let (link, next_hop) = self.next_hop[site]?;
            Some((link, std::mem::replace(&mut site, next_hop)))
        })
    }
}
