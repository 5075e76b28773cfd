//! Meshes to start the search from: a tree grown from the roots, then links across its blocks.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rayon::prelude::*;

use super::goal::Goal;
use super::{is_city, widen};
use crate::model::graph::{Blocks, Mesh};
use crate::model::network::{LinkIx, PerSite, SiteIx};
use crate::planning::Alignment;
use crate::planning::routing::cost_metric;
use crate::weather::outlook::Scenarios;

/// Each round protects many blocks at once, so few rounds are ever needed.
const MAX_PROTECTION_ROUNDS: usize = 32;

/// The search for reach ignores the price of moves. It may rebuild a working mesh only to connect
/// at least this many sites, and at least one site in so many.
const MIN_SITES_WORTH_REBUILDING: usize = 10;
const REBUILD_FOR_ONE_SITE_IN: usize = 20;

/// A site that can have this many links lets the tree branch, and more are no better.
const BRANCHING_DEGREE: usize = 3;

/// The links in force, as far as the rules and the radios allow.
pub fn current_mesh<'a>(goal: &Goal<'a>) -> Mesh<'a> {
    mesh_of(goal, goal.in_force)
}

/// Any links, as far as the rules and the radios allow.
pub fn mesh_of<'a>(goal: &Goal<'a>, links: &Alignment) -> Mesh<'a> {
    let mut mesh = goal.required();
    add_those_that_fit(goal, &mut mesh, links.keys().copied());
    mesh
}

/// One mesh built on the links in force, and one on only those that survive every scenario.
pub fn starting_meshes<'a>(goal: &Goal<'a>) -> Vec<Mesh<'a>> {
    let mut safe = goal.required();
    keep_links_in_force(goal, &mut safe, |link| goal.survives(link) == Scenarios::ALL);
    let mut meshes = vec![current_mesh(goal)];
    if !safe.links().eq(meshes[0].links()) {
        meshes.push(safe);
    }
    meshes.extend(with_backbone(goal));
    let complete = |mesh: &mut Mesh<'a>| {
        // The tree leaves each site a radio for a second path, unless that strands another site.
        grow_tree(goal, mesh, 1);
        grow_tree(goal, mesh, 0);
        use_spare_radios(goal, mesh);
    };
    // Only a large network is worth handing to other threads.
    if is_city(goal.network) {
        meshes.par_iter_mut().for_each(complete);
    } else {
        meshes.iter_mut().for_each(complete);
    }
    meshes
}

/// The storm's backbone and the links in force that fit beside it, if some of it is missing.
fn with_backbone<'a>(goal: &Goal<'a>) -> Option<Mesh<'a>> {
    let backbone = &goal.storm.as_ref()?.backbone;
    backbone.iter().find(|&&link| !goal.is_in_force[link])?;
    let mut mesh = goal.required();
    backbone.iter().for_each(|&link| mesh.set(link, true));
    keep_links_in_force(goal, &mut mesh, |_| true);
    Some(mesh)
}

/// A mesh that connects sites which `mesh` leaves stranded for lack of radios, if one is found.
pub fn with_wider_reach<'a>(goal: &Goal<'a>, mesh: &Mesh<'a>) -> Option<Mesh<'a>> {
    let min_stranded = if goal.charges_for_moves() {
        (goal.sites().len() / REBUILD_FOR_ONE_SITE_IN).max(MIN_SITES_WORTH_REBUILDING)
    } else {
        1
    };
    let stranded = widen::stranded_sites(goal, mesh);
    if stranded.len() < min_stranded {
        return None;
    }
    let mut wider = widen::widen(goal, mesh, &stranded)?;
    for link in mesh.links() {
        if !wider.has(link) && goal.has_room(&wider, link) {
            wider.set(link, true);
        }
    }
    use_spare_radios(goal, &mut wider);
    Some(wider)
}

/// Spends the radios that are left once as many sites as possible have a path.
fn use_spare_radios(goal: &Goal, mesh: &mut Mesh) {
    add_second_paths(goal, mesh, |link| goal.is_expected_up(link));
    keep_links_in_force(goal, mesh, |_| true);
    add_second_paths(goal, mesh, |link| !goal.unreliable[link]);
    link_stranded_sites(goal, mesh);
}

fn keep_links_in_force(goal: &Goal, mesh: &mut Mesh, is_wanted: impl Fn(LinkIx) -> bool) {
    add_those_that_fit(goal, mesh, goal.in_force.keys().copied().filter(|&link| is_wanted(link)));
}

fn add_those_that_fit(goal: &Goal, mesh: &mut Mesh, links: impl Iterator<Item = LinkIx>) {
    for link in links {
        if goal.is_free(link) && !mesh.has(link) && goal.has_room(mesh, link) {
            mesh.set(link, true);
        }
    }
}

/// One way for the tree to reach a site. The smallest is taken first, so the order of the fields
/// is the order of preference.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Branch {
    failing_scenarios: u32,
    is_new: bool,
    path_cost: u64,
    /// A site with no way onward should not take a radio from one that leads to others.
    onward_degree: Reverse<usize>,
    length_m: u64,
    site: SiteIx,
    /// `None` for a root.
    link: Option<LinkIx>,
}

impl Branch {
    fn root(site: SiteIx) -> Branch {
        Branch {
            failing_scenarios: 0,
            is_new: false,
            path_cost: 0,
            onward_degree: Reverse(BRANCHING_DEGREE),
            length_m: 0,
            site,
            link: None,
        }
    }

