//! The terrain of a deployment, which is kept while its sites are edited.

use std::ops::Deref;
use std::sync::Arc;

use anyhow::Result;

use super::Config;
use crate::design::siting::Bounds;
use crate::design::terrain::Terrain;
use crate::files::inventory;
use crate::model::geo::LatLon;
use crate::model::network::Network;

#[derive(Clone)]
pub struct SiteTerrain {
    terrain: Arc<Terrain>,
    /// The `[lat, lon]` of the sites for which it was read.
    read_for: Bounds,
}

impl Deref for SiteTerrain {
    type Target = Terrain;

    fn deref(&self) -> &Terrain {
        &self.terrain
    }
}

impl SiteTerrain {
    /// Reads the files, unless `read_before` reaches every site. A mobile site is no reason to read
    /// them again, because it moves every few seconds.
    pub fn for_network(
        config: &Config,
        network: &Network,
        read_before: Option<&SiteTerrain>,
        warnings: &mut Vec<String>,
    ) -> Result<SiteTerrain> {
        let stationary = network.sites().iter().filter(|site| site.is_located && !site.mobile);
        let positions = stationary.filter_map(|site| site.position.lat_lon());
        let needed = Bounds::of(positions.map(|at| [at.lat, at.lon]));
        let suffices = |known: &&SiteTerrain| {
            let Bounds { low, high } = known.read_for;
            Bounds::of([low, high, needed.low, needed.high]) == known.read_for
        };
        if let Some(known) = read_before.filter(suffices) {
            return Ok(known.clone());
        }
        let terrain = config.terrain.read(network, &building_area(config)?, warnings)?;
        Ok(SiteTerrain { terrain: Arc::new(terrain), read_for: needed })
    }
}

/// The points that mark out where new stations may stand.
fn building_area(config: &Config) -> Result<Vec<LatLon>> {
    let coverage = &config.coverage;
    let corners = coverage.bounds.iter().flatten().chain(&coverage.area);
    let listed = coverage.points.as_deref().map(inventory::read_locations).transpose()?;
    let locations = listed.into_iter().flatten().filter_map(|at| at.lat_lon());
    Ok(corners.map(|&[lat, lon]| LatLon { lat, lon }).chain(locations).collect())
}
