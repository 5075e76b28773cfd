//! The user's settings for radar files that do not state their projection, unit, position or time.

use anyhow::{Context, Result, bail, ensure};
use jiff::Timestamp;
use jiff::fmt::strtime::BrokenDownTime;
use jiff::tz::Offset;

use super::Grid;
use super::palette::Legend;
use super::quantity::{Encoding, Quantity};
use crate::gis::projection::{Projection, code_in_wkt};

/// If a file does state one of these things, the file wins.
#[derive(Clone, Debug, Default)]
pub struct Hints {
    /// A PROJ string or an EPSG code.
    pub projection: Option<String>,
    pub unit: Option<String>,
    pub period_min: Option<f64>,
    /// A value is `stored * scale + offset`. The offset is in mm, mm/h or dBZ. These two replace the
    /// file's own, which are often left at 1 and 0.
    pub scale: Option<f64>,
    pub offset: Option<f64>,
    /// A stored value that means no data. It counts beside the file's own.
    pub no_data: Option<f64>,
    /// The NetCDF variable or the GeoTIFF band that holds the rain.
    pub variable: Option<String>,
    pub legend: Option<Legend>,
    /// The text of a `.prj` file.
    pub wkt: Option<String>,
    /// The text of GDAL's `.aux.xml` file.
    pub gdal_sidecar: Option<String>,
    /// The text of a world file.
    pub world: Option<String>,
    /// The outer west, south, east and north edges, in the projection's units.
    pub bounds: Option<[f64; 4]>,
    /// The form of the time in a file's name, as a `strptime` pattern.
    pub time_pattern: Option<String>,
    /// The file's name, which may hold the map's time.
    pub name: String,
    /// When the file was written or received. It is the map's time if the name holds none.
    pub made: Option<Timestamp>,
}

/// These are tried in turn if the user gives no `time_pattern`.
const TIME_PATTERNS: [&str; 12] = [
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
    "%Y-%m-%d-%H-%M",
];

/// The units of length, each with its size in millimetres.
const MM_PER_UNIT: [(&str, f64); 10] = [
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

/// Returns the seconds in a unit of time, given in lower case, such as `hours` or `5min`.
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

enum UnitKind {
    Rate,
    Depth,
    Reflectivity,
}

/// Parses a unit such as `0.1 mm`, `kg m-2 s-1` or `dBZ`. Returns its kind, and the factor that
/// converts it to mm, mm/h or dBZ.
fn parse_unit(unit: &str) -> Option<(UnitKind, f64)> {
    let scaled = unit.trim().split_once(' ');
    let scaled = scaled.and_then(|(scale, name)| Some((scale.parse::<f64>().ok()?, name)));
    let (scale, name) = scaled.unwrap_or((1.0, unit));
    let name = name.to_lowercase().replace([' ', '^', '*', '.', '_'], "");
    // A kilogram of water on a square metre is a millimetre deep.
    let name = name.replace("kg/m2", "mm").replace("kgm-2", "mm");
    if name == "dbz" {
        return Some((UnitKind::Reflectivity, scale));
    }
    MM_PER_UNIT.iter().find_map(|&(length, mm)| {
        let rest = name.strip_prefix(length)?;
        if rest.is_empty() {
            return Some((UnitKind::Depth, scale * mm));
        }
        let time =
            rest.strip_prefix('/').or(rest.strip_prefix("per")).or(rest.strip_suffix("-1"))?;
        Some((UnitKind::Rate, scale * (mm * 3600.0 / seconds_in(time)?)))
    })
}

impl Hints {
    /// Finds the time in the file's name. `member` is its name inside an archive, or else empty.
    pub fn time(&self, member: &str) -> Result<Timestamp> {
        self.time_or(member, None)
    }

    /// The same, where the file says when it was `written`.
    pub fn time_or(&self, member: &str, written: Option<Timestamp>) -> Result<Timestamp> {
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
            None => (TIME_PATTERNS.into_iter().find_map(find).or(written).or(self.made))
                .with_context(|| {
                    format!("the file holds no time, nor does its name {name:?}; set time_pattern")
                }),
        }
    }

    pub fn projection(&self) -> Result<String> {
        self.projection.clone().or_else(|| code_in_wkt(self.wkt.as_ref()?)).context(
            "the file names no projection by a code; \
             set projection, such as \"EPSG:4326\" for degrees",
        )
    }

    /// The projection that a file states, or else the user's if that one is missing or of no use.
    pub fn projection_unless(&self, stated: Result<String>) -> Result<String> {
        match stated.and_then(|proj| Projection::new(&proj).map(|_| proj)) {
            Ok(proj) => Ok(proj),
            Err(error) => self.projection().ok().with_context(|| {
                format!(
                    "{error:#}; set projection to a PROJ string, or a code such as \"EPSG:4326\""
                )
            }),
        }
    }

    /// The encoding of a file with this gain and offset, and a unit that `factor` converts.
    pub fn encoding(
        &self,
        quantity: Quantity,
        factor: f64,
        [gain, offset]: [Option<f64>; 2],
    ) -> Encoding {
        Encoding {
            quantity,
            gain: factor * self.scale.or(gain).unwrap_or(1.0),
            offset: self.offset.or(offset.map(|offset| factor * offset)).unwrap_or(0.0),
            no_data: None,
            dry: None,
        }
    }

    /// Returns what the file's unit measures, and the factor that converts values to mm, mm/h or
    /// dBZ. If the file has no unit, or one that is not known here, the user's unit is used.
    pub fn quantity(&self, unit: Option<&str>, seconds: Option<u32>) -> Result<(Quantity, f64)> {
        let stated = unit.filter(|unit| self.unit.is_none() || parse_unit(unit).is_some());
        let unit = stated
            .or(self.unit.as_deref())
            .context("the file names no unit; set unit, such as \"mm/h\", \"0.1 mm\" or \"dBZ\"")?;
        let (kind, factor) = parse_unit(unit).with_context(|| {
            format!(
                "the unit {unit:?} is not known as one of rain; set unit, such as mm/h, mm or dBZ"
            )
        })?;
        let quantity = match kind {
            UnitKind::Rate => Quantity::Rate,
            UnitKind::Reflectivity => Quantity::Reflectivity,
            UnitKind::Depth => {
                let period_s = self.period_min.map(|minutes| (minutes * 60.0).round() as u32);
                let seconds = (seconds.or(period_s))
                    .context("the map is a depth of rain over an unknown time; set period_min")?;
                Quantity::Depth { seconds }
            }
        };
        Ok((quantity, factor))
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
                // A world file gives the centre of the first cell, not its corner.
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
