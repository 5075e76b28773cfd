//! What every format's reader hands over: a map whose cells have not been read yet.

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
