//! ESRI ASCII grids: a few lines of header, then the cells from the north row down.

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};

use super::Grid;
use super::grid::Window;
use super::quantity::{Converter, Encoding};
use super::raster::{Raster, Source};

pub fn open<'a>(Source { bytes, member, hints }: Source<'a>) -> Result<Raster<'a>> {
    let text =
        std::str::from_utf8(bytes).context("the ESRI ASCII grid is damaged: it is not text")?;
    let text = text.trim_start_matches('\u{feff}');
    let mut words = text.split_ascii_whitespace().peekable();
    let mut header = BTreeMap::new();
    while let Some(name) = words.next_if(|word| number(word).is_none()) {
        let value = words
            .next()
            .and_then(number)
            .with_context(|| format!("the ESRI ASCII header {:.20} has no number", name))?;
        header.insert(name.to_lowercase(), value);
    }
    let get = |name: &str| header.get(name).copied();
    let need =
        |name: &str| get(name).with_context(|| format!("the ESRI ASCII header lacks {name}"));
    let (rows, cols) = (need("nrows")? as usize, need("ncols")? as usize);
    let [dx, dy] = ["dx", "dy"].map(|name| get(name).map_or_else(|| need("cellsize"), Ok));
    let (dx, dy) = (dx?, dy?);
    let west =
        get("xllcenter").map_or_else(|| need("xllcorner"), |middle| Ok(middle - dx / 2.0))?;
    let south =
        get("yllcenter").map_or_else(|| need("yllcorner"), |middle| Ok(middle - dy / 2.0))?;
    let found = words.clone().count();
    ensure!(
        Some(found) == rows.checked_mul(cols),
        "the ESRI ASCII grid is truncated or damaged: it needs {rows} by {cols} cells, and has {found}"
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
    let (quantity, gain) = hints.quantity(None, None)?;
    let encoding = Encoding {
        quantity,
        gain,
        offset: 0.0,
        no_data: get("nodata_value").or(Some(-9999.0)),
        dry: None,
    };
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
    Ok(Raster { time, issued: time, grid, encoding, read })
}

/// Some locales write it with a decimal comma.
fn number(word: &str) -> Option<f64> {
    word.parse().ok().or_else(|| word.replace(',', ".").parse().ok())
}
