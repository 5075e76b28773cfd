//! The routes that a mesh offers between each pair of its sites.

use anyhow::{Result, ensure};
use serde::Serialize;

use super::Input;
use crate::model::graph::{Mesh, Paths, disjoint_paths};
use crate::model::network::{LinkIx, SiteIx};

/// The matrix takes a flow for each pair, and nobody reads a larger one.
const MAX_SITES: usize = 300;

/// Path lengths are whole numbers, so decibels and metres are multiplied by this.
const METRIC_RESOLUTION: f64 = 1e4;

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
        let mut routes = Routes {
            sites: sites.iter().map(|site| site.id.clone()).collect(),
            disjoint_paths: disjoint_paths(mesh),
            pairs: 0,
            least_loss_has_fewest_hops: 0,
            shortest_has_fewest_hops: 0,
        };
        let mut lightest = Paths::default();
        for to in sites.keys() {
            // Each pair is counted once, from its earlier site to its later one.
            let sources = || sites.keys().take(to.index());
            let fewest_hops = Paths::hops(mesh, &[to]);
            let mut count_with_fewest_hops = |weight: &dyn Fn(LinkIx) -> f64| {
                lightest.search(mesh, &[to], |link, _| {
                    Some((weight(link) * METRIC_RESOLUTION) as u64 + 1)
                });
                let hops = |from: SiteIx| lightest.path(from).count() as u64;
                sources().filter(|&from| fewest_hops.distance(from) == Some(hops(from))).count()
            };
            routes.pairs += sources().filter_map(|from| fewest_hops.distance(from)).count();
            routes.least_loss_has_fewest_hops += count_with_fewest_hops(&loss);
            routes.shortest_has_fewest_hops += count_with_fewest_hops(&length);
        }
        Ok(routes)
    }
}
