//! Fits the model to reported levels: reference loss, exponent, and where obstacles stand.
//!
//! The obstacles are a field of loss for each metre, found as in tomography: what several paths
//! lose is put where they cross, and then dims other paths through that place as well.

use super::coverage::Bounds;
use super::lattice::Lattice;
use super::propagation::Propagation;
use crate::model::geo::{Point, distance};
use crate::model::units::{Db, Dbm};

/// A level that is reported for the path between two points.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Reading {
    pub ends: [Point; 2],
    /// What each end hears, if it says.
    pub levels: [Option<Dbm>; 2],
}

/// Paths are reciprocal. Ends that differ by more than this cannot both be right.
const RECIPROCITY: Db = Db(10.0);

/// How much the profile's own level and exponent count, in readings: enough to settle what the
/// readings leave open, as when all links are equally long.
const PRIOR: [f64; 2] = [0.3, 2.0];

/// Losses up to this are noise, and make no obstacle.
const NOISE: Db = Db(2.0);

/// No one path can claim more than this for an obstacle, nor more than `ALONE` if none near it agrees.
const THICKEST: Db = Db(30.0);
const ALONE: Db = Db(6.0);

#[derive(Clone, Debug)]
pub struct Obstacles {
    lattice: Lattice,
    step: f64,
    db_per_m: Vec<f64>,
}

impl Obstacles {
    /// Calls `visit` with nodes, and the metres of the path that each stands for.
    fn trace(&self, a: Point, b: Point, mut visit: impl FnMut(usize, f64)) {
        let length = distance(a, b);
        let parts = (1.5 * length / self.step).ceil().clamp(1.0, 200.0);
        for part in 0..parts as usize {
            let share = (part as f64 + 0.5) / parts;
            for (node, weight) in
                self.lattice.around([0, 1].map(|axis| a[axis] + share * (b[axis] - a[axis])))
            {
                visit(node, weight * length / parts);
            }
        }
    }

    pub fn along(&self, a: Point, b: Point) -> Db {
        let mut loss = 0.0;
        self.trace(a, b, |node, metres| loss += metres * self.db_per_m[node]);
        Db(loss)
    }

    /// Least squares with no negative loss, by Daube-Witherspoon and Muehllehner's multiplicative steps.
    fn fit(&mut self, paths: &[([Point; 2], f64)]) {
        let mut asked = vec![0.0; self.db_per_m.len()];
        for &([a, b], loss) in paths {
            self.trace(a, b, |node, metres| asked[node] += metres * loss);
        }
        // As if each node were also crossed by a short path that lost nothing.
        let damping = (0.2 * self.step).powi(2);
        for _ in 0..40 {
            let mut given: Vec<f64> = self.db_per_m.iter().map(|value| damping * value).collect();
            for &([a, b], _) in paths {
                let loss = self.along(a, b).0;
                self.trace(a, b, |node, metres| given[node] += metres * loss);
            }
            for (value, (asked, given)) in self.db_per_m.iter_mut().zip(asked.iter().zip(given)) {
                *value *= asked / given.max(1e-12);
            }
        }
    }
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied().unwrap_or(0.0)
}

impl Propagation {
    pub fn calibrated(mut self, readings: &[Reading], bounds: Bounds) -> Propagation {
        let range = self.range();
        // Each path with its level above the model's.
        let excess = |model: &Propagation, reading: &Reading| {
            let expected = model.in_the_open(distance(reading.ends[0], reading.ends[1]).max(1.0));
            let excess = match reading.levels.map(|level| Some((level? - expected).0)) {
                [Some(a), Some(b)] if (a - b).abs() <= RECIPROCITY.0 => (a + b) / 2.0,
                ends => ends.into_iter().flatten().min_by(|a, b| a.abs().total_cmp(&b.abs()))?,
            };
            Some((reading.ends, excess))
        };
        let paths: Vec<([Point; 2], f64)> =
            readings.iter().filter_map(|reading| excess(&self, reading)).collect();
        if paths.is_empty() {
            return self;
        }
        let decades = |[a, b]: [Point; 2]| (distance(a, b).max(1.0) / range).log10();
        let samples: Vec<[f64; 2]> =
            paths.iter().map(|&(ends, excess)| [decades(ends), excess]).collect();
        let [offset, slope] = robust_line(&samples);
        let exponent =
            (self.exponent - slope / 10.0).clamp(self.exponent / 2.0, self.exponent * 2.0);
        self.at_one_metre = self.in_the_open(range) + Db(offset + 10.0 * exponent * range.log10());
        self.exponent = exponent;

        let losses = readings.iter().filter_map(|reading| excess(&self, reading));
        let mut losses: Vec<_> = losses
            .map(|(ends, excess)| (ends, if -excess > NOISE.0 { -excess } else { 0.0 }))
            .collect();
        limit_lone_losses(&mut losses, range / 2.0);
        if losses.iter().any(|path| path.1 > 0.0) {
            let lattice = Lattice::new(bounds, range / 3.0, 10_000);
            let step = lattice.steps().into_iter().fold(1e-3, f64::max);
            let mut obstacles = Obstacles { lattice, step, db_per_m: vec![0.1; lattice.count()] };
            obstacles.fit(&losses);
            self.obstacles = Some(obstacles);
        }
        self
    }
}

/// A path may claim twice what the worst other one near it loses.
fn limit_lone_losses(paths: &mut [([Point; 2], f64)], near: f64) {
    let middle = |[a, b]: [Point; 2]| [(a[0] + b[0]) / 2.0, (a[1] + b[1]) / 2.0];
    let lossy: Vec<_> =
        paths.iter().copied().enumerate().filter(|(_, path)| path.1 > 0.0).collect();
    for &(at, (ends, loss)) in &lossy {
        let others = lossy.iter().filter(|&&(other, path)| {
            other != at && distance(middle(path.0), middle(ends)) <= near
        });
        paths[at].1 =
            loss.min(others.map(|(_, path)| 2.0 * path.1).fold(ALONE.0, f64::max)).min(THICKEST.0);
    }
}

/// The offset and slope of `[x, y]` samples by Tukey's biweight, which gives wild ones no weight at all.
fn robust_line(samples: &[[f64; 2]]) -> [f64; 2] {
    // The profile has a vote, so that one or two readings cannot outvote it.
    let mut line = [median(samples.iter().map(|sample| sample[1]).chain([0.0; 2]).collect()), 0.0];
    for _ in 0..20 {
        let error = |[x, y]: [f64; 2]| y - line[0] - line[1] * x;
        // 1.48 medians of the errors are a deviation, and 4.685 deviations Tukey's usual width.
        let width = 4.685
            * (1.48 * median(samples.iter().map(|&sample| error(sample).abs()).collect()))
                .clamp(1.0, 6.0);
        // x counts decades, so the slope's prior is scaled to a path a tenth of a decade off.
        let [mut n, mut sx, mut sxx, mut sy, mut sxy] = [PRIOR[0], 0.0, 0.01 * PRIOR[1], 0.0, 0.0];
        for &[x, y] in samples {
            let weight = (1.0 - (error([x, y]) / width).powi(2)).max(0.0).powi(2);
            (n, sx, sxx) = (n + weight, sx + weight * x, sxx + weight * x * x);
            (sy, sxy) = (sy + weight * y, sxy + weight * x * y);
        }
        line = [sxx * sy - sx * sxy, n * sxy - sx * sy].map(|part| part / (n * sxx - sx * sx));
    }
    line
}
