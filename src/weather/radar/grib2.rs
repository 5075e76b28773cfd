//! Reads GRIB2 on a grid of latitudes and longitudes, as NOAA's MRMS publishes it.
//!
//! This module parses the headers, using the octet numbers of the WMO's Manual on Codes. The
//! library only unpacks values.

use anyhow::{Context, Result, bail, ensure};
use grib::Grib2SubmessageDecoder;
use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;

use super::Grid;
use super::quantity::{Converter, Encoding, Quantity};
use super::raster::{CellOrder, Raster};
use crate::gis::grid::Window;
use crate::gis::projection::wrap;

const DAMAGED: &str = "the GRIB2 file is truncated or damaged";

// The numbers of the sections.
const INDICATOR: usize = 0;
const IDENTIFICATION: usize = 1;
const GRID: usize = 3;
const PRODUCT: usize = 4;
const PACKING: usize = 5;
const BITMAP: usize = 6;
const DATA: usize = 7;

/// Each section after the first starts with its length in four octets, and its number in one.
const SECTION_HEADER_BYTES: usize = 5;

const PNG_PACKING_TEMPLATE: u64 = 41;
const NO_BITMAP: u64 = 255;
const MRMS_DISCIPLINE: u64 = 209;

/// The sections of the file's first field, by their numbers. Octets count from 1.
struct Sections<'a>([&'a [u8]; 8]);

impl<'a> Sections<'a> {
    fn find(bytes: &'a [u8]) -> Result<Sections<'a>> {
        let mut sections = Sections([bytes, &[], &[], &[], &[], &[], &[], &[]]);
        ensure!(
            sections.unsigned(INDICATOR, 8, 1)? == 2,
            "the file is GRIB edition 1; only edition 2 is read"
        );
        let message =
            bytes.get(..usize::try_from(sections.unsigned(INDICATOR, 9, 8)?)?).context(DAMAGED)?;
        let mut rest =
            message.strip_suffix(b"7777").and_then(|message| message.get(16..)).context(DAMAGED)?;
        while sections.0[DATA].is_empty() {
            let Some(&[a, b, c, d, number @ 1..=7]) = rest.first_chunk() else { bail!(DAMAGED) };
            let length = (u32::from_be_bytes([a, b, c, d]) as usize).max(SECTION_HEADER_BYTES);
            (sections.0[usize::from(number)], rest) =
                rest.split_at_checked(length).context(DAMAGED)?;
        }
        Ok(sections)
    }

    fn unsigned(&self, section: usize, octet: usize, length: usize) -> Result<u64> {
        let bytes = self.0[section].get(octet - 1..octet - 1 + length).context(DAMAGED)?;
        Ok(bytes.iter().fold(0, |number, &byte| number << 8 | u64::from(byte)))
    }

    /// Reads four octets, of which the highest bit is the sign.
    fn signed(&self, section: usize, octet: usize) -> Result<f64> {
        let bits = self.unsigned(section, octet, 4)?;
        Ok((bits & 0x7fff_ffff) as f64 * if bits >> 31 == 1 { -1.0 } else { 1.0 })
    }
}

pub fn open(bytes: &[u8]) -> Result<Raster<'_>> {
    let sections = Sections::find(bytes)?;
    let (encoding, time) = (encoding(&sections)?, time(&sections)?);
    let (grid, from_south) = grid(&sections)?;
    let (rows, cols) = (grid.rows, grid.cols);
    let read = Box::new(move |window: &Window, converter: &Converter| {
        ensure!(sections.unsigned(PACKING, 6, 4)? <= (rows * cols) as u64, DAMAGED);
        // Packing changes a code such as -99 slightly, so it must be rounded to be recognised.
        let rate =
            |raw: f32| converter.rate(f64::from(if raw < -90.0 { raw.round() } else { raw }));
        let lines = match png_rows(&sections, [rows, cols], window, rate)? {
            Some(lines) => lines,
            None => library_rows(&sections, [rows, cols], window, rate)?,
        };
        Ok(lines.concat())
    });
    let read = CellOrder { from_south, ..CellOrder::default() }.reordered(&grid, read);
    Ok(Raster { time, issued: time, grid, encoding, read })
}

