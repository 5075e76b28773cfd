//! Reads the times and the periods of a NetCDF file's maps.

use anyhow::{Context, Result, ensure};
use jiff::civil::DateTime;
use jiff::tz::Offset;
use jiff::{SignedDuration, Timestamp};

use super::dataset::{Scope, Variable};
use crate::weather::radar::Hints;
use crate::weather::radar::hints::seconds_in;

/// A file with no time variable may give its time in one of these attributes.
const TIME_ATTRIBUTES: [&str; 2] = ["nominal_product_time", "time_coverage_end"];

/// Seventy days of one map a minute.
const MAX_STEPS: usize = 100_000;

pub struct Step {
    /// The end of its period.
    pub time: Timestamp,
    /// For a forecast, this is earlier than `time`.
    pub issued: Timestamp,
    pub period_s: Option<u32>,
}

/// In the file's order.
pub fn steps(scope: &Scope, member: &str, hints: &Hints) -> Result<Vec<Step>> {
    let standard = || scope.find(|variable| variable.is_standard("time"));
    let Some(variable) = scope
        .named("valid_time")
        .or_else(standard)
        .or(scope.named("time"))
        .or_else(|| scope.find(is_a_time_axis))
    else {
        let stated =
            TIME_ATTRIBUTES.iter().find_map(|name| scope.attributes.text(name)?.parse().ok());
        let time = stated.map_or_else(|| hints.time(member), Ok)?;
        return Ok(vec![Step { time, issued: time, period_s: None }]);
    };
    let bounds = variable.attributes.text("bounds").and_then(|name| scope.named(&name));
    let (starts, ends): (Vec<_>, Vec<_>) = match (bounds, scope.named("start_time")) {
        (Some(bounds), _) => {
            let both = read(scope, bounds, variable)?;
            both.as_chunks().0.iter().map(|&[start, end]| (start, end)).unzip()
        }
        (None, Some(start)) => (read(scope, start, start)?, read(scope, variable, variable)?),
        (None, None) => (Vec::new(), read(scope, variable, variable)?),
    };
    ensure!(
        (1..=MAX_STEPS).contains(&ends.len()),
        "the file has {} times, and must have from 1 to {MAX_STEPS}; split it with cdo splitday",
        ends.len()
    );
    let forecast_from = reference_time(scope).filter(|_| ends.len() > 1);
    let step = |(index, &time): (usize, &Timestamp)| {
        let start = starts.get(index).filter(|_| starts.len() == ends.len());
        Step {
            time,
            issued: forecast_from.map_or(time, |reference| reference.min(time)),
            period_s: start.and_then(|&start| time.duration_since(start).as_secs().try_into().ok()),
        }
    };
    Ok(ends.iter().enumerate().map(step).collect())
}

fn is_a_time_axis(variable: &Variable) -> bool {
    let counts_time =
        variable.attributes.text("units").is_some_and(|units| units.contains(" since "));
    counts_time
        && (variable.shape.len() == 1
            || ["t", "time"].contains(&variable.name().to_lowercase().as_str()))
}

/// Whether the periods all start together, so that each depth includes those before it.
pub fn are_running_totals(steps: &[Step]) -> bool {
    let start = |step: &Step| Some(step.time.as_second() - i64::from(step.period_s?));
    steps.len() > 1
        && steps.iter().all(|step| start(step).is_some() && start(step) == start(&steps[0]))
}

/// When a forecast was made. Its later maps must not pass for the latest observed one.
fn reference_time(scope: &Scope) -> Option<Timestamp> {
    let variable = scope.find(|variable| variable.is_standard("forecast_reference_time"))?;
    let times = read(scope, variable, variable).ok()?;
    times.first().copied().filter(|_| times.len() == 1)
}

fn read(scope: &Scope, variable: &Variable, unit_of: &Variable) -> Result<Vec<Timestamp>> {
    let units = unit_of.attributes.text("units").unwrap_or_default();
    let time = |value| {
        instant(value, &units).with_context(|| format!("the time {value} {units:?} cannot be read"))
    };
    scope.unpacked_values(variable)?.into_iter().map(time).collect()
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
