//! Reads GRIB2 on a grid of latitudes and longitudes, as NOAA's MRMS and Japan's JMA publish it.
//!
//! This module parses the headers, using the octet numbers of the WMO's Manual on Codes. The
//! library only unpacks values.

mod sections;
mod values;

use anyhow::{Context, Result, bail, ensure};
use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;

use super::Grid;
use super::quantity::{Converter, Encoding, Quantity};
use super::raster::{COLUMN_MAXIMUM, CellOrder, NotRain, Raster};
use crate::gis::grid::Window;
use crate::gis::projection::wrap;
use sections::{DAMAGED, GRID, IDENTIFICATION, INDICATOR, PRODUCT, Sections};

const CONVERT: &str = "convert it with gdal_translate IN OUT.tif, and set unit";

const MRMS_DISCIPLINE: u64 = 209;
const JMA_CENTRE: u64 = 34;

/// JMA's own product templates for radar analyses. Their reference time is the period's end.
const JMA_ANALYSES: [u64; 2] = [50_008, 50_011];

/// Returns every field that holds observed rain.
pub fn open(bytes: &[u8]) -> Result<Vec<Raster<'_>>> {
    let (mut rasters, mut passed_over) = (Vec::new(), None);
    for field in Sections::of_every_field(bytes)? {
        match raster(field) {
            Err(error) if error.is::<NotRain>() => passed_over = passed_over.or(Some(error)),
            raster => rasters.push(raster?),
        }
    }
    passed_over.filter(|_| rasters.is_empty()).map_or(Ok(rasters), Err)
}

fn raster(sections: Sections) -> Result<Raster> {
    let (encoding, time) = (encoding(&sections)?, time(&sections)?);
    let (grid, from_south) = grid(&sections)?;
    let size = [grid.rows, grid.cols];
    let read = Box::new(move |window: &Window, converter: &Converter| {
        // Packing changes a code such as -99 slightly, so it must be rounded to be recognised.
        let rate =
            |raw: f32| converter.rate(f64::from(if raw < -90.0 { raw.round() } else { raw }));
        values::read(&sections, size, window, rate)
    });
    let read = CellOrder { from_south, ..CellOrder::default() }.reordered(&grid, read);
    // These are MRMS's composite reflectivities.
    let is_maximum =
        matches!(parameter(&sections)?, (MRMS_DISCIPLINE, 10, 0) | (MRMS_DISCIPLINE, 11, 1..=3));
    Ok(Raster {
        warning: is_maximum.then_some(COLUMN_MAXIMUM),
        ..Raster::observed(time, grid, encoding, read)
    })
}

/// The discipline, the category and the number.
fn parameter(sections: &Sections) -> Result<(u64, u64, usize)> {
    let number = sections.unsigned(PRODUCT, 11, 1)? as usize;
    Ok((sections.unsigned(INDICATOR, 7, 1)?, sections.unsigned(PRODUCT, 10, 1)?, number))
}

fn is_from_jma(sections: &Sections) -> Result<bool> {
    Ok(sections.unsigned(IDENTIFICATION, 6, 2)? == JMA_CENTRE)
}