    /// Continues this branch over `link` to `peer`.
    fn extended(&self, goal: &Goal, mesh: &Mesh, link: LinkIx, peer: SiteIx) -> Branch {
        let lacking_radios = goal.candidates.radios_in_use(peer).saturating_sub(goal.radios[peer]);
        let max_degree = goal.candidates.degree(peer) - lacking_radios;
        Branch {
            failing_scenarios: goal.survives(link).missing(),
            is_new: !mesh.has(link),
            path_cost: self.path_cost + cost_metric(goal, link),
            onward_degree: Reverse(max_degree.min(BRANCHING_DEGREE)),
            length_m: goal.network.links()[link].line.length.0 as u64,
            site: peer,
            link: Some(link),
        }
    }
}

/// Reaches sites over the safest links first (Prim), and among equals by the cheapest path
/// (Dijkstra). A site with more than two radios keeps `reserved_radios` of them free.
fn grow_tree(goal: &Goal, mesh: &mut Mesh, reserved_radios: usize) {
    let fits = |mesh: &Mesh, link: LinkIx, parent: SiteIx| {
        let reserved = if goal.radios[parent] > 2 { reserved_radios } else { 0 };
        let may_spend = mesh.radios_in_use(parent) + reserved < goal.radios[parent];
        (may_spend || !goal.network.links()[link].takes_radio(parent)) && goal.has_room(mesh, link)
    };
    let mut reached = goal.network.per_site(false);
    let mut queue: BinaryHeap<_> =
        goal.roots.sites().iter().map(|&root| Reverse(Branch::root(root))).collect();
    while let Some(Reverse(branch)) = queue.pop() {
        if reached[branch.site] {
            continue;
        }
        if let Some(link) = branch.link.filter(|_| branch.is_new) {
            if !fits(mesh, link, goal.peer(link, branch.site)) {
                continue;
            }
            mesh.set(link, true);
        }
        reached[branch.site] = true;
        for &(link, peer) in goal.candidates.at(branch.site) {
            // The mesh only grows, so a link that does not fit now never will.
            if !reached[peer] && (mesh.has(link) || fits(mesh, link, branch.site)) {
                queue.push(Reverse(branch.extended(goal, mesh, link, peer)));
            }
        }
    }
}

/// Gives each exposed block a link to another block, starting with the most exposed. Only usable
/// links count as paths.
fn add_second_paths(goal: &Goal, mesh: &mut Mesh, is_usable: impl Fn(LinkIx) -> bool + Copy) {
    let mut blocks = Blocks::default();
    for _ in 0..MAX_PROTECTION_ROUNDS {
        blocks.search(mesh, &goal.roots, is_usable);
        let mut exposed: Vec<SiteIx> =
            goal.sites().filter(|&site| blocks.weak_points(site) > Some(0)).collect();
        exposed.sort_by_key(|&site| Reverse(blocks.weak_points(site)));

        let mut is_handled = goal.network.per_site(false);
        let mut has_added = false;
        for site in exposed {
            if is_handled[blocks.block(site)] {
                continue;
            }
            let Some(link) = best_second_path(goal, mesh, &blocks, site, is_usable) else {
                continue;
            };
            mesh.set(link, true);
            has_added = true;
            // The blocks between the two ends may be protected too. The next round will tell.
            mark_blocks_above(&blocks, site, &mut is_handled);
            mark_blocks_above(&blocks, goal.peer(link, site), &mut is_handled);
        }
        if !has_added {
            return;
        }
    }
}

fn best_second_path(
    goal: &Goal,
    mesh: &Mesh,
    blocks: &Blocks,
    site: SiteIx,
    is_usable: impl Fn(LinkIx) -> bool,
) -> Option<LinkIx> {
    let helps = |&link: &LinkIx| {
        let peer = goal.peer(link, site);
        is_usable(link)
            && !mesh.has(link)
            && blocks.reaches(peer)
            && !blocks.share_a_block(site, peer)
            && goal.has_room(mesh, link)
    };
    // Prefer a safe link, then one to a leaf, because one link protects two leaves.
    let rank = |&link: &LinkIx| {
        let peer = goal.peer(link, site);
        (goal.survives(link).missing(), mesh.degree(peer) > 1, blocks.weak_points(peer))
    };
    goal.options[site].iter().copied().filter(helps).min_by_key(rank)
}

fn mark_blocks_above(blocks: &Blocks, site: SiteIx, is_marked: &mut PerSite<bool>) {
    for block in blocks.blocks_above(site) {
        if is_marked[block] {
            break;
        }
        is_marked[block] = true;
    }
}

/// Links stranded sites to each other, so that one later move can connect them all.
fn link_stranded_sites(goal: &Goal, mesh: &mut Mesh) {
    let blocks = Blocks::of(mesh, &goal.roots);
    for site in goal.sites().filter(|&site| !blocks.reaches(site)) {
        for &link in &goal.options[site] {
            let peer = goal.peer(link, site);
            let one_is_isolated = mesh.degree(site) == 0 || mesh.degree(peer) == 0;
            if one_is_isolated && !blocks.reaches(peer) && goal.has_room(mesh, link) {
                mesh.set(link, true);
            }
        }
    }
}
