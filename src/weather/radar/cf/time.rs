//! Reads the time and the period of a NetCDF map.

use anyhow::{Context, Result, bail};
use jiff::civil::DateTime;
use jiff::tz::Offset;
use jiff::{SignedDuration, Timestamp};

use super::dataset::{Dataset, Variable};
use crate::weather::radar::hints::seconds_in;

/// Returns the end of the map's period, and its length in seconds if the file gives one.
pub fn times(file: &impl Dataset, variables: &[Variable]) -> Result<(Timestamp, Option<u32>)> {
    let named = |name: &str| variables.iter().find(|variable| variable.name == name);
    let standard = variables
        .iter()
        .find(|variable| variable.attributes.text("standard_name").as_deref() == Some("time"));
    let variable = named("valid_time")
        .or(standard)
        .or(named("time"))
        .context("the NetCDF file has no time")?;
    let read = |name: &str, unit_of: &Variable| -> Result<Vec<Timestamp>> {
        let units = unit_of.attributes.text("units").unwrap_or_default();
        file.values(name)?
            .into_iter()
            .map(|value| {
                instant(value, &units)
                    .with_context(|| format!("the time {value} {units:?} cannot be read"))
            })
            .collect()
    };
    let bounds = variable.attributes.text("bounds").filter(|name| named(name).is_some());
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

/// Converts a value in units such as `seconds since 1970-1-1 00:00:00 UTC` to a time.
fn instant(value: f64, units: &str) -> Option<Timestamp> {
    let (unit, epoch) = units.split_once(" since ")?;
    let seconds_per_unit = seconds_in(&unit.trim().to_lowercase())?;
    let (date, rest) = epoch.trim().split_once([' ', 'T']).unwrap_or((epoch.trim(), ""));
    let (clock, zone) =
        rest.split_at(rest.find(['+', '-', 'Z', 'U', 'G', ' ']).unwrap_or(rest.len()));
    let [year, month, day] = three_numbers(date, '-')?;
    let [hour, minute, second] = three_numbers(clock, ':')?;
    let date = DateTime::new(year as i16, month as i8, day as i8, 0, 0, 0, 0).ok()?;
    let midnight = Offset::UTC.to_timestamp(date).ok()?;
    let since_midnight =
        value * seconds_per_unit + hour * 3600.0 + minute * 60.0 + second - utc_offset_s(zone)?;
    midnight.checked_add(SignedDuration::try_from_secs_f64(since_midnight.round()).ok()?).ok()
}

/// Parses a date or a time of day. Missing fields count as 0.
fn three_numbers(text: &str, separator: char) -> Option<[f64; 3]> {
    let given = text.split(separator).filter(|field| !field.is_empty());
    let mut fields = given.map(|field| field.parse().ok()).chain([Some(0.0); 3]);
    Some([fields.next()??, fields.next()??, fields.next()??])
}

/// Parses a time zone such as `UTC`, `-6:30` or `+0100`.
fn utc_offset_s(zone: &str) -> Option<f64> {
    let mut zone = zone.replace(['Z', 'U', 'T', 'C', 'G', 'M', ' '], "");
    // The minutes may follow the hours without a colon.
    if zone.len() > 3 && zone.is_ascii() && !zone.contains(':') {
        zone.insert(zone.len() - 2, ':');
    }
    let [hours, minutes, _] = three_numbers(&zone, ':')?;
    Some(hours * 3600.0 + minutes * if zone.starts_with('-') { -60.0 } else { 60.0 })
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
            (30.0, "min since 2020-10-31 05:30:00 +0100"),
            (1_604_120_400_000.0, "milliseconds since 1970-01-01 00:00:00 GMT"),
            (3.6e12, "nanoseconds since 2020-10-31 04:00:00"),
        ] {
            assert_eq!(instant(value, units), "2020-10-31T05:00:00Z".parse().ok(), "{units}");
        }
        assert_eq!(instant(f64::NAN, "days since 2020-1-1"), None);
    }
}
