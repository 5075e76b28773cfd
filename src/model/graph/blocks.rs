//! Which single failures separate each site from its gateways (Hopcroft and Tarjan).
//!
//! A *cut site* or a *bridge* is a site or a link whose failure splits the mesh, and either is a
//! *weak point*. A *block* is a part of the mesh that no single failure splits.

use super::Mesh;
use crate::model::network::{LinkIx, Network, PerSite, SiteIx};

/// The sites that others must reach.
#[derive(Clone, Debug)]
pub struct Roots {
    sites: Vec<SiteIx>,
    /// Whether each site is one of several gateways, which are joined outside the mesh.
    joined: PerSite<bool>,
}

impl Roots {
    pub fn gateways(network: &Network) -> Roots {
        Roots::among(network, |_| true)
    }

    /// The gateways for which `is_included` holds.
    pub fn among(network: &Network, is_included: impl Fn(SiteIx) -> bool) -> Roots {
        let sites: Vec<SiteIx> =
            network.gateways().into_iter().filter(|&site| is_included(site)).collect();
        let mut joined = network.per_site(false);
        sites.iter().for_each(|&site| joined[site] = sites.len() > 1);
        Roots { sites, joined }
    }

    /// Adds a root for a part of the network that cannot reach any other.
    pub fn add_island(&mut self, site: SiteIx) {
        self.sites.push(site);
    }

    pub fn sites(&self) -> &[SiteIx] {
        &self.sites
    }
}

#[derive(Clone, Copy, Debug)]
struct Visit {
    /// The site's position in the search order, from 1. It is 0 if the site was not reached.
    entered: usize,
    /// The lowest `entered` that its subtree has a link to, where 0 is the outside that joins gateways.
    low: usize,
    parent: Option<(LinkIx, SiteIx)>,
    /// How many of its links the search has followed.
    followed: usize,
    /// The number of sites in its subtree, including itself.
    size: usize,
    /// For a lone root, the child with the largest subtree.
    largest_branch: Option<SiteIx>,
    weak_points: u32,
    /// The first site of its block in the search order.
    block: SiteIx,
}

impl Visit {
    const UNVISITED: Visit = Visit {
        entered: 0,
        low: 0,
        parent: None,
        followed: 0,
        size: 0,
        largest_branch: None,
        weak_points: 0,
        block: SiteIx::new(0),
    };
}

/// The result of one depth-first search. The next search reuses its buffers.
#[derive(Clone, Debug, Default)]
pub struct Blocks {
    visits: PerSite<Visit>,
    order: Vec<SiteIx>,
}

impl Blocks {
    pub fn of(mesh: &Mesh, roots: &Roots) -> Blocks {
        let mut blocks = Blocks::default();
        blocks.search(mesh, roots, |_| true);
        blocks
    }

    /// Analyses those of the mesh's links for which `is_usable` holds.
    pub fn search(&mut self, mesh: &Mesh, roots: &Roots, is_usable: impl Fn(LinkIx) -> bool) {
        self.visits.clear();
        self.visits.resize(roots.joined.len(), Visit::UNVISITED);
        self.order.clear();
        for &root in &roots.sites {
            if self.visits[root].entered == 0 {
                self.descend(mesh, roots, root, &is_usable);
            }
        }
        self.assign_blocks(roots);
    }

    /// Works from the roots down. Each weak point above a site starts a new block.
    fn assign_blocks(&mut self, roots: &Roots) {
        for position in 0..self.order.len() {
            let site = self.order[position];
            let (weak_points, block) = match self.visits[site].parent {
                None => (0, roots.sites[0]),
                Some((_, parent)) => {
                    let own = u32::from(self.cut_above(site).is_some())
                        + u32::from(self.bridge_above(site).is_some());
                    let above = &self.visits[parent];
                    (above.weak_points + own, if own > 0 { site } else { above.block })
                }
            };
            self.visits[site].weak_points = weak_points;
            self.visits[site].block = block;
        }
    }

