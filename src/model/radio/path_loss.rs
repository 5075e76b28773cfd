//! Models of the loss along a path in clear air, before gases.

use anyhow::{Result, ensure};
use serde::Deserialize;

use crate::model::units::{Db, Metres};

const LIGHT_M_PER_NS: f64 = 0.299_792_458;
const FREE_SPACE_EXPONENT: f64 = 2.0;

/// The SUI model is free space up to this distance.
const SUI_REFERENCE_M: f64 = 100.0;

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(tag = "model", rename_all = "kebab-case", deny_unknown_fields)]
pub enum PathLoss {
    #[default]
    FreeSpace,
    /// Free space up to the reference distance, and `exponent` beyond it.
    OneSlope {
        exponent: f64,
        #[serde(default = "one_metre")]
        reference_m: Metres,
    },
    /// IEEE 802.16.2's: exponent 2 up to 50 m, 3 up to 500 m, then 4.
    ThreeSlope,
    /// Stanford University Interim (Erceg and others, 1999), for a mast `height_m` above the ground.
    Sui { terrain: SuiTerrain, height_m: Metres },
}

fn one_metre() -> Metres {
    Metres(1.0)
}

/// From hilly and wooded (A) to flat and open (C).
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
pub enum SuiTerrain {
    #[serde(alias = "a")]
    A,
    #[serde(alias = "b")]
    B,
    #[serde(alias = "c")]
    C,
}

impl SuiTerrain {
    /// The path loss exponent for a mast of this height, with Erceg's coefficients.
    fn exponent(self, Metres(height): Metres) -> f64 {
        let (a, b, c) = match self {
            SuiTerrain::A => (4.6, 0.0075, 12.6),
            SuiTerrain::B => (4.0, 0.0065, 17.1),
            SuiTerrain::C => (3.6, 0.005, 20.0),
        };
        a - b * height + c / height
    }
}

impl PathLoss {
    pub fn validate(self) -> Result<()> {
        match self {
            PathLoss::OneSlope { exponent, reference_m } => {
                ensure!(
                    (1.0..=10.0).contains(&exponent),
                    "the path loss exponent must be from 1 to 10"
                );
                ensure!(
                    (0.1..=1e4).contains(&reference_m.0),
                    "the path loss reference_m must be from 0.1 to 10000"
                );
            }
            PathLoss::Sui { height_m, .. } => {
                ensure!(
                    (10.0..=80.0).contains(&height_m.0),
                    "the SUI model holds for a height_m from 10 to 80"
                );
            }
            PathLoss::FreeSpace | PathLoss::ThreeSlope => {}
        }
        Ok(())
    }

    pub fn at(self, length: Metres, frequency_ghz: f64) -> Db {
        let free_space =
            20.0 * (4.0 * std::f64::consts::PI * length.0 * frequency_ghz / LIGHT_M_PER_NS).log10();
        // What a steeper exponent adds to the one before, beyond the distance where it sets in.
        let steeper = |by: f64, from_m: f64| 10.0 * by * (length.0 / from_m).max(1.0).log10();
        let excess = match self {
            PathLoss::FreeSpace => 0.0,
            PathLoss::OneSlope { exponent, reference_m } => {
                steeper(exponent - FREE_SPACE_EXPONENT, reference_m.0)
            }
            PathLoss::ThreeSlope => steeper(1.0, 50.0) + steeper(1.0, 500.0),
            PathLoss::Sui { terrain, height_m } => {
                steeper(terrain.exponent(height_m) - FREE_SPACE_EXPONENT, SUI_REFERENCE_M)
            }
        };
        Db(free_space + excess)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn loss(model: &str, metres: f64, frequency_ghz: f64) -> f64 {
        toml::from_str::<PathLoss>(model).unwrap().at(Metres(metres), frequency_ghz).0
    }

    #[test]
    fn each_model_gives_its_published_figures() {
        // 40.05 dB at 1 m and 2.4 GHz; 83.33 dB at 100 m and 3.5 GHz.
        assert!(
            (loss("model = 'one-slope'\nexponent = 3", 100.0, 2.4) - (40.05 + 60.0)).abs() < 0.01
        );
        let exponent_b = 4.0 - 0.0065 * 30.0 + 17.1 / 30.0;
        assert!(
            (loss("model = 'sui'\nterrain = 'B'\nheight_m = 30", 1000.0, 3.5)
                - (83.33 + 10.0 * exponent_b))
                .abs()
                < 0.01
        );
        // At 3.5 GHz the three slopes come to 40·log d − 1, to the nearest decibel.
        assert!(
            (loss("model = 'three-slope'", 2000.0, 3.5) - (40.0 * 2000f64.log10() - 1.0)).abs()
                < 0.5
        );
    }
}
