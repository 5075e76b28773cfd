//! Judges a choice of sites to build by how exposed it leaves each site and service location.

use crate::model::graph::{Blocks, Mesh, Roots};
use crate::model::network::{Network, PerLink, PerSite, SiteIx};
use crate::model::radio::YearlyOutage;

/// The exposure of something that has no path to a gateway at all.
pub const UNREACHABLE: u32 = u32::MAX;

pub struct Evaluator<'a> {
    /// Every link that may be used, including those to candidate sites.
    pub mesh: Mesh<'a>,
    /// For each service location, the sites that would cover it.
    pub covering_sites: Vec<Vec<SiteIx>>,
    /// Each link's yearly outage, if advice is to be ranked by it.
    pub outages: Option<PerLink<YearlyOutage>>,
    /// The result of the last [`Evaluator::analyse`].
    pub blocks: Blocks,
}

impl<'a> Evaluator<'a> {
    pub fn new(mesh: Mesh<'a>, covering_sites: Vec<Vec<SiteIx>>) -> Evaluator<'a> {
        Evaluator { mesh, covering_sites, outages: None, blocks: Blocks::default() }
    }

    /// Uses every link of the network, and has no service locations to cover.
    pub fn without_coverage(network: &'a Network) -> Evaluator<'a> {
        Evaluator::new(Mesh::new(network, network.link_ixs()), Vec::new())
    }

    pub fn network(&self) -> &'a Network {
        self.mesh.network()
    }

    /// Whether each site exists already, as opposed to being a candidate.
    pub fn existing(&self) -> PerSite<bool> {
        self.network().sites().iter().map(|site| !site.candidate).collect()
    }

    /// The gateways that are built. Without any, the mesh must hold together by itself, so the
    /// root is its best-connected site, preferably an existing one.
    pub fn roots(&self, built: &PerSite<bool>) -> Roots {
        let sites = self.network().sites();
        let mut roots = Roots::among(self.network(), |site| built[site]);
        if roots.sites().is_empty() {
            let preference = |&site: &SiteIx| (!sites[site].candidate, self.mesh.degree(site));
            if let Some(hub) = sites.keys().filter(|&site| built[site]).max_by_key(preference) {
                roots.add_island(hub);
            }
        }
        roots
    }

    /// Finds the cut sites and bridges among the built sites, and leaves them in `blocks`.
    pub fn analyse(&mut self, built: &PerSite<bool>) {
        let links = self.network().links();
        let roots = self.roots(built);
        self.blocks.search(&self.mesh, &roots, |link| built[links[link].a] && built[links[link].b]);
    }

    /// How many single failures would cut off each existing site, and then each service location.
    ///
    /// 0 is redundant. A location has the exposure of the best station that covers it.
    pub fn exposure(&mut self, built: &PerSite<bool>) -> impl Iterator<Item = u32> + '_ {
        self.analyse(built);
        let of_site = |site: SiteIx| self.blocks.weak_points(site).unwrap_or(UNREACHABLE);
        let of_location = move |stations: &Vec<SiteIx>| {
            stations.iter().map(|&site| of_site(site)).min().unwrap_or(UNREACHABLE)
        };
        let existing = self.network().sites().iter_enumerated().filter(|(_, site)| !site.candidate);
        let locations = self.covering_sites.iter().map(of_location);
        existing.map(move |(site, _)| of_site(site)).chain(locations)
    }
}
