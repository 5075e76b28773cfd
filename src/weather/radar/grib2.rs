//! GRIB2 on a grid of latitudes and longitudes, as NOAA's MRMS publishes it.
//!
//! The sections are found here, by the octets of the WMO's Manual on Codes; the library unpacks the values.

use anyhow::{Context, Result, bail, ensure};
use grib::Grib2SubmessageDecoder;
use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;

use super::Grid;
use super::grid::Window;
use super::quantity::{Converter, Encoding, Quantity};
use super::raster::{Order, Raster};

const DAMAGED: &str = "the GRIB2 file is truncated or damaged";

/// Sections 1 to 7 of the first field, by their numbers. Octets count from 1.
struct Sections<'a>([&'a [u8]; 8]);

impl<'a> Sections<'a> {
    fn find(bytes: &'a [u8]) -> Result<Sections<'a>> {
        let mut sections = Sections([bytes, &[], &[], &[], &[], &[], &[], &[]]);
        ensure!(
            sections.whole(0, 8, 1)? == 2,
            "the file is GRIB edition 1; only edition 2 is read"
        );
        let message = bytes.get(..usize::try_from(sections.whole(0, 9, 8)?)?).context(DAMAGED)?;
        let mut rest =
            message.strip_suffix(b"7777").and_then(|message| message.get(16..)).context(DAMAGED)?;
        while sections.0[7].is_empty() {
            let Some(&[a, b, c, d, number @ 1..=7]) = rest.first_chunk() else { bail!(DAMAGED) };
            let length = (u32::from_be_bytes([a, b, c, d]) as usize).max(5);
            (sections.0[usize::from(number)], rest) =
                rest.split_at_checked(length).context(DAMAGED)?;
        }
        Ok(sections)
    }

    fn whole(&self, section: usize, octet: usize, length: usize) -> Result<u64> {
        let bytes = self.0[section].get(octet - 1..octet - 1 + length).context(DAMAGED)?;
        Ok(bytes.iter().fold(0, |number, &byte| number << 8 | u64::from(byte)))
    }

    /// The highest bit is the sign.
    fn signed(&self, section: usize, octet: usize) -> Result<f64> {
        let bits = self.whole(section, octet, 4)?;
        Ok((bits & 0x7fff_ffff) as f64 * if bits >> 31 == 1 { -1.0 } else { 1.0 })
    }
}

pub fn open(bytes: &[u8]) -> Result<Raster<'_>> {
    let sections = Sections::find(bytes)?;
    let (encoding, time) = (encoding(&sections)?, time(&sections)?);
    let (grid, from_south) = grid(&sections)?;
    let (rows, cols) = (grid.rows, grid.cols);
    let read = Box::new(move |window: &Window, converter: &Converter| {
        ensure!(sections.whole(5, 6, 4)? <= (rows * cols) as u64, DAMAGED);
        // The packing leaves a code such as -99 a hair off.
        let rate =
            |raw: f32| converter.rate(f64::from(if raw < -90.0 { raw.round() } else { raw }));
        let lines = match png_rows(&sections, [rows, cols], window, rate)? {
            Some(lines) => lines,
            None => any_rows(&sections, [rows, cols], window, rate)?,
        };
        Ok(lines.concat())
    });
    let read = Order { from_south, ..Order::default() }.righted(&grid, read);
    Ok(Raster { time, issued: time, grid, encoding, read })
}

/// MRMS packs its 24 million cells as one PNG (template 5.41). Reading that row by row, and no
/// further than the window, takes a fraction of the time and memory. `None` for any other packing.
fn png_rows(
    sections: &Sections,
    [rows, cols]: [usize; 2],
    window: &Window,
    rate: impl Fn(f32) -> f32,
) -> Result<Option<Vec<Vec<f32>>>> {
    if sections.whole(5, 10, 2)? != 41 || sections.whole(6, 6, 1)? != 255 {
        return Ok(None);
    }
    let scale = |octet: usize| {
        sections
            .whole(5, octet, 2)
            .map(|bits| (bits & 0x7fff) as i32 * if bits >> 15 == 1 { -1 } else { 1 })
    };
    let (reference, binary, decimal) = (
        f32::from_bits(sections.whole(5, 12, 4)? as u32),
        2f32.powi(scale(16)?),
        10f32.powi(-scale(18)?),
    );
    // A field of one value, as on a dry day, has no picture.
    if sections.whole(5, 20, 1)? == 0 || sections.0[7].len() == 5 {
        return Ok(Some(vec![
            vec![rate(reference * decimal); window.cols.len()];
            window.rows.len()
        ]));
    }
    let picture = png::Decoder::new(std::io::Cursor::new(&sections.0[7][5..])).read_info();
    let Ok(mut picture) = picture else { return Ok(None) };
    let (about, bytes) = (picture.info(), picture.info().bits_per_pixel() / 8);
    if about.interlaced
        || !(1..=4).contains(&bytes)
        || [about.height, about.width].map(|side| side as usize) != [rows, cols]
    {
        return Ok(None);
    }
    let value = |cell: &[u8]| {
        rate(
            (reference
                + cell.iter().fold(0u32, |number, &byte| number << 8 | u32::from(byte)) as f32
                    * binary)
                * decimal,
        )
    };
    let mut lines = Vec::new();
    for row in 0..window.rows.end {
        let line = picture.next_row().context(DAMAGED)?.context(DAMAGED)?;
        if row >= window.rows.start {
            lines.push(
                line.data()[window.cols.start * bytes..window.cols.end * bytes]
                    .chunks_exact(bytes)
                    .map(value)
                    .collect(),
            );
        }
    }
    Ok(Some(lines))
}

