//! The part of a rain map that a network needs.

use anyhow::{Result, bail, ensure};

use crate::gis::grid::{Grid, Window, describe};
use crate::model::geo::{self, LatLon};
use crate::model::units::Metres;

/// The bounding box of some points, widened by a margin on the ground.
#[derive(Clone, Debug)]
pub struct Area {
    pub points: Vec<LatLon>,
    pub margin: Metres,
}

impl Area {
    pub(super) fn window_in(&self, grid: &Grid) -> Result<Window> {
        ensure!(!self.points.is_empty(), "the map cannot be cropped to an area without points");
        let located: Vec<[f64; 2]> = grid.locate(&self.points)?.into_iter().flatten().collect();
        if !located.iter().any(|&at| grid.cell_at(at).is_some()) {
            bail!(
                "the map does not cover the network: it lies {}, and the network around {}; \
                 use a radar product of that region",
                grid.describe_extent()?,
                describe(geo::centre(self.points.iter().copied()))
            );
        }
        let span = |axis: usize, count: usize, margin: f64| {
            let along = || located.iter().map(|at| at[axis]);
            let first = along().fold(f64::INFINITY, f64::min) - margin;
            let last = along().fold(f64::NEG_INFINITY, f64::max) + margin;
            // The casts round down and stop at zero.
            first as usize..(last as usize).saturating_add(1).min(count)
        };
        let window = |[across, down]: [f64; 2]| Window {
            cols: span(0, grid.cols, across),
            rows: span(1, grid.rows, down),
        };
        // The scale is taken where the points are, since it varies over a continent. The spare
        // cell keeps a point on a cell's edge from being rounded off the cropped grid.
        let cell = grid.crop(&window([0.0; 2])).cell_size()?;
        Ok(window(cell.map(|size| self.margin.0.max(0.0) / size.0 + 1.0)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_window_holds_the_margin_in_every_direction_and_little_more() {
        let grid = Grid {
            proj: "EPSG:4326".into(),
            rows: 200,
            cols: 400,
            west: 160.0,
            north: 70.0,
            dx: 0.1,
            dy: 0.1,
        };
        let point = LatLon { lat: 68.0, lon: 179.9 };
        let area = Area { points: vec![point], margin: Metres(50_000.0) };
        let cropped = grid.crop(&area.window_in(&grid).unwrap());
        for azimuth in (0..360).step_by(15) {
            let ends = [50e3, 110e3].map(|metres| point.travel(azimuth.into(), Metres(metres)));
            let cells = cropped.locate(&ends).unwrap();
            assert!(cropped.cell_at(cells[0].unwrap()).is_some());
            assert!(cropped.cell_at(cells[1].unwrap()).is_none());
        }
    }
}
