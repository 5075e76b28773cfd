//! Reads the HDF5 files of KNMI, the Dutch weather service. They do not follow ODIM.

use anyhow::{Context, Result, bail, ensure};
use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;

use super::attributes::Attributes;
use super::hdf5::File;
use super::quantity::{Converter, Encoding};
use super::raster::Raster;
use super::{Grid, Hints};
use crate::gis::projection::in_metres;

pub fn open(file: &File, hints: &Hints) -> Result<Raster<'static>> {
    let attributes = file.attributes(&[
        "image1/calibration",
        "image1",
        "geographic/map_projection",
        "geographic",
        "overview",
    ])?;
    let text = |name: &str| {
        attributes.text(name).with_context(|| format!("the KNMI attribute {name} is missing"))
    };
    let parameter = text("image_geo_parameter")?.to_uppercase();
    let is_rain =
        ["PRECIP", "RAIN", "ACCUMULAT", "REFLECTIVITY"].iter().any(|word| parameter.contains(word));
    ensure!(is_rain, "the KNMI file holds {parameter:?}, which is not rain");
    let unit = parameter.split_once('[').map(|(_, unit)| unit.trim_end_matches(']'));

    // A forecast has an image for each lead time. Only the first is read, which is the observed
    // map.
    let end = time(&text("image_datetime_valid").or_else(|_| text("product_datetime_end"))?)?;
    let start = text("product_datetime_start").and_then(|text| time(&text)).ok();
    let next = file.attributes(&["image2"])?.text("image_datetime_valid");
    let (end, seconds) =
        period(start, end, next.and_then(|text| time(&text).ok()), unit == Some("MM"));
    let (quantity, factor) = hints.quantity(unit, seconds)?;
    let (gain, offset) = calibration(&text("calibration_formulas")?)?;

    let image = file.image("image1/image_data")?;
    let grid = grid(&attributes, &text("projection_proj4_params")?, image.rows, image.cols)?;
    let (missing, outside) = (
        attributes.number("calibration_missing_data")?,
        attributes.number("calibration_out_of_image")?,
    );
    // Some files declare 0 as the code for missing data, but also store it in every dry cell.
    let (dry, missing) = (missing.filter(|&code| code == 0.0), missing.filter(|&code| code != 0.0));
    let encoding = Encoding {
        quantity,
        gain: gain * factor,
        offset: offset * factor,
        no_data: outside.filter(|_| outside != dry),
        dry,
    };
    let read = Box::new(move |window: &_, converter: &Converter| {
        image.read(window, |raw| if Some(raw) == missing { f32::NAN } else { converter.rate(raw) })
    });
    Ok(Raster::observed(end, grid, encoding, read))
}

/// Returns the end of the first image's period, and its length in seconds. `next` is the end of the
/// second image's period, if there is one.
fn period(
    start: Option<Timestamp>,
    end: Timestamp,
    next: Option<Timestamp>,
    is_depth: bool,
) -> (Timestamp, Option<u32>) {
    const STEP_S: i64 = 300;
    let seconds = |from: Timestamp, to: Timestamp| {
        u32::try_from(to.duration_since(from).as_secs()).ok().filter(|&seconds| seconds > 0)
    };
    match start.map(|start| (start, seconds(start, end))) {
        // Some five-minute sums state when the radars scanned, such as 08:00 to 08:08, in place of
        // their period.
        Some((start, Some(stated @ 180..600))) if is_depth && stated != 300 => {
            let steps = (start.as_second() + STEP_S / 2).div_euclid(STEP_S) + 1;
            (Timestamp::from_second(steps * STEP_S).unwrap_or(end), Some(STEP_S as u32))
        }
        // A forecast states no period for its first image, but all its images have the same one.
        stated => (end, stated.and_then(|stated| stated.1).or_else(|| seconds(end, next?))),
    }
}

/// Parses a time in UTC, such as `26-AUG-2010;04:00:00.000`.
fn time(text: &str) -> Result<Timestamp> {
    let time = DateTime::strptime("%d-%b-%Y;%H:%M:%S%.f", text)
        .and_then(|time| Offset::UTC.to_timestamp(time));
    time.with_context(|| format!("the KNMI time {text:?} cannot be read"))
}

/// Returns the gain and offset of a formula such as `GEO = 0.5 * PV + -32.0`.
fn calibration(formula: &str) -> Result<(f64, f64)> {
    let tidy = formula.replace(' ', "").to_uppercase().replace("+-", "-");
    let parts = tidy.strip_prefix("GEO=").and_then(|rest| rest.split_once("*PV"));
    let numbers = parts.and_then(|(gain, offset)| {
        Some((gain.parse().ok()?, if offset.is_empty() { 0.0 } else { offset.parse().ok()? }))
    });
    numbers
        .with_context(|| format!("the KNMI calibration {formula:?} is not of the form GEO=a*PV+b"))
}

fn grid(attributes: &Attributes, projection: &str, rows: usize, cols: usize) -> Result<Grid> {
    let number = |name: &str| {
        attributes.number(name)?.with_context(|| format!("the KNMI attribute {name} is missing"))
    };
    let metres =
        match attributes.text("geo_dim_pixel").unwrap_or_default().to_uppercase().split(',').next()
        {
            Some("KM" | "") => 1000.0,
            Some("M") => 1.0,
            other => {
                bail!("KNMI cells measured in {:?} are not supported", other.unwrap_or_default())
            }
        };
    let (dx, dy) = (number("geo_pixel_size_x")? * metres, number("geo_pixel_size_y")? * metres);
    Ok(Grid {
        proj: in_metres(projection),
        rows,
        cols,
        west: number("geo_column_offset")? * dx,
        north: number("geo_row_offset")? * dy,
        dx,
        dy: -dy,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sum_over_five_minutes_is_one_whatever_times_it_states() {
        let at = |minute: i64| crate::testing::at(60 * minute);
        for (start, end, next, expected) in [
            (0, 5, None, (5, 300)),
            (0, 8, None, (5, 300)),
            (4, 10, None, (10, 300)),
            (30, 34, None, (35, 300)),
            (0, 60, None, (60, 3600)),
            (5, 5, Some(10), (5, 300)),
        ] {
            let found = period(Some(at(start)), at(end), next.map(at), true);
            assert_eq!(found, (at(expected.0), Some(expected.1)), "{start} to {end}");
        }
    }

    #[test]
    fn formulas_are_read_however_they_are_spaced() {
        for formula in ["GEO=0.5*PV-32.0", "GEO = 0.500000 * PV + -32.000000", "GEO=0.5*PV+ -32"] {
            assert_eq!(calibration(formula).unwrap(), (0.5, -32.0));
        }
        assert!(calibration("GEO=10^PV").is_err());
    }
}
