//! Carries the latest map forward along the motion seen in the last few.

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

/// How many maps the motion is taken from.
pub const MAPS_USED: usize = 4;

/// Over a longer gap, showers are born and die, and nothing can be matched.
pub const LONGEST_GAP_S: f64 = 3600.0;

/// Taken until two maps have told.
const USUAL_CADENCE_S: f64 = 300.0;

/// Small features last the shortest, so a forecast is smoothed over this many metres for each
/// second of lead: 2 km in half an hour.
const BLUR_M_PER_S: f64 = 1.1;

/// Trajectories bend little within this time.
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
    /// `maps` are in order of time. `None` if they tell nothing about the future: one map, or
    /// earlier ones that are too old or on another grid, and no forecast of the service's own.
    pub fn new(maps: &[impl Borrow<RainMap>]) -> Result<Option<Nowcast>> {
        let mut newest_first = maps.iter().rev().map(Borrow::borrow);
        let Some(latest) = newest_first.next() else { return Ok(None) };
        let (mut used, mut gaps) = (vec![latest], Vec::new());
        for map in newest_first.filter(|map| map.grid == latest.grid).take(MAPS_USED - 1) {
            let gap = used[used.len() - 1].time.duration_since(map.time).as_secs_f64();
            if gap > LONGEST_GAP_S {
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
            cadence_s: gaps.iter().copied().reduce(f64::min).unwrap_or(USUAL_CADENCE_S),
            latest: RainMap { rates: fields[0].values.clone(), ..latest.clone() },
            cell_m,
        }))
    }

    /// The map that best tells the rain `lead_s` after the latest, and the seconds that it must
    /// still be carried. The service's own forecast is preferred.
    pub fn source(&self, lead_s: f64) -> (&RainMap, f64) {
        let left = |map: &RainMap| lead_s - map.time.duration_since(self.latest.time).as_secs_f64();
        let maps = [&self.latest].into_iter().chain(&self.latest.forecast);
        let nearest =
            maps.min_by(|a, b| left(a).abs().total_cmp(&left(b).abs())).unwrap_or(&self.latest);
        (nearest, left(nearest))
    }

    /// In columns and rows a second.
    pub fn velocity(&self, at: [f64; 2]) -> [f64; 2] {
        self.motion.as_ref().map_or([0.0; 2], |motion| motion.at(at))
    }

    /// Where the rain that will be at a `[col, row]` in `seconds` is now (semi-Lagrangian).
    pub fn upwind(&self, mut at: [f64; 2], seconds: f64) -> [f64; 2] {
        let Some(motion) = &self.motion else { return at };
        let steps = (seconds.abs() / STEP_S).ceil();
        for _ in 0..steps as usize {
            let back = |from: [f64; 2], velocity: [f64; 2], share: f64| {
                [0, 1].map(|axis| from[axis] - velocity[axis] * share * seconds / steps)
            };
            at = back(at, motion.at(back(at, motion.at(at), 0.5)), 1.0);
        }
        at
    }

    /// The whole map at a lead. What blows in from beyond the map has no data.
    pub fn map_at(&self, lead_s: f64) -> Result<RainMap> {
        let (source, seconds) = self.source(lead_s);
        let mut field = Field::of(source);
        // Smoothing the roots keeps a heavy core from flooding its surroundings.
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
