//! Which single failures stand between each site and its gateways (Hopcroft and Tarjan).

use super::Mesh;
use crate::model::network::{LinkIx, Network, PerSite, SiteIx};

/// The sites that others must reach.
#[derive(Clone, Debug)]
pub struct Roots {
    sites: Vec<SiteIx>,
    /// Gateways that are joined to each other outside the mesh.
    joined: PerSite<bool>,
}

impl Roots {
    pub fn gateways(network: &Network) -> Roots {
        Roots::among(network, |_| true)
    }

    /// Those of the gateways that count.
    pub fn among(network: &Network, counts: impl Fn(SiteIx) -> bool) -> Roots {
        let sites: Vec<SiteIx> =
            network.gateways().into_iter().filter(|&site| counts(site)).collect();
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
    /// Counts from 1; 0 is the outside that joins gateways, or a site not reached.
    entered: usize,
    low: usize,
    parent: Option<(LinkIx, SiteIx)>,
    /// How many of its links the search has followed.
    followed: usize,
    size: usize,
    largest_branch: Option<SiteIx>,
    weak_points: u32,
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

/// The result of one depth-first search. Its buffers serve the next.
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

    /// Analyses those of the mesh's links for which `counts` holds.
    pub fn search(&mut self, mesh: &Mesh, roots: &Roots, counts: impl Fn(LinkIx) -> bool) {
        self.visits.clear();
        self.visits.resize(roots.joined.len(), Visit::UNVISITED);
        self.order.clear();
        for &root in &roots.sites {
            if self.visits[root].entered == 0 {
                self.descend(mesh, roots, root, &counts);
            }
        }
        for at in 0..self.order.len() {
            let site = self.order[at];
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

    /// Walks with the parent pointers as its stack, so that no chain is too long for it.
    fn descend(
        &mut self,
        mesh: &Mesh,
        roots: &Roots,
        root: SiteIx,
        counts: impl Fn(LinkIx) -> bool,
    ) {
        let mut site = root;
        self.enter(root, None, roots);
        loop {
            let visit = &mut self.visits[site];
            if let Some(&(link, peer)) = mesh.at(site).get(visit.followed) {
                visit.followed += 1;
                if visit.parent.is_some_and(|(up, _)| up == link) || !counts(link) {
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
            let largest = self.visits[parent].largest_branch;
            let leads = largest.is_none_or(|other| self.visits[other].size < size);
            let above = &mut self.visits[parent];
            above.low = above.low.min(low);
            above.size += size;
            // Without a lone root all is lost anyway. It is a cut site only if its branches
            // then part, so one of them is not held against it.
            if leads && parent == root && !roots.joined[root] {
                above.largest_branch = Some(site);
            }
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

    /// Equal for sites behind the same cut sites and bridges, on the same side of them.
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

    /// Whether no single failure parts the two, so that a link between them would mend nothing.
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
