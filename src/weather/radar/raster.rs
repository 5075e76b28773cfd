//! What every format's reader hands over: a map whose cells have not been read yet.

use std::ops::Range;

use anyhow::Result;
use jiff::Timestamp;

use super::grid::Window;
use super::quantity::{Converter, Encoding};
use super::{Grid, Hints, Options, RainMap};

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
    /// Earlier than `time` for a forecast.
    pub issued: Timestamp,
    pub grid: Grid,
    pub encoding: Encoding,
    pub read: ReadCells<'a>,
}

/// How a file's cells lie, where that is not in rows from the north-west.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Order {
    pub from_south: bool,
    pub from_east: bool,
    pub by_columns: bool,
}

impl Order {
    /// `read` takes a window of the cells as they are stored, and gives them so.
    pub fn righted<'a>(
        self,
        &Grid { rows, cols, .. }: &Grid,
        read: ReadCells<'a>,
    ) -> ReadCells<'a> {
        if self == Order::default() {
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

impl Raster<'_> {
    pub fn into_map(self, options: &Options) -> Result<RainMap> {
        self.grid.validate()?;
        let window = match &options.area {
            Some(area) => self.grid.window_around(area)?,
            None => Window { rows: 0..self.grid.rows, cols: 0..self.grid.cols },
        };
        let rates = (self.read)(&window, &Converter::new(self.encoding, &options.z_r)?)?;
        Ok(RainMap {
            time: self.time,
            accumulation_s: self.encoding.quantity.accumulation_s(),
            grid: self.grid.crop(&window),
            rates,
            forecast: Vec::new(),
        })
    }
}
