//! How much of the year rain takes more than a link's margin (ITU-R P.530-17, section 2.4.1).

use serde::Serialize;

use super::PowerLaw;
use crate::model::units::{Db, Metres, MmPerHour};

pub const MINUTES_A_YEAR: f64 = 525_960.0;

/// The percentages of the year for which the method holds.
const MIN_PERCENT: f64 = 0.001;
const MAX_PERCENT: f64 = 1.0;

/// The method is tested on paths up to this long.
pub const MAX_LENGTH: Metres = Metres(60_000.0);

/// On which side of a figure the truth lies, when it is outside the method's range.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Bound {
    AtMost,
    AtLeast,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct YearlyOutage {
    /// Of the year, from 0 to 1.
    pub share: f64,
    pub bound: Option<Bound>,
}

impl YearlyOutage {
    /// That of a link with too little margin for the method.
    pub const FREQUENT: YearlyOutage =
        YearlyOutage { share: MAX_PERCENT / 100.0, bound: Some(Bound::AtLeast) };
    const RARE: YearlyOutage =
        YearlyOutage { share: MIN_PERCENT / 100.0, bound: Some(Bound::AtMost) };
}

/// The fade that one link exceeds for `p` percent of the year is `c1 · p^−(c2 + c3·log p)`.
pub struct FadeStatistics {
    c1: Db,
    c2: f64,
    c3: f64,
}

impl FadeStatistics {
    /// `r001` is the rain rate that is exceeded for 0.01% of the year. Equations 32 to 36.
    pub fn new(
        rain: PowerLaw,
        frequency_ghz: f64,
        length: Metres,
        r001: MmPerHour,
    ) -> FadeStatistics {
        let km = length.km();
        let growth =
            0.477 * km.powf(0.633) * r001.0.powf(0.073 * rain.alpha) * frequency_ghz.powf(0.123);
        let distance_factor = 1.0 / (growth - 10.579 * (1.0 - (-0.024 * km).exp())).max(0.4);
        let fade_001_db = rain.db_per_km(r001) * km * distance_factor;

        let c0 = 0.12 + 0.4 * (frequency_ghz / 10.0).log10().max(0.0).powf(0.8);
        FadeStatistics {
            c1: Db(fade_001_db * 0.07f64.powf(c0) * 0.12f64.powf(1.0 - c0)),
            c2: 0.855 * c0 + 0.546 * (1.0 - c0),
            c3: 0.139 * c0 + 0.043 * (1.0 - c0),
        }
    }

    fn exceeded_for(&self, percent: f64) -> Db {
        Db(self.c1.0 * percent.powf(-(self.c2 + self.c3 * percent.log10())))
    }

    pub fn outage(&self, margin: Db) -> YearlyOutage {
        if margin.0 <= 0.0 || margin < self.exceeded_for(MAX_PERCENT) {
            return YearlyOutage::FREQUENT;
        }
        if margin > self.exceeded_for(MIN_PERCENT) {
            return YearlyOutage::RARE;
        }
        // The formula is a quadratic in log p, of whose roots the larger is in range.
        let FadeStatistics { c1, c2, c3 } = *self;
        let discriminant = c2 * c2 - 4.0 * c3 * (margin.0 / c1.0).log10();
        let percent = 10f64.powf((discriminant.max(0.0).sqrt() - c2) / (2.0 * c3));
        YearlyOutage { share: percent / 100.0, bound: None }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, shared};

    #[test]
    fn fades_and_outages_are_those_of_itu_rpy() {
        let Some(path) = shared("availability/links.csv") else { return };
        let mut reader = csv::Reader::from_path(path).unwrap();
        let mut count = 0;
        for row in reader.deserialize::<(f64, char, f64, f64, f64, f64)>() {
            let (ghz, polarisation, km, r001, percent, fade_db) = row.unwrap();
            let rain = PowerLaw::new(ghz, if polarisation == 'V' { 90.0 } else { 0.0 }, 0.0);
            let fades = FadeStatistics::new(rain, ghz, Metres(1000.0 * km), MmPerHour(r001));
            // The table has four decimals, which is 0.2% of its smallest fades.
            assert_close(fades.exceeded_for(percent).0, fade_db, 0.003);
            assert_close(100.0 * fades.outage(Db(fade_db)).share, percent, 0.02);
            count += 1;
        }
        assert_eq!(count, 840);
    }

    #[test]
    fn a_margin_outside_the_methods_range_gives_a_bound() {
        let rain = PowerLaw::new(60.0, 90.0, 0.0);
        let fades = FadeStatistics::new(rain, 60.0, Metres(1000.0), MmPerHour(40.0));
        let outage = |db| fades.outage(Db(db));
        assert_eq!(outage(150.0), YearlyOutage { share: 1e-5, bound: Some(Bound::AtMost) });
        assert_eq!(outage(0.5), YearlyOutage { share: 1e-2, bound: Some(Bound::AtLeast) });
        assert_eq!(outage(15.0).bound, None);
    }
}