fn any_rows(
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

/// In MRMS's local table, rates and depths mark missing cover by -1 and -3, which no rain can be.
fn encoding(sections: &Sections) -> Result<Encoding> {
    const HOURS: [u32; 7] = [1, 3, 6, 12, 24, 48, 72];
    let code =
        (sections.whole(0, 7, 1)?, sections.whole(4, 10, 1)?, sections.whole(4, 11, 1)? as usize);
    let over_hours = |at: usize| Quantity::Depth { seconds: 3600 * HOURS[at] };
    let plain = |quantity, gain| Encoding { quantity, gain, offset: 0.0, no_data: None, dry: None };
    Ok(match code {
        (209, 6, 1) => plain(Quantity::Rate, 1.0),
        (209, 6, number @ 2..=8) => plain(over_hours(number - 2), 1.0),
        (209, 6, number @ 30..=43) => plain(over_hours((number - 30) % 7), 1.0),
        (209, 6, 45) => plain(Quantity::Depth { seconds: 900 }, 1.0),
        (209, 3, 57) | (209, 8, 8) | (209, 9 | 10, 0) | (209, 11, 0..=3) => Encoding {
            no_data: Some(-999.0),
            dry: Some(-99.0),
            ..plain(Quantity::Reflectivity, 1.0)
        },
        // The WMO's own rates, in kg/m² a second.
        (0, 1, 7 | 52) => plain(Quantity::Rate, 3600.0),
        (209, 6, 0) => bail!(
            "the GRIB2 file holds codes for the type of precipitation, not a rate; use PrecipRate"
        ),
        (discipline, category, number) => {
            bail!(
                "the GRIB2 parameter {discipline}/{category}/{number} is not known as rain; of MRMS, use PrecipRate"
            )
        }
    })
}

fn time(sections: &Sections) -> Result<Timestamp> {
    let is_analysis = sections.whole(4, 8, 2)? == 0 && sections.whole(4, 19, 4)? == 0;
    ensure!(is_analysis, "the GRIB2 file is a model's forecast or statistic, not a radar map");
    let octet = |at: usize| sections.whole(1, at, 1).map(|value| value as i8);
    let time = DateTime::new(
        sections.whole(1, 13, 2)? as i16,
        octet(15)?,
        octet(16)?,
        octet(17)?,
        octet(18)?,
        octet(19)?,
        0,
    );
    time.and_then(|time| Offset::UTC.to_timestamp(time)).context(DAMAGED)
}

/// Template 3.0, and whether its south row comes first.
fn grid(sections: &Sections) -> Result<(Grid, bool)> {
    let template = sections.whole(3, 13, 2)?;
    ensure!(
        template == 0,
        "the GRIB2 grid (template 3.{template}) is not one of latitudes and longitudes"
    );
    let scanning = sections.whole(3, 72, 1)?;
    ensure!(
        scanning & 0xb0 == 0,
        "the GRIB2 rows do not all run from west to east, which is not supported"
    );
    let (cols, rows) = (sections.whole(3, 31, 4)? as usize, sections.whole(3, 35, 4)? as usize);
    ensure!(rows > 1 && cols > 1, DAMAGED);
    let unit = match (sections.whole(3, 39, 4)?, sections.whole(3, 43, 4)?) {
        (0 | 0xffff_ffff, _) | (_, 0 | 0xffff_ffff) => 1e-6,
        (angle, parts) => angle as f64 / parts as f64,
    };
    let [lat_1, lon_1, lat_2, lon_2] =
        [47, 51, 56, 60].map(|octet| sections.signed(3, octet).map(|angle| angle * unit));
    let (lat_1, lon_1, lat_2) = (lat_1?, lon_1?, lat_2?);
    // From the corners, since the stated steps are rounded. They are the middles of cells.
    let (dx, dy) = (
        (lon_2? - lon_1).rem_euclid(360.0) / (cols - 1) as f64,
        (lat_1 - lat_2).abs() / (rows - 1) as f64,
    );
    let (proj, west) =
        ("+proj=longlat +datum=WGS84".into(), super::projection::wrap(lon_1) - dx / 2.0);
    Ok((
        Grid { proj, rows, cols, west, north: lat_1.max(lat_2) + dy / 2.0, dx, dy },
        scanning & 0x40 != 0,
    ))
}
