//! Rain maps: bytes of a radar file in, rain rates on a projected grid out.
//!
//! `container` takes off compression and archives, `format` tells what is left by its content, and
//! the format's own file describes it as a `Raster`. Cropping and the conversion to mm/h are
//! shared, so a new format is one file and one arm in `format`.

mod container;
mod format;
mod grid;
mod hdf5;
mod map;
mod odim;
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
pub use map::RainMap;
pub use quantity::ZR;
pub use storm::Storm;

/// How to read a radar file.
#[derive(Clone, Debug, Default)]
pub struct Options {
    pub z_r: ZR,
    /// Keeps only this part of the map, and refuses a map that none of its points is on.
    pub area: Option<Area>,
}

/// Reads a radar file of any supported format. Of an archive it gives the earliest map, which in
/// a forecast is the analysis.
pub fn decode(bytes: &[u8], options: &Options) -> Result<RainMap> {
    options.z_r.validate()?;
    // The decoding libraries parse untrusted bytes. Nothing that they touch outlives this call.
    catch_unwind(AssertUnwindSafe(|| earliest_map(bytes, options))).unwrap_or_else(|panic| {
        let cause = panic.downcast_ref::<String>().map(String::as_str);
        let cause = cause.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no cause given");
        bail!("the file is probably damaged: its decoder broke down ({cause})")
    })
}

fn earliest_map(bytes: &[u8], options: &Options) -> Result<RainMap> {
    let mut earliest: Option<RainMap> = None;
    let mut passed_over = None;
    container::for_each_file(bytes, &mut |file| {
        let raster = match Format::of(file) {
            Format::Readable(open) => open(file)?,
            // Notes and previews may share an archive with the maps.
            Format::Other(what) => {
                passed_over.get_or_insert(what);
                return Ok(());
            }
            // This may have been the analysis, and a forecast must not take its place.
            Format::Unknown(what) => bail!(format::refusal(what)),
        };
        if earliest.as_ref().is_none_or(|map| raster.time < map.time) {
            earliest = Some(raster.into_map(options)?);
        }
        Ok(())
    })?;
    earliest.ok_or_else(|| anyhow!(format::refusal(passed_over.unwrap_or("an empty archive"))))
}
