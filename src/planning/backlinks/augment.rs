//! Link augmentation (section III-D): spare radios go to the links that save the most hops.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::model::graph::{Mesh, Paths, Roots};
use crate::model::network::{LinkIx, PerSite, SiteIx};
use crate::planning::problem::Problem;

/// With up to this many candidates, all are ranked again after each new link, as in the paper.
/// With more, a link is ranked again only when it reaches the front of the queue.
const MAX_LINKS_FOR_FULL_RANKING: usize = 2000;

pub fn shorten_paths(problem: &Problem, candidates: &Mesh, roots: &Roots, mesh: &mut Mesh) {
    let paths = Paths::hops(mesh, roots.sites());
    let mut hops = Hops {
        to_root: problem.sites().map(|site| paths.distance(site).unwrap_or(0)).collect(),
        changed: Vec::new(),
    };
    let options: Vec<LinkIx> =
        candidates.links().filter(|&link| problem.is_expected_up(link)).collect();
    let rank = |hops: &mut Hops, mesh: &Mesh, link: LinkIx| {
        let saved =
            if mesh.has(link) || !problem.has_room(mesh, link) { 0 } else { hops.add(mesh, link) };
        hops.undo();
        (saved > 0)
            .then(|| (saved, problem.outlook.links[link].capacity.0.to_bits(), Reverse(link)))
    };
    loop {
        let mut queue: BinaryHeap<_> =
            options.iter().filter_map(|&link| rank(&mut hops, mesh, link)).collect();
        if queue.is_empty() {
            return;
        }
        while let Some((_, _, Reverse(link))) = queue.pop() {
            let Some(now) = rank(&mut hops, mesh, link) else { continue };
            if queue.peek().is_some_and(|next| *next > now) {
                queue.push(now);
                continue;
            }
            hops.add(mesh, link);
            hops.changed.clear();
            mesh.set(link, true);
            if options.len() <= MAX_LINKS_FOR_FULL_RANKING {
                break;
            }
        }
    }
}

/// Each site's hops to a root.
struct Hops {
    to_root: PerSite<u64>,
    /// The sites that the last link brought nearer, with their hops before.
    changed: Vec<(SiteIx, u64)>,
}

impl Hops {
    /// Updates the hops as if `link` were added, and returns how many that saves over all sites.
    fn add(&mut self, mesh: &Mesh, link: LinkIx) -> u64 {
        let [a, b] = mesh.network().links()[link].ends();
        self.shorten_to(a, self.to_root[b] + 1);
        self.shorten_to(b, self.to_root[a] + 1);
        let (mut next, mut saved) = (0, 0);
        while let Some(&(site, before)) = self.changed.get(next) {
            next += 1;
            saved += before - self.to_root[site];
            for &(_, peer) in mesh.at(site) {
                self.shorten_to(peer, self.to_root[site] + 1);
            }
        }
        saved
    }

    fn shorten_to(&mut self, site: SiteIx, hops: u64) {
        if hops < self.to_root[site] {
            self.changed.push((site, std::mem::replace(&mut self.to_root[site], hops)));
        }
    }

    fn undo(&mut self) {
        self.changed.drain(..).for_each(|(site, before)| self.to_root[site] = before);
    }
}
