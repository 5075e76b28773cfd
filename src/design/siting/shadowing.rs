//! Generated shadowing: a seeded Gaussian field. Each end of a path contributes half the variance.

use std::f64::consts::SQRT_2;

use super::coverage::Bounds;
use super::lattice::Lattice;
use crate::model::geo::Point;
use crate::model::normal;
use crate::model::units::Db;

/// The field is clipped at this many deviations. Deeper pockets could not be reached from outside.
const MAX_SIGMAS: f64 = 2.5;

const MAX_NODES: usize = 1 << 20;

#[derive(Clone, Debug)]
pub struct Shadowing {
    sigma: Db,
    lattice: Lattice,
    normals: Vec<f64>,
}

impl Shadowing {
    /// Points that are `spacing` apart have little in common.
    pub fn new(sigma: Db, bounds: Bounds, spacing: f64, seed: u64) -> Shadowing {
        let lattice = Lattice::new(bounds, spacing, MAX_NODES);
        let mut rng = fastrand::Rng::with_seed(seed);
        // The Box–Muller transform.
        let draw = |_| normal::draw(&mut rng);
        Shadowing { sigma, lattice, normals: (0..lattice.count()).map(draw).collect() }
    }

    /// One end's loss. The sum of two distant ones has the deviation `sigma`.
    pub fn at(&self, point: Point) -> Db {
        let around = self.lattice.around(point);
        let sum: f64 = around.iter().map(|&(node, weight)| weight * self.normals[node]).sum();
        // Interpolation lowers the variance between the nodes, so it is scaled back up.
        let deviation = around.iter().map(|(_, weight)| weight * weight).sum::<f64>().sqrt();
        Db((sum / deviation).clamp(-MAX_SIGMAS, MAX_SIGMAS) * self.sigma.0 / SQRT_2)
    }
}
