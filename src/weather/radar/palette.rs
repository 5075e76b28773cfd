//! Reads PNG and GIF images, and turns their colours into rain by a legend.

mod picture;

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};
use serde::Deserialize;

use super::quantity::{Converter, Encoding, Quantity, ZR};
use super::raster::{Raster, Source};
use crate::gis::grid::Window;
use picture::{Colour, Picture, Pixels};

/// A JSON list of entries.
#[derive(Clone, Debug, Deserialize)]
#[serde(transparent)]
pub struct Legend(Vec<Entry>);

/// An entry with neither `mm_h` nor `dbz` means no data.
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

    let colours = ColourRates::new(legend, z_r);
    let read = Box::new(move |window: &Window, converter: &Converter| {
        let cells_of_row = |row| window.cols.clone().map(move |col| row * cols + col);
        let cells = window.rows.clone().flat_map(cells_of_row);
        Ok(match pixels {
            Pixels::Colours(pixels) => {
                cells.map(|cell| converter.rate(colours.rate(pixels[cell]))).collect()
            }
            Pixels::Indexes { indexes, palette } => {
                let rates = rates_by_index(legend, &palette, &colours, z_r)
                    .map(|rate| converter.rate(rate));
                cells.map(|cell| rates[usize::from(indexes[cell])]).collect()
            }
        })
    });
    let encoding =
        Encoding { quantity: Quantity::Rate, gain: 1.0, offset: 0.0, no_data: None, dry: None };
    Ok(Raster::observed(time, grid, encoding, read))
}

/// The rain rate of each colour in a legend.
struct ColourRates(BTreeMap<[u8; 3], f64>);

impl ColourRates {
    /// If entries share a colour, the lightest rain is used. Such a colour is usually the
    /// background.
    fn new(legend: &[Entry], z_r: &ZR) -> ColourRates {
        let mut rates: BTreeMap<[u8; 3], f64> = BTreeMap::new();
        for (rgb, rate) in legend.iter().filter_map(|entry| Some((entry.rgb?, entry.rate(z_r)))) {
            rates.entry(rgb).and_modify(|lowest| *lowest = lowest.min(rate)).or_insert(rate);
        }
        ColourRates(rates)
    }

    /// A colour that is not in the legend is a border or a label, with unknown rain beneath it.
    fn rate(&self, [r, g, b, alpha]: Colour) -> f64 {
        if alpha == 0 { 0.0 } else { self.0.get(&[r, g, b]).copied().unwrap_or(f64::NAN) }
    }
}

/// Looks up each palette index in the legend, and failing that looks up its colour.
fn rates_by_index(
    legend: &[Entry],
    palette: &[Colour],
    colours: &ColourRates,
    z_r: &ZR,
) -> [f64; 256] {
    let agrees_with_palette = |entry: &Entry| {
        let colour = entry.index.and_then(|index| palette.get(usize::from(index)));
        colour.zip(entry.rgb).is_none_or(|(colour, rgb)| colour[..3] == rgb)
    };
    // An image that was saved again may have its palette in another order. The legend's indexes
    // are then wrong, and only its colours are used.
    let indexed = if legend.iter().all(agrees_with_palette) { legend } else { &[] };
    std::array::from_fn(|index| {
        match indexed.iter().find(|entry| entry.index.map(usize::from) == Some(index)) {
            Some(entry) => entry.rate(z_r),
            None => palette.get(index).map_or(f64::NAN, |&colour| colours.rate(colour)),
        }
    })
}
