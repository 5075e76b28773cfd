//! Where a map's cells lie on the earth.

use std::ops::Range;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use super::projection::{Projection, wrap};
use crate::model::geo::{LatLon, Position, Sightline};
use crate::model::units::Metres;

/// The largest national composites have 36 million cells.
pub const MAX_CELLS: usize = 128_000_000;

const OFF_EARTH: &str = "the middle of the map is not on the earth; is its projection right?";

/// A rectangle of cells in a map projection, north row first.
///
/// `west` and `north` are its outer edges. They, `dx` and `dy` are in the projection's units,
/// which are degrees for `longlat`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Grid {
    pub proj: String,
    pub rows: usize,
    pub cols: usize,
    pub west: f64,
    pub north: f64,
    pub dx: f64,
    pub dy: f64,
}

/// A rectangular part of a grid. It is never empty.
pub struct Window {
    pub rows: Range<usize>,
    pub cols: Range<usize>,
}

impl Window {
    pub fn cells(&self) -> usize {
        self.rows.len().saturating_mul(self.cols.len())
    }

    /// Where one of the grid's cells comes among the window's, row by row.
    pub fn index_of(&self, row: usize, col: usize) -> usize {
        (row - self.rows.start) * self.cols.len() + col - self.cols.start
    }
}

/// The values of some neighbouring cells in one row of a grid.
pub struct Run<'a> {
    pub row: usize,
    pub first_col: usize,
    pub values: &'a [f64],
}

impl Grid {
    /// Returns each point's fractional `[col, row]`, counted from the outer north-west corner. That
    /// may be outside the grid. It is `None` for a point that cannot be projected.
    pub fn locate(&self, points: &[LatLon]) -> Result<Vec<Option<[f64; 2]>>> {
        let projection = Projection::new(&self.proj)?;
        Ok(points.iter().map(|&point| self.locate_by(&projection, point)).collect())
    }

    /// The same for one point, for callers that keep the grid's projection at hand.
    pub fn locate_by(&self, projection: &Projection, point: LatLon) -> Option<[f64; 2]> {
        let [x, y] = projection.forward(point)?;
        // A grid in degrees may run past 180.
        let middle = self.west + self.dx * self.cols as f64 / 2.0;
        let x = if projection.is_degrees() { middle + wrap(x - middle) } else { x };
        Some([(x - self.west) / self.dx, (self.north - y) / self.dy])
    }

    /// Returns the width and height on the ground of a cell at the grid's middle.
    pub fn cell_size(&self) -> Result<[Metres; 2]> {
        let projection = Projection::new(&self.proj)?;
        let [col, row] = self.middle();
        let across = |right: f64, down: f64| {
            let from = self.position(&projection, [col - right, row - down])?;
            let to = self.position(&projection, [col + right, row + down])?;
            let line = Sightline::between(Position::Map(from), Position::Map(to), Metres(0.0));
            (line.ground.0 > 0.0).then_some(line.ground)
        };
        let size = across(0.5, 0.0).zip(across(0.0, 0.5));
        Ok(size.context(OFF_EARTH)?.into())
    }

    /// Returns the index of the cell at a fractional `[col, row]`.
    pub fn cell_at(&self, [col, row]: [f64; 2]) -> Option<usize> {
        let inside = |at: f64, count: usize| (0.0..count as f64).contains(&at);
        (inside(col, self.cols) && inside(row, self.rows))
            .then(|| row as usize * self.cols + col as usize)
    }

    pub fn validate(&self) -> Result<()> {
        let Grid { rows, cols, .. } = *self;
        ensure!(
            (1..=MAX_CELLS).contains(&rows.saturating_mul(cols)),
            "the map has {rows} by {cols} cells; it must have from 1 to {MAX_CELLS}"
        );
        self.validate_placement()
    }

