//! Line of sight over a terrain or surface model.
//!
//! Each file becomes a `Tile`. The parts of the tiles that lie around the sites are joined into
//! mosaics, one for each grid of cells. `sight` searches those for what obstructs a path.

mod builder;
mod mosaic;
mod profile;
mod sight;
mod survey;
mod table;
#[cfg(test)]
mod tests;
mod tile;

pub use builder::TerrainBuilder;
pub use profile::PathProfile;
pub use sight::{Antenna, Clearance};
pub use survey::{Pair, Survey};
pub use tile::{HeightUnit, Tile, srtm_grid};

use crate::model::geo::LatLon;
use crate::model::network::{Network, Site};
use crate::model::units::{Metres, counted};
use mosaic::Mosaic;

/// A warning names this many sites, and counts the rest.
const MAX_SITES_NAMED: usize = 20;

/// SRTM and a handheld GPS may disagree by this much.
const MAX_HEIGHT_ERROR: Metres = Metres(15.0);

pub struct Terrain {
    /// The finest comes first. Where one has no data, the next is used.
    mosaics: Vec<Mosaic>,
    /// For a site that gives no height at all.
    default_antenna_height: Metres,
}

impl Terrain {
    fn surface_at(&self, point: LatLon) -> Option<Metres> {
        self.mosaics.iter().find_map(|mosaic| mosaic.height_at(point))
    }

    /// Where a site's antennas are. `None` if the terrain has no data there.
    pub fn antenna(&self, site: &Site) -> Option<Antenna> {
        let at = site.position.lat_lon().filter(|_| site.is_located)?;
        let surface = self.surface_at(at)?;
        let altitude = match (site.antenna_height, site.height) {
            (None, Some(altitude)) => altitude,
            (mast, _) => Metres(surface.0 + mast.unwrap_or(self.default_antenna_height).0),
        };
        Some(Antenna { at, altitude, surface })
    }

    /// The same network, with each site's height above sea level taken from the terrain.
    pub fn with_true_heights(&self, network: Network) -> Network {
        network.with_heights(|site| match self.antenna(site) {
            Some(antenna) => Some(antenna.altitude),
            // A mast's height alone cannot be compared with the others' altitudes.
            None => site.height.filter(|_| site.height != site.antenna_height),
        })
    }

    /// The ids of the sites where the terrain has no data.
    pub fn sites_outside(&self, network: &Network) -> Vec<String> {
        ids_of(network, |site| self.antenna(site).is_none())
    }

    /// Says which sites cannot be judged, or are judged by a height that is probably wrong.
    pub fn warnings(&self, network: &Network) -> Vec<String> {
        let is_buried = |site: &Site| self.antenna(site).is_some_and(|it| it.altitude < it.surface);
        let has_no_height = |site: &Site| site.antenna_height.or(site.height).is_none();
        let is_at_odds = |site: &Site| {
            let stated = site.height.filter(|_| site.height != site.antenna_height);
            stated
                .zip(self.antenna(site))
                .is_some_and(|(stated, it)| (stated.0 - it.altitude.0).abs() > MAX_HEIGHT_ERROR.0)
        };
        let mast = self.default_antenna_height;
        [
            (self.sites_outside(network), "the terrain has no data at".into(), ""),
            (
                ids_of(network, is_buried),
                "the antennas are below the terrain's surface at".into(),
                "; height_m is above sea level, and antenna_height_m above the surface",
            ),
            (
                ids_of(network, is_at_odds),
                format!("the height in the sites file is over {MAX_HEIGHT_ERROR:.0} from the surface plus antenna_height_m at"),
                "; that sum is used, and on a surface model it already includes the building",
            ),
            (
                ids_of(network, has_no_height),
                format!("the antennas are taken to be {mast} above the surface at"),
                "; give antenna_height_m",
            ),
        ]
        .into_iter()
        .filter(|(ids, ..)| !ids.is_empty())
        .map(|(ids, problem, remedy): (_, String, _)| format!("{problem} {}{remedy}", named(&ids)))
        .collect()
    }
}

fn ids_of(network: &Network, is_meant: impl Fn(&Site) -> bool) -> Vec<String> {
    network.sites().iter().filter(|site| is_meant(site)).map(|site| site.id.clone()).collect()
}

/// As in `2 sites (a, b)`.
pub fn named(ids: &[String]) -> String {
    let shown = ids[..ids.len().min(MAX_SITES_NAMED)].join(", ");
    let ellipsis = if ids.len() > MAX_SITES_NAMED { ", …" } else { "" };
    format!("{} ({shown}{ellipsis})", counted(ids.len(), "site"))
}
