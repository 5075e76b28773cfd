//! Ivanov and Nett's consolidation: each biconnected part of the mesh becomes one vertex, so that
//! asking for two links at every vertex asks for links between the parts.

use std::collections::BTreeSet;

use super::evaluator::Evaluator;
use crate::model::graph::{Mesh, Roots};
use crate::model::network::{PerSite, SiteIx};

/// The number of links that every vertex must have.
pub const MIN_DEGREE: usize = 2;

/// A block of fewer sites is a bridge or a single site, and so is not biconnected.
const MIN_BICONNECTED_SITES: usize = 3;

/// A vertex is numbered as its first site. The pattern search numbers its new stations after the
/// network's sites, so these are plain numbers rather than site indexes.
#[derive(Default)]
pub struct Vertices {
    /// Each site's vertex.
    pub of_site: Vec<usize>,
    /// How many more links each vertex needs.
    pub missing_links: Vec<usize>,
    /// How far the mesh is from being redundant, at 0. An island outweighs all weak points.
    pub faults: usize,
}

impl Vertices {
    /// Each of `sites` sites is a vertex of its own, and needs no further link.
    pub fn satisfied(sites: usize) -> Vertices {
        Vertices { of_site: (0..sites).collect(), missing_links: vec![0; sites], faults: 0 }
    }
}

/// Counts every site as built. Unless `merge_blocks` is set, each site is a vertex of its own.
pub fn consolidate(evaluator: &mut Evaluator, merge_blocks: bool) -> Vertices {
    let network = evaluator.network();
    let roots = evaluator.roots(&network.per_site(true));
    // Two or more gateways are joined outside the mesh.
    let joined_gateways = if roots.sites().len() > 1 { roots.sites().to_vec() } else { Vec::new() };

    let (mut blocks, islands) = blocks_and_islands(evaluator, roots);
    let is_weakly_attached = |&site: &SiteIx| {
        evaluator.blocks.block(site) == site && evaluator.blocks.hangs_on(site).is_some()
    };
    let faults =
        network.site_ixs().filter(is_weakly_attached).count() + network.sites().len() * islands;

    let joins_gateways = |block: &BTreeSet<SiteIx>| {
        !joined_gateways.is_empty() && joined_gateways.iter().all(|site| block.contains(site))
    };
    blocks.retain(|block| {
        merge_blocks && (block.len() >= MIN_BICONNECTED_SITES || joins_gateways(block))
    });
    let vertex_of = merge(&evaluator.mesh, &blocks);
    let neighbours = neighbours(&evaluator.mesh, &vertex_of);

    let missing_links = |site: SiteIx| {
        let is_vertex = vertex_of[site] == site;
        let is_joined_outside = joined_gateways.iter().any(|&gateway| vertex_of[gateway] == site);
        if is_vertex && !is_joined_outside {
            MIN_DEGREE.saturating_sub(neighbours[site].len())
        } else {
            0
        }
    };
    Vertices {
        of_site: vertex_of.iter().map(|vertex| vertex.index()).collect(),
        missing_links: network.site_ixs().map(missing_links).collect(),
        faults,
    }
}

/// The sites of each block, including the cut site that it hangs on, and the number of islands
/// that have no path to `roots`. Leaves the analysis of the whole mesh in the evaluator.
fn blocks_and_islands(
    evaluator: &mut Evaluator,
    mut roots: Roots,
) -> (Vec<BTreeSet<SiteIx>>, usize) {
    let network = evaluator.network();
    let mut members = network.per_site(BTreeSet::new());
    let mut is_assigned = network.per_site(false);
    let mut island_roots = Vec::new();
    loop {
        evaluator.blocks.search(&evaluator.mesh, &roots, |_| true);
        let blocks = &evaluator.blocks;
        for &site in blocks.order() {
            if std::mem::replace(&mut is_assigned[site], true) {
                continue;
            }
            // The search gives all roots one block, but an island's must be kept apart.
            let block = match island_roots.last() {
                Some(&root) if blocks.weak_points(site) == Some(0) => root,
                _ => blocks.block(site),
            };
            members[block].insert(site);
            members[block].extend(blocks.hangs_on(site));
        }
        let Some(unreached) = is_assigned.position(|&is_assigned| !is_assigned) else {
            return (members.into(), island_roots.len());
        };
        roots.add_island(unreached);
        island_roots.push(unreached);
    }
}

/// Each site's vertex. A site that two blocks share stays a vertex of its own.
fn merge(mesh: &Mesh, blocks: &[BTreeSet<SiteIx>]) -> PerSite<SiteIx> {
    let mut memberships = mesh.network().per_site(0);
    for &site in blocks.iter().flatten() {
        memberships[site] += 1;
    }
    let mut vertex_of: PerSite<SiteIx> = mesh.network().site_ixs().collect();
    for block in blocks {
        let unshared: Vec<SiteIx> =
            block.iter().copied().filter(|&site| memberships[site] == 1).collect();
        for &site in &unshared {
            vertex_of[site] = unshared[0];
        }
    }
    vertex_of
}

/// The other vertices that each vertex has a link to.
fn neighbours(mesh: &Mesh, vertex_of: &PerSite<SiteIx>) -> PerSite<BTreeSet<SiteIx>> {
    let mut neighbours = mesh.network().per_site(BTreeSet::new());
    for link in mesh.links() {
        let [a, b] = mesh.network().links()[link].ends().map(|site| vertex_of[site]);
        if a != b {
            neighbours[a].insert(b);
            neighbours[b].insert(a);
        }
    }
    neighbours
}
