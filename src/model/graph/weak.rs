//! The cut sites and bridges of a mesh, each with what its failure would cut off.

use std::collections::BTreeMap;

use serde::Serialize;
use utoipa::ToSchema;

use super::{Blocks, Mesh, Roots};
use crate::model::network::SiteIx;
use crate::model::units::{Mbps, round};

/// Naming every site behind each link of a long chain would take the square of its length.
const MAX_NAMED: usize = 200;

#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
pub struct WeakPoint {
    /// A cut site, or the two ends of a bridge.
    pub at: Vec<String>,
    pub sites_behind: usize,
    pub demand_mbps: Mbps,
    /// The first 200 of the sites behind it.
    pub behind: Vec<String>,
}

impl WeakPoint {
    /// Every weak point of the mesh, starting with the one that has the most demand behind it.
    pub fn all(mesh: &Mesh) -> Vec<WeakPoint> {
        let network = mesh.network();
        let blocks = Blocks::of(mesh, &Roots::gateways(network));
        let demand = network.site_demands();
        // A branch is a contiguous part of the search order, so running sums give its demand at once.
        let mut demand_before = network.per_site(0.0);
        let mut total = 0.0;
        for &site in blocks.order() {
            demand_before[site] = total;
            total += demand[site];
        }
        let cuts = blocks.cuts().map(|(site, branch)| (vec![site], branch));
        let bridges =
            blocks.bridges().map(|(link, branch)| (network.links()[link].ends().into(), branch));
        let name = |&site: &SiteIx| network.id(site).to_owned();
        let mut found = BTreeMap::new();
        for (at, branch) in cuts.chain(bridges) {
            let point = found.entry(at).or_insert_with_key(|at| WeakPoint {
                at: at.iter().map(name).collect(),
                sites_behind: 0,
                demand_mbps: Mbps(0.0),
                behind: Vec::new(),
            });
            let (first, last) = (branch[0], branch[branch.len() - 1]);
            point.sites_behind += branch.len();
            point.demand_mbps.0 = round(
                point.demand_mbps.0 + demand_before[last] + demand[last] - demand_before[first],
                3,
            );
            point.behind.extend(branch.iter().take(MAX_NAMED - point.behind.len()).map(name));
        }
        let mut all: Vec<WeakPoint> = found.into_values().collect();
        all.sort_by(|a, b| {
            b.demand_mbps.0.total_cmp(&a.demand_mbps.0).then(b.sites_behind.cmp(&a.sites_behind))
        });
        all
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::graph::Paths;
    use crate::model::network::LinkIx;
    use crate::testing::{check_property, networks};

    #[test]
    fn what_lies_behind_a_weak_point_is_what_its_loss_cuts_off() {
        let mut seen = 0;
        check_property(150, networks(4..11, 2..3, 1.5..3.5), |network| {
            let network =
                network.with_sites(|ix, site| site.demand = Some(Mbps(ix.index() as f64)));
            let mesh = Mesh::new(&network, network.link_ixs());
            let all = WeakPoint::all(&mesh);
            assert!(all.is_sorted_by(|a, b| a.demand_mbps >= b.demand_mbps));
            for point in all {
                let is_unusable =
                    |link: &LinkIx| point.at.iter().all(|id| network.ids(*link).contains(id));
                let rest = Mesh::new(&network, mesh.links().filter(|link| !is_unusable(link)));
                let [before, after] =
                    [&mesh, &rest].map(|mesh| Paths::hops(mesh, &network.gateways()));
                let cut_off = |&site: &SiteIx| {
                    before.distance(site).is_some()
                        && after.distance(site).is_none()
                        && point.at != [network.id(site)]
                };
                let lost: Vec<SiteIx> = network.site_ixs().filter(cut_off).collect();
                assert_eq!(
                    (point.sites_behind, point.demand_mbps.0),
                    (lost.len(), lost.iter().map(|site| site.index()).sum::<usize>() as f64)
                );
                assert!(
                    lost.iter().all(|&site| point.behind.iter().any(|id| id == network.id(site)))
                );
                seen += 1;
            }
        });
        assert!(seen > 150, "only {seen} weak points were checked");
    }
}
