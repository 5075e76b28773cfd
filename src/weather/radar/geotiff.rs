//! Reads rain from a GeoTIFF, whose meaning comes from its tags or from the user.

use std::io::Cursor;

use anyhow::{Context, Result, ensure};
use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;

use super::Hints;
use super::quantity::{Converter, Encoding};
use super::raster::{Raster, Source};
use crate::gis::geotiff::{GeoTiff, Metadata};
use crate::gis::grid::Window;

pub fn open<'a>(Source { bytes, member, hints }: Source<'a>) -> Result<Raster<'a>> {
    let mut tiff = GeoTiff::open(Cursor::new(bytes))?;
    ensure!(tiff.bands == 1, "the TIFF file has several bands; only one band of numbers is read");
    let grid = match tiff.is_placed() {
        true => tiff.grid(tiff.projection().or_else(|_| hints.projection())?)?,
        false => hints.grid(tiff.rows, tiff.cols)?,
    };
    let encoding = encoding(&tiff.metadata, hints, tiff.no_data)?;
    ensure!(
        encoding.no_data.is_some() || !tiff.has_mask(),
        "the GeoTIFF marks missing cover by a mask, which is not supported; give it a nodata value"
    );
    let time = time(&tiff.metadata).unwrap_or_else(|| hints.time(member))?;
    let read = Box::new(move |window: &Window, converter: &Converter| {
        let mut rates = vec![f32::NAN; window.cells()];
        tiff.read(0, window, encoding.no_data, &mut |run| {
            let cells = &mut rates[window.index_of(run.row, run.first_col)..];
            cells.iter_mut().zip(run.values).for_each(|(rate, &raw)| *rate = converter.rate(raw));
        })?;
        Ok(rates)
    });
    Ok(Raster { time, issued: time, grid, encoding, read })
}

fn encoding(metadata: &Metadata, hints: &Hints, no_data_tag: Option<f64>) -> Result<Encoding> {
    let number = |names: &[&str]| metadata.number(names, 0);
    let unit = (metadata.unit_of("quantity", 0))
        .or(metadata.text("unittype", 0))
        .or(metadata.text("units", 0));
    let unit_s =
        if metadata.unit_of("accumulation time", 0) == Some("min") { 60.0 } else { 3600.0 };
    let accumulation_s = number(&["accumulation time"])?.map(|count| (count * unit_s) as u32);
    let (quantity, factor) = hints.quantity(unit, accumulation_s)?;
    Ok(Encoding {
        quantity,
        gain: factor * number(&["gain", "scale", "scale_factor"])?.unwrap_or(1.0),
        offset: factor * number(&["offset", "add_offset"])?.unwrap_or(0.0),
        no_data: number(&["nodata"])?.or(no_data_tag),
        dry: number(&["undetect"])?,
    })
}

fn time(metadata: &Metadata) -> Option<Result<Timestamp>> {
    let text = metadata.text("observation time", 0)?;
    let time = DateTime::strptime("%Y%m%d%H%M", text.get(..12).unwrap_or_default())
        .and_then(|time| Offset::UTC.to_timestamp(time));
    Some(time.with_context(|| format!("the GeoTIFF's time {text:?} cannot be read")))
}
