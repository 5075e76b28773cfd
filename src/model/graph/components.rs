//! Connected components that grow as links are added: a union-find over sites.

use petgraph::unionfind::UnionFind;

use crate::model::network::{Network, SiteIx};

pub struct Components(UnionFind<usize>);

impl Components {
    /// Each site starts as a component of its own.
    pub fn new(network: &Network) -> Components {
        Components(UnionFind::new(network.sites().len()))
    }

    /// Merges the components of two sites. Returns whether they were separate.
    pub fn join(&mut self, [a, b]: [SiteIx; 2]) -> bool {
        self.0.union(a.index(), b.index())
    }

    /// Merges the components of all these sites, as of the gateways, which are joined outside the mesh.
    pub fn join_all(&mut self, sites: &[SiteIx]) {
        for pair in sites.windows(2) {
            self.join([pair[0], pair[1]]);
        }
    }

    pub fn are_joined(&self, [a, b]: [SiteIx; 2]) -> bool {
        self.0.equiv(a.index(), b.index())
    }

    /// The site that represents the component of `site`.
    pub fn representative(&self, site: SiteIx) -> SiteIx {
        SiteIx::new(self.0.find(site.index()))
    }
}
