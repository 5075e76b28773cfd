//! NetCDF-4 that follows the CF conventions.

mod mapping;

use anyhow::{Context, Result, bail, ensure};
use jiff::civil::DateTime;
use jiff::tz::Offset;
use jiff::{SignedDuration, Timestamp};

use super::grid::Window;
use super::hdf5::{File, Variable};
use super::quantity::{Converter, Encoding, Quantity};
use super::raster::Raster;
use super::{Grid, Hints};

pub fn open(file: &File, hints: &Hints) -> Result<Raster<'static>> {
    let variables = file.variables()?;
    let rain = rain(&variables)?;
    let image = file.image(&rain.name)?;
    let (time, seconds) = times(file, &variables)?;
    let (quantity, factor) = hints.quantity(rain.about.text("units").as_deref(), seconds)?;

    let (x, x_scale) =
        axis(file, &variables, ["projection_x_coordinate", "longitude", "x", "lon"], image.cols)?;
    let (y, y_scale) =
        axis(file, &variables, ["projection_y_coordinate", "latitude", "y", "lat"], image.rows)?;
    ensure!(
        x.step > 0.0,
        "the NetCDF file's columns run from east to west, which is not supported"
    );
    let mapping = rain
        .about
        .text("grid_mapping")
        .and_then(|name| variables.iter().find(|variable| variable.name == name));
    let proj = match (x_scale, mapping) {
        (None, _) => "+proj=longlat +datum=WGS84".into(),
        (Some(metres), Some(mapping)) => mapping::projection(&mapping.about, metres)
            .or_else(|error| hints.projection.clone().ok_or(error))?,
        (Some(_), None) => hints.projection()?,
    };
    let (rows, is_south_first) = (image.rows, y.step > 0.0);
    let (x_scale, y_scale) = (x_scale.unwrap_or(1.0), y_scale.unwrap_or(1.0));
    let top = if is_south_first { y.first + y.step * (rows - 1) as f64 } else { y.first };
    let (dx, dy) = (x.step * x_scale, y.step.abs() * y_scale);
    let grid = Grid {
        proj,
        rows,
        cols: image.cols,
        west: x.first * x_scale - dx / 2.0,
        north: top * y_scale + dy / 2.0,
        dx,
        dy,
    };

    let about = &rain.about;
    let mut missing = [about.numbers("_FillValue"), about.numbers("missing_value")].concat();
    missing.iter_mut().for_each(|code| *code = image.as_stored(*code));
    let valid = about.numbers("valid_range");
    let lowest = about.number("valid_min")?.or(valid.first().copied()).unwrap_or(f64::NEG_INFINITY);
    // Below the fill value that NetCDF writes into floats when a file names none.
    let highest = about.number("valid_max")?.or(valid.get(1).copied()).unwrap_or(9e36);
    let (gain, offset) =
        (about.number("scale_factor")?.unwrap_or(1.0), about.number("add_offset")?.unwrap_or(0.0));
    let encoding = Encoding {
        quantity,
        gain: gain * factor,
        offset: offset * factor,
        no_data: None,
        dry: None,
    };
    let read = Box::new(move |window: &Window, converter: &Converter| {
        let rate = |raw: f64| {
            if missing.contains(&raw) || raw < lowest || raw > highest {
                f32::NAN
            } else {
                converter.rate(raw)
            }
        };
        if !is_south_first {
            return image.read(window, rate);
        }
        let mirrored = Window {
            rows: rows - window.rows.end..rows - window.rows.start,
            cols: window.cols.clone(),
        };
        Ok(image.read(&mirrored, rate)?.rchunks(window.cols.len()).flatten().copied().collect())
    });
    Ok(Raster { time, issued: time, grid, encoding, read })
}

/// The map whose names speak of rain, a rate before a depth before a reflectivity.
fn rain(variables: &[Variable]) -> Result<&Variable> {
    let maps = || variables.iter().filter(|variable| variable.dimensions >= 2);
    let rank = |variable: &Variable| {
        let names = ["standard_name", "long_name"]
            .map(|name| variable.about.text(name).unwrap_or_default())
            .concat()
            + &variable.name;
        let names = names.to_lowercase();
        let has = |words: &[&str]| words.iter().any(|word| names.contains(word));
        if !has(&["precip", "rain", "reflectivity", "dbz"])
            || has(&["flag", "type", "quality", "probab", "error"])
        {
            return None;
        }
        Some(match Hints::default().quantity(variable.about.text("units").as_deref(), Some(1)) {
            Ok((Quantity::Rate, _)) => 0,
            Ok((Quantity::Depth { .. }, _)) => 1,
            Ok((Quantity::Reflectivity, _)) => 2,
            Err(_) => 3,
        })
    };
    let best =
        maps().filter_map(|variable| Some((rank(variable)?, variable))).min_by_key(|found| found.0);
    let names = || maps().map(|variable| &variable.name).collect::<Vec<_>>();
    best.map(|found| found.1)
        .with_context(|| format!("the NetCDF file holds no rain, only {:?}", names()))
}

/// The middle of the first cell, and the step to the next.
struct Axis {
    first: f64,
    step: f64,
}

