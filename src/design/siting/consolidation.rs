//! Ivanov and Nett's consolidation: each biconnected part becomes one vertex, so that asking two
//! links of every vertex asks for links between the parts.

use std::collections::BTreeSet;

use super::ground::Ground;
use crate::model::network::{PerSite, SiteIx};

#[derive(Default)]
pub struct Vertices {
    /// Each site's vertex.
    pub of: Vec<usize>,
    /// How many links each vertex lacks for the minimum degree of two.
    pub lacks: Vec<usize>,
    /// The parts that are cut off, and those that hang on others. It is 0 for a redundant mesh.
    pub faults: usize,
}

/// Every site of the ground counts as built. Without `merge` each is a vertex of its own.
pub fn vertices(ground: &mut Ground, merge: bool) -> Vertices {
    let network = ground.network();
    let count = network.sites().len();
    let mut roots = ground.roots(&network.per_site(true));
    let gateways = roots.sites().to_vec();
    let (mut blocks, mut islands): (PerSite<BTreeSet<SiteIx>>, usize) =
        (network.per_site(BTreeSet::new()), 0);
    ground.blocks.search(&ground.mesh, &roots, |_| true);
    let mut found = network.per_site(false);
    loop {
        for &site in ground.blocks.order() {
            let block = ground.blocks.block(site);
            // An island's own block has the name of the gateways', so it takes its root's instead.
            let is_top = ground.blocks.weak_points(site) == Some(0) && islands > 0;
            let name = if is_top { roots.sites()[roots.sites().len() - 1] } else { block };
            if !std::mem::replace(&mut found[site], true) {
                blocks[name].extend(ground.blocks.hangs_on(site).into_iter().chain([site]));
            }
        }
        let Some(stray) = found.position(|found| !found) else { break };
        roots.add_island(stray);
        islands += 1;
        ground.blocks.search(&ground.mesh, &roots, |_| true);
    }
    let hanging = network.site_ixs().filter(|&site| {
        ground.blocks.block(site) == site && ground.blocks.hangs_on(site).is_some()
    });
    let faults = hanging.count() + count * islands;

    let is_joined = |block: &BTreeSet<SiteIx>| {
        gateways.len() > 1 && gateways.iter().all(|gateway| block.contains(gateway))
    };
    blocks.retain(|block| merge && (block.len() >= 3 || is_joined(block)));
    let mut shared = network.per_site(0);
    blocks.iter().flatten().for_each(|&site| shared[site] += 1);
    let mut of: PerSite<SiteIx> = network.site_ixs().collect();
    for block in &blocks {
        // A site that two parts share stays a vertex of its own.
        let own: Vec<SiteIx> = block.iter().copied().filter(|&site| shared[site] == 1).collect();
        own.iter().for_each(|&site| of[site] = own[0]);
    }
    let mut neighbours = network.per_site(BTreeSet::new());
    for [a, b] in ground
        .mesh
        .links()
        .map(|link| network.links()[link].ends().map(|site| of[site]))
        .filter(|[a, b]| a != b)
    {
        neighbours[a].insert(b);
        neighbours[b].insert(a);
    }
    // Gateways that are joined outside need no link at all.
    let is_exempt = |site: SiteIx| {
        of[site] != site
            || (gateways.len() > 1 && gateways.iter().any(|&gateway| of[gateway] == site))
    };
    let lacks = network.site_ixs().map(|site| {
        if is_exempt(site) { 0 } else { 2usize.saturating_sub(neighbours[site].len()) }
    });
    Vertices { lacks: lacks.collect(), of: of.into_iter().map(SiteIx::index).collect(), faults }
}
