//! Link augmentation (section III-D): spare radios go to the links that save the most hops.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::model::graph::{Mesh, Paths, Roots};
use crate::model::network::{LinkIx, PerSite, SiteIx};
use crate::planning::problem::Problem;

/// Up to this many candidates, all are weighed anew after each link, as in the paper. Beyond it
/// a link is weighed anew only when it comes up for choice.
const MAX_FOR_EXACT_GREED: usize = 2000;

pub fn shorten_paths(problem: &Problem, candidates: &Mesh, roots: &Roots, mesh: &mut Mesh) {
    let paths = Paths::hops(mesh, roots.sites());
    let mut hops = Hops {
        of: problem.sites().map(|site| paths.distance(site).unwrap_or(0)).collect(),
        changed: Vec::new(),
    };
    let open: Vec<LinkIx> = candidates.links().filter(|&link| problem.is_live(link)).collect();
    let rank = |hops: &mut Hops, mesh: &Mesh, link: LinkIx| {
        let saved =
            if mesh.has(link) || !problem.has_room(mesh, link) { 0 } else { hops.add(mesh, link) };
        hops.undo();
        (saved > 0)
            .then(|| (saved, problem.outlook.links[link].capacity.0.to_bits(), Reverse(link)))
    };
    loop {
        let mut queue: BinaryHeap<_> =
            open.iter().filter_map(|&link| rank(&mut hops, mesh, link)).collect();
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
            if open.len() <= MAX_FOR_EXACT_GREED {
                break;
            }
        }
    }
}

/// Each site's hops to a root.
struct Hops {
    of: PerSite<u64>,
    /// The sites that the last link brought nearer, with their hops before.
    changed: Vec<(SiteIx, u64)>,
}

impl Hops {
    /// Returns how many hops the link saves in all.
    fn add(&mut self, mesh: &Mesh, link: LinkIx) -> u64 {
        let [a, b] = mesh.network().links()[link].ends();
        self.offer(a, self.of[b] + 1);
        self.offer(b, self.of[a] + 1);
        let (mut next, mut saved) = (0, 0);
        while let Some(&(site, before)) = self.changed.get(next) {
            next += 1;
            saved += before - self.of[site];
            for &(_, peer) in mesh.at(site) {
                self.offer(peer, self.of[site] + 1);
            }
        }
        saved
    }

    fn offer(&mut self, site: SiteIx, hops: u64) {
        if hops < self.of[site] {
            self.changed.push((site, std::mem::replace(&mut self.of[site], hops)));
        }
    }

    fn undo(&mut self) {
        self.changed.drain(..).for_each(|(site, before)| self.of[site] = before);
    }
}
