//! Places an ODIM image from its corners and its cell size, which must agree.

use anyhow::{Context, Result, bail, ensure};

use crate::gis::projection::Projection;
use crate::model::geo::LatLon;
use crate::weather::radar::Grid;
use crate::weather::radar::attributes::Attributes;

/// Corners that are rounded, or that are the centres of the corner cells, are off by up to a cell.
const TOLERANCE_CELLS: f64 = 1.5;
/// A rounded or nominal cell size is off by a small share of the whole.
const TOLERANCE_SHARE: f64 = 0.02;
/// Corners must agree more closely than that with one size, to overrule the other.
const SQUARE_TOLERANCE_SHARE: f64 = 0.005;

/// The contents of a `where` group.
struct Placement {
    proj: String,
    /// Pairs of opposite corners, the western one first.
    diagonals: Vec<[LatLon; 2]>,
    scale: Option<[f64; 2]>,
}

pub fn grid(place: &Attributes, rows: usize, cols: usize) -> Result<Grid> {
    for (name, count) in [("xsize", cols), ("ysize", rows)] {
        if let Some(size) = place.number(name)? {
            ensure!(size == count as f64, "where/{name} is {size}, but the data has {count}");
        }
    }
    let corner = |name: &str| -> Result<Option<LatLon>> {
        let lat = place.number(&format!("{name}_lat"))?;
        Ok(lat.zip(place.number(&format!("{name}_lon"))?).map(|(lat, lon)| LatLon { lat, lon }))
    };
    // Old files give only LL and UR.
    let diagonals = [corner("UL")?.zip(corner("LR")?), corner("LL")?.zip(corner("UR")?)];
    let placement = Placement {
        proj: place.text("projdef").context("where/projdef is missing")?,
        diagonals: diagonals.into_iter().flatten().map(Into::into).collect(),
        scale: place.number("xscale")?.zip(place.number("yscale")?).map(Into::into),
    };
    placement.grid(rows, cols)
}

impl Placement {
    fn grid(&self, rows: usize, cols: usize) -> Result<Grid> {
        let projection = Projection::new(&self.proj)?;
        let grid_between = |&[from, to]: &[LatLon; 2]| {
            let ([x0, y0], [x1, y1]) = (projection.forward(from)?, projection.forward(to)?);
            let width = if projection.is_degrees() && x1 < x0 { x1 + 360.0 - x0 } else { x1 - x0 };
            let (dx, dy) = (width / cols as f64, (y1 - y0).abs() / rows as f64);
            let proj = self.proj.clone();
            let grid = Grid { proj, rows, cols, west: x0, north: y0.max(y1), dx, dy };
            (dx > 0.0 && dy > 0.0).then_some(grid)
        };
        let by_corners: Vec<Grid> = self.diagonals.iter().filter_map(grid_between).collect();
        let first = by_corners.first().context("it has no two opposite corners that make a map")?;
        let Some(scale) = self.scale else {
            return Ok(first.clone());
        };

        // The standard asks for metres, but cell sizes and projections both turn up in km.
        let scales = [1.0, 1e3, 1e-3].map(|unit| scale.map(|size| size.abs() * unit));
        let interpretations = by_corners.iter().flat_map(|grid| scales.map(|scale| (grid, scale)));
        let relative_errors = |&(grid, [dx, dy]): &(&Grid, [f64; 2])| {
            [(grid.dx / dx - 1.0).abs(), (grid.dy / dy - 1.0).abs()]
        };
        let total_error = |interpretation: &(&Grid, [f64; 2])| {
            relative_errors(interpretation).iter().sum::<f64>()
        };
        let best = interpretations.min_by(|a, b| total_error(a).total_cmp(&total_error(b)));
        let best @ (grid, [dx, dy]) = best.unwrap_or((first, scale));
        let [across, down] = relative_errors(&best);
        if across * cols as f64 <= TOLERANCE_CELLS && down * rows as f64 <= TOLERANCE_CELLS {
            // Centring the image between the corners is exact both for outer corners and for the
            // centres of corner cells.
            let west = grid.west + (grid.dx - dx) * cols as f64 / 2.0;
            let north = grid.north - (grid.dy - dy) * rows as f64 / 2.0;
            return Ok(Grid { west, north, dx, dy, ..grid.clone() });
        }
        if across <= TOLERANCE_SHARE && down <= TOLERANCE_SHARE {
            return Ok(grid.clone());
        }
        if let Some(grid) = with_one_wrong_size(&by_corners, scale) {
            return Ok(grid.clone());
        }
        // A size in metres can only be nominal for cells that are bounded in degrees.
        let [width, height] = grid.cell_size()?;
        let nominal = |[_, dy]: [f64; 2]| (0.5..2.0).contains(&(dy / height.0));
        if projection.is_degrees() && scales.into_iter().any(nominal) {
            return Ok(grid.clone());
        }
        bail!(
            "its corners contradict its cell size: they make cells of {width:.0} by {height:.0}, \
             but xscale and yscale are {} and {}; ask the service which is right",
            scale[0],
            scale[1]
        )
    }
}

