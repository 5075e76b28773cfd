//! What a user says about radar files that do not say it themselves.

use anyhow::{Context, Result, bail, ensure};
use jiff::Timestamp;
use jiff::fmt::strtime::BrokenDownTime;
use jiff::tz::Offset;

use super::Grid;
use super::palette::Legend;
use super::projection::code_in_wkt;
use super::quantity::Quantity;

/// A file's own word always comes first.
#[derive(Clone, Debug, Default)]
pub struct Hints {
    /// A PROJ string or an EPSG code.
    pub projection: Option<String>,
    pub unit: Option<String>,
    pub period_min: Option<f64>,
    /// Which of a NetCDF file's maps is the rain.
    pub variable: Option<String>,
    pub legend: Option<Legend>,
    /// The text of a `.prj` file.
    pub wkt: Option<String>,
    /// The text of a world file.
    pub world: Option<String>,
    /// The outer west, south, east and north edges, in the projection's units.
    pub bounds: Option<[f64; 4]>,
    /// How the time stands in a file's name, as for `strptime`.
    pub time_pattern: Option<String>,
    /// The file's name, and when it was made, for one whose name holds no time.
    pub name: String,
    pub made: Option<Timestamp>,
}

/// Tried in turn where the user gives none.
const TIME_PATTERNS: [&str; 11] = [
    "%Y%m%d%H%M",
    "%Y%m%d-%H%M",
    "%Y%m%d_%H%M",
    "%Y%m%d.%H%M",
    "%Y%m%dT%H%M",
    "%Y-%m-%dT%H:%M",
    "%Y-%m-%dT%H%M",
    "%Y-%m-%dT%H-%M",
    "%Y-%m-%d_%H%M",
    "%Y-%m-%d_%H-%M",
    "%Y_%m_%d_%H_%M",
];

/// In millimetres.
const LENGTHS: [(&str, f64); 10] = [
    ("mm", 1.0),
    ("millimeter", 1.0),
    ("millimeters", 1.0),
    ("millimetre", 1.0),
    ("millimetres", 1.0),
    ("cm", 10.0),
    ("m", 1000.0),
    ("in", 25.4),
    ("inch", 25.4),
    ("inches", 25.4),
];

/// Of a unit of time in lower case, such as `hours` or `5min`.
pub fn seconds_in(unit: &str) -> Option<f64> {
    let (count, name) = unit.split_at(unit.find(|c: char| !c.is_ascii_digit())?);
    let seconds = match name {
        "ns" | "nanosecond" | "nanoseconds" => 1e-9,
        "us" | "microsecond" | "microseconds" => 1e-6,
        "ms" | "millisecond" | "milliseconds" => 1e-3,
        _ => match name.trim_end_matches('s') {
            "second" | "sec" | "" => 1.0,
            "minute" | "min" => 60.0,
            "hour" | "hr" | "h" => 3600.0,
            "day" | "d" => 86_400.0,
            _ => return None,
        },
    };
    Some(seconds * count.parse().unwrap_or(1.0))
}

impl Hints {
    /// `member` is the file's name inside an archive, if it is in one.
    pub fn time(&self, member: &str) -> Result<Timestamp> {
        let name = if member.is_empty() { &self.name } else { member };
        let find = |pattern: &str| {
            name.char_indices().find_map(|(at, _)| {
                let (time, _) = BrokenDownTime::parse_prefix(pattern, &name[at..]).ok()?;
                let time =
                    time.to_datetime().ok().filter(|time| (1970..2200).contains(&time.year()))?;
                Offset::UTC.to_timestamp(time).ok()
            })
        };
        match &self.time_pattern {
            Some(pattern) => find(pattern)
                .with_context(|| format!("the name {name:?} has no time of the form {pattern:?}")),
            None => (TIME_PATTERNS.into_iter().find_map(find).or(self.made)).with_context(|| {
                format!("the file holds no time, nor does its name {name:?}; set time_pattern")
            }),
        }
    }

    pub fn projection(&self) -> Result<String> {
        self.projection.clone().or_else(|| code_in_wkt(self.wkt.as_ref()?)).context(
            "the file names no projection by a code; set projection, such as \"EPSG:4326\" for degrees",
        )
    }

