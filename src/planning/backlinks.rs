//! Dong and Bejerano's meshes of bounded degree (2007): BBA and SRA, then link augmentation.
//!
//! On a unit disk graph BBA needs at most 10 radios a site, and SRA 6 if the graph has no cut
//! site. On any graph both keep every second path that the candidates offer.

mod augment;
mod tree;

use super::problem::Problem;
use super::settings::Redundancy;
use crate::model::graph::{Blocks, Mesh, Roots};
use crate::model::network::LinkIx;
use tree::Tree;

#[derive(Clone, Copy, PartialEq)]
pub enum Variant {
    /// A depth-first tree and its backlinks that are not nested (section III-B).
    Bba,
    /// That, then backlink shifting and tree edge removal (section III-C).
    Sra,
}

impl Variant {
    /// The most links that a site gets on a unit disk graph, as the paper proves.
    fn degree_bound(self) -> usize {
        match self {
            Variant::Bba => 10,
            Variant::Sra => 6,
        }
    }
}

pub fn choose<'a>(problem: &Problem<'a>, variant: Variant) -> Mesh<'a> {
    let candidates = problem.candidates();
    let roots = problem.roots(&candidates);
    let mut mesh =
        sparse(problem, &fastest_sufficient(problem, &candidates, &roots), &roots, variant);
    // Leaving out slow links can leave a graph that is no unit disk graph, and so break the bound.
    if mesh.max_degree() > variant.degree_bound() {
        let whole = sparse(problem, &candidates, &roots, variant);
        mesh = std::cmp::min_by_key(mesh, whole, Mesh::max_degree);
    }
    problem.required().links().for_each(|link| mesh.set(link, true));
    augment::shorten_paths(problem, &candidates, &roots, &mut mesh);
    mesh
}

/// The first phase: a sparse mesh that is as well connected as `full`.
pub fn sparse<'a>(problem: &Problem, full: &Mesh<'a>, roots: &Roots, variant: Variant) -> Mesh<'a> {
    // Section III-F: a tree of fast links gives a fast mesh. Among equals, long ones save hops.
    let preference = |link: LinkIx| {
        let capacity = problem.outlook.links[link].capacity.0;
        std::cmp::Reverse((capacity.to_bits(), problem.network.links()[link].length_key()))
    };
    let mut tree = Tree::search(full, roots, preference);
    tree.drop_nested_backlinks();
    if variant == Variant::Sra {
        tree.shift_backlinks();
        tree.remove_tree_edges();
    }
    let mut mesh = tree.into_mesh();
    // The paper's graphs have one link for each pair. Here a second one may protect a bridge.
    for (bridge, _) in Blocks::of(&mesh, roots).bridges() {
        let [a, b] = full.network().links()[bridge].ends();
        let mut parallel = full.network().links_between(a, b).iter().copied();
        parallel
            .find(|&link| link != bridge && full.has(link))
            .inspect(|&link| mesh.set(link, true));
    }
    mesh
}

/// The fastest candidates that are as well connected as all of them (section III-F).
fn fastest_sufficient<'a>(problem: &Problem, candidates: &Mesh<'a>, roots: &Roots) -> Mesh<'a> {
    let capacity = |link: LinkIx| problem.outlook.links[link].capacity.0;
    let at_least = |min_mbps: f64| {
        Mesh::new(
            candidates.network(),
            candidates.links().filter(|&link| capacity(link) >= min_mbps),
        )
    };
    // Among meshes that reach the same sites, more links never raise the other two counts.
    let faults = |mesh: &Mesh| {
        let blocks = Blocks::of(mesh, roots);
        let cuts = if problem.settings.connectivity == Redundancy::Node {
            blocks.cuts().count()
        } else {
            0
        };
        let unreachable = problem.sites().filter(|&site| !blocks.reaches(site)).count();
        (unreachable, blocks.bridges().count(), cuts)
    };
    let mut rates: Vec<f64> = candidates.links().map(capacity).collect();
    rates.sort_by(|a, b| b.total_cmp(a));
    rates.dedup();
    let best = faults(candidates);
    let enough = rates.partition_point(|&min_mbps| faults(&at_least(min_mbps)) != best);
    at_least(rates.get(enough).copied().unwrap_or(0.0))
}

#[cfg(test)]
mod tests;