/// MRMS packs its 24 million cells as one PNG. Reading that row by row, and no further than the
/// window, takes a fraction of the library's time and memory. Returns `None` for any other packing.
fn png_rows(
    sections: &Sections,
    [rows, cols]: [usize; 2],
    window: &Window,
    rate: impl Fn(f32) -> f32,
) -> Result<Option<Vec<Vec<f32>>>> {
    if sections.unsigned(PACKING, 10, 2)? != PNG_PACKING_TEMPLATE
        || sections.unsigned(BITMAP, 6, 1)? != NO_BITMAP
    {
        return Ok(None);
    }
    let scaling = Scaling::read(sections)?;
    let png_bytes = &sections.0[DATA][SECTION_HEADER_BYTES..];
    let bits_per_value = sections.unsigned(PACKING, 20, 1)?;
    // A field with only one value, as on a dry day, has no image.
    if bits_per_value == 0 || png_bytes.is_empty() {
        let line = vec![rate(scaling.reference * scaling.decimal); window.cols.len()];
        return Ok(Some(vec![line; window.rows.len()]));
    }
    let Ok(mut image) = png::Decoder::new(std::io::Cursor::new(png_bytes)).read_info() else {
        return Ok(None);
    };
    let info = image.info();
    let cell_bytes = info.bits_per_pixel() / 8;
    let fits_grid = [info.height, info.width].map(|side| side as usize) == [rows, cols];
    if info.interlaced || !(1..=4).contains(&cell_bytes) || !fits_grid {
        return Ok(None);
    }
    let mut lines = Vec::new();
    for row in 0..window.rows.end {
        let line = image.next_row().context(DAMAGED)?.context(DAMAGED)?;
        if row >= window.rows.start {
            let cells = &line.data()[window.cols.start * cell_bytes..window.cols.end * cell_bytes];
            lines.push(
                cells.chunks_exact(cell_bytes).map(|cell| rate(scaling.unpack(cell))).collect(),
            );
        }
    }
    Ok(Some(lines))
}

/// A packed integer X means the value (R + X · 2^E) / 10^D.
#[derive(Clone, Copy)]
struct Scaling {
    reference: f32,
    /// 2^E.
    binary: f32,
    /// 10^-D.
    decimal: f32,
}

impl Scaling {
    fn read(sections: &Sections) -> Result<Scaling> {
        let exponent = |octet: usize| {
            let bits = sections.unsigned(PACKING, octet, 2)?;
            anyhow::Ok((bits & 0x7fff) as i32 * if bits >> 15 == 1 { -1 } else { 1 })
        };
        Ok(Scaling {
            reference: f32::from_bits(sections.unsigned(PACKING, 12, 4)? as u32),
            binary: 2f32.powi(exponent(16)?),
            decimal: 10f32.powi(-exponent(18)?),
        })
    }

    #[inline]
    fn unpack(self, big_endian: &[u8]) -> f32 {
        let packed = big_endian.iter().fold(0u32, |number, &byte| number << 8 | u32::from(byte));
        (self.reference + packed as f32 * self.binary) * self.decimal
    }
}

/// Has the library unpack the values, whatever their packing.
fn library_rows(
    sections: &Sections,
    [rows, cols]: [usize; 2],
    window: &Window,
    rate: impl Fn(f32) -> f32,
) -> Result<Vec<Vec<f32>>> {
    let [.., packing, bitmap, data] = sections.0.map(<[u8]>::to_vec);
    let unpackable =
        "the GRIB2 values are damaged, or packed in a way that is not supported (JPEG 2000, CCSDS)";
    // The library's own errors print as debugging dumps.
    let decoder =
        Grib2SubmessageDecoder::new(rows * cols, packing, bitmap, data).ok().context(unpackable)?;
    let mut values = decoder.dispatch().ok().context(unpackable)?.skip(window.rows.start * cols);
    let line = |_| {
        let line: Vec<f32> = values.by_ref().take(cols).collect();
        ensure!(line.len() == cols, DAMAGED);
        Ok(line[window.cols.clone()].iter().map(|&raw| rate(raw)).collect())
    };
    window.rows.clone().map(line).collect()
}

/// MRMS marks missing cover in rates and depths by -1 and -3. They need no code here, because
/// negative rain counts as no data anyway.
fn encoding(sections: &Sections) -> Result<Encoding> {
    const HOURS: [u32; 7] = [1, 3, 6, 12, 24, 48, 72];
    let discipline = sections.unsigned(INDICATOR, 7, 1)?;
    let category = sections.unsigned(PRODUCT, 10, 1)?;
    let number = sections.unsigned(PRODUCT, 11, 1)? as usize;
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
        (MRMS_DISCIPLINE, 6, 0) => bail!(
            "the GRIB2 file holds codes for the type of precipitation, not a rate; use PrecipRate"
        ),
        _ => bail!(
            "the GRIB2 parameter {discipline}/{category}/{number} is not known as rain; \
             of MRMS, use PrecipRate"
        ),
    })
}

fn time(sections: &Sections) -> Result<Timestamp> {
    let is_analysis =
        sections.unsigned(PRODUCT, 8, 2)? == 0 && sections.unsigned(PRODUCT, 19, 4)? == 0;
    ensure!(is_analysis, "the GRIB2 file is a model's forecast or statistic, not a radar map");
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
        "the GRIB2 grid (template 3.{template}) is not one of latitudes and longitudes"
    );
    // Flag table 3.4: 0x80 is east to west, 0x20 is column by column, 0x10 is alternating rows.
    let scanning = sections.unsigned(GRID, 72, 1)?;
    ensure!(
        scanning & 0xb0 == 0,
        "the GRIB2 rows do not all run from west to east, which is not supported"
    );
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
