//! Reads RADOLAN, the binary composite format of the German weather service (DWD).

use anyhow::{Context, Result, bail, ensure};
use jiff::civil::DateTime;
use jiff::tz::Offset;
use jiff::{SignedDuration, Timestamp};

use super::Grid;
use super::quantity::{Converter, Encoding, Quantity};
use super::raster::Raster;
use crate::gis::grid::Window;
use crate::gis::projection::Projection;
use crate::model::geo::LatLon;

/// The products that hold rain depths, over periods from five minutes to a day.
const DEPTHS: [&str; 25] = [
    "RY", "RZ", "RO", "RK", "YW", "RV", "RW", "RH", "RJ", "RB", "RA", "RM", "RL", "RN", "RU", "RQ",
    "RS", "EY", "EZ", "EH", "EB", "EW", "SQ", "SH", "SF",
];
/// The products that hold reflectivities in RVP6 units, with one byte for each cell.
const BYTE_REFLECTIVITIES: [&str; 3] = ["RX", "WX", "EX"];
/// The reflectivities that have two bytes for each cell, scaled and flagged like a depth.
const WORD_REFLECTIVITIES: [&str; 3] = ["WN", "FX", "FZ"];

/// Each known grid has its rows and columns, the km east and north from its south-west corner to
/// [`ANCHOR`], and its cell size in km.
const GRIDS: [([usize; 2], [f64; 2], f64); 8] = [
    ([900, 900], [450.0, 450.0], 1.0),
    ([1100, 900], [370.0, 550.0], 1.0),
    ([1200, 1100], [470.0, 600.0], 1.0),
    ([1500, 1400], [600.0, 800.0], 1.0),
    ([2400, 2400], [1550.0, 1250.0], 1.0),
    ([4800, 4400], [470.0, 600.0], 0.25),
    ([450, 450], [450.0, 450.0], 2.0),
    ([460, 460], [460.0, 460.0], 2.0),
];
const ANCHOR: LatLon = LatLon { lat: 51.0, lon: 9.0 };

/// A header starts with the product, `DDhhmm`, the station and `MMYY`.
const PREFIX_LEN: usize = 17;
const END_OF_HEADER: u8 = 0x03;

const VALUE_BITS: u16 = 0x0fff;
const NO_DATA: u16 = 0x2000;
const NEGATIVE: u16 = 0x4000;
const CLUTTER: u16 = 0x8000;
const BYTE_CLUTTER: u8 = 249;
const BYTE_NO_DATA: u8 = 250;

pub fn recognises(bytes: &[u8]) -> bool {
    bytes.get(PREFIX_LEN..PREFIX_LEN + 2) == Some(b"BY")
        && bytes[..2].iter().all(u8::is_ascii_graphic)
        && bytes[2..PREFIX_LEN].iter().all(u8::is_ascii_digit)
}

/// Opens bytes that `recognises` accepts.
pub fn open(bytes: &[u8]) -> Result<Raster<'_>> {
    let end = bytes.iter().position(|&byte| byte == END_OF_HEADER);
    let end = end.context("the RADOLAN file is truncated: its header has no end")?;
    let (header, cells) = (String::from_utf8_lossy(&bytes[..end]), &bytes[end + 1..]);
    let header = Header::new(&header);
    let (encoding, cell_bytes) = header.encoding()?;
    let ([issued, time], grid) = (header.time()?, header.grid()?);

    let (rows, cols) = (grid.rows, grid.cols);
    let (found, needed) = (cells.len(), rows * cols * cell_bytes);
    ensure!(found >= needed, "the RADOLAN file is truncated: {found} of {needed} bytes of cells");
    // Surplus bytes may sit anywhere, and shift every cell after them.
    ensure!(
        found == needed,
        "the RADOLAN file is damaged: {found} bytes of cells instead of {needed}; \
         was it transferred as text?"
    );

    let read = Box::new(move |window: &Window, converter: &Converter| {
        let mut rates = Vec::with_capacity(window.rows.len() * window.cols.len());
        for row in window.rows.clone() {
            // The south row is stored first.
            let first = (rows - 1 - row) * cols + window.cols.start;
            let line = &cells[first * cell_bytes..][..window.cols.len() * cell_bytes];
            rates.extend(line.chunks_exact(cell_bytes).map(|cell| converter.rate(raw(cell))));
        }
        Ok(rates)
    });
    Ok(Raster { time, issued, grid, encoding, read, warning: None })
}

