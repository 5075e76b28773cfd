//! How many paths join two sites with no other site in common (Menger's theorem).

use petgraph::algo::ford_fulkerson;
use petgraph::graph::{DiGraph, NodeIndex};

use super::Mesh;
use crate::model::network::SiteIx;

/// The count for each pair of sites, with 0 on the diagonal. Gateways are sites like any other here.
pub fn disjoint_paths(mesh: &Mesh) -> Vec<Vec<u32>> {
    let sites = mesh.network().sites().len();
    // A site becomes a way in and a way out, joined by an edge that only one path can take.
    let (way_in, way_out) =
        (|site: usize| NodeIndex::new(2 * site), |site: usize| NodeIndex::new(2 * site + 1));
    let through = (0..sites).map(|site| (way_in(site), way_out(site), 1));
    let onward = (0..sites).flat_map(|site| {
        mesh.at(SiteIx::new(site))
            .iter()
            .map(move |&(_, peer)| (way_out(site), way_in(peer.index()), 1))
    });
    let graph = DiGraph::<(), u32>::from_edges(through.chain(onward));
    let lower_triangle: Vec<Vec<u32>> = (0..sites)
        .map(|a| (0..a).map(|b| ford_fulkerson(&graph, way_out(a), way_in(b)).0).collect())
        .collect();
    let count = |a: usize, b: usize| lower_triangle[a.max(b)].get(a.min(b)).copied().unwrap_or(0);
    (0..sites).map(|a| (0..sites).map(|b| count(a, b)).collect()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::graph::Paths;
    use crate::model::network::{LinkIx, Network};
    use crate::testing::{check_property, networks};

    /// The fewest other sites whose loss separates two sites, plus one for a direct link.
    fn smallest_cut(network: &Network, a: SiteIx, b: SiteIx) -> u32 {
        let direct = network.link_between(a, b, None);
        let includes = |set: u32, site: SiteIx| set >> site.index() & 1 == 1;
        let separates = |&lost: &u32| {
            let remains = |&link: &LinkIx| {
                let [x, y] = network.links()[link].ends();
                Some(link) != direct && !includes(lost, x) && !includes(lost, y)
            };
            let mesh = Mesh::new(network, network.link_ixs().filter(remains));
            Paths::hops(&mesh, &[a]).distance(b).is_none()
        };
        let sets =
            (0..1 << network.sites().len()).filter(|&set| !includes(set, a) && !includes(set, b));
        sets.filter(separates).map(u32::count_ones).min().unwrap() + u32::from(direct.is_some())
    }

    #[test]
    fn each_count_is_the_fewest_sites_whose_loss_separates_the_pair() {
        check_property(40, networks(2..8, 0..1, 2.0..5.0), |network| {
            let counts = disjoint_paths(&Mesh::new(&network, network.link_ixs()));
            for (a, b) in (0..counts.len()).flat_map(|a| (0..a).map(move |b| (a, b))) {
                let expected = smallest_cut(&network, a.into(), b.into());
                assert_eq!([counts[a][b], counts[b][a]], [expected; 2]);
            }
        });
    }
}
