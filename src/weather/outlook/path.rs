//! The loss that rain causes along one path.

use super::{RainModel, Settings};
use crate::model::radio::{Budget, crane_attenuation};
use crate::model::units::{Db, Metres, MmPerHour};
use crate::weather::radar::RainMap;

/// Composites hold clutter and hail above 1,000 mm/h; rain over a whole cell stays below this.
const HEAVIEST_MM_H: f64 = 200.0;

/// The rain on a path. Means are over its whole length, with nothing from the unknown share.
#[derive(Clone, Copy, Debug)]
pub struct Rain {
    mean_mm_h: f64,
    mean_db_km: f64,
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

    fn known(&self) -> Option<f64> {
        Some(1.0 - self.unknown).filter(|&share| share > 1e-9)
    }
}

pub struct Path<'a> {
    pub budget: &'a Budget,
    pub length: Metres,
    pub settings: &'a Settings,
}

impl Path<'_> {
    fn add(&self, rain: &mut Rain, mm_h: f64, share: f64) {
        let rate = MmPerHour(mm_h.min(HEAVIEST_MM_H));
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
        rain.known().map(|_| self.loss(rain, [1.0; 2]))
    }

    /// Rain that is `times` as heavy, with how many times the loss that gives.
    pub fn strength(&self, times: f64) -> [f64; 2] {
        [times, times.powf(self.budget.rain.alpha)]
    }

    pub fn fade(&self, rain: &Rain) -> Db {
        self.fade_at(rain, [1.0; 2])
    }

    /// An unknown share is never dry: it gets the rest of the path's rain, or the configured least.
    pub fn fade_at(&self, rain: &Rain, strength: [f64; 2]) -> Db {
        let mut whole = *rain;
        if rain.unknown > 0.0 {
            let elsewhere = rain.known().map_or(0.0, |known| rain.mean_mm_h / known);
            self.add(&mut whole, elsewhere.max(self.settings.unknown_rain_mm_h.0), rain.unknown);
        }
        self.loss(&whole, strength)
    }

    fn loss(&self, rain: &Rain, [strength, factor]: [f64; 2]) -> Db {
        if rain.mean_mm_h <= 0.0 {
            return Db(0.0);
        }
        let law = self.budget.rain;
        let loss = match self.settings.model {
            RainModel::P838 => Db(rain.mean_db_km * factor * self.length.km()),
            RainModel::Crane => {
                crane_attenuation(law, MmPerHour(rain.mean_mm_h * strength), self.length)
            }
        };
        loss + self.budget.wet_antenna()
    }
}
