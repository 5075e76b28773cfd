//! Rain maps: bytes of a radar file in, rain rates on a projected grid out.
//!
//! `container` takes off compression and archives, `format` tells what is left by its content, and
//! the format's own file describes it as a `Raster`. Cropping and the conversion to mm/h are
//! shared, so a new format is one file and one arm in `format`.

mod cf;
mod container;
mod esri;
mod format;
mod geotiff;
mod grib2;
mod grid;
mod hdf5;
mod hints;
mod knmi;
mod map;
mod nowcast;
mod odim;
mod palette;
mod picture;
mod projection;
mod quantity;
mod radolan;
mod raster;
mod storm;
#[cfg(test)]
mod tests;
mod walk;

use std::panic::{AssertUnwindSafe, catch_unwind};

use anyhow::{Result, anyhow, bail};

use format::Format;
pub use grid::{Area, Grid};
pub use hints::Hints;
pub use map::RainMap;
pub use nowcast::{LONGEST_GAP_S, MAPS_USED, Nowcast};
pub use palette::Legend;
pub use picture::SHADES;
pub use quantity::ZR;
use raster::Source;
pub use storm::Storm;

/// How to read a radar file.
#[derive(Clone, Debug, Default)]
pub struct Options {
    pub z_r: ZR,
    pub hints: Hints,
    /// Keeps only this part of the map, and refuses a map that none of its points is on.
    pub area: Option<Area>,
}

/// Reads a radar file of any supported format. Of an archive it gives the earliest map, with any
/// forecasts that were issued with it.
pub fn decode(bytes: &[u8], options: &Options) -> Result<RainMap> {
    options.z_r.validate()?;
    // The decoding libraries parse untrusted bytes. Nothing that they touch outlives this call.
    catch_unwind(AssertUnwindSafe(|| earliest_map(bytes, options))).unwrap_or_else(|panic| {
        let cause = panic.downcast_ref::<String>().map(String::as_str);
        let cause = cause.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no cause given");
        bail!("the file is probably damaged: its decoder broke down ({cause})")
    })
}

/// No service forecasts further by radar alone, and each map is held in memory.
const MOST_FORECASTS: usize = 48;

fn earliest_map(bytes: &[u8], options: &Options) -> Result<RainMap> {
    // The maps that were issued first, with that time.
    let mut earliest: Option<(jiff::Timestamp, Vec<RainMap>)> = None;
    let mut passed_over = None;
    container::for_each_file(bytes, &mut |bytes, member| {
        let raster = match Format::of(bytes) {
            // Notes and previews may share an archive with the maps.
            Format::Other(what) => {
                passed_over.get_or_insert(what);
                return Ok(());
            }
            Format::Picture if !member.is_empty() && options.hints.legend.is_none() => {
                return Ok(());
            }
            // This may have been the analysis, and a forecast must not take its place.
            Format::Unknown(what) => bail!(format::refusal(what)),
            readable => {
                readable.open(Source { bytes, member, hints: &options.hints }, &options.z_r)?
            }
        };
        match &mut earliest {
            Some((issued, maps)) if raster.issued == *issued => {
                maps.push(raster.into_map(options)?);
                maps.sort_by_key(|map| map.time);
                maps.dedup_by_key(|map| map.time);
                maps.truncate(1 + MOST_FORECASTS);
            }
            Some((issued, _)) if raster.issued > *issued => {}
            _ => earliest = Some((raster.issued, vec![raster.into_map(options)?])),
        }
        Ok(())
    })?;
    let (_, mut forecast) = earliest
        .ok_or_else(|| anyhow!(format::refusal(passed_over.unwrap_or("an archive with no map"))))?;
    let analysis = forecast.remove(0);
    forecast.retain(|map| map.grid == analysis.grid);
    Ok(RainMap { forecast, ..analysis })
}
