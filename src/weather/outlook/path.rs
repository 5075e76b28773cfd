//! The loss that rain causes along one path.

use super::{RainModel, Settings};
use crate::model::radio::{Budget, crane_attenuation};
use crate::model::units::{Db, Metres, MmPerHour};
use crate::weather::radar::RainMap;

/// Composites hold clutter and hail above 1,000 mm/h; rain over a whole cell stays below this.
const MAX_RAIN_MM_H: f64 = 200.0;

/// A smaller share of a path than this is rounding error.
const MIN_SHARE: f64 = 1e-9;

/// How much heavier than forecast the rain is, and what that does to the loss.
#[derive(Clone, Copy)]
pub struct Strength {
    rate_factor: f64,
    loss_factor: f64,
}

impl Strength {
    const AS_FORECAST: Strength = Strength { rate_factor: 1.0, loss_factor: 1.0 };
}

/// The rain on a path. The means are over its whole length, and count the unknown share as dry.
#[derive(Clone, Copy, Debug)]
pub struct Rain {
    mean_mm_h: f64,
    mean_db_km: f64,
    /// The share of the path that the radar has no data for.
    pub unknown: f64,
}

impl Rain {
    pub const DRY: Rain = Rain { mean_mm_h: 0.0, mean_db_km: 0.0, unknown: 0.0 };
    pub const UNKNOWN: Rain = Rain { unknown: 1.0, ..Rain::DRY };

    pub fn mean(rains: &[Rain], weights: &[f64]) -> Rain {
        let weighted = |part: fn(&Rain) -> f64| {
            rains.iter().zip(weights).map(move |(rain, weight)| part(rain) * weight)
        };
        let mean = |part| weighted(part).sum::<f64>() / weights.iter().sum::<f64>();
        Rain {
            mean_mm_h: mean(|rain| rain.mean_mm_h),
            mean_db_km: mean(|rain| rain.mean_db_km),
            unknown: mean(|rain| rain.unknown),
        }
    }

    pub fn is_dry(&self) -> bool {
        self.mean_mm_h <= 0.0 && self.unknown <= 0.0
    }

    fn known_share(&self) -> Option<f64> {
        Some(1.0 - self.unknown).filter(|&share| share > MIN_SHARE)
    }
}

/// One link's path through the rain.
pub struct Path<'a> {
    pub budget: &'a Budget,
    pub length: Metres,
    pub settings: &'a Settings,
}

impl Path<'_> {
    #[inline]
    fn add(&self, rain: &mut Rain, mm_h: f64, share: f64) {
        let rate = MmPerHour(mm_h.min(MAX_RAIN_MM_H));
        rain.mean_mm_h += share * rate.0;
        rain.mean_db_km += share * self.budget.rain.db_per_km(rate);
    }

    pub fn in_uniform_rain(&self, rate: MmPerHour) -> Rain {
        let mut rain = Rain::DRY;
        self.add(&mut rain, rate.0, 1.0);
        rain
    }

    pub fn on_map(&self, map: &RainMap, from: [f64; 2], to: [f64; 2]) -> Rain {
        let mut rain = Rain::DRY;
        map.grid.walk(from, to, |cell, share| match cell.map(|cell| map.rates[cell]) {
            Some(rate) if !rate.is_nan() => self.add(&mut rain, f64::from(rate), share),
            _ => rain.unknown += share,
        });
        rain
    }

    /// The loss from the rain that the radar saw, if it saw any of the path.
    pub fn seen_loss(&self, rain: &Rain) -> Option<Db> {
        rain.known_share().map(|_| self.loss(rain, Strength::AS_FORECAST))
    }

    pub fn strength(&self, rate_factor: f64) -> Strength {
        Strength { rate_factor, loss_factor: rate_factor.powf(self.budget.rain.alpha) }
    }

    pub fn fade(&self, rain: &Rain) -> Db {
        self.loss(&self.completed(rain), Strength::AS_FORECAST)
    }

    pub fn fades_at<const N: usize>(&self, rain: &Rain, strengths: &[Strength; N]) -> [Db; N] {
        if rain.is_dry() {
            return [Db(0.0); N];
        }
        let whole = self.completed(rain);
        strengths.map(|strength| self.loss(&whole, strength))
    }

    /// The rain to plan with. An unknown share is never taken as dry: it gets the mean rain of the
    /// rest of the path, and at least the configured minimum.
    #[inline]
    fn completed(&self, rain: &Rain) -> Rain {
        let mut whole = *rain;
        if rain.unknown > 0.0 {
            let elsewhere = rain.known_share().map_or(0.0, |known| rain.mean_mm_h / known);
            self.add(&mut whole, elsewhere.max(self.settings.unknown_rain_mm_h.0), rain.unknown);
        }
        whole
    }

    /// A rain rate that loses no more than `fade`, even if it covers the whole path. Crane's model
    /// gives no such bound, since it can lose more than uniform rain does.
    pub fn harmless_rate(&self, fade: Db) -> Option<MmPerHour> {
        let (law, by_rain) = (self.budget.rain, fade - self.budget.wet_antenna());
        let rate = || MmPerHour((by_rain.0 / (law.k * self.length.km())).powf(1.0 / law.alpha));
        (self.settings.model == RainModel::P838 && by_rain.0 > 0.0).then(rate)
    }

    #[inline]
    fn loss(&self, rain: &Rain, strength: Strength) -> Db {
        if rain.mean_mm_h <= 0.0 {
            return Db(0.0);
        }
        let law = self.budget.rain;
        let loss = match self.settings.model {
            RainModel::P838 => Db(rain.mean_db_km * strength.loss_factor * self.length.km()),
            RainModel::Crane => crane_attenuation(
                law,
                MmPerHour(rain.mean_mm_h * strength.rate_factor),
                self.length,
            ),
        };
        loss + self.budget.wet_antenna()
    }
}
