//! Decodes radar files into rain maps, which hold rain rates on a projected grid.
//!
//! Once compression and archives are unpacked, `format` recognises each file inside by its
//! content, and that format's module describes it as a `Raster`. Cropping and the conversion to
//! mm/h are shared, so a new format needs one module and one match arm in `format`.

mod area;
mod attributes;
mod cf;
mod esri;
mod format;
mod geotiff;
mod grib2;
mod hdf5;
mod hints;
mod knmi;
mod map;
mod nowcast;
mod odim;
mod palette;
mod picture;
mod quantity;
mod radolan;
mod raster;
mod series;
mod storm;
#[cfg(test)]
mod tests;
mod walk;

use anyhow::{Context, Result};

pub use crate::gis::grid::Grid;
pub use area::Area;
pub use hints::Hints;
pub use map::RainMap;
pub use nowcast::{MAPS_USED, MAX_GAP_S, Nowcast};
pub use palette::Legend;
pub use picture::SHADES;
pub use quantity::ZR;
pub use series::Series;
pub use storm::Storm;

/// How to read a radar file.
#[derive(Clone, Debug, Default)]
pub struct Options {
    pub z_r: ZR,
    pub hints: Hints,
    /// Crops the map to this area, and refuses a map that contains none of its points.
    pub area: Option<Area>,
}

/// Reads a radar file of any supported format. For an archive, it returns the latest map with any
/// forecasts that were issued with it.
pub fn decode(bytes: &[u8], options: &Options) -> Result<RainMap> {
    let mut series = Series::new(1);
    series.read(bytes, options)?;
    series.into_maps().pop().context("the file holds no map")
}
