//! Evenly spaced nodes over a rectangle.

use super::coverage::Bounds;
use crate::model::geo::Point;

#[derive(Clone, Copy, Debug)]
pub struct Lattice {
    bounds: Bounds,
    /// The number of nodes along x and along y. The outer ones lie on the bounds.
    pub nodes: [usize; 2],
}

impl Lattice {
    /// A lattice with nodes `step` apart or less, unless that would take more than about `max_nodes`.
    pub fn new(bounds: Bounds, step: f64, max_nodes: usize) -> Lattice {
        let [width, depth] = bounds.size();
        let step = step
            .max((width * depth / max_nodes as f64).sqrt())
            .max(width.max(depth) / max_nodes as f64);
        Lattice {
            bounds,
            nodes: [width, depth].map(|side| (side / step).ceil().max(1.0) as usize + 1),
        }
    }

    pub fn count(&self) -> usize {
        self.nodes[0] * self.nodes[1]
    }

    pub fn steps(&self) -> [f64; 2] {
        [0, 1].map(|axis| self.bounds.size()[axis] / (self.nodes[axis] - 1) as f64)
    }

    /// Row by row from the south-west.
    pub fn points(&self) -> impl Iterator<Item = Point> + use<> {
        let (low, steps, columns) = (self.bounds.low, self.steps(), self.nodes[0]);
        (0..self.count()).map(move |at| {
            [low[0] + (at % columns) as f64 * steps[0], low[1] + (at / columns) as f64 * steps[1]]
        })
    }

    /// The four nodes around a point, with their bilinear weights. A point outside is clamped.
    pub fn around(&self, at: Point) -> [(usize, f64); 4] {
        let [(x, u), (y, v)] = [0, 1].map(|axis| {
            let cells = (self.nodes[axis] - 1) as f64;
            let along = (at[axis] - self.bounds.low[axis]) / self.bounds.size()[axis].max(1e-9);
            let along = along.clamp(0.0, 1.0) * cells;
            let cell = (along as usize).min(self.nodes[axis] - 2);
            (cell, along - cell as f64)
        });
        let (first, row) = (y * self.nodes[0] + x, self.nodes[0]);
        [
            (first, (1.0 - u) * (1.0 - v)),
            (first + 1, u * (1.0 - v)),
            (first + row, (1.0 - u) * v),
            (first + row + 1, u * v),
        ]
    }
}