    /// Searches from one root. The parent pointers serve as the stack, so no chain is too long.
    fn descend(
        &mut self,
        mesh: &Mesh,
        roots: &Roots,
        root: SiteIx,
        is_usable: impl Fn(LinkIx) -> bool,
    ) {
        let mut site = root;
        self.enter(root, None, roots);
        loop {
            let visit = &mut self.visits[site];
            if let Some(&(link, peer)) = mesh.at(site).get(visit.followed) {
                visit.followed += 1;
                if visit.parent.is_some_and(|(up, _)| up == link) || !is_usable(link) {
                    continue;
                }
                match self.visits[peer].entered {
                    0 => {
                        self.enter(peer, Some((link, site)), roots);
                        site = peer;
                    }
                    entered => self.visits[site].low = self.visits[site].low.min(entered),
                }
                continue;
            }
            let Visit { low, size, parent: Some((_, parent)), .. } = *visit else { return };
            // If a lone root fails, everything is lost anyway. It counts as a cut site only because its
            // branches would then be separated, so its largest branch is not held against it.
            let is_under_lone_root = parent == root && !roots.joined[root];
            let largest = self.visits[parent].largest_branch;
            if is_under_lone_root && largest.is_none_or(|other| self.visits[other].size < size) {
                self.visits[parent].largest_branch = Some(site);
            }
            let above = &mut self.visits[parent];
            above.low = above.low.min(low);
            above.size += size;
            site = parent;
        }
    }

    fn enter(&mut self, site: SiteIx, parent: Option<(LinkIx, SiteIx)>, roots: &Roots) {
        self.order.push(site);
        let entered = self.order.len();
        let low = if roots.joined[site] { 0 } else { entered };
        self.visits[site] = Visit { entered, low, parent, size: 1, ..Visit::UNVISITED };
    }

    pub fn reaches(&self, site: SiteIx) -> bool {
        self.visits[site].entered > 0
    }

    /// The number of cut sites and bridges between a site and the roots, if it reaches one.
    pub fn weak_points(&self, site: SiteIx) -> Option<u32> {
        self.reaches(site).then_some(self.visits[site].weak_points)
    }

    /// The site that represents the block of `site`. All roots count as one block.
    pub fn block(&self, site: SiteIx) -> SiteIx {
        self.visits[site].block
    }

    /// The sites that were reached, each after the one that it was reached from.
    pub fn order(&self) -> &[SiteIx] {
        &self.order
    }

    /// The site through which its block reaches the roots, unless that is the roots' own block.
    pub fn hangs_on(&self, site: SiteIx) -> Option<SiteIx> {
        self.visits[self.block(site)].parent.map(|(_, parent)| parent)
    }

    /// Whether no single failure separates the two, so that a link between them would gain nothing.
    pub fn share_a_block(&self, x: SiteIx, y: SiteIx) -> bool {
        self.block(x) == self.block(y) || self.hangs_on(x) == Some(y) || self.hangs_on(y) == Some(x)
    }

    /// The blocks on the way from a site to the roots, its own first.
    pub fn blocks_above(&self, site: SiteIx) -> impl Iterator<Item = SiteIx> + '_ {
        std::iter::successors(Some(self.block(site)), |&block| {
            self.visits[block].parent.map(|(_, parent)| self.block(parent))
        })
    }

    fn cut_above(&self, site: SiteIx) -> Option<SiteIx> {
        let (_, parent) = self.visits[site].parent?;
        let above = &self.visits[parent];
        (self.visits[site].low >= above.entered && above.largest_branch != Some(site))
            .then_some(parent)
    }

    fn bridge_above(&self, site: SiteIx) -> Option<LinkIx> {
        let (link, parent) = self.visits[site].parent?;
        (self.visits[site].low > self.visits[parent].entered).then_some(link)
    }

    /// The sites in the search tree from `site` down.
    fn branch(&self, site: SiteIx) -> &[SiteIx] {
        let visit = &self.visits[site];
        &self.order[visit.entered - 1..][..visit.size]
    }

    /// Each cut site with sites that hang on it. One with several branches comes once for each.
    pub fn cuts(&self) -> impl Iterator<Item = (SiteIx, &[SiteIx])> {
        self.order.iter().filter_map(|&site| Some((self.cut_above(site)?, self.branch(site))))
    }

    /// Each bridge with the sites that hang on it.
    pub fn bridges(&self) -> impl Iterator<Item = (LinkIx, &[SiteIx])> {
        self.order.iter().filter_map(|&site| Some((self.bridge_above(site)?, self.branch(site))))
    }
}
