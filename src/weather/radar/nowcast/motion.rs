//! Estimates the rain's velocity everywhere by Lucas and Kanade's method, from coarse to fine.
//!
//! Each wet cell of each pair of maps gives one constraint on the velocity: its component along the
//! gradient. The constraints are summed in blocks. Each block then solves, by least squares, for
//! the velocity that best fits its own constraints, its neighbours', and with a small weight the
//! whole map's. That gives a dry area the motion of the rain that approaches it.

use super::field::Field;

/// The finest scale that is matched. Smaller features seldom last from one map to the next.
const FINEST_M: f64 = 2000.0;

/// Each level has cells twice as large as the last. The coarsest, at 16 km, can follow rain that
/// moves at 30 m/s for half an hour.
const LEVELS: usize = 4;

const ROUNDS_PER_LEVEL: usize = 3;

/// A block's side, in the finest cells.
const BLOCK: usize = 1 << (LEVELS - 1);

/// The neighbourhoods whose constraints a block uses: each one's width in blocks, and its weight.
const NEIGHBOURHOODS: [(f64, f32); 2] = [(1.5, 1.0), (5.0, 0.3)];
const WEIGHT_OF_WHOLE_MAP: f32 = 0.02;

/// No storm moves faster.
const MAX_SPEED_M_PER_S: f64 = 60.0;

/// Velocities are solved for in finest cells per this time, which keeps the numbers near 1.
const UNIT_S: f64 = 300.0;

/// Each pair of maps has this share of the weight of the next newer pair.
const WEIGHT_PER_AGE: f32 = 0.7;

/// For each block, the sums of `gx², gx·gy, gy², gx·s, gy·s` over its constraints `g·v = s`.
/// They are the terms of the block's normal equations.
type Sums = [Field; 5];

pub struct Motion {
    /// Each block's velocity along the columns, and along the rows.
    velocity: [Field; 2],
    /// How many of the map's cells make one finest cell, along each axis.
    shrink: [usize; 2],
}

impl Motion {
    /// `fields` are rain rates, newest first, and `gaps` the seconds between each and the next.
    pub fn between(fields: &[Field], gaps: &[f64], cell_m: [f64; 2]) -> Motion {
        let shrink = cell_m.map(|size| (FINEST_M / size).round().clamp(1.0, 1000.0) as usize);
        let pyramids: Vec<Vec<Field>> = fields.iter().map(|field| pyramid(field, shrink)).collect();
        // A block is one cell of the coarsest level.
        let coarsest = &pyramids[0][LEVELS - 1];
        let zeros = Field::from_fn(coarsest.rows, coarsest.cols, |_, _| 0.0);
        let mut motion = Motion { velocity: [zeros.clone(), zeros.clone()], shrink };
        let max_speed = [0, 1]
            .map(|axis| (MAX_SPEED_M_PER_S * UNIT_S / (cell_m[axis] * shrink[axis] as f64)) as f32);
        for level in (0..LEVELS).rev().flat_map(|level| [level; ROUNDS_PER_LEVEL]) {
            let mut sums = [(); 5].map(|()| zeros.clone());
            for (age, (pair, gap)) in pyramids.windows(2).zip(gaps).enumerate() {
                let (new, old) = (&pair[0][level], &pair[1][level]);
                let (gap, weight) = ((gap / UNIT_S) as f32, WEIGHT_PER_AGE.powi(age as i32));
                motion.add_constraints(new, old, level, gap, weight, &mut sums);
            }
            motion.solve(&sums, max_speed);
        }
        motion
    }

    /// Adds each cell's constraint `g·v = s` to the sums of its block.
    fn add_constraints(
        &self,
        new: &Field,
        old: &Field,
        level: usize,
        gap: f32,
        weight: f32,
        sums: &mut Sums,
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
                let constraint = gx * velocity[0] + gy * velocity[1] + error;
                if constraint.is_nan() || !old.contains(from) {
                    continue;
                }
                // A large error is rain that grew or died, which says little about motion.
                let weight = weight / (1.0 + (error / 0.5).powi(2));
                let block = row / per_block * sums[0].cols + col / per_block;
                let terms = [gx * gx, gx * gy, gy * gy, gx * constraint, gy * constraint];
                for (sum, term) in sums.iter_mut().zip(terms) {
                    sum.values[block] += weight * term;
                }
            }
        }
    }

    /// Solves each block's two normal equations by Cramer's rule.
    fn solve(&mut self, sums: &Sums, max_speed: [f32; 2]) {
        let pooled = sums.each_ref().map(pool_with_neighbours);
        for block in 0..pooled[0].len() {
            let [xx, xy, yy, xs, ys] = pooled.each_ref().map(|sum| f64::from(sum[block]));
            let [u, v] = self.velocity.each_ref().map(|field| f64::from(field.values[block]));
            // Motion along a straight front cannot be seen. A weak pull towards the previous
            // estimate keeps the equations solvable there.
            let damping = 0.01 * (xx + yy) + 1e-12;
            let (xx, yy, xs, ys) = (xx + damping, yy + damping, xs + damping * u, ys + damping * v);
            let solved = [yy * xs - xy * ys, xx * ys - xy * xs]
                .map(|numerator| (numerator / (xx * yy - xy * xy)) as f32);
            for axis in 0..2 {
                self.velocity[axis].values[block] =
                    solved[axis].clamp(-max_speed[axis], max_speed[axis]);
            }
        }
    }

    /// Returns the velocity at a position on the map, in its columns and rows a second.
    pub fn at(&self, position: [f64; 2]) -> [f64; 2] {
        let in_blocks =
            [0, 1].map(|axis| (position[axis] / (self.shrink[axis] * BLOCK) as f64) as f32);
        [0, 1].map(|axis| {
            f64::from(self.velocity[axis].sample(in_blocks)) * self.shrink[axis] as f64 / UNIT_S
        })
    }
}

/// Returns a map at each level of detail, the finest first.
fn pyramid(rates: &Field, shrink: [usize; 2]) -> Vec<Field> {
    let mut finest = rates.shrunk(shrink);
    // On a log scale, the edge of a band of rain counts as much as its core.
    finest.values.iter_mut().for_each(|rate| *rate = rate.ln_1p());
    let levels = std::iter::successors(Some(finest), |finer| Some(finer.shrunk([2, 2])));
    levels.take(LEVELS).map(|level| level.blurred([0.7, 0.7])).collect()
}

/// Gives each block a weighted total of its neighbourhoods' sums and the whole map's mean.
fn pool_with_neighbours(sum: &Field) -> Vec<f32> {
    let blocks = sum.values.len();
    let whole_map = WEIGHT_OF_WHOLE_MAP * sum.values.iter().sum::<f32>() / blocks as f32;
    let mut pooled = vec![whole_map; blocks];
    for (width, weight) in NEIGHBOURHOODS {
        for (pooled, nearby) in pooled.iter_mut().zip(sum.convolved([width; 2]).values) {
            *pooled += weight * nearby;
        }
    }
    pooled
}
