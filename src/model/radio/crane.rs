//! Crane's model of the attenuation along a path, from the rain rate at one point.

use super::PowerLaw;
use crate::model::units::{Db, Metres, MmPerHour};

/// The model was fitted on paths up to this length.
const MAX_LENGTH_KM: f64 = 22.5;

/// Equations 1 and 2 of Rak (2015), whose second has `d` in the exponent where `D` belongs.
///
/// A path beyond the model's range gets the loss per kilometre of the longest one within it.
pub fn crane_attenuation(law: PowerLaw, rain: MmPerHour, length: Metres) -> Db {
    if rain.0 <= 0.0 {
        return Db(0.0);
    }
    let b = 2.3 * rain.0.powf(-0.17);
    let c = 0.026 - 0.03 * rain.0.ln();
    let d = 3.8 - 0.6 * rain.0.ln();
    let u = b.ln() / d + c;
    let km = length.km().min(MAX_LENGTH_KM);
    let near = integral_of_exp(u * law.alpha, 0.0, km.min(d));
    let far = b.powf(law.alpha) * integral_of_exp(c * law.alpha, d, km.max(d));
    Db(law.db_per_km(rain) * (near + far) * (length.km() / MAX_LENGTH_KM).max(1.0))
}

/// ∫ e^(rate·x) dx, in a form that holds at `rate = 0`, where the printed one divides by zero.
fn integral_of_exp(rate: f64, from: f64, to: f64) -> f64 {
    if rate == 0.0 {
        return to - from;
    }
    (rate * from).exp() * (rate * (to - from)).exp_m1() / rate
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, reference_rows};

    #[test]
    fn attenuation_matches_the_reference() {
        for row in reference_rows("reference/crane.csv") {
            let law = PowerLaw { k: row["k"], alpha: row["alpha"] };
            let length = Metres(row["length_km"] * 1000.0);
            let loss = crane_attenuation(law, MmPerHour(row["rain_mm_h"]), length);
            assert_close(loss.0, row["attenuation_db"], 1e-4);
        }
    }

    #[test]
    fn attenuation_grows_with_rain_through_both_singularities() {
        let law = PowerLaw::new(73.0, 90.0, 0.0);
        let mut rates: Vec<f64> = (1..=2000).map(|tenth| f64::from(tenth) / 10.0).collect();
        rates.push((0.026f64 / 0.03).exp());
        rates.sort_by(f64::total_cmp);
        for length in [200.0, 5_000.0, 30_000.0] {
            let loss = |rain: f64| crane_attenuation(law, MmPerHour(rain), Metres(length));
            assert!(rates.windows(2).all(|pair| loss(pair[0]) < loss(pair[1])));
        }
    }
}
