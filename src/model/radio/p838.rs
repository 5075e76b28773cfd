//! Specific attenuation in rain (ITU-R P.838-3).

use crate::model::units::MmPerHour;

/// One of the recommendation's curve fits: Gaussians `(a, b, c)` in log frequency, plus a line.
struct Fit {
    gaussians: &'static [(f64, f64, f64)],
    slope: f64,
    intercept: f64,
}

impl Fit {
    /// Equations 2 and 3.
    fn at(&self, frequency_ghz: f64) -> f64 {
        let x = frequency_ghz.log10();
        let bumps = self.gaussians.iter().map(|(a, b, c)| a * (-((x - b) / c).powi(2)).exp());
        bumps.sum::<f64>() + self.slope * x + self.intercept
    }
}

// Tables 1 to 4.
const LOG_K_HORIZONTAL: Fit = Fit {
    gaussians: &[
        (-5.33980, -0.10008, 1.13098),
        (-0.35351, 1.26970, 0.45400),
        (-0.23789, 0.86036, 0.15354),
        (-0.94158, 0.64552, 0.16817),
    ],
    slope: -0.18961,
    intercept: 0.71147,
};
const LOG_K_VERTICAL: Fit = Fit {
    gaussians: &[
        (-3.80595, 0.56934, 0.81061),
        (-3.44965, -0.22911, 0.51059),
        (-0.39902, 0.73042, 0.11899),
        (0.50167, 1.07319, 0.27195),
    ],
    slope: -0.16398,
    intercept: 0.63297,
};
const ALPHA_HORIZONTAL: Fit = Fit {
    gaussians: &[
        (-0.14318, 1.82442, -0.55187),
        (0.29591, 0.77564, 0.19822),
        (0.32177, 0.63773, 0.13164),
        (-5.37610, -0.96230, 1.47828),
        (16.1721, -3.29980, 3.43990),
    ],
    slope: 0.67849,
    intercept: -1.95537,
};
const ALPHA_VERTICAL: Fit = Fit {
    gaussians: &[
        (-0.07771, 2.33840, -0.76284),
        (0.56727, 0.95545, 0.54039),
        (-0.20238, 1.14520, 0.26809),
        (-48.2991, 0.791669, 0.116226),
        (48.5833, 0.791459, 0.116479),
    ],
    slope: -0.053739,
    intercept: 0.83433,
};

/// Rain of rate `R` takes `k·R^α` dB from each kilometre.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PowerLaw {
    pub k: f64,
    pub alpha: f64,
}

impl PowerLaw {
    /// Equations 4 and 5. The tilt is 0° for horizontal polarisation and 90° for vertical.
    pub fn new(frequency_ghz: f64, tilt_deg: f64, elevation_deg: f64) -> PowerLaw {
        let k_h = 10f64.powf(LOG_K_HORIZONTAL.at(frequency_ghz));
        let k_v = 10f64.powf(LOG_K_VERTICAL.at(frequency_ghz));
        let horizontal_bias =
            elevation_deg.to_radians().cos().powi(2) * (2.0 * tilt_deg).to_radians().cos();
        let blend = |h: f64, v: f64| (h + v + (h - v) * horizontal_bias) / 2.0;
        let k = blend(k_h, k_v);
        let k_alpha =
            blend(k_h * ALPHA_HORIZONTAL.at(frequency_ghz), k_v * ALPHA_VERTICAL.at(frequency_ghz));
        PowerLaw { k, alpha: k_alpha / k }
    }

    pub fn db_per_km(self, rain: MmPerHour) -> f64 {
        if rain.0 > 0.0 { self.k * rain.0.powf(self.alpha) } else { 0.0 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, reference_rows};

    #[test]
    fn coefficients_match_table_5_of_the_recommendation() {
        let (horizontal, vertical) =
            (PowerLaw::new(60.0, 0.0, 0.0), PowerLaw::new(60.0, 90.0, 0.0));
        assert_close(horizontal.k, 0.8606, 1e-4);
        assert_close(horizontal.alpha, 0.7656, 1e-4);
        assert_close(vertical.k, 0.8515, 1e-4);
        assert_close(vertical.alpha, 0.7486, 1e-4);
    }

    #[test]
    fn attenuation_matches_the_reference_and_the_itu_validation_cases() {
        let law = |row: &crate::testing::Row| {
            let law = PowerLaw::new(row["freq_ghz"], row["tilt_deg"], row["elevation_deg"]);
            assert_close(law.k, row["k"], 1e-6);
            assert_close(law.alpha, row["alpha"], 1e-6);
            law
        };
        for row in reference_rows("reference/p838.csv") {
            for rain in [5.0, 25.0, 100.0] {
                let expected = row[&format!("gamma_{rain}_db_km")];
                assert_close(law(&row).db_per_km(MmPerHour(rain)), expected, 1e-6);
            }
        }
        for row in reference_rows("reference/p838_itu_validation.csv") {
            let loss = law(&row).db_per_km(MmPerHour(row["rain_mm_h"]));
            assert_close(loss, row["gamma_db_km"], 1e-6);
        }
    }
}
