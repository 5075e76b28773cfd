//! Forecasts rain by moving the latest map along the motion seen in the last few maps.

mod field;
mod motion;
#[cfg(test)]
mod tests;

use std::borrow::Borrow;

use anyhow::Result;
use jiff::SignedDuration;

use super::{Grid, RainMap};
use field::Field;
use motion::Motion;

/// The motion is estimated from this many maps.
pub const MAPS_USED: usize = 4;

/// Over a longer gap, showers form and vanish, so two maps cannot be matched.
pub const MAX_GAP_S: f64 = 3600.0;

/// The time between maps is assumed to be this until two maps have arrived.
const DEFAULT_CADENCE_S: f64 = 300.0;

/// Small features vanish soonest, so a forecast is blurred by this many metres for each second of
/// lead time. That makes 2 km in half an hour.
const BLUR_M_PER_S: f64 = 1.1;

/// Trajectories are traced in steps of at most this time, within which they bend little.
const STEP_S: f64 = 600.0;

pub struct Nowcast {
    /// The latest map without its clutter, and any forecast that came with it.
    pub latest: RainMap,
    /// The usual time between two maps.
    pub cadence_s: f64,
    motion: Option<Motion>,
    cell_m: [f64; 2],
}

impl Nowcast {
    /// `maps` must be in order of time. A nowcast needs either a recent earlier map on the same
    /// grid, or the service's own forecast. With neither, this returns `None`.
    pub fn new(maps: &[impl Borrow<RainMap>]) -> Result<Option<Nowcast>> {
        let mut newest_first = maps.iter().rev().map(Borrow::borrow);
        let Some(latest) = newest_first.next() else { return Ok(None) };
        let (mut used, mut gaps) = (vec![latest], Vec::new());
        for map in newest_first.filter(|map| map.grid == latest.grid).take(MAPS_USED - 1) {
            let gap = used[used.len() - 1].time.duration_since(map.time).as_secs_f64();
            if gap > MAX_GAP_S {
                break;
            }
            used.push(map);
            gaps.push(gap);
        }
        if gaps.is_empty() && latest.forecast.is_empty() {
            return Ok(None);
        }
        let cell_m = latest.grid.cell_size()?.map(|size| size.0);
        let fields: Vec<Field> = used.iter().map(|map| Field::of(map).without_spikes()).collect();
        Ok(Some(Nowcast {
            motion: (!gaps.is_empty()).then(|| Motion::between(&fields, &gaps, cell_m)),
            // A missing map makes a gap longer, never shorter.
            cadence_s: gaps.iter().copied().reduce(f64::min).unwrap_or(DEFAULT_CADENCE_S),
            latest: RainMap { rates: fields[0].values.clone(), ..latest.clone() },
            cell_m,
        }))
    }

    /// Of the latest map and the service's own forecasts, returns the one nearest to `lead_s`, and
    /// the seconds by which it must still be moved.
    pub fn source(&self, lead_s: f64) -> (&RainMap, f64) {
        let remaining_s =
            |map: &RainMap| lead_s - map.time.duration_since(self.latest.time).as_secs_f64();
        let maps = [&self.latest].into_iter().chain(&self.latest.forecast);
        let nearest = maps
            .min_by(|a, b| remaining_s(a).abs().total_cmp(&remaining_s(b).abs()))
            .unwrap_or(&self.latest);
        (nearest, remaining_s(nearest))
    }

    /// Returns the rain's velocity at a `[col, row]`, in columns and rows a second.
    pub fn velocity(&self, at: [f64; 2]) -> [f64; 2] {
        self.motion.as_ref().map_or([0.0; 2], |motion| motion.at(at))
    }

    /// Traces back the rain that will reach a `[col, row]` in `seconds`, and returns where it is
    /// now. This is semi-Lagrangian advection by the midpoint rule.
    pub fn upwind(&self, mut at: [f64; 2], seconds: f64) -> [f64; 2] {
        let Some(motion) = &self.motion else { return at };
        let steps = (seconds.abs() / STEP_S).ceil();
        for _ in 0..steps as usize {
            let back = |from: [f64; 2], velocity: [f64; 2], share: f64| {
                [0, 1].map(|axis| from[axis] - velocity[axis] * share * seconds / steps)
            };
            let midpoint = back(at, motion.at(at), 0.5);
            at = back(at, motion.at(midpoint), 1.0);
        }
        at
    }

    /// Forecasts the whole map for a lead time. Cells whose rain comes from beyond the map have no
    /// data.
    pub fn map_at(&self, lead_s: f64) -> Result<RainMap> {
        let (source, seconds) = self.source(lead_s);
        let mut field = Field::of(source);
        // Blurring the square roots keeps a heavy core from flooding its surroundings.
        field.values.iter_mut().for_each(|rate| *rate = rate.sqrt());
        let field = field.blurred(self.cell_m.map(|size| BLUR_M_PER_S * seconds.abs() / size));
        let Grid { rows, cols, .. } = source.grid;
        // The motion is smooth, so trajectories are traced on a lattice and interpolated.
        const LATTICE: usize = 8;
        let shifts = [0, 1].map(|axis| {
            Field::from_fn(rows.div_ceil(LATTICE), cols.div_ceil(LATTICE), |row, col| {
                let at = [col, row].map(|index| (index as f64 + 0.5) * LATTICE as f64);
                (self.upwind(at, seconds)[axis] - at[axis]) as f32
            })
        });
        let carried = Field::from_fn(rows, cols, |row, col| {
            let at = [col as f32 + 0.5, row as f32 + 0.5];
            let from = [0, 1]
                .map(|axis| at[axis] + shifts[axis].sample(at.map(|index| index / LATTICE as f32)));
            field.sample_inside(from).powi(2)
        });
        let time = self.latest.time.checked_add(SignedDuration::from_secs_f64(lead_s))?;
        Ok(RainMap {
            time,
            accumulation_s: source.accumulation_s,
            grid: source.grid.clone(),
            rates: carried.values,
            forecast: Vec::new(),
        })
    }
}
