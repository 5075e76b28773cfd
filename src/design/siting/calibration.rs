//! Fits the propagation model to reported levels: the reference level, the exponent, and obstacles.
//!
//! The obstacles are a field of loss per metre, found as in tomography. A loss that several paths
//! share is put where they cross, and then applies to other paths through that place as well.

use super::coverage::Bounds;
use super::lattice::Lattice;
use super::propagation::Propagation;
use crate::model::geo::{Point, distance};
use crate::model::units::{Db, Dbm};

/// The levels that were reported for the path between two points.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PathLevels {
    pub ends: [Point; 2],
    /// The level that each end receives, if it reports one.
    pub levels: [Option<Dbm>; 2],
}

/// Paths are reciprocal, so two ends that differ by more than this cannot both be right.
const MAX_ASYMMETRY: Db = Db(10.0);

/// The radio profile's own level and exponent count as this many readings. That is enough to
/// settle what the readings leave open, as when all links are equally long.
const OFFSET_PRIOR: f64 = 0.3;
const SLOPE_PRIOR: f64 = 2.0;

/// A loss up to this is noise rather than an obstacle.
const NOISE: Db = Db(2.0);

/// The most that one path can attribute to obstacles, and the most if no path near it agrees.
const MAX_OBSTACLE_LOSS: Db = Db(30.0);
const MAX_UNCONFIRMED_LOSS: Db = Db(6.0);

/// The resolution of the obstacle field.
const NODES_PER_RANGE: f64 = 3.0;
const MAX_NODES: usize = 10_000;

/// How finely a path is sampled on its way through that field.
const SAMPLES_PER_NODE: f64 = 1.5;
const MAX_SAMPLES_PER_PATH: f64 = 200.0;

/// The fit of the field starts from this loss everywhere, since its steps only multiply.
const INITIAL_DB_PER_M: f64 = 0.1;
const FIELD_ITERATIONS: usize = 40;

/// The fit is damped as if each node were crossed by a lossless path this many node spacings long.
const DAMPING_PATH: f64 = 0.2;

const LINE_ITERATIONS: usize = 20;

/// For normal errors, the standard deviation is this many times the median absolute error.
const SIGMA_PER_MEDIAN_ERROR: f64 = 1.48;

/// The usual width of Tukey's biweight, and the range of standard deviations to believe.
const TUKEY_WIDTH_SIGMAS: f64 = 4.685;
const MIN_SIGMA_DB: f64 = 1.0;
const MAX_SIGMA_DB: f64 = 6.0;

/// A path and what obstacles take from it.
#[derive(Clone, Copy)]
struct ObstructedPath {
    ends: [Point; 2],
    loss_db: f64,
}

#[derive(Clone, Debug)]
pub struct Obstacles {
    lattice: Lattice,
    node_spacing_m: f64,
    db_per_m: Vec<f64>,
}

impl Obstacles {
    /// Least squares with no negative loss, by Daube-Witherspoon and Muehllehner's multiplicative steps.
    fn fit(lattice: Lattice, paths: &[ObstructedPath]) -> Obstacles {
        let node_spacing_m = lattice.steps().into_iter().fold(1e-3, f64::max);
        let db_per_m = vec![INITIAL_DB_PER_M; lattice.count()];
        let mut field = Obstacles { lattice, node_spacing_m, db_per_m };

        let mut measured = vec![0.0; lattice.count()];
        for &ObstructedPath { ends: [a, b], loss_db } in paths {
            field.trace(a, b, |node, metres| measured[node] += metres * loss_db);
        }
        let damping = (DAMPING_PATH * node_spacing_m).powi(2);
        for _ in 0..FIELD_ITERATIONS {
            let mut modelled: Vec<f64> = field.db_per_m.iter().map(|loss| damping * loss).collect();
            for &ObstructedPath { ends: [a, b], .. } in paths {
                let loss_db = field.loss_between(a, b).0;
                field.trace(a, b, |node, metres| modelled[node] += metres * loss_db);
            }
            for (node, loss) in field.db_per_m.iter_mut().enumerate() {
                *loss *= measured[node] / modelled[node].max(1e-12);
            }
        }
        field
    }

    pub fn loss_between(&self, a: Point, b: Point) -> Db {
        let mut loss = 0.0;
        self.trace(a, b, |node, metres| loss += metres * self.db_per_m[node]);
        Db(loss)
    }

    /// Calls `visit` with each node along a path, and the metres of the path that fall to it.
    fn trace(&self, a: Point, b: Point, mut visit: impl FnMut(usize, f64)) {
        let length = distance(a, b);
        let samples = (SAMPLES_PER_NODE * length / self.node_spacing_m)
            .ceil()
            .clamp(1.0, MAX_SAMPLES_PER_PATH);
        for sample in 0..samples as usize {
            let share = (sample as f64 + 0.5) / samples;
            let at = [0, 1].map(|axis| a[axis] + share * (b[axis] - a[axis]));
            for (node, weight) in self.lattice.around(at) {
                visit(node, weight * length / samples);
            }
        }
    }
}

impl PathLevels {
    /// The length of the path. Ends that share a position count as a metre apart.
    fn length_m(&self) -> f64 {
        distance(self.ends[0], self.ends[1]).max(1.0)
    }
}

