//! Generated shadowing: a seeded Gaussian field, of which each end of a path gives its half.

use std::f64::consts::{SQRT_2, TAU};

use super::coverage::Bounds;
use super::lattice::Lattice;
use crate::model::geo::Point;
use crate::model::units::Db;

/// Beyond this many deviations lie pockets that nothing outside them could reach.
const DEEPEST: f64 = 2.5;

#[derive(Clone, Debug)]
pub struct Shadowing {
    sigma: Db,
    lattice: Lattice,
    normals: Vec<f64>,
}

impl Shadowing {
    /// Points that are `spacing` apart have little in common.
    pub fn new(sigma: Db, bounds: Bounds, spacing: f64, seed: u64) -> Shadowing {
        let (lattice, mut rng) =
            (Lattice::new(bounds, spacing, 1 << 20), fastrand::Rng::with_seed(seed));
        // Box and Muller.
        let normal = |_| (-2.0 * (1.0 - rng.f64()).ln()).sqrt() * (TAU * rng.f64()).cos();
        Shadowing { sigma, lattice, normals: (0..lattice.count()).map(normal).collect() }
    }

    /// One end's loss. The sum of two distant ones has the deviation `sigma`.
    pub fn at(&self, point: Point) -> Db {
        let around = self.lattice.around(point);
        let sum: f64 = around.iter().map(|&(node, weight)| weight * self.normals[node]).sum();
        // Interpolation alone would calm the field between its nodes.
        let deviation = around.iter().map(|(_, weight)| weight * weight).sum::<f64>().sqrt();
        Db((sum / deviation).clamp(-DEEPEST, DEEPEST) * self.sigma.0 / SQRT_2)
    }
}
