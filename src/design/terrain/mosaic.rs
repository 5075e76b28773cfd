//! The heights of tiles that share one grid, and the highest point of each block of them.
//!
//! Positions here are `[col, row]` with whole numbers at the cells' centres. A square is the ground
//! between four neighbouring centres, over which heights are bilinear. A block of level `n` is
//! `2^n` squares wide and tall.

use std::ops::Range;

use anyhow::{Context, Result, ensure};

use super::Tile;
use super::table::{Table, higher};
use crate::gis::catching_panics;
use crate::gis::grid::{Grid, Run, Window};
use crate::gis::projection::Projection;
use crate::model::geo::LatLon;
use crate::model::network::Site;
use crate::model::units::Metres;

/// A piece that differs from an earlier one by more than this, in most of its cells, is no model of
/// the same ground. A strip this narrow may be only the edge that two tiles share.
const MAX_DISAGREEMENT_M: f32 = 2.0;
const MAX_SHARED_EDGE: usize = 8;

/// The part of a tile that is needed.
pub struct Piece {
    pub tile: Tile,
    pub window: Window,
    /// The `[col, row]` of the tile's first cell in the grid that the pieces share.
    pub origin: [i64; 2],
}

impl Piece {
    /// Its columns and its rows in the shared grid.
    fn spans(&self) -> [Range<i64>; 2] {
        let shifted = |span: &Range<usize>, by: i64| span.start as i64 + by..span.end as i64 + by;
        [shifted(&self.window.cols, self.origin[0]), shifted(&self.window.rows, self.origin[1])]
    }
}

/// The columns and rows that hold all the pieces, and a border of one cell.
fn extent(pieces: &[Piece]) -> [Range<i64>; 2] {
    [0, 1].map(|axis| {
        let spans = pieces.iter().map(|piece| piece.spans()[axis].clone());
        let all = spans.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end)).unwrap_or(0..0);
        all.start - 1..all.end + 1
    })
}

pub struct Mosaic {
    grid: Grid,
    projection: Projection,
    pub cell_diagonal: Metres,
    /// In metres, or NaN for a void.
    heights: Table,
    /// For each level from 1 up to a single block.
    peaks: Vec<Table>,
}

impl Mosaic {
    pub fn cells_for(pieces: &[Piece]) -> usize {
        let [cols, rows] = extent(pieces).map(|span| (span.end - span.start) as usize);
        Table::cells_for(cols, rows)
    }

    pub fn read(shared: &Grid, pieces: Vec<Piece>) -> Result<Mosaic> {
        let [across, down] = extent(&pieces);
        let grid = Grid {
            cols: (across.end - across.start) as usize,
            rows: (down.end - down.start) as usize,
            west: shared.west + across.start as f64 * shared.dx,
            north: shared.north - down.start as f64 * shared.dy,
            ..shared.clone()
        };
        let mut heights = Table::of_voids(grid.cols, grid.rows);
        let mut filled = Vec::new();
        for piece in pieces {
            let [cols, rows] = piece.spans();
            let local = |span: Range<i64>, first| {
                (span.start - first) as usize..(span.end - first) as usize
            };
            let place = Window { cols: local(cols, across.start), rows: local(rows, down.start) };
            paste(piece, &place, &mut heights)?;
            filled.push(place);
        }
        extend_edges(&filled, &mut heights);

        let mut peaks = vec![heights.peaks::<3>()];
        while let Some(coarsest) = peaks.last().filter(|table| !table.is_one_cell()) {
            peaks.push(coarsest.peaks::<2>());
        }
        let [width, height] = grid.cell_size()?;
        Ok(Mosaic {
            projection: Projection::new(&grid.proj)?,
            cell_diagonal: Metres(width.0.hypot(height.0)),
            grid,
            heights,
            peaks,
        })
    }

    pub fn locate(&self, point: LatLon) -> Option<[f64; 2]> {
        Some(self.grid.locate_by(&self.projection, point)?.map(|from_edge| from_edge - 0.5))
    }

