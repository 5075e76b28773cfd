//! Channels for links that would interfere with each other, found by graph colouring.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap};

use fastrand::Rng;
use petgraph::unionfind::UnionFind;
use rstar::RTree;
use rstar::primitives::{GeomWithData, Line};

use super::problem::{Input, Problem};
use crate::model::geo::{angle_between, segments_meet};
use crate::model::network::LinkIx;
use crate::model::radio::Budget;

/// Steps of repair for each conflict that the first colouring leaves.
const REPAIR_STEPS: usize = 200;

/// Conflicts beyond this many earn no further steps.
const MAX_CONFLICTS_REPAIRED: usize = 100;

/// Channels count from 1.
const UNASSIGNED: u32 = 0;

/// Whether two links need different channels: they cross, or leave one site side by side.
///
/// A link between two sites at one position has no direction, and interferes with nothing. The
/// links of one sector radio take turns on its channel.
pub fn interfere(input: &Input, x: LinkIx, y: LinkIx) -> bool {
    let (first, second) = (&input.network.links()[x], &input.network.links()[y]);
    if x == y
        || !(first.spec.medium.is_radio() && second.spec.medium.is_radio())
        || first.shares_a_sector_with(second)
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

/// The pairs of links that interfere, as positions in `links`, each once and in order.
pub fn interfering_pairs(input: &Input, links: &[LinkIx]) -> Vec<[usize; 2]> {
    let line = |(vertex, &link): (usize, &LinkIx)| {
        let [from, to] = input.network.segment(link);
        GeomWithData::new(Line::new(from, to), vertex)
    };
    let index = RTree::bulk_load(links.iter().enumerate().map(line).collect());
    let mut pairs: Vec<[usize; 2]> = (index.intersection_candidates_with_other_tree(&index))
        .map(|(x, y)| [x.data, y.data])
        .filter(|&[x, y]| x < y && interfere(input, links[x], links[y]))
        .collect();
    pairs.sort_unstable();
    pairs
}

/// A channel for each of `links`, and the pairs that had to share one.
///
/// A link that is up keeps its channel, because changing it would break the link. Where the
/// channels suffice, new links also keep clear of those being dropped, which overlap them in time.
pub fn assign(
    problem: &Problem,
    links: &[LinkIx],
    given: &[(LinkIx, u32)],
) -> (Vec<u32>, Vec<[LinkIx; 2]>) {
    let leaving = problem.in_force.keys().filter(|link| links.binary_search(link).is_err());
    let with_leaving: Vec<LinkIx> = links.iter().chain(leaving).copied().collect();
    let mut pairs = interfering_pairs(problem, &with_leaving);
    let (mut channels, conflicts) = colour(problem, &with_leaving, &pairs, given);
    if conflicts.is_empty() || with_leaving.len() == links.len() {
        channels.truncate(links.len());
        return (channels, conflicts);
    }
    pairs.retain(|&[_, later]| later < links.len());
    colour(problem, links, &pairs, given)
}

/// The channel that a link is on, or that the files give it.
pub fn current_channel(problem: &Problem, link: LinkIx) -> Option<u32> {
    problem
        .in_force
        .get(&link)
        .map(|setup| setup.channel)
        .or(problem.network.links()[link].spec.channel)
}

fn colour(
    problem: &Problem,
    links: &[LinkIx],
    pairs: &[[usize; 2]],
    given: &[(LinkIx, u32)],
) -> (Vec<u32>, Vec<[LinkIx; 2]>) {
    let leaders = sector_leaders(problem, links);
    let mut interferers = vec![Vec::new(); links.len()];
    for [x, y] in
        pairs.iter().map(|pair| pair.map(|vertex| leaders[vertex])).filter(|[x, y]| x != y)
    {
        interferers[x].push(y);
        interferers[y].push(x);
    }
    let decided = |&link: &LinkIx| {
        let chosen = given.iter().find(|&&(other, _)| other == link).map(|&(_, channel)| channel);
        let is_on_a_sector = problem.network.links()[link].sectors().next().is_some();
        current_channel(problem, link).or(chosen.filter(|_| !is_on_a_sector))
    };
    let mut kept: Vec<Option<u32>> = links.iter().map(decided).collect();
    for (vertex, &leader) in leaders.iter().enumerate() {
        kept[leader] = kept[leader].or(kept[vertex]);
    }
    let mut colouring = Colouring {
        interferers,
        budgets: links.iter().map(|&link| &problem.budgets[link]).collect(),
        channels: kept.iter().map(|channel| channel.unwrap_or(UNASSIGNED)).collect(),
    };
    let undecided: Vec<usize> = (0..links.len())
        .filter(|&vertex| kept[vertex].is_none() && leaders[vertex] == vertex)
        .collect();
    colouring.assign_greedily(&undecided);
    colouring.repair(&undecided);
    let channel = |vertex: usize| {
        current_channel(problem, links[vertex]).unwrap_or(colouring.channels[leaders[vertex]])
    };
    let channels: Vec<u32> = (0..links.len()).map(channel).collect();
    let shared = pairs.iter().filter(|&&[x, y]| channels[x] == channels[y]);
    let conflicts = shared.map(|pair| pair.map(|vertex| links[vertex])).collect();
    (channels, conflicts)
}

/// The links of one sector radio have one channel. For each of `links`, this gives the position of
/// the link that is coloured for all of them.
fn sector_leaders(problem: &Problem, links: &[LinkIx]) -> Vec<usize> {
    let (mut groups, mut first_on) = (UnionFind::new(links.len()), BTreeMap::new());
    for (vertex, &link) in links.iter().enumerate() {
        for sector in problem.network.links()[link].sectors() {
            groups.union(*first_on.entry(sector).or_insert(vertex), vertex);
        }
    }
    groups.into_labeling()
}

/// The interference graph, with one vertex for each link that is being coloured.
struct Colouring<'a> {
    interferers: Vec<Vec<usize>>,
    /// They say which channels each link's radios have.
    budgets: Vec<&'a Budget>,
    channels: Vec<u32>,
}