    pub fn validate_placement(&self) -> Result<()> {
        let Grid { west, north, dx, dy, .. } = *self;
        ensure!(
            [west, north, dx, dy].iter().all(|value| value.is_finite()) && dx > 0.0 && dy > 0.0,
            "the map cannot be placed with its corner at {west}, {north} and cells of {dx} by {dy}"
        );
        Ok(())
    }

    /// Whether each grid holds the other's middle, as two products of one service do, and two tiles
    /// of one product do not.
    pub fn shows_the_same_area_as(&self, other: &Grid) -> bool {
        self == other
            || (self.holds_middle_of(other) == Some(true)
                && other.holds_middle_of(self) == Some(true))
    }

    fn holds_middle_of(&self, other: &Grid) -> Option<bool> {
        let middle = other.position(&Projection::new(&other.proj).ok()?, other.middle())?;
        Some(self.cell_at(self.locate(&[middle]).ok()?[0]?).is_some())
    }

    pub fn crop(&self, window: &Window) -> Grid {
        Grid {
            rows: window.rows.len(),
            cols: window.cols.len(),
            west: self.west + window.cols.start as f64 * self.dx,
            north: self.north - window.rows.start as f64 * self.dy,
            ..self.clone()
        }
    }

    fn middle(&self) -> [f64; 2] {
        [self.cols as f64 / 2.0, self.rows as f64 / 2.0]
    }

    fn position(&self, projection: &Projection, [col, row]: [f64; 2]) -> Option<LatLon> {
        projection.inverse([self.west + col * self.dx, self.north - row * self.dy])
    }

    pub fn describe_extent(&self) -> Result<String> {
        let [width, height] = self.cell_size()?;
        let middle = self.position(&Projection::new(&self.proj)?, self.middle());
        Ok(format!(
            "around {} ({:.0} km by {:.0} km)",
            describe(middle.context(OFF_EARTH)?),
            width.km() * self.cols as f64,
            height.km() * self.rows as f64
        ))
    }
}

/// A rough position, such as `48.1°N 11.6°E`.
pub fn describe(LatLon { lat, lon }: LatLon) -> String {
    let (north, east) = (if lat < 0.0 { 'S' } else { 'N' }, if lon < 0.0 { 'W' } else { 'E' });
    format!("{:.1}°{north} {:.1}°{east}", lat.abs(), lon.abs())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pacific() -> Grid {
        let proj = "+proj=longlat +datum=WGS84".to_owned();
        Grid { proj, rows: 200, cols: 400, west: 160.0, north: 70.0, dx: 0.1, dy: 0.1 }
    }

    #[test]
    fn a_grid_in_degrees_runs_across_the_antimeridian() {
        let points = [LatLon { lat: 65.0, lon: -170.0 }, LatLon { lat: 91.0, lon: 0.0 }];
        let located = pacific().locate(&points).unwrap();
        let [col, row] = located[0].unwrap();
        assert!((col - 300.0).abs() < 1e-6 && (row - 50.0).abs() < 1e-6);
        assert_eq!(located[1], None);
    }

    #[test]
    fn cells_in_degrees_are_narrow_on_the_ground() {
        // At 60° a degree of longitude is 55.80 km and one of latitude 111.41 km.
        let [width, height] = pacific().cell_size().unwrap();
        assert!((width.0 - 5580.0).abs() < 1.0 && (height.0 - 11_141.0).abs() < 1.0);
    }

    #[test]
    fn an_epsg_code_names_a_projection() {
        // UTM puts its central meridian at 500 km east.
        for proj in ["EPSG:32632", " +init=epsg:32632 +no_defs"] {
            let grid = Grid { proj: proj.into(), west: 0.0, north: 0.0, dx: 1e3, ..pacific() };
            let [col, _] = grid.locate(&[LatLon { lat: 50.0, lon: 9.0 }]).unwrap()[0].unwrap();
            assert!((col - 500.0).abs() < 1e-6);
        }
    }
}
