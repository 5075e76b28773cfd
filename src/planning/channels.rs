//! Channels for links that would disturb each other: a graph colouring.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};

use fastrand::Rng;
use rstar::RTree;
use rstar::primitives::{GeomWithData, Line};

use super::problem::{Input, Problem};
use crate::model::geo::{angle_between, segments_meet};
use crate::model::network::LinkIx;

/// Steps of repair for each conflict that the first colouring leaves.
const REPAIR_STEPS: usize = 200;

/// Whether two links need different channels: they cross, or leave one site side by side.
///
/// A link between two sites at one position has no direction, and disturbs nothing.
pub fn interfere(input: &Input, x: LinkIx, y: LinkIx) -> bool {
    let (first, second) = (&input.network.links()[x], &input.network.links()[y]);
    if x == y
        || first.line.ground.0.min(second.line.ground.0) <= 0.0
        || !input.budgets[x].shares_band_with(&input.budgets[y])
    {
        return false;
    }
    match first.ends().into_iter().find(|site| second.ends().contains(site)) {
        Some(site) => {
            let apart = angle_between(first.aim(site).azimuth_deg, second.aim(site).azimuth_deg);
            apart < input.settings.beam_angle_deg
        }
        None => segments_meet(input.network.segment(x), input.network.segment(y)),
    }
}

/// The pairs of places in `links` whose links interfere, each once and in order.
pub fn interfering_pairs(input: &Input, links: &[LinkIx]) -> Vec<[usize; 2]> {
    let line = |(at, &link): (usize, &LinkIx)| {
        let [from, to] = input.network.segment(link);
        GeomWithData::new(Line::new(from, to), at)
    };
    let index = RTree::bulk_load(links.iter().enumerate().map(line).collect());
    let mut pairs: Vec<[usize; 2]> = (index.intersection_candidates_with_other_tree(&index))
        .map(|(x, y)| [x.data, y.data])
        .filter(|&[x, y]| x < y && interfere(input, links[x], links[y]))
        .collect();
    pairs.sort_unstable();
    pairs
}

/// A channel for each of `links`, counting from 1, and the pairs that had to share one.
///
/// A link that stands keeps its channel, because changing it would break the link. Where the
/// channels suffice, new links also keep clear of those being dropped, which overlap them in time.
pub fn assign(
    problem: &Problem,
    links: &[LinkIx],
    given: &[(LinkIx, u32)],
) -> (Vec<u32>, Vec<[LinkIx; 2]>) {
    let leaving = problem.in_force.keys().filter(|link| links.binary_search(link).is_err());
    let both: Vec<LinkIx> = links.iter().chain(leaving).copied().collect();
    let (mut channels, conflicts) = colour(problem, &both, given);
    if conflicts.is_empty() || both.len() == links.len() {
        channels.truncate(links.len());
        return (channels, conflicts);
    }
    colour(problem, links, given)
}

/// The channel that a link is on, or that the files give it.
pub fn standing(problem: &Problem, link: LinkIx) -> Option<u32> {
    problem
        .in_force
        .get(&link)
        .map(|setup| setup.channel)
        .or(problem.network.links()[link].spec.channel)
}

fn colour(
    problem: &Problem,
    links: &[LinkIx],
    given: &[(LinkIx, u32)],
) -> (Vec<u32>, Vec<[LinkIx; 2]>) {
    let pairs = interfering_pairs(problem, links);
    let mut rivals = vec![Vec::new(); links.len()];
    for &[x, y] in &pairs {
        rivals[x].push(y);
        rivals[y].push(x);
    }
    let settled = |&link: &LinkIx| {
        standing(problem, link).or(given.iter().find(|given| given.0 == link).map(|given| given.1))
    };
    let kept: Vec<Option<u32>> = links.iter().map(settled).collect();
    let mut colouring = Colouring {
        rivals,
        limits: links.iter().map(|&link| problem.budgets[link].channels()).collect(),
        channels: kept.iter().map(|channel| channel.unwrap_or(0)).collect(),
    };
    let open: Vec<usize> = (0..links.len()).filter(|&at| kept[at].is_none()).collect();
    colouring.most_constrained_first(&open);
    colouring.repair(&open);
    let channels = colouring.channels;
    let shared = pairs.into_iter().filter(|&[x, y]| channels[x] == channels[y]);
    let conflicts = shared.map(|pair| pair.map(|at| links[at])).collect();
    (channels, conflicts)
}

struct Colouring {
    rivals: Vec<Vec<usize>>,
    limits: Vec<u32>,
    /// 0 until assigned.
    channels: Vec<u32>,
}

impl Colouring {
    fn clashes(&self, at: usize, channel: u32) -> usize {
        self.rivals[at].iter().filter(|&&rival| self.channels[rival] == channel).count()
    }

    /// Brélaz's DSATUR, taking the least contested channel where none is free.
    fn most_constrained_first(&mut self, open: &[usize]) {
        let mut taken: Vec<BTreeSet<u32>> = (self.rivals.iter())
            .map(|rivals| {
                rivals.iter().map(|&rival| self.channels[rival]).filter(|&c| c > 0).collect()
            })
            .collect();
        let mut queue: BinaryHeap<_> =
            open.iter().map(|&at| (taken[at].len(), self.rivals[at].len(), Reverse(at))).collect();
        while let Some((_, _, Reverse(at))) = queue.pop() {
            if self.channels[at] > 0 {
                continue;
            }
            let channel = (1..=self.limits[at]).min_by_key(|&c| self.clashes(at, c)).unwrap_or(1);
            self.channels[at] = channel;
            for &rival in &self.rivals[at] {
                if self.channels[rival] == 0 && taken[rival].insert(channel) {
                    queue.push((taken[rival].len(), self.rivals[rival].len(), Reverse(rival)));
                }
            }
        }
    }

    /// Moves clashing links to channels that are no worse. Sideways steps let a clash wander
    /// to where it can be resolved.
    fn repair(&mut self, open: &[usize]) {
        let mut rng = Rng::with_seed(0);
        let clashing = |this: &Self, at: usize| this.clashes(at, this.channels[at]) > 0;
        let mut pending: Vec<usize> =
            open.iter().copied().filter(|&at| clashing(self, at)).collect();
        for _ in 0..REPAIR_STEPS * pending.len().min(100) {
            if pending.is_empty() {
                return;
            }
            let at = pending.swap_remove(rng.usize(..pending.len()));
            if !clashing(self, at) {
                continue;
            }
            let ranked = (1..=self.limits[at]).map(|c| (self.clashes(at, c), rng.u32(..), c));
            let channel = ranked.min().map_or(1, |(_, _, channel)| channel);
            self.channels[at] = channel;
            let touched = self.rivals[at].iter().chain([&at]).copied();
            for other in
                touched.filter(|&o| self.channels[o] == channel && open.binary_search(&o).is_ok())
            {
                if !pending.contains(&other) {
                    pending.push(other);
                }
            }
        }
    }
}
