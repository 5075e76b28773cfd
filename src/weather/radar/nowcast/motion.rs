//! A dense field of the rain's velocity: Lucas and Kanade's least squares, from coarse to fine.
//!
//! Each wet cell of each pair of maps says one thing about the velocity: its part along the
//! gradient. Blocks sum these statements, and each block then solves for the velocity that best
//! fits its own, its neighbours' and, faintly, the whole region's. So dry areas get the motion of
//! the rain that approaches them.

use super::field::Field;

/// The finest scale that is matched. Smaller features seldom last from one map to the next.
const FINEST_M: f64 = 2000.0;

/// Each is half as fine. At 16 km, half an hour at 30 m/s is within reach.
const LEVELS: usize = 4;

const ROUNDS_PER_LEVEL: usize = 3;

/// A block's side, in the finest cells.
const BLOCK: usize = 1 << (LEVELS - 1);

/// The widths, in blocks, of the neighbourhoods that a block listens to, and their weights.
const NEIGHBOURHOODS: [(f64, f32); 2] = [(1.5, 1.0), (5.0, 0.3)];
const WEIGHT_OF_ALL: f32 = 0.02;

/// No storm moves faster.
const FASTEST_M_PER_S: f64 = 60.0;

/// Velocities are solved for in finest cells per this time, which keeps the numbers near 1.
const UNIT_S: f64 = 300.0;

pub struct Motion {
    /// Along the columns and along the rows, for each block.
    velocity: [Field; 2],
    /// The map's cells in one finest cell.
    shrink: [usize; 2],
}

impl Motion {
    /// `fields` are rain rates, newest first, and `gaps` the seconds between each and the next.
    pub fn between(fields: &[Field], gaps: &[f64], cell_m: [f64; 2]) -> Motion {
        let shrink = cell_m.map(|size| (FINEST_M / size).round().clamp(1.0, 1000.0) as usize);
        let pyramid = |field: &Field| {
            let mut finest = field.shrunk(shrink);
            // On a log scale the edge of a band counts as much as its core.
            finest.values.iter_mut().for_each(|rate| *rate = rate.ln_1p());
            let levels = std::iter::successors(Some(finest), |finer| Some(finer.shrunk([2, 2])));
            levels.take(LEVELS).map(|level| level.blurred([0.7, 0.7])).collect::<Vec<Field>>()
        };
        let pyramids: Vec<Vec<Field>> = fields.iter().map(pyramid).collect();
        let still =
            Field::from_fn(pyramids[0][LEVELS - 1].rows, pyramids[0][LEVELS - 1].cols, |_, _| 0.0);
        let mut motion = Motion { velocity: [still.clone(), still.clone()], shrink };
        let fastest = [0, 1]
            .map(|axis| (FASTEST_M_PER_S * UNIT_S / (cell_m[axis] * shrink[axis] as f64)) as f32);
        for level in (0..LEVELS).rev().flat_map(|level| [level; ROUNDS_PER_LEVEL]) {
            let mut sums = [(); 5].map(|()| still.clone());
            for (age, (pair, gap)) in pyramids.windows(2).zip(gaps).enumerate() {
                motion.gather(
                    &pair[0][level],
                    &pair[1][level],
                    level,
                    (gap / UNIT_S) as f32,
                    0.7f32.powi(age as i32),
                    &mut sums,
                );
            }
            motion.solve(&sums, fastest);
        }
        motion
    }

    /// Adds each cell's statement `g·v = s` to its block as `gx², gx·gy, gy², gx·s, gy·s`.
    fn gather(
        &self,
        new: &Field,
        old: &Field,
        level: usize,
        gap: f32,
        weight: f32,
        sums: &mut [Field; 5],
    ) {
        let (scale, per_block) = ((1 << level) as f32, BLOCK >> level);
        for row in 1..new.rows.saturating_sub(1) {
            for col in 1..new.cols.saturating_sub(1) {
                let gradient = [
                    new.get(row, col + 1) - new.get(row, col - 1),
                    new.get(row + 1, col) - new.get(row - 1, col),
                ];
                if gradient == [0.0; 2] {
                    continue;
                }
                let at = [col as f32 + 0.5, row as f32 + 0.5];
                let velocity = self
                    .velocity
                    .each_ref()
                    .map(|field| field.sample(at.map(|index| index / per_block as f32)));
                let from = [0, 1].map(|axis| at[axis] - velocity[axis] * gap / scale);
                let error = old.sample(from) - new.get(row, col);
                // How the error changes with the velocity.
                let [gx, gy] = gradient.map(|slope| slope / 2.0 * gap / scale);
                let statement = gx * velocity[0] + gy * velocity[1] + error;
                if statement.is_nan() || !old.contains(from) {
                    continue;
                }
                // A large error is rain that grew or died, which says little about motion.
                let weight = weight / (1.0 + (error / 0.5).powi(2));
                let block = row / per_block * sums[0].cols + col / per_block;
                for (sum, term) in
                    sums.iter_mut().zip([gx * gx, gx * gy, gy * gy, gx * statement, gy * statement])
                {
                    sum.values[block] += weight * term;
                }
            }
        }
    }

    fn solve(&mut self, sums: &[Field; 5], fastest: [f32; 2]) {
        let heard = sums.each_ref().map(|sum| {
            let mut heard = vec![
                WEIGHT_OF_ALL * sum.values.iter().sum::<f32>()
                    / sum.values.len() as f32;
                sum.values.len()
            ];
            for (width, weight) in NEIGHBOURHOODS {
                heard
                    .iter_mut()
                    .zip(sum.spread([width; 2]).values)
                    .for_each(|(heard, near)| *heard += weight * near);
            }
            heard
        });
        for block in 0..heard[0].len() {
            let [xx, xy, yy, xs, ys] = heard.each_ref().map(|sum| f64::from(sum[block]));
            let [u, v] = self.velocity.each_ref().map(|field| f64::from(field.values[block]));
            // Along a straight front nothing can be seen to move, so the last answer holds there.
            let hold = 0.01 * (xx + yy) + 1e-12;
            let (xx, yy, xs, ys) = (xx + hold, yy + hold, xs + hold * u, ys + hold * v);
            let solved = [yy * xs - xy * ys, xx * ys - xy * xs]
                .map(|numerator| (numerator / (xx * yy - xy * xy)) as f32);
            for axis in 0..2 {
                self.velocity[axis].values[block] =
                    solved[axis].clamp(-fastest[axis], fastest[axis]);
            }
        }
    }

    /// In the map's columns and rows a second.
    pub fn at(&self, position: [f64; 2]) -> [f64; 2] {
        let in_blocks =
            [0, 1].map(|axis| (position[axis] / (self.shrink[axis] * BLOCK) as f64) as f32);
        [0, 1].map(|axis| {
            f64::from(self.velocity[axis].sample(in_blocks)) * self.shrink[axis] as f64 / UNIT_S
        })
    }
}
