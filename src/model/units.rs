//! Physical quantities as types, so that a loss cannot be added to a rain rate.

use std::fmt;
use std::ops::{Add, RangeInclusive, Sub};

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

macro_rules! unit {
    ($(#[$doc:meta])* $name:ident, $symbol:literal) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd, Serialize, Deserialize, utoipa::ToSchema)]
        #[serde(transparent)]
        pub struct $name(pub f64);

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                write!(f, "{:.*} {}", f.precision().unwrap_or(1), self.0, $symbol)
            }
        }
    };
}

unit!(
    /// A gain, a loss or a margin.
    Db, "dB"
);
unit!(
    /// A power level.
    Dbm, "dBm"
);
unit!(
    /// A rain rate.
    MmPerHour, "mm/h"
);
unit!(
    /// A length or a height.
    Metres, "m"
);
unit!(
    /// A demand or a capacity.
    Mbps, "Mbit/s"
);

macro_rules! operator {
    ($trait:ident::$method:ident, $left:ident, $right:ident => $result:ident) => {
        impl $trait<$right> for $left {
            type Output = $result;
            fn $method(self, other: $right) -> $result {
                $result($trait::$method(self.0, other.0))
            }
        }
    };
}

operator!(Add::add, Db, Db => Db);
operator!(Sub::sub, Db, Db => Db);
operator!(Add::add, Dbm, Db => Dbm);
operator!(Sub::sub, Dbm, Db => Dbm);
operator!(Sub::sub, Dbm, Dbm => Db);

impl Metres {
    pub fn km(self) -> f64 {
        self.0 / 1000.0
    }
}

/// Refuses a figure that a user gave, unless it is in range.
pub fn ensure_within(name: &str, value: f64, range: RangeInclusive<f64>) -> Result<()> {
    let (low, high) = (range.start(), range.end());
    ensure!(range.contains(&value), "{name} is {value}; it must be from {low} to {high}");
    Ok(())
}

/// Rounds a figure for output. Adding zero turns `-0.0` into `0.0`.
pub fn round(value: f64, decimals: i32) -> f64 {
    let scale = 10f64.powi(decimals);
    (value * scale).round() / scale + 0.0
}

/// A count with its noun: "1 site", "3 sites".
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
