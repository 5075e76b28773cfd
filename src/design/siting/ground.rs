//! Sites that stand or could, and what any choice among them achieves.

use crate::model::graph::{Blocks, Mesh, Roots};
use crate::model::network::{Network, PerSite, SiteIx};

/// How many single failures would cut something off: 0 is redundant, and this is cut off already.
pub const LOST: u32 = u32::MAX;

pub struct Ground<'a> {
    /// Every link that may be used.
    pub mesh: Mesh<'a>,
    /// For each service location, the sites that would cover it.
    pub servers: Vec<Vec<SiteIx>>,
    pub blocks: Blocks,
}

impl<'a> Ground<'a> {
    pub fn new(mesh: Mesh<'a>, servers: Vec<Vec<SiteIx>>) -> Ground<'a> {
        Ground { mesh, servers, blocks: Blocks::default() }
    }

    pub fn network(&self) -> &'a Network {
        self.mesh.network()
    }

    /// For each site, whether it stands.
    pub fn standing(&self) -> PerSite<bool> {
        self.network().sites().iter().map(|site| !site.candidate).collect()
    }

    /// The gateways. Without any, the mesh must hold together by itself, around a site that stands if there is one.
    pub fn roots(&self, built: &PerSite<bool>) -> Roots {
        let sites = self.network().sites();
        let mut roots = Roots::among(self.network(), |site| built[site]);
        if roots.sites().is_empty() {
            let all = sites.keys().filter(|&site| built[site]);
            let best = all.max_by_key(|&site| (!sites[site].candidate, self.mesh.degree(site)));
            best.into_iter().for_each(|site| roots.add_island(site));
        }
        roots
    }

    /// Leaves the result in `blocks`.
    pub fn search(&mut self, built: &PerSite<bool>) {
        let (links, roots) = (self.network().links(), self.roots(built));
        self.blocks.search(&self.mesh, &roots, |link| built[links[link].a] && built[links[link].b]);
    }

    /// The weak points of each site that stands, then of each service location's best station.
    pub fn exposure(&mut self, built: &PerSite<bool>) -> impl Iterator<Item = u32> + '_ {
        self.search(built);
        let of = |site: SiteIx| self.blocks.weak_points(site).unwrap_or(LOST);
        let sites = self.network().sites().iter_enumerated().filter(|(_, site)| !site.candidate);
        let locations = self
            .servers
            .iter()
            .map(move |servers| servers.iter().map(|&site| of(site)).min().unwrap_or(LOST));
        sites.map(move |(site, _)| of(site)).chain(locations)
    }
}