    /// The quantity of the stated unit or else the user's, and the factor that brings values to
    /// mm, mm/h or dBZ.
    pub fn quantity(&self, unit: Option<&str>, seconds: Option<u32>) -> Result<(Quantity, f64)> {
        // A spelling that is not known here says nothing.
        let stated = unit.filter(|unit| {
            self.unit.is_none() || Hints::default().quantity(Some(unit), Some(1)).is_ok()
        });
        let unit = stated
            .or(self.unit.as_deref())
            .context("the file names no unit; set unit, such as \"mm/h\", \"0.1 mm\" or \"dBZ\"")?;
        let scaled = unit
            .trim()
            .split_once(' ')
            .and_then(|(scale, rest)| Some((scale.parse::<f64>().ok()?, rest)));
        let (scale, name) = scaled.unwrap_or((1.0, unit));
        let name = name
            .to_lowercase()
            .replace([' ', '^', '*', '.', '_'], "")
            .replace("kg/m2", "mm")
            .replace("kgm-2", "mm");
        let depth = || {
            let seconds =
                seconds.or(self.period_min.map(|minutes| (minutes * 60.0).round() as u32));
            seconds
                .map(|seconds| Quantity::Depth { seconds })
                .context("the map is a depth of rain over an unknown time; set period_min")
        };
        let read = |&(length, mm): &(&str, f64)| {
            let rest = name.strip_prefix(length)?;
            let per =
                rest.strip_prefix('/').or(rest.strip_prefix("per")).or(rest.strip_suffix("-1"));
            Some(match per {
                Some(time) => Ok((Quantity::Rate, mm * 3600.0 / seconds_in(time)?)),
                None if rest.is_empty() => depth().map(|depth| (depth, mm)),
                None => return None,
            })
        };
        let (quantity, factor) = match LENGTHS.iter().find_map(read) {
            Some(found) => found?,
            None if name == "dbz" => (Quantity::Reflectivity, 1.0),
            None => bail!(
                "the unit {unit:?} is not known as one of rain; set unit, such as mm/h, mm or dBZ"
            ),
        };
        Ok((quantity, scale * factor))
    }

    /// Places an image by its bounds or its world file.
    pub fn grid(&self, rows: usize, cols: usize) -> Result<Grid> {
        let (west, north, dx, dy) = match (self.bounds, &self.world) {
            (Some([west, south, east, north]), _) => {
                (west, north, (east - west) / cols as f64, (north - south) / rows as f64)
            }
            (None, Some(world)) => {
                let numbers: Result<Vec<f64>, _> =
                    world.split_whitespace().map(|word| word.replace(',', ".").parse()).collect();
                let Ok(&[dx, skew_y, skew_x, minus_dy, x, y]) = numbers.as_deref() else {
                    bail!("the world file must hold six numbers")
                };
                ensure!(
                    skew_x == 0.0 && skew_y == 0.0,
                    "the world file turns the image, which is not supported"
                );
                // It gives the middle of the first cell.
                (x - dx / 2.0, y - minus_dy / 2.0, dx, -minus_dy)
            }
            (None, None) => {
                bail!("the image cannot be placed; put a world file beside it, or set bounds")
            }
        };
        Ok(Grid { proj: self.projection()?, rows, cols, west, north, dx, dy })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_are_found_in_the_names_that_services_give() {
        let time = |name: &str, pattern: Option<&str>| {
            let hints = Hints {
                name: name.into(),
                time_pattern: pattern.map(Into::into),
                ..Hints::default()
            };
            hints.time("").map(|time| time.to_string()).ok()
        };
        let expected = Some("2016-07-11T22:05:00Z".to_owned());
        for name in [
            "RW_20160711-2205.asc",
            "n0r_201607112205.png",
            "66_20160711_220500.nc",
            "rain_2016-07-11_22-05.asc",
            "é2016-07-11T22:05Z.gif",
        ] {
            assert_eq!(time(name, None), expected, "{name}");
        }
        assert_eq!(time("AQC161932205V_00005.801.gif", Some("AQC%y%j%H%M")), expected);
        assert_eq!(time("latest.png", None), None);
    }

    #[test]
    fn units_come_to_millimetres_an_hour_or_over_a_period() {
        let hints = Hints { period_min: Some(60.0), ..Hints::default() };
        let read = |unit| hints.quantity(Some(unit), None).ok();
        assert_eq!(read("kg m-2 s-1"), Some((Quantity::Rate, 3600.0)));
        assert_eq!(read("0.1 mm"), Some((Quantity::Depth { seconds: 3600 }, 0.1)));
        for (unit, factor) in [
            ("mm/5min", 12.0),
            ("mm min-1", 60.0),
            ("m s-1", 3.6e6),
            ("inches per hour", 25.4),
            ("millimeters/day", 1.0 / 24.0),
        ] {
            assert_eq!(read(unit), Some((Quantity::Rate, factor)), "{unit}");
        }
        assert_eq!(read("K"), None);
        let told = Hints { unit: Some("mm/h".into()), ..Hints::default() };
        assert_eq!(told.quantity(Some("Regen"), None).unwrap(), (Quantity::Rate, 1.0));
        assert!(Hints::default().quantity(Some("mm"), None).is_err());
    }
}
