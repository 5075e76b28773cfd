//! Turns the raw values of any format into mm/h.

use std::f64::consts::LN_10;

use anyhow::{Result, ensure};
use serde::Deserialize;

/// Packing can leave a dry cell a little below zero. Lower values, such as -1 and -999, are codes
/// for no data.
const LOWEST_DRY_VALUE: f64 = -0.5;

/// The relation Z = a R^b between reflectivity in mm⁶/m³ and rain rate in mm/h.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ZR {
    pub a: f64,
    pub b: f64,
}

impl Default for ZR {
    /// The default is Marshall and Palmer's relation.
    fn default() -> ZR {
        ZR { a: 200.0, b: 1.6 }
    }
}

impl ZR {
    pub fn validate(&self) -> Result<()> {
        let ZR { a, b } = *self;
        ensure!(
            [a, b].iter().all(|value| value.is_finite() && *value > 0.0),
            "the Z-R relation needs a positive a and b, such as 200 and 1.6, not {a} and {b}"
        );
        Ok(())
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Quantity {
    /// In mm/h.
    Rate,
    /// In mm, summed over this period.
    Depth { seconds: u32 },
    /// In dBZ.
    Reflectivity,
}

impl Quantity {
    pub fn accumulation_s(self) -> Option<u32> {
        match self {
            Quantity::Depth { seconds } => Some(seconds),
            Quantity::Rate | Quantity::Reflectivity => None,
        }
    }
}

/// The quantity is `raw * gain + offset`, unless `raw` is NaN or one of the two codes.
#[derive(Clone, Copy, Debug)]
pub struct Encoding {
    pub quantity: Quantity,
    pub gain: f64,
    pub offset: f64,
    pub no_data: Option<f64>,
    pub dry: Option<f64>,
}

pub struct Converter {
    encoding: Encoding,
    /// The code that the user gives, as it is and in single precision. NaN matches nothing.
    further_no_data: [f64; 2],
    ln_a: f64,
    b: f64,
}

impl Converter {
    pub fn new(encoding: Encoding, z_r: &ZR) -> Result<Converter> {
        let Encoding { quantity, gain, offset, .. } = encoding;
        ensure!(
            gain.is_finite() && gain != 0.0 && offset.is_finite(),
            "the map's values cannot be scaled with a gain of {gain} and an offset of {offset}"
        );
        ensure!(quantity.accumulation_s() != Some(0), "the map is a rain depth over no time");
        Ok(Converter { encoding, further_no_data: [f64::NAN; 2], ln_a: z_r.a.ln(), b: z_r.b })
    }

    pub fn with_no_data(self, code: Option<f64>) -> Converter {
        let code = code.unwrap_or(f64::NAN);
        Converter { further_no_data: [code, (code as f32).into()], ..self }
    }

    /// The reverse of [`Converter::rate`].
    pub fn stored(&self, rate: f32) -> f64 {
        let Encoding { quantity, gain, offset, .. } = self.encoding;
        let rate = f64::from(rate);
        let value = match quantity {
            Quantity::Rate => rate,
            Quantity::Depth { seconds } => rate * f64::from(seconds) / 3600.0,
            Quantity::Reflectivity => (self.b * rate.ln() + self.ln_a) * (10.0 / LN_10),
        };
        (value - offset) / gain
    }

    /// Returns the rain rate in mm/h. It is finite and not negative, or else NaN for no data.
    #[inline]
    pub fn rate(&self, raw: f64) -> f32 {
        let Encoding { quantity, gain, offset, no_data, dry } = self.encoding;
        // No data is tested first. If one code means both, missing cover must not look dry.
        if Some(raw) == no_data || raw.is_nan() || self.further_no_data.contains(&raw) {
            return f32::NAN;
        }
        if Some(raw) == dry {
            return 0.0;
        }
        let value = raw * gain + offset;
        let rate = match quantity {
            // R = (Z / a)^(1 / b), with Z = 10^(dBZ / 10).
            Quantity::Reflectivity => ((value * (LN_10 / 10.0) - self.ln_a) / self.b).exp(),
            _ if value < LOWEST_DRY_VALUE => f64::NAN,
            _ if value <= 0.0 => 0.0,
            Quantity::Rate => value,
            Quantity::Depth { seconds } => value * 3600.0 / f64::from(seconds),
        } as f32;
        if rate.is_finite() { rate } else { f32::NAN }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn converter(quantity: Quantity, z_r: &ZR) -> Converter {
        let (no_data, dry) = (Some(255.0), Some(0.0));
        Converter::new(Encoding { quantity, gain: 0.5, offset: -32.0, no_data, dry }, z_r).unwrap()
    }

    #[test]
    fn reflectivity_inverts_the_z_r_relation() {
        for z_r in [ZR::default(), ZR { a: 300.0, b: 1.4 }] {
            for rate in [0.1, 5.0, 120.0f64] {
                let dbz = 10.0 * (z_r.a * rate.powf(z_r.b)).log10();
                let found = converter(Quantity::Reflectivity, &z_r).rate((dbz + 32.0) * 2.0);
                assert!((f64::from(found) / rate - 1.0).abs() < 1e-6);
            }
        }
    }

    #[test]
    fn codes_are_compared_before_scaling_and_impossible_values_are_unknown() {
        let depth = converter(Quantity::Depth { seconds: 300 }, &ZR::default());
        assert_eq!([0.0, 63.9, 68.0].map(|raw| depth.rate(raw)), [0.0, 0.0, 24.0]);
        for raw in [255.0, 1.0, f64::NAN, f64::INFINITY, 1e300] {
            assert!(depth.rate(raw).is_nan(), "{raw}");
        }
    }
}