impl Propagation {
    pub fn calibrated(mut self, readings: &[PathLevels], bounds: Bounds) -> Propagation {
        let range = self.range();
        // Each sample is a path's length, in decades from the range, and its excess level.
        let sample = |reading: &PathLevels| {
            Some([(reading.length_m() / range).log10(), self.excess_db(reading)?])
        };
        let samples: Vec<[f64; 2]> = readings.iter().filter_map(sample).collect();
        if samples.is_empty() {
            return self;
        }
        let Line { offset, slope } = Line::robust_fit(&samples);
        let exponent =
            (self.exponent - slope / 10.0).clamp(self.exponent / 2.0, self.exponent * 2.0);
        self.at_one_metre =
            self.unobstructed_level(range) + Db(offset + 10.0 * exponent * range.log10());
        self.exponent = exponent;

        // What the fitted model still cannot explain is put down to obstacles.
        let mut paths: Vec<ObstructedPath> =
            readings.iter().filter_map(|reading| self.obstruction(reading)).collect();
        limit_unconfirmed_losses(&mut paths, range / 2.0);
        if paths.iter().any(|path| path.loss_db > 0.0) {
            let lattice = Lattice::new(bounds, range / NODES_PER_RANGE, MAX_NODES);
            self.obstacles = Some(Obstacles::fit(lattice, &paths));
        }
        self
    }

    /// How far a reading lies above the model. If its ends disagree, the one nearer the model counts.
    fn excess_db(&self, reading: &PathLevels) -> Option<f64> {
        let expected = self.unobstructed_level(reading.length_m());
        match reading.levels.map(|level| Some((level? - expected).0)) {
            [Some(a), Some(b)] if (a - b).abs() <= MAX_ASYMMETRY.0 => Some((a + b) / 2.0),
            ends => ends.into_iter().flatten().min_by(|a, b| a.abs().total_cmp(&b.abs())),
        }
    }

    fn obstruction(&self, reading: &PathLevels) -> Option<ObstructedPath> {
        let loss_db = -self.excess_db(reading)?;
        Some(ObstructedPath {
            ends: reading.ends,
            loss_db: if loss_db > NOISE.0 { loss_db } else { 0.0 },
        })
    }
}

/// Limits each path's loss to twice that of the worst other path within `near_m` of it.
fn limit_unconfirmed_losses(paths: &mut [ObstructedPath], near_m: f64) {
    let middle = |ObstructedPath { ends: [a, b], .. }| [(a[0] + b[0]) / 2.0, (a[1] + b[1]) / 2.0];
    let lossy: Vec<_> =
        paths.iter().copied().enumerate().filter(|(_, path)| path.loss_db > 0.0).collect();
    for &(index, path) in &lossy {
        let neighbours = lossy.iter().filter(|&&(other_index, other)| {
            other_index != index && distance(middle(other), middle(path)) <= near_m
        });
        let credible_db =
            neighbours.map(|(_, other)| 2.0 * other.loss_db).fold(MAX_UNCONFIRMED_LOSS.0, f64::max);
        paths[index].loss_db = path.loss_db.min(credible_db).min(MAX_OBSTACLE_LOSS.0);
    }
}

#[derive(Clone, Copy)]
struct Line {
    offset: f64,
    slope: f64,
}

impl Line {
    /// Fits `[x, y]` samples with Tukey's biweight, which gives outliers no weight at all.
    fn robust_fit(samples: &[[f64; 2]]) -> Line {
        // The profile has two votes for no offset, so that one or two readings cannot outvote it.
        let votes = samples.iter().map(|&[_, y]| y).chain([0.0; 2]);
        let mut line = Line { offset: median(votes.collect()), slope: 0.0 };
        for _ in 0..LINE_ITERATIONS {
            line = line.refitted(samples);
        }
        line
    }

    fn error(self, [x, y]: [f64; 2]) -> f64 {
        y - self.offset - self.slope * x
    }

    /// One step of weighted least squares, in which samples far from this line count less.
    fn refitted(self, samples: &[[f64; 2]]) -> Line {
        let median_error = median(samples.iter().map(|&sample| self.error(sample).abs()).collect());
        let sigma = (SIGMA_PER_MEDIAN_ERROR * median_error).clamp(MIN_SIGMA_DB, MAX_SIGMA_DB);
        let width = TUKEY_WIDTH_SIGMAS * sigma;

        // The slope's prior counts as readings at x = 0.1, a tenth of a decade from the range.
        let (mut sum_weights, mut sum_xx) = (OFFSET_PRIOR, 0.01 * SLOPE_PRIOR);
        let (mut sum_x, mut sum_y, mut sum_xy) = (0.0, 0.0, 0.0);
        for &[x, y] in samples {
            let weight = (1.0 - (self.error([x, y]) / width).powi(2)).max(0.0).powi(2);
            sum_weights += weight;
            sum_x += weight * x;
            sum_y += weight * y;
            sum_xx += weight * x * x;
            sum_xy += weight * x * y;
        }
        let determinant = sum_weights * sum_xx - sum_x * sum_x;
        Line {
            offset: (sum_xx * sum_y - sum_x * sum_xy) / determinant,
            slope: (sum_weights * sum_xy - sum_x * sum_y) / determinant,
        }
    }
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied().unwrap_or(0.0)
}