impl Colouring<'_> {
    fn conflicts_on(&self, vertex: usize, channel: u32) -> usize {
        self.interferers[vertex]
            .iter()
            .filter(|&&interferer| self.channels[interferer] == channel)
            .count()
    }

    /// Brélaz's DSATUR, taking the least contested channel where none is free.
    fn assign_greedily(&mut self, undecided: &[usize]) {
        let mut taken: Vec<BTreeSet<u32>> = (self.interferers.iter())
            .map(|interferers| {
                interferers
                    .iter()
                    .map(|&interferer| self.channels[interferer])
                    .filter(|&channel| channel != UNASSIGNED)
                    .collect()
            })
            .collect();
        let mut queue: BinaryHeap<_> = undecided
            .iter()
            .map(|&vertex| (taken[vertex].len(), self.interferers[vertex].len(), Reverse(vertex)))
            .collect();
        while let Some((_, _, Reverse(vertex))) = queue.pop() {
            if self.channels[vertex] != UNASSIGNED {
                continue;
            }
            let channel = self.budgets[vertex]
                .channels()
                .min_by_key(|&channel| self.conflicts_on(vertex, channel))
                .unwrap_or(1);
            self.channels[vertex] = channel;
            for &interferer in &self.interferers[vertex] {
                if self.channels[interferer] == UNASSIGNED && taken[interferer].insert(channel) {
                    queue.push((
                        taken[interferer].len(),
                        self.interferers[interferer].len(),
                        Reverse(interferer),
                    ));
                }
            }
        }
    }

    /// Moves links that are in conflict to channels that are no worse. Sideways steps let a
    /// conflict wander to where it can be resolved.
    fn repair(&mut self, undecided: &[usize]) {
        let mut rng = Rng::with_seed(0);
        let has_conflict =
            |this: &Self, vertex: usize| this.conflicts_on(vertex, this.channels[vertex]) > 0;
        let mut pending: Vec<usize> =
            undecided.iter().copied().filter(|&vertex| has_conflict(self, vertex)).collect();
        for _ in 0..REPAIR_STEPS * pending.len().min(MAX_CONFLICTS_REPAIRED) {
            if pending.is_empty() {
                return;
            }
            let vertex = pending.swap_remove(rng.usize(..pending.len()));
            if !has_conflict(self, vertex) {
                continue;
            }
            let ranked = self.budgets[vertex]
                .channels()
                .map(|channel| (self.conflicts_on(vertex, channel), rng.u32(..), channel));
            let channel = ranked.min().map_or(1, |(_, _, channel)| channel);
            self.channels[vertex] = channel;
            for &other in self.interferers[vertex].iter().chain([&vertex]) {
                let may_change =
                    self.channels[other] == channel && undecided.binary_search(&other).is_ok();
                if may_change && !pending.contains(&other) {
                    pending.push(other);
                }
            }
        }
    }
}
