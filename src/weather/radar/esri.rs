//! Reads ESRI ASCII grids, which have a few lines of header and then the cells, north row first.

use std::collections::BTreeMap;
use std::iter::Peekable;
use std::str::SplitAsciiWhitespace;

use anyhow::{Context, Result, ensure};

use super::Grid;
use super::quantity::{Converter, Encoding};
use super::raster::{Raster, Source};
use crate::gis::grid::Window;

pub fn open<'a>(Source { bytes, member, hints }: Source<'a>) -> Result<Raster<'a>> {
    let text =
        std::str::from_utf8(bytes).context("the ESRI ASCII grid is damaged: it is not text")?;
    let text = text.trim_start_matches('\u{feff}');
    let mut words = text.split_ascii_whitespace().peekable();
    let header = Header::read(&mut words)?;
    let (rows, cols) = (header.required("nrows")? as usize, header.required("ncols")? as usize);
    let (dx, dy) = (header.cell_size("dx")?, header.cell_size("dy")?);
    let (west, south) = (header.lower_edge("x", dx)?, header.lower_edge("y", dy)?);
    let found = words.clone().count();
    ensure!(
        Some(found) == rows.checked_mul(cols),
        "the ESRI ASCII grid is truncated or damaged: \
         it needs {rows} by {cols} cells, and has {found}"
    );

    let grid = Grid {
        proj: hints.projection()?,
        rows,
        cols,
        west,
        north: south + dy * rows as f64,
        dx,
        dy,
    };
    let (quantity, factor) = hints.quantity(None, None)?;
    let no_data = header.get("nodata_value").or(Some(-9999.0));
    let encoding = Encoding { no_data, ..hints.encoding(quantity, factor, [None, None]) };
    let read = Box::new(move |window: &Window, converter: &Converter| {
        let in_rows = words.enumerate().take(window.rows.end * cols).skip(window.rows.start * cols);
        let rate = |(at, word): (usize, &str)| {
            let raw = number(word).with_context(|| {
                format!("row {} of the ESRI ASCII grid holds {word:.20}", at / cols + 1)
            })?;
            Ok(converter.rate(raw))
        };
        in_rows.filter(|(at, _)| window.cols.contains(&(at % cols))).map(rate).collect()
    });
    let time = hints.time(member)?;
    Ok(Raster::observed(time, grid, encoding, read))
}

/// The header's values, by their names in lower case.
struct Header(BTreeMap<String, f64>);

impl Header {
    /// Reads pairs of a name and a number, up to the first cell.
    fn read(words: &mut Peekable<SplitAsciiWhitespace>) -> Result<Header> {
        let mut values = BTreeMap::new();
        while let Some(name) = words.next_if(|word| number(word).is_none()) {
            let value = (words.next().and_then(number))
                .with_context(|| format!("the ESRI ASCII header {name:.20} has no number"))?;
            values.insert(name.to_lowercase(), value);
        }
        Ok(Header(values))
    }

    fn get(&self, name: &str) -> Option<f64> {
        self.0.get(name).copied()
    }

    fn required(&self, name: &str) -> Result<f64> {
        self.get(name).with_context(|| format!("the ESRI ASCII header lacks {name}"))
    }

    fn cell_size(&self, name: &str) -> Result<f64> {
        self.get(name).map_or_else(|| self.required("cellsize"), Ok)
    }

    /// The header gives either the centre or the corner of the lower left cell.
    fn lower_edge(&self, axis: &str, cell_size: f64) -> Result<f64> {
        match self.get(&format!("{axis}llcenter")) {
            Some(centre) => Ok(centre - cell_size / 2.0),
            None => self.required(&format!("{axis}llcorner")),
        }
    }
}

/// Parses a number, which some locales write with a decimal comma.
fn number(word: &str) -> Option<f64> {
    word.parse().ok().or_else(|| word.replace(',', ".").parse().ok())
}
