//! The routes that a mesh offers between each pair of its sites.

use anyhow::{Result, ensure};
use serde::Serialize;

use super::Input;
use crate::graph::{Mesh, Paths, disjoint_paths};

/// The matrix takes a flow for each pair, and nobody reads a larger one.
const MOST_SITES: usize = 300;

#[derive(Debug, Serialize)]
pub struct Routes {
    /// The order of the matrix's rows and columns.
    pub sites: Vec<String>,
    pub disjoint_paths: Vec<Vec<u32>>,
    /// Pairs that have a route.
    pub pairs: usize,
    /// Those whose route of least loss, summed in dB over its links, has the fewest hops too.
    pub least_loss_has_fewest_hops: usize,
    pub most_extra_hops: u64,
}

impl Routes {
    pub fn of(input: Input, mesh: &Mesh) -> Result<Routes> {
        let sites = input.network.sites();
        ensure!(
            sites.len() <= MOST_SITES,
            "routes are worked out for up to {MOST_SITES} sites, and there are {}",
            sites.len()
        );
        let loss = |link: usize| {
            ((input.budgets[link].clear_loss + input.outlook.links[link].fade).0 * 1e4) as u64 + 1
        };
        let mut extra_hops = Vec::new();
        let mut least_loss = Paths::default();
        for to in 0..sites.len() {
            let fewest = Paths::hops(mesh, &[to]);
            least_loss.search(mesh, &[to], |link, _| Some(loss(link)));
            extra_hops.extend((0..to).filter_map(|from| {
                Some(least_loss.path(from).count() as u64 - fewest.distance(from)?)
            }));
        }
        Ok(Routes {
            sites: sites.iter().map(|site| site.id.clone()).collect(),
            disjoint_paths: disjoint_paths(mesh),
            pairs: extra_hops.len(),
            least_loss_has_fewest_hops: extra_hops.iter().filter(|&&extra| extra == 0).count(),
            most_extra_hops: extra_hops.into_iter().max().unwrap_or(0),
        })
    }
}