/// Slovakia gives a wrong `yscale`. If the corners make square cells of the other stated size, those
/// two witnesses outweigh it. Of two pairs of corners, the one that agrees best is the less rounded.
fn with_one_wrong_size(by_corners: &[Grid], scale: [f64; 2]) -> Option<&Grid> {
    let misfit = |grid: &Grid| {
        let from = |size: f64| (grid.dx / size - 1.0).abs() + (grid.dy / size - 1.0).abs();
        from(scale[0]).min(from(scale[1]))
    };
    let fitting = by_corners.iter().filter(|grid| misfit(grid) <= SQUARE_TOLERANCE_SHARE);
    fitting.min_by(|a, b| misfit(a).total_cmp(&misfit(b)))
}

#[cfg(test)]
mod tests {
    use super::*;

    const LAEA: &str = "+proj=laea +lat_0=55 +lon_0=10 +ellps=WGS84";

    /// 400 by 300 cells of 1 km around the origin, with the corners `inset` metres inside.
    fn place(inset: f64, scale: Option<f64>) -> Result<Grid> {
        let corner = |side: f64| {
            let xy = [side * (200e3 - inset), side * (150e3 - inset)];
            Projection::new(LAEA).unwrap().inverse(xy).unwrap()
        };
        let (diagonals, scale) = (vec![[corner(-1.0), corner(1.0)]], scale.map(|size| [size; 2]));
        Placement { proj: LAEA.into(), diagonals, scale }.grid(300, 400)
    }

    #[test]
    fn the_dialects_of_one_grid_are_placed_alike() {
        let (metres, km, rounded) = (Some(1000.0), Some(1.0), Some(1010.0));
        for (inset, scale) in [(0., metres), (500., metres), (0., km), (0., rounded), (0., None)] {
            let grid = place(inset, scale).unwrap();
            let errors = [grid.west + 200e3, grid.north - 150e3, grid.dx - 1e3, grid.dy - 1e3];
            assert!(errors.iter().all(|error| error.abs() < 0.01), "{inset} {scale:?}: {grid:?}");
        }
    }

    #[test]
    fn a_cell_size_that_the_corners_contradict_is_refused() {
        for scale in [2000.0, 1100.0, 0.0, f64::NAN, f64::INFINITY] {
            assert!(place(0.0, Some(scale)).unwrap_err().to_string().contains("contradict"));
        }
    }

    #[test]
    fn a_grid_in_degrees_may_state_its_cell_size_in_degrees_or_metres() {
        let corners = [LatLon { lat: -20.0, lon: 178.0 }, LatLon { lat: -17.0, lon: -178.0 }];
        for size in [0.01, 1000.0] {
            let (proj, scale) = ("+proj=lonlat +ellps=WGS84".into(), Some([size; 2]));
            let grid = Placement { proj, diagonals: vec![corners], scale }.grid(300, 400).unwrap();
            let errors = [grid.west - 178.0, grid.north + 17.0, grid.dx - 0.01, grid.dy - 0.01];
            assert!(errors.iter().all(|error| error.abs() < 1e-9), "{grid:?}");
        }
    }
}
