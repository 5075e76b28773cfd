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
mod plausibility;
mod quantity;
mod radolan;
mod raster;
mod series;
mod storm;
#[cfg(test)]
mod tests;
mod walk;

pub use crate::gis::grid::Grid;
pub use area::Area;
pub use hints::Hints;
pub use map::RainMap;
pub use nowcast::{MAPS_USED, MAX_GAP_S, Nowcast};
pub use palette::Legend;
pub use picture::SHADES;
pub use quantity::ZR;
pub use series::{Series, Warnings};
pub use storm::Storm;

/// How to read a radar file.
#[derive(Clone, Debug, Default)]
pub struct Options {
    pub z_r: ZR,
    pub hints: Hints,
    /// Crops the map to this area, and refuses a map that contains none of its points.
    pub area: Option<Area>,
}

#[cfg(test)]
pub fn decode(bytes: &[u8], options: &Options) -> anyhow::Result<RainMap> {
    Ok(Series::latest_in(bytes, options)?.0)
}
