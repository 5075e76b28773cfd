//! Meshes to start the search from: a tree grown from the roots, then links across its blocks.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rayon::prelude::*;

use super::goal::Goal;
use super::widen;
use crate::model::graph::{Blocks, Mesh};
use crate::model::network::{LinkIx, SiteIx};
use crate::planning::problem::Role;
use crate::planning::routing::cost_metric;
use crate::weather::outlook::Scenarios;

/// Each round mends many blocks at once, so few rounds are ever needed.
const AUGMENT_ROUNDS: usize = 32;

/// The links in force, as far as the rules and the radios allow.
pub fn standing<'a>(goal: &Goal<'a>) -> Mesh<'a> {
    let mut mesh = goal.required();
    keep(goal, &mut mesh, |_| true);
    mesh
}

/// One mesh built on the links in force, and one on only those that the rain cannot take.
pub fn starts<'a>(goal: &Goal<'a>) -> Vec<Mesh<'a>> {
    let mut safe = goal.required();
    keep(goal, &mut safe, |link| goal.survives(link) == Scenarios::ALL);
    let mut starts = vec![standing(goal)];
    if !safe.links().eq(starts[0].links()) {
        starts.push(safe);
    }
    let complete = |start: &Mesh<'a>| {
        let mut completed = start.clone();
        let mesh = &mut completed;
        // The tree leaves each site a radio for a second path, unless that strands someone.
        grow(goal, mesh, 1);
        grow(goal, mesh, 0);
        protect(goal, mesh);
        completed
    };
    // Only a large network is worth handing to other threads.
    if goal.sites().len() > super::MAX_SEARCHED_WHOLE {
        starts.par_iter().map(complete).collect()
    } else {
        starts.iter().map(complete).collect()
    }
}

/// A mesh that reaches sites which `mesh` strands for want of radios, if one is found.
pub fn wider<'a>(goal: &Goal<'a>, mesh: &Mesh<'a>) -> Option<Mesh<'a>> {
    // It minds no moves, so a mesh that works is put through it only if many sites stand to gain.
    let least = if goal.threshold > 0.0 { (goal.sites().len() / 20).max(10) } else { 1 };
    let stranded = Some(widen::stranded(goal, mesh)).filter(|sites| sites.len() >= least)?;
    let mut wider = widen::widen(goal, mesh, &stranded)?;
    for link in mesh.links() {
        if !wider.has(link) && goal.has_room(&wider, link) {
            wider.set(link, true);
        }
    }
    protect(goal, &mut wider);
    Some(wider)
}

/// Spends the radios that reach leaves over.
fn protect(goal: &Goal, mesh: &mut Mesh) {
    augment(goal, mesh, |link| goal.is_live(link));
    keep(goal, mesh, |_| true);
    augment(goal, mesh, |link| !goal.shunned[link]);
    join_strays(goal, mesh);
}

fn keep(goal: &Goal, mesh: &mut Mesh, wanted: impl Fn(LinkIx) -> bool) {
    for &link in goal.in_force.keys() {
        if goal.roles[link] == Role::Free
            && wanted(link)
            && !mesh.has(link)
            && goal.has_room(mesh, link)
        {
            mesh.set(link, true);
        }
    }
}

/// Reaches sites over the safest links first (Prim), and among equals by the cheapest path
/// (Dijkstra). Links that the mesh already has come before new ones.
fn grow(goal: &Goal, mesh: &mut Mesh, reserve: usize) {
    let mut reached = goal.network.per_site(false);
    let mut queue: BinaryHeap<_> =
        goal.roots.sites().iter().map(|&root| Reverse((0, false, 0, 0, root, None))).collect();
    while let Some(Reverse((_, is_new, distance, _, site, link))) = queue.pop() {
        if reached[site] {
            continue;
        }
        if let Some(link) = link.filter(|_| is_new) {
            let parent = goal.peer(link, site);
            let spared = if goal.radios[parent] > 2 { reserve } else { 0 };
            if mesh.degree(parent) + spared >= goal.radios[parent] || !goal.has_room(mesh, link) {
                continue;
            }
            mesh.set(link, true);
        }
        reached[site] = true;
        for &(link, peer) in goal.candidates.at(site).iter().filter(|&&(_, peer)| !reached[peer]) {
            // A peer with no way onward should not take a radio from one that leads to others.
            let onward = goal.candidates.degree(peer).min(goal.radios[peer]).min(3);
            let distance = distance + cost_metric(goal, link);
            let length = goal.network.links()[link].line.length.0 as u64;
            let tie_break = ((3 - onward as u64) << 32) + length;
            queue.push(Reverse((
                goal.survives(link).missing(),
                !mesh.has(link),
                distance,
                tie_break,
                peer,
                Some(link),
            )));
        }
    }
}

/// Gives each exposed block a link to a less exposed one, starting with the most exposed.
fn augment(goal: &Goal, mesh: &mut Mesh, counts: impl Fn(LinkIx) -> bool + Copy) {
    let mut blocks = Blocks::default();
    for _ in 0..AUGMENT_ROUNDS {
        blocks.search(mesh, &goal.roots, counts);
        let mut exposed: Vec<SiteIx> =
            goal.sites().filter(|&site| blocks.weak_points(site) > Some(0)).collect();
        exposed.sort_by_key(|&site| Reverse(blocks.weak_points(site)));
        let mut mended = goal.network.per_site(false);
        let mut progressed = false;
        for site in exposed {
            if mended[blocks.block(site)] {
                continue;
            }
            let helps = |&link: &LinkIx| {
                let peer = goal.peer(link, site);
                counts(link)
                    && !mesh.has(link)
                    && blocks.reaches(peer)
                    && !blocks.share_a_block(site, peer)
                    && goal.has_room(mesh, link)
            };
            // Two leaves mend each other with one link.
            let rank = |&link: &LinkIx| {
                let peer = goal.peer(link, site);
                (goal.survives(link).missing(), mesh.degree(peer) > 1, blocks.weak_points(peer))
            };
            let Some(link) = goal.choices[site].iter().copied().filter(helps).min_by_key(rank)
            else {
                continue;
            };
            mesh.set(link, true);
            progressed = true;
            // What lay between the two ends may be mended too; the next round will tell.
            for end in [site, goal.peer(link, site)] {
                for block in blocks.blocks_above(end) {
                    if std::mem::replace(&mut mended[block], true) {
                        break;
                    }
                }
            }
        }
        if !progressed {
            return;
        }
    }
}

/// Links up sites that found no free radio to reach, so that one later move can win them all.
fn join_strays(goal: &Goal, mesh: &mut Mesh) {
    let blocks = Blocks::of(mesh, &goal.roots);
    for site in goal.sites().filter(|&site| !blocks.reaches(site)) {
        for &link in &goal.choices[site] {
            let peer = goal.peer(link, site);
            let is_new = mesh.degree(site).min(mesh.degree(peer)) == 0;
            if is_new && !blocks.reaches(peer) && goal.has_room(mesh, link) {
                mesh.set(link, true);
            }
        }
    }
}
