//! PNG and GIF pictures, whose colours a legend turns into rain.

mod picture;

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};
use serde::Deserialize;

use super::grid::Window;
use super::quantity::{Converter, Encoding, Quantity, ZR};
use super::raster::{Raster, Source};
use picture::{Colour, Picture, Pixels};

/// A JSON list of entries.
#[derive(Clone, Debug, Deserialize)]
#[serde(transparent)]
pub struct Legend(Vec<Entry>);

/// With neither `mm_h` nor `dbz` it stands for no data.
#[derive(Clone, Debug, Deserialize)]
struct Entry {
    index: Option<u8>,
    rgb: Option<[u8; 3]>,
    mm_h: Option<f64>,
    dbz: Option<f64>,
}

impl Entry {
    fn rate(&self, z_r: &ZR) -> f64 {
        self.mm_h
            .or(self.dbz.map(|dbz| (10f64.powf(dbz / 10.0) / z_r.a).powf(1.0 / z_r.b)))
            .unwrap_or(f64::NAN)
    }
}

pub fn open<'a>(Source { bytes, member, hints }: Source<'a>, z_r: &'a ZR) -> Result<Raster<'a>> {
    let Legend(legend) = hints
        .legend
        .as_ref()
        .context("a PNG or GIF image needs a legend; put legend.json beside it, or set legend")?;
    ensure!(
        legend.iter().all(|entry| entry.index.is_some() || entry.rgb.is_some()),
        "each entry of the legend needs an rgb or an index"
    );
    let Picture { rows, cols, pixels } =
        if bytes.starts_with(b"GIF") { picture::gif(bytes) } else { picture::png(bytes) }?;
    let (grid, time) = (hints.grid(rows, cols)?, hints.time(member)?);

    // Where entries share a colour the lightest rain stands, since that is what blank areas are.
    let mut by_colour: BTreeMap<[u8; 3], f64> = BTreeMap::new();
    for (rgb, rate) in legend.iter().filter_map(|entry| Some((entry.rgb?, entry.rate(z_r)))) {
        by_colour.entry(rgb).and_modify(|lowest| *lowest = lowest.min(rate)).or_insert(rate);
    }
    // A colour that the legend lacks is a border or a label, with unknown rain beneath it.
    let of_colour = move |[r, g, b, alpha]: Colour| {
        if alpha == 0 { 0.0 } else { by_colour.get(&[r, g, b]).copied().unwrap_or(f64::NAN) }
    };
    let read = Box::new(move |window: &Window, converter: &Converter| {
        let cells = window
            .rows
            .clone()
            .flat_map(|row| window.cols.clone().map(move |col| row * cols + col));
        Ok(match pixels {
            Pixels::Colours(colours) => {
                cells.map(|cell| converter.rate(of_colour(colours[cell]))).collect()
            }
            Pixels::Indexes { indexes, palette } => {
                // An image that was saved again may have its palette in another order.
                let agrees = |entry: &Entry| {
                    let shown = entry.index.and_then(|index| palette.get(usize::from(index)));
                    shown.zip(entry.rgb).is_none_or(|(shown, rgb)| shown[..3] == rgb)
                };
                let indexed = if legend.iter().all(agrees) { &legend[..] } else { &[] };
                let of_index = |index: u8| match indexed
                    .iter()
                    .find(|entry| entry.index == Some(index))
                {
                    Some(entry) => entry.rate(z_r),
                    None => palette.get(usize::from(index)).copied().map_or(f64::NAN, &of_colour),
                };
                let rates: Vec<f32> =
                    (0..=u8::MAX).map(|index| converter.rate(of_index(index))).collect();
                cells.map(|cell| rates[usize::from(indexes[cell])]).collect()
            }
        })
    });
    let encoding =
        Encoding { quantity: Quantity::Rate, gain: 1.0, offset: 0.0, no_data: None, dry: None };
    Ok(Raster { time, issued: time, grid, encoding, read })
}