fn raw(cell: &[u8]) -> f64 {
    match *cell {
        [BYTE_CLUTTER | BYTE_NO_DATA] => f64::NAN,
        [byte] => byte.into(),
        // The fourth flag marks a cell filled in from gauges, whose value counts.
        _ => match u16::from_le_bytes([cell[0], cell[1]]) {
            word if word & (NO_DATA | CLUTTER) != 0 => f64::NAN,
            word if word & NEGATIVE != 0 => -f64::from(word & VALUE_BITS),
            word => f64::from(word & VALUE_BITS),
        },
    }
}

struct Header<'a> {
    prefix: &'a str,
    /// Keys in capitals, each followed by its value. Their widths vary with the version.
    fields: &'a str,
}

impl<'a> Header<'a> {
    fn new(text: &'a str) -> Header<'a> {
        let (prefix, rest) = text.split_at(PREFIX_LEN);
        // From MS on comes free text, in which anything may look like a key.
        Header { prefix, fields: rest.split_once("MS").map_or(rest, |(fields, _)| fields) }
    }

    /// Returns the digits and signs after a key.
    fn field(&self, key: &str) -> Option<&'a str> {
        let (_, rest) = self.fields.split_once(key)?;
        let rest = rest.trim_start_matches([' ', 'E']);
        rest.split(|c: char| c.is_ascii_uppercase()).next().map(str::trim)
    }

    fn number(&self, key: &str) -> Result<Option<i32>> {
        let parse = |text: &str| {
            text.parse().with_context(|| format!("the RADOLAN header is damaged: {key} {text:?}"))
        };
        self.field(key).map(parse).transpose()
    }

    fn required(&self, key: &str) -> Result<i32> {
        self.number(key)?.with_context(|| format!("the RADOLAN header is damaged: it has no {key}"))
    }

    /// Also returns the number of bytes in a cell.
    fn encoding(&self) -> Result<(Encoding, usize)> {
        let product = &self.prefix[..2];
        let precision = || self.required("PR").map(|exponent| 10f64.powi(exponent));
        // dBZ = RVP6 / 2 - 32.5
        let (quantity, gain, offset, cell_bytes) = if BYTE_REFLECTIVITIES.contains(&product) {
            (Quantity::Reflectivity, 0.5, -32.5, 1)
        } else if WORD_REFLECTIVITIES.contains(&product) {
            (Quantity::Reflectivity, 0.5 * precision()?, -32.5, 2)
        } else if DEPTHS.contains(&product) {
            (Quantity::Depth { seconds: self.interval_s()? }, precision()?, 0.0, 2)
        } else {
            bail!(
                "the RADOLAN product {product} is not a composite of current rain; \
                 use a depth such as RY, RV, YW or RW, or a reflectivity such as RX, WX or WN"
            );
        };
        Ok((Encoding { quantity, gain, offset, no_data: None, dry: None }, cell_bytes))
    }

    fn interval_s(&self) -> Result<u32> {
        let unit_s = if self.number("U")? == Some(1) { 86_400 } else { 60 };
        let interval = self.required("INT")?;
        u32::try_from(i64::from(interval) * unit_s)
            .with_context(|| format!("the RADOLAN header is damaged: INT {interval}"))
    }

    /// Returns when the map was issued, and the time that it is for.
    fn time(&self) -> Result<[Timestamp; 2]> {
        let (day, month) = (&self.prefix[2..8], &self.prefix[13..]);
        let issued = DateTime::strptime("%d%H%M %m%y", format!("{day} {month}"))
            .with_context(|| format!("the RADOLAN header {:?} has no valid time", self.prefix))?;
        let lead = SignedDuration::from_mins(self.number("VV")?.unwrap_or(0).into());
        let issued = Offset::UTC.to_timestamp(issued)?;
        Ok([issued, issued.checked_add(lead)?])
    }

    fn grid(&self) -> Result<Grid> {
        // The earliest files have no GP: there was only the national grid.
        let size = self.field("GP").unwrap_or("900x900").replace(' ', "");
        let known = GRIDS.iter().find(|([rows, cols], ..)| size == format!("{rows}x{cols}"));
        let &([rows, cols], [west_km, south_km], cell_km) = known.with_context(|| {
            format!("the RADOLAN grid {size:?} is none of the composites whose position is known")
        })?;
        let earth = if self.number("VS")? >= Some(5) { "+ellps=WGS84" } else { "+R=6370040" };
        let proj = format!("+proj=stere +lat_0=90 +lat_ts=60 +lon_0=10 {earth} +units=m");
        let [x, y] = Projection::new(&proj)?.forward(ANCHOR).context("placing a RADOLAN grid")?;
        let (west, south, cell) = (x - west_km * 1e3, y - south_km * 1e3, cell_km * 1e3);
        Ok(Grid { proj, rows, cols, west, north: south + rows as f64 * cell, dx: cell, dy: cell })
    }
}
