//! Reads rain from a GeoTIFF, whose meaning comes from its tags or from the user.
//!
//! Many services make theirs from an ODIM file, and copy its attributes into GDAL's metadata.

mod band;

use std::io::Cursor;

use anyhow::{Context, Result, ensure};
use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;
use tiff::tags::Tag;

use super::quantity::{Converter, Encoding, Quantity};
use super::raster::{COLUMN_MAXIMUM, Raster, Source};
use super::{Grid, Hints, odim};
use crate::gis::geotiff::{Codes, GeoTiff, REWRITE};
use crate::gis::grid::Window;
use band::Band;
pub use band::names_quality;

type Tiff<'a> = GeoTiff<Cursor<&'a [u8]>>;

pub fn open<'a>(Source { bytes, member, hints }: Source<'a>) -> Result<Raster<'a>> {
    let mut tiff =
        GeoTiff::open(Cursor::new(bytes))?.with_sidecar(hints.gdal_sidecar.as_deref())?;
    let (description, written) = (tiff.text(Tag::ImageDescription), tiff.text(Tag::DateTime));
    let grid = grid(&tiff, hints)?;
    let band = Band::choose(&tiff.metadata, tiff.bands, description.as_deref(), hints)?;

    let encoding = encoding(&band, hints, tiff.no_data)?;
    ensure!(
        encoding.no_data.is_some() || !tiff.has_mask,
        "the GeoTIFF marks missing cover by a mask; convert it with {REWRITE}"
    );
    // OPERA writes its dry cells as NaN, beside a no-data value that is a number.
    let has_both_codes =
        encoding.no_data.is_some_and(|code| !code.is_nan()) && band.quantity.is_some();
    let in_place_of_nan = encoding.dry.filter(|_| has_both_codes).unwrap_or(f64::NAN);
    let codes = Codes { no_data: encoding.no_data, in_place_of_nan };

    // The tag may say when the file was written, so a time in the name is better.
    let written = written.and_then(|text| parse_time("%Y:%m:%d %H:%M:%S", text.trim()));
    let time = match stated_time(&band)? {
        Some(time) => time,
        None => hints.time_or(member, written)?,
    };
    let is_maximum = band.is_column_maximum() && encoding.quantity == Quantity::Reflectivity;
    let warning = is_maximum.then_some(COLUMN_MAXIMUM).or(band.warning);
    let index = band.index;
    let read = Box::new(move |window: &Window, converter: &Converter| {
        let mut rates = vec![f32::NAN; window.cells()];
        tiff.read(index, window, codes, &mut |run| {
            let cells = &mut rates[window.index_of(run.row, run.first_col)..];
            cells.iter_mut().zip(run.values).for_each(|(rate, &raw)| *rate = converter.rate(raw));
        })?;
        Ok(rates)
    });
    Ok(Raster { warning, ..Raster::observed(time, grid, encoding, read) })
}

fn grid(tiff: &Tiff, hints: &Hints) -> Result<Grid> {
    if !tiff.is_placed() {
        return hints.grid(tiff.rows, tiff.cols);
    }
    tiff.grid(hints.projection_unless(tiff.projection())?)
}

fn encoding(band: &Band, hints: &Hints, no_data_tag: Option<f64>) -> Result<Encoding> {
    let implied_unit = band.quantity.filter(|_| hints.unit.is_none()).map(odim::unit_of);
    let (quantity, factor) = hints.quantity(band.unit().or(implied_unit), accumulation_s(band)?)?;
    let gain = band.number(&["gain", "scale", "scale_factor"])?.or(band.odim_number("gain")?);
    let offset = band.number(&["offset", "add_offset"])?.or(band.odim_number("offset")?);
    let no_data = band.number(&["nodata"])?.or(no_data_tag).or(band.odim_number("nodata")?);
    // Reflectivity that is packed in ODIM's way keeps its lowest value for no echo.
    let is_packed = quantity == Quantity::Reflectivity && offset.is_some_and(|dbz| dbz < 0.0);
    let no_echo = (is_packed && band.quantity.is_some()).then_some(0.0);
    Ok(Encoding {
        no_data: no_data.or(hints.no_data),
        dry: band.odim_number("undetect")?.or(no_echo),
        ..hints.encoding(quantity, factor, [gain, offset])
    })
}

fn accumulation_s(band: &Band) -> Result<Option<u32>> {
    let unit_s = if band.unit_of("accumulation time") == Some("min") { 60.0 } else { 3600.0 };
    let stated = band.number(&["accumulation time"])?.map(|count| (count * unit_s) as u32);
    let period = odim_time(band, "start").zip(odim_time(band, "end"));
    Ok(stated
        .or(period.and_then(|(start, end)| end.duration_since(start).as_secs().try_into().ok())))
}

fn stated_time(band: &Band) -> Result<Option<Timestamp>> {
    if let Some(text) = band.text("observation time") {
        let time = parse_time("%Y%m%d%H%M", text.get(..12).unwrap_or_default());
        return time
            .map(Some)
            .with_context(|| format!("the GeoTIFF's time {text:?} cannot be read"));
    }
    let end_of_period = odim_time(band, "end").filter(|_| band.quantity == Some("ACRR"));
    Ok(end_of_period.or_else(|| odim_time(band, "")))
}

fn odim_time(band: &Band, prefix: &str) -> Option<Timestamp> {
    let [date, time] = ["date", "time"].map(|name| band.odim_text(&format!("{prefix}{name}")));
    parse_time("%Y%m%d %H%M%S", &format!("{} {}", date?, time?))
}

fn parse_time(pattern: &str, text: &str) -> Option<Timestamp> {
    Offset::UTC.to_timestamp(DateTime::strptime(pattern, text).ok()?).ok()
}
