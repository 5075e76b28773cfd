//! The routes that a mesh offers between each pair of its sites.

use anyhow::{Result, ensure};
use serde::Serialize;

use super::Input;
use crate::model::graph::{Mesh, Paths, disjoint_paths};
use crate::model::network::LinkIx;

/// The matrix takes a flow for each pair, and nobody reads a larger one.
const MAX_SITES: usize = 300;

#[derive(Debug, Serialize)]
pub struct Routes {
    /// The order of the matrix's rows and columns.
    pub sites: Vec<String>,
    pub disjoint_paths: Vec<Vec<u32>>,
    /// Pairs that have a route.
    pub pairs: usize,
    /// Those whose route of least loss, summed in dB over its links, has the fewest hops too.
    pub least_loss_has_fewest_hops: usize,
    /// Likewise for the route that is shortest in metres.
    pub shortest_has_fewest_hops: usize,
}

impl Routes {
    pub fn of(input: Input, mesh: &Mesh) -> Result<Routes> {
        let sites = input.network.sites();
        ensure!(
            sites.len() <= MAX_SITES,
            "routes are worked out for up to {MAX_SITES} sites, and there are {}",
            sites.len()
        );
        let loss =
            |link: LinkIx| (input.budgets[link].clear_loss + input.outlook.links[link].fade).0;
        let length = |link: LinkIx| input.network.links()[link].line.length.0;
        let (mut pairs, mut agreeing, mut lightest) = (0, [0; 2], Paths::default());
        for to in sites.keys() {
            let earlier = || sites.keys().take(to.index());
            let fewest = Paths::hops(mesh, &[to]);
            pairs += earlier().filter_map(|from| fewest.distance(from)).count();
            for (weight, count) in
                [&loss as &dyn Fn(LinkIx) -> f64, &length].into_iter().zip(&mut agreeing)
            {
                lightest.search(mesh, &[to], |link, _| Some((weight(link) * 1e4) as u64 + 1));
                *count += earlier()
                    .filter(|&from| {
                        fewest.distance(from) == Some(lightest.path(from).count() as u64)
                    })
                    .count();
            }
        }
        Ok(Routes {
            sites: sites.iter().map(|site| site.id.clone()).collect(),
            disjoint_paths: disjoint_paths(mesh),
            pairs,
            least_loss_has_fewest_hops: agreeing[0],
            shortest_has_fewest_hops: agreeing[1],
        })
    }
}