    /// The number of squares across and down.
    pub fn size(&self) -> [usize; 2] {
        [self.grid.cols - 1, self.grid.rows - 1]
    }

    /// The level whose one block holds every square.
    pub fn top_level(&self) -> usize {
        self.peaks.len()
    }

    /// The highest point of a block, or infinity if it has a void.
    #[inline(always)]
    pub fn peak(&self, level: usize, [col, row]: [usize; 2]) -> f32 {
        match level.checked_sub(1) {
            Some(index) => self.peaks[index].at(col, row),
            None => self.corners([col, row]).into_iter().fold(f32::NEG_INFINITY, higher),
        }
    }

    fn corners(&self, [col, row]: [usize; 2]) -> [f32; 4] {
        let at = |col, row| self.heights.at(col, row);
        [at(col, row), at(col + 1, row), at(col, row + 1), at(col + 1, row + 1)]
    }

    /// The height at a position in a square.
    pub fn height_in(&self, square: [usize; 2], [col, row]: [f64; 2]) -> f64 {
        let [north_west, north_east, south_west, south_east] = self.corners(square).map(f64::from);
        let (right, down) = (col - square[0] as f64, row - square[1] as f64);
        let north = north_west + right * (north_east - north_west);
        let south = south_west + right * (south_east - south_west);
        north + down * (south - north)
    }

    pub fn height_at(&self, point: LatLon) -> Option<Metres> {
        let at = self.locate(point)?;
        let is_inside = [0, 1].map(|axis| (0.0..self.size()[axis] as f64).contains(&at[axis]));
        let height =
            (is_inside == [true; 2]).then(|| self.height_in(at.map(|it| it as usize), at))?;
        (!height.is_nan()).then_some(Metres(height))
    }
}

/// Copies a piece to `place`. Where pieces overlap, the higher counts. A height that no land has is a
/// no-data code that the file did not declare, or the floor of the sea.
fn paste(Piece { tile, window, .. }: Piece, place: &Window, heights: &mut Table) -> Result<()> {
    let Tile { name, scale, offset, read, .. } = tile;
    let mut disputed = 0;
    let mut paste_run = |run: Run| {
        let row = place.rows.start + run.row - window.rows.start;
        let col = place.cols.start + run.first_col - window.cols.start;
        for (col, stored) in (col..).zip(run.values) {
            let (cell, height) = (heights.at_mut(col, row), stored * scale + offset);
            if Site::HEIGHTS_M.contains(&height) {
                disputed += usize::from((*cell - height as f32).abs() > MAX_DISAGREEMENT_M);
                *cell = cell.max(height as f32);
            }
        }
    };
    catching_panics(|| read(&window, &mut paste_run)).with_context(|| name.clone())?;
    ensure!(
        2 * disputed <= window.cells()
            || window.rows.len().min(window.cols.len()) <= MAX_SHARED_EDGE,
        "{name} covers the same cells as an earlier file, with other heights; \
         give only the surface model, without masks or other layers"
    );
    Ok(())
}

/// Repeats each piece's outer cells just beyond it, where no other piece lies. Its heights then
/// reach its true edge, which is half a cell past the last centre.
fn extend_edges(places: &[Window], heights: &mut Table) {
    let is_filled =
        |col, row| places.iter().any(|it| it.cols.contains(&col) && it.rows.contains(&row));
    for Window { rows, cols } in places {
        let above_and_below =
            (cols.start - 1..=cols.end).flat_map(|col| [(col, rows.start - 1), (col, rows.end)]);
        let beside = rows.clone().flat_map(|row| [(cols.start - 1, row), (cols.end, row)]);
        for (col, row) in above_and_below.chain(beside) {
            if heights.at(col, row).is_nan() && !is_filled(col, row) {
                let nearest = heights
                    .at(col.clamp(cols.start, cols.end - 1), row.clamp(rows.start, rows.end - 1));
                *heights.at_mut(col, row) = nearest;
            }
        }
    }
}
