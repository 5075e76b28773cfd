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
    let below: Vec<Vec<u32>> = (0..sites)
        .map(|a| (0..a).map(|b| ford_fulkerson(&graph, way_out(a), way_in(b)).0).collect())
        .collect();
    let count = |a: usize, b: usize| below[a.max(b)].get(a.min(b)).copied().unwrap_or(0);
    (0..sites).map(|a| (0..sites).map(|b| count(a, b)).collect()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::graph::Paths;
    use crate::model::network::LinkIx;
    use crate::testing::random_network;

    #[test]
    fn each_count_is_the_fewest_sites_whose_loss_parts_the_pair() {
        let mut rng = fastrand::Rng::with_seed(13);
        for _ in 0..40 {
            let network = random_network(&mut rng, 7, 0, 0.5);
            let counts = disjoint_paths(&Mesh::new(&network, network.link_ixs()));
            for (a, b) in (0..7).flat_map(|a| (0..a).map(move |b| (a, b))) {
                let direct = network.link_between(a.into(), b.into());
                let parts = |lost: &u32| {
                    let stays = |&link: &LinkIx| {
                        Some(link) != direct
                            && network.links()[link]
                                .ends()
                                .iter()
                                .all(|end| lost >> end.index() & 1 == 0)
                    };
                    Paths::hops(&Mesh::new(&network, network.link_ixs().filter(stays)), &[a.into()])
                        .distance(b.into())
                        .is_none()
                };
                let others = (0u32..128).filter(|lost| lost & (1 << a | 1 << b) == 0);
                let fewest = others.filter(parts).map(u32::count_ones).min().unwrap();
                assert_eq!([counts[a][b], counts[b][a]], [fewest + u32::from(direct.is_some()); 2]);
            }
        }
    }
}
