//! A map whose cells have not been read yet. Every format's module returns one.

use std::fmt;
use std::ops::Range;

use anyhow::Result;
use jiff::Timestamp;

use super::quantity::{Converter, Encoding};
use super::{Grid, Hints, Options, RainMap, plausibility};
use crate::gis::grid::Window;

/// Passes a window's raw values through the converter, north row first.
pub type ReadCells<'a> = Box<dyn FnOnce(&Window, &Converter) -> Result<Vec<f32>> + 'a>;

/// One unpacked file.
pub struct Source<'a> {
    pub bytes: &'a [u8],
    /// Its name in an archive, or empty.
    pub member: &'a str,
    pub hints: &'a Hints,
}

pub struct Raster<'a> {
    pub time: Timestamp,
    /// For a forecast, this is earlier than `time`.
    pub issued: Timestamp,
    pub grid: Grid,
    pub encoding: Encoding,
    pub read: ReadCells<'a>,
    /// What the user should know before relying on it.
    pub warning: Option<&'static str>,
}

pub const COLUMN_MAXIMUM: &str = "the map is marked as a column maximum of reflectivity, which can give \
    twice the rain that reaches the ground; use the service's rain rate or lowest-level product";

/// The error for a sound file that holds something else than observed rain. In an archive, such a
/// file is passed over.
#[derive(Debug)]
pub struct NotRain(pub String);

impl fmt::Display for NotRain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for NotRain {}

/// The order in which a file stores its cells. The default is row by row from the north-west.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct CellOrder {
    pub from_south: bool,
    pub from_east: bool,
    pub by_columns: bool,
}

impl CellOrder {
    /// Wraps `read`, which works in the file's order, so that it works in the default order.
    pub fn reordered<'a>(
        self,
        &Grid { rows, cols, .. }: &Grid,
        read: ReadCells<'a>,
    ) -> ReadCells<'a> {
        if self == CellOrder::default() {
            return read;
        }
        Box::new(move |window, converter| {
            let mirrored = |range: &Range<usize>, count: usize, is_mirrored: bool| {
                if is_mirrored { count - range.end..count - range.start } else { range.clone() }
            };
            let down = mirrored(&window.rows, rows, self.from_south);
            let across = mirrored(&window.cols, cols, self.from_east);
            let (height, width) = (down.len(), across.len());
            let (rows, cols) = if self.by_columns { (across, down) } else { (down, across) };
            let stored = read(&Window { rows, cols }, converter)?;
            let mut rates = Vec::with_capacity(stored.len());
            for row in 0..height {
                let row = if self.from_south { height - 1 - row } else { row };
                rates.extend((0..width).map(|col| {
                    let col = if self.from_east { width - 1 - col } else { col };
                    stored[if self.by_columns { col * height + row } else { row * width + col }]
                }));
            }
            Ok(rates)
        })
    }
}

impl<'a> Raster<'a> {
    pub fn observed(
        time: Timestamp,
        grid: Grid,
        encoding: Encoding,
        read: ReadCells<'a>,
    ) -> Raster<'a> {
        Raster { time, issued: time, grid, encoding, read, warning: None }
    }

    pub fn into_map(mut self, options: &Options) -> Result<RainMap> {
        self.grid.validate()?;
        if let Err(error) = plausibility::check_placement(&self.grid) {
            // The file's own projection cannot be right, so the user's gets its turn.
            self.grid.proj = options.hints.projection.clone().ok_or(error)?;
            plausibility::check_placement(&self.grid)?;
        }
        let window = match &options.area {
            Some(area) => area.window_in(&self.grid)?,
            None => Window { rows: 0..self.grid.rows, cols: 0..self.grid.cols },
        };
        let converter =
            Converter::new(self.encoding, &options.z_r)?.with_no_data(options.hints.no_data);
        let (rates, grid) = ((self.read)(&window, &converter)?, self.grid.crop(&window));
        plausibility::check_rain(&rates, &grid, &converter)?;
        Ok(RainMap {
            time: self.time,
            accumulation_s: self.encoding.quantity.accumulation_s(),
            grid,
            rates,
            forecast: Vec::new(),
        })
    }
}
