//! Follows a link's measured fade through noise, and carries a fast change a little way ahead.
//!
//! This is Holt's double exponential smoothing, with weights that suit any time between readings.

use std::time::Duration;

use crate::model::units::Db;

/// The fade is a mean over about this time, which holds three readings when both ends report every
/// 10 s. Its slope is a mean over three times as long.
const FADE_MEMORY_S: f64 = 15.0;
const SLOPE_MEMORY_S: f64 = 45.0;

/// With those memories, 1 dB of noise seldom gives a steeper slope than this.
const NOISE_DB_PER_S: f64 = 0.04;

const LOOK_AHEAD_S: f64 = 60.0;

/// A smaller fade may be noise, which must not count against a link that is weak in any weather.
pub const MIN_FADE: Db = Db(3.0);

/// One end's reading.
#[derive(Clone, Copy, Debug)]
pub struct Measurement {
    /// How far the level is below that of dry weather.
    pub fade: Db,
    /// The fade at which the link fails.
    pub dry_margin: Db,
}

#[derive(Clone, Copy, Debug)]
pub struct FadeTrend {
    fade: Db,
    db_per_s: f64,
    updated_at: Duration,
    /// How many readings the fade rests on. Older ones count for less.
    weight: f64,
}

impl FadeTrend {
    pub fn new(fade: Db, now: Duration) -> FadeTrend {
        FadeTrend { fade, db_per_s: 0.0, updated_at: now, weight: 0.0 }
    }

    pub fn add(&mut self, reading: Db, now: Duration) {
        let elapsed_s = now.saturating_sub(self.updated_at).as_secs_f64();
        self.weight = self.weight * (-elapsed_s / FADE_MEMORY_S).exp() + 1.0;
        let predicted = self.fade.0 + self.db_per_s * elapsed_s;
        let correction = (reading.0 - predicted) / self.weight;
        self.fade = Db(predicted + correction);
        self.db_per_s += correction / (SLOPE_MEMORY_S + elapsed_s);
        self.updated_at = now;
    }

    pub fn fade(&self) -> Db {
        self.fade
    }

    /// The fade in a minute. A rise counts only as far as noise cannot explain it.
    pub fn expected_fade(&self) -> Db {
        let rise = (self.db_per_s - NOISE_DB_PER_S).max(0.0);
        self.fade + Db(LOOK_AHEAD_S * (rise + self.db_per_s.min(0.0)))
    }

    pub fn updated_at(&self) -> Duration {
        self.updated_at
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_steady_rise_is_followed_without_lag_at_any_period_of_reports() {
        for period_s in [1, 10, 60] {
            let mut trend = FadeTrend::new(Db(0.0), Duration::ZERO);
            for second in (0..=1200).step_by(period_s) {
                trend.add(Db(0.1 * second as f64), Duration::from_secs(second));
            }
            assert!((trend.fade().0 - 120.0).abs() < 0.01, "{trend:?}");
            assert!((trend.expected_fade().0 - (120.0 + 60.0 * 0.06)).abs() < 0.05, "{trend:?}");
        }
    }
}
