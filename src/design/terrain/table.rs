//! A rectangle of heights, stored so that neighbours in any direction are near in memory.

use rayon::prelude::*;

/// A patch of this many cells each way fills one page of memory. Row by row, each step north or
/// south would be to another page, which slows a large survey.
const PATCH: usize = 32;

pub struct Table {
    cols: usize,
    rows: usize,
    /// Patch by patch, and each patch row by row.
    values: Vec<f32>,
}

/// A void counts as infinitely high, so that no search passes over it.
pub fn higher(peak: f32, height: f32) -> f32 {
    if height.is_nan() { f32::INFINITY } else { peak.max(height) }
}

impl Table {
    /// The cells that a table takes, with its patches' unused parts.
    pub fn cells_for(cols: usize, rows: usize) -> usize {
        cols.next_multiple_of(PATCH).saturating_mul(rows.next_multiple_of(PATCH))
    }

    pub fn of_voids(cols: usize, rows: usize) -> Table {
        Table { cols, rows, values: vec![f32::NAN; Table::cells_for(cols, rows)] }
    }

    pub fn is_one_cell(&self) -> bool {
        self.cols == 1 && self.rows == 1
    }

    fn index(cols: usize, col: usize, row: usize) -> usize {
        let patch = row / PATCH * cols.div_ceil(PATCH) + col / PATCH;
        (patch * PATCH + row % PATCH) * PATCH + col % PATCH
    }

    pub fn at(&self, col: usize, row: usize) -> f32 {
        self.values[Table::index(self.cols, col, row)]
    }

    pub fn at_mut(&mut self, col: usize, row: usize) -> &mut f32 {
        &mut self.values[Table::index(self.cols, col, row)]
    }

    /// A table half as wide and tall, of the highest among each `SIDE` by `SIDE` values. With a
    /// side of 3, neighbouring blocks share the values on their edges.
    pub fn peaks<const SIDE: usize>(&self) -> Table {
        let [cols, rows] = [self.cols, self.rows].map(|count| (count + 2 - SIDE).div_ceil(2));
        let peak = |col: usize, row: usize| {
            let mut peak = f32::NEG_INFINITY;
            for down in 0..SIDE {
                for across in 0..SIDE {
                    let (col, row) = (
                        (2 * col + across).min(self.cols - 1),
                        (2 * row + down).min(self.rows - 1),
                    );
                    peak = higher(peak, self.at(col, row));
                }
            }
            peak
        };
        let mut peaks = Table::of_voids(cols, rows);
        let bands = peaks.values.par_chunks_mut(Table::cells_for(cols, PATCH)).enumerate();
        bands.for_each(|(band, values)| {
            for row in band * PATCH..rows.min((band + 1) * PATCH) {
                for col in 0..cols {
                    values[Table::index(cols, col, row % PATCH)] = peak(col, row);
                }
            }
        });
        peaks
    }
}