/// MRMS marks missing cover in rates and depths by -1 and -3. They need no code here, because
/// negative rain counts as no data anyway.
fn encoding(sections: &Sections) -> Result<Encoding> {
    const HOURS: [u32; 7] = [1, 3, 6, 12, 24, 48, 72];
    let (discipline, category, number) = parameter(sections)?;
    let is_reflectivity =
        matches!((category, number), (3, 57) | (8, 8) | (9 | 10, 0) | (11, 0..=3));
    let over_hours = |at: usize| Quantity::Depth { seconds: 3600 * HOURS[at] };
    let plain = |quantity, gain| Encoding { quantity, gain, offset: 0.0, no_data: None, dry: None };
    Ok(match (discipline, category, number) {
        (MRMS_DISCIPLINE, 6, 1) => plain(Quantity::Rate, 1.0),
        (MRMS_DISCIPLINE, 6, 2..=8) => plain(over_hours(number - 2), 1.0),
        (MRMS_DISCIPLINE, 6, 30..=43) => plain(over_hours((number - 30) % 7), 1.0),
        (MRMS_DISCIPLINE, 6, 45) => plain(Quantity::Depth { seconds: 900 }, 1.0),
        (MRMS_DISCIPLINE, ..) if is_reflectivity => Encoding {
            no_data: Some(-999.0),
            dry: Some(-99.0),
            ..plain(Quantity::Reflectivity, 1.0)
        },
        // These are the WMO's own rates, in kg/m² a second.
        (0, 1, 7 | 52) => plain(Quantity::Rate, 3600.0),
        // JMA's rates of every ten minutes and of every five.
        (0, 1, 201 | 203) if is_from_jma(sections)? => plain(Quantity::Rate, 1.0),
        (MRMS_DISCIPLINE, 6, 0) => bail!(NotRain(
            "the GRIB2 file holds codes for the type of precipitation, not a rate; use PrecipRate"
                .into()
        )),
        _ => bail!(NotRain(format!(
            "the GRIB2 parameter {discipline}/{category}/{number} is not known as rain; \
             of MRMS, use PrecipRate, and of JMA, the precipitation intensity"
        ))),
    })
}

fn time(sections: &Sections) -> Result<Timestamp> {
    let is_analysis = match sections.unsigned(PRODUCT, 8, 2)? {
        0 => sections.unsigned(PRODUCT, 19, 4)? == 0,
        template => JMA_ANALYSES.contains(&template) && is_from_jma(sections)?,
    };
    ensure!(
        is_analysis,
        NotRain(
            "the GRIB2 file is a forecast or a statistic; use the service's radar analysis".into()
        )
    );
    let year = sections.unsigned(IDENTIFICATION, 13, 2)? as i16;
    let [month, day, hour, minute, second] = [15, 16, 17, 18, 19]
        .map(|octet| sections.unsigned(IDENTIFICATION, octet, 1).map(|value| value as i8));
    let time = DateTime::new(year, month?, day?, hour?, minute?, second?, 0);
    time.and_then(|time| Offset::UTC.to_timestamp(time)).context(DAMAGED)
}

/// Reads grid template 3.0. It also returns whether the south row comes first.
fn grid(sections: &Sections) -> Result<(Grid, bool)> {
    let template = sections.unsigned(GRID, 13, 2)?;
    ensure!(
        template == 0,
        "the GRIB2 grid (template 3.{template}) is not one of latitudes and longitudes; {CONVERT}"
    );
    // Flag table 3.4: 0x80 is east to west, 0x20 is column by column, 0x10 is alternating rows.
    let scanning = sections.unsigned(GRID, 72, 1)?;
    ensure!(scanning & 0xb0 == 0, "the GRIB2 rows do not all run from west to east; {CONVERT}");
    let (cols, rows) =
        (sections.unsigned(GRID, 31, 4)? as usize, sections.unsigned(GRID, 35, 4)? as usize);
    ensure!(rows > 1 && cols > 1, DAMAGED);
    let unit = match (sections.unsigned(GRID, 39, 4)?, sections.unsigned(GRID, 43, 4)?) {
        (0 | 0xffff_ffff, _) | (_, 0 | 0xffff_ffff) => 1e-6,
        (angle, parts) => angle as f64 / parts as f64,
    };
    let [lat_1, lon_1, lat_2, lon_2] =
        [47, 51, 56, 60].map(|octet| sections.signed(GRID, octet).map(|angle| angle * unit));
    let (lat_1, lon_1, lat_2) = (lat_1?, lon_1?, lat_2?);
    // The stated steps are rounded, so they are worked out from the centres of the corner cells.
    let dx = (lon_2? - lon_1).rem_euclid(360.0) / (cols - 1) as f64;
    let dy = (lat_1 - lat_2).abs() / (rows - 1) as f64;
    let (west, north) = (wrap(lon_1) - dx / 2.0, lat_1.max(lat_2) + dy / 2.0);
    let proj = "+proj=longlat +datum=WGS84".into();
    let from_south = scanning & 0x40 != 0;
    Ok((Grid { proj, rows, cols, west, north, dx, dy }, from_south))
}
