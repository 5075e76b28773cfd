//! Picks the parts of the tiles that lie around the sites, and groups them into mosaics.

use anyhow::{Result, ensure};

use super::mosaic::{Mosaic, Piece};
use super::{Terrain, Tile};
use crate::gis::grid::{Grid, Window};
use crate::gis::projection::{Projection, wrap};
use crate::model::geo::LatLon;
use crate::model::units::Metres;

/// A cell takes 5.3 bytes with its share of the peaks, so this is a gigabyte.
const MAX_CELLS: usize = 200_000_000;

/// On a map a long path is an arc, which may leave the rectangle of its ends. At 70° north, one of
/// 200 km bows by 1% of its length.
const MARGIN_SHARE: f64 = 0.02;
const MARGIN_CELLS: f64 = 3.0;

/// Two tiles are on one grid if their cells coincide to within this share of a cell.
const ALIGNMENT_TOLERANCE: f64 = 0.01;

pub struct TerrainBuilder<'a> {
    /// The terrain is read for the rectangle that holds these.
    points: &'a [LatLon],
    groups: Vec<Group>,
}

/// The tiles that continue one grid.
struct Group {
    grid: Grid,
    pieces: Vec<Piece>,
}

impl<'a> TerrainBuilder<'a> {
    pub fn around(points: &'a [LatLon]) -> TerrainBuilder<'a> {
        TerrainBuilder { points, groups: Vec::new() }
    }

    /// The part of a grid that is needed, if any is.
    pub fn window_in(&self, grid: &Grid) -> Result<Option<Window>> {
        let located: Vec<[f64; 2]> = grid.locate(self.points)?.into_iter().flatten().collect();
        let [across, down] = [0, 1].map(|axis| {
            let along = || located.iter().map(|at| at[axis]);
            along().fold(f64::INFINITY, f64::min)..along().fold(f64::NEG_INFINITY, f64::max)
        });
        let (width, height) = (across.end - across.start, down.end - down.start);
        // Seen from the far side of the earth, the points seem to lie on both sides of the tile.
        let is_opposite = Projection::new(&grid.proj)?.is_degrees() && width * grid.dx > 180.0;
        let margin = MARGIN_SHARE * width.max(height) + MARGIN_CELLS;
        // The casts round down and stop at zero.
        let [cols, rows] = [(across, grid.cols), (down, grid.rows)].map(|(span, count)| {
            (span.start - margin) as usize..((span.end + margin).ceil() as usize).min(count)
        });
        let is_needed = !located.is_empty() && !is_opposite && !cols.is_empty() && !rows.is_empty();
        Ok(is_needed.then_some(Window { rows, cols }))
    }

    pub fn add(&mut self, tile: Tile) -> Result<()> {
        let Some(window) = self.window_in(&tile.grid)? else { return Ok(()) };
        let is_degrees = Projection::new(&tile.grid.proj)?.is_degrees();
        let fitting = (self.groups.iter_mut())
            .find_map(|group| Some((origin_in(&group.grid, &tile.grid, is_degrees)?, group)));
        match fitting {
            Some((origin, group)) => group.pieces.push(Piece { tile, window, origin }),
            None => self.groups.push(Group {
                grid: tile.grid.clone(),
                pieces: vec![Piece { tile, window, origin: [0, 0] }],
            }),
        }
        let cells = self.groups.iter().map(|group| Mosaic::cells_for(&group.pieces));
        let cells = cells.fold(0, usize::saturating_add);
        ensure!(
            cells <= MAX_CELLS,
            "the terrain around the sites has at least {} million cells, and the limit is {} million; \
             take fewer sites at a time, or make the cells larger with gdalwarp -dstnodata -9999 -r max -tr X Y",
            cells.div_ceil(1_000_000),
            MAX_CELLS / 1_000_000
        );
        Ok(())
    }

    /// Reads the heights.
    pub fn build(self, default_antenna_height: Metres) -> Result<Terrain> {
        let read = |Group { grid, pieces }| Mosaic::read(&grid, pieces);
        let mut mosaics = self.groups.into_iter().map(read).collect::<Result<Vec<_>>>()?;
        mosaics.sort_by(|a, b| a.cell_diagonal.0.total_cmp(&b.cell_diagonal.0));
        Ok(Terrain { mosaics, default_antenna_height })
    }
}

/// The `[col, row]` of `other`'s first cell in `grid`, if it continues that grid.
fn origin_in(grid: &Grid, other: &Grid, is_degrees: bool) -> Option<[i64; 2]> {
    let east = other.west - grid.west;
    let east = if is_degrees { wrap(east) } else { east };
    let (col, row) = (east / grid.dx, (grid.north - other.north) / grid.dy);
    let misfits = [
        col - col.round(),
        row - row.round(),
        (other.dx / grid.dx - 1.0) * other.cols as f64,
        (other.dy / grid.dy - 1.0) * other.rows as f64,
    ];
    let fits =
        grid.proj == other.proj && misfits.iter().all(|cells| cells.abs() < ALIGNMENT_TOLERANCE);
    fits.then(|| [col, row].map(|cells| (cells.round() as i32).into()))
}