/// The first of `names` that a variable has as its standard name or its own, with its unit in
/// metres, or `None` for degrees.
fn axis(
    file: &File,
    variables: &[Variable],
    names: [&str; 4],
    count: usize,
) -> Result<(Axis, Option<f64>)> {
    let is_named = |variable: &&Variable, name: &str| {
        variable.dimensions == 1
            && (variable.name == name
                || variable.about.text("standard_name").as_deref() == Some(name))
    };
    let found =
        names.iter().find_map(|name| variables.iter().find(|variable| is_named(variable, name)));
    let variable = found
        .with_context(|| format!("the NetCDF file has no axis {} or {}", names[0], names[1]))?;
    let values = file.values(&variable.name)?;
    ensure!(
        values.len() == count && count > 1,
        "the axis {} does not fit the map, whose last dimensions must be y and x",
        variable.name
    );
    let step = (values[count - 1] - values[0]) / (count - 1) as f64;
    let is_even = values
        .iter()
        .enumerate()
        .all(|(at, value)| (value - values[0] - step * at as f64).abs() <= 0.1 * step.abs());
    ensure!(is_even, "the axis {} is not evenly spaced", variable.name);
    let metres = match variable.about.text("units").unwrap_or_default().to_lowercase().as_str() {
        "m" | "meter" | "meters" | "metre" | "metres" => Some(1.0),
        "km" | "kilometer" | "kilometers" | "kilometre" | "kilometres" => Some(1000.0),
        unit if unit.starts_with("degree")
            && variable
                .about
                .text("standard_name")
                .is_none_or(|name| !name.starts_with("grid_")) =>
        {
            None
        }
        unit => bail!(
            "the axis {} is in {unit:?}, which is neither a length nor degrees of latitude or longitude",
            variable.name
        ),
    };
    Ok((Axis { first: values[0], step }, metres))
}

/// The end of the map's period, and its length in seconds if the file gives one.
fn times(file: &File, variables: &[Variable]) -> Result<(Timestamp, Option<u32>)> {
    let named = |name: &str| variables.iter().find(|variable| variable.name == name);
    let standard = variables
        .iter()
        .find(|variable| variable.about.text("standard_name").as_deref() == Some("time"));
    let variable = named("valid_time")
        .or(standard)
        .or(named("time"))
        .context("the NetCDF file has no time")?;
    let read = |name: &str, unit_of: &Variable| -> Result<Vec<Timestamp>> {
        let units = unit_of.about.text("units").unwrap_or_default();
        file.values(name)?
            .into_iter()
            .map(|value| {
                instant(value, &units)
                    .with_context(|| format!("the time {value} {units:?} cannot be read"))
            })
            .collect()
    };
    let bounds = variable.about.text("bounds").filter(|name| named(name).is_some());
    let span = match (bounds, named("start_time")) {
        (Some(bounds), _) => read(&bounds, variable)?,
        (None, Some(start)) => {
            [read(&start.name, start)?, read(&variable.name, variable)?].concat()
        }
        (None, None) => read(&variable.name, variable)?,
    };
    match span[..] {
        [time] => Ok((time, None)),
        [start, end] => Ok((end, u32::try_from(end.duration_since(start).as_secs()).ok())),
        _ => bail!("the NetCDF file holds several times; split it into one file for each"),
    }
}

/// A value in units such as `seconds since 1970-1-1 00:00:00 UTC`.
fn instant(value: f64, units: &str) -> Option<Timestamp> {
    let (unit, epoch) = units.split_once(" since ")?;
    let seconds = match unit.trim().to_lowercase().trim_end_matches('s') {
        "second" | "sec" | "" => 1.0,
        "minute" | "min" => 60.0,
        "hour" | "hr" | "h" => 3600.0,
        "day" | "d" => 86_400.0,
        _ => return None,
    };
    let (date, rest) = epoch.trim().split_once([' ', 'T']).unwrap_or((epoch.trim(), ""));
    let (clock, zone) = rest.split_at(rest.find(['+', '-', 'Z', 'U', ' ']).unwrap_or(rest.len()));
    let fields = |text: &str, separator: char| -> Option<[f64; 3]> {
        let mut fields = text
            .split(separator)
            .filter(|field| !field.is_empty())
            .map(|field| field.parse().ok())
            .chain([Some(0.0); 3]);
        Some([fields.next()??, fields.next()??, fields.next()??])
    };
    let ([year, month, day], [hour, minute, second]) = (fields(date, '-')?, fields(clock, ':')?);
    let zone = zone.replace(['Z', 'U', 'T', 'C', ' '], "");
    let [zone_hours, zone_minutes, _] = fields(&zone, ':')?;
    let ahead =
        zone_hours * 3600.0 + zone_minutes * if zone.starts_with('-') { -60.0 } else { 60.0 };
    let midnight = Offset::UTC
        .to_timestamp(DateTime::new(year as i16, month as i8, day as i8, 0, 0, 0, 0).ok()?)
        .ok()?;
    let since = value * seconds + hour * 3600.0 + minute * 60.0 + second - ahead;
    midnight.checked_add(SignedDuration::try_from_secs_f64(since.round()).ok()?).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_are_read_from_any_epoch_and_zone() {
        for (value, units) in [
            (1_604_120_400.0, "seconds since 1970-01-01 00:00:00 UTC"),
            (5.0, "hours since 2020-10-31"),
            (0.125, "days since 2020-10-31T02:00:00Z"),
            (30.0, "minutes since 2020-10-30 22:0:0.0 -6:30"),
        ] {
            assert_eq!(instant(value, units), "2020-10-31T05:00:00Z".parse().ok(), "{units}");
        }
        assert_eq!(instant(f64::NAN, "days since 2020-1-1"), None);
    }
}
