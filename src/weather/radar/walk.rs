//! Finds the cells that a straight line crosses.

use super::Grid;

impl Grid {
    /// Calls `visit` for each cell between two fractional `[col, row]` positions, in order, with
    /// its index (`None` outside the grid) and its share of the length. The shares sum to 1.
    pub fn walk(&self, from: [f64; 2], to: [f64; 2], mut visit: impl FnMut(Option<usize>, f64)) {
        let size = [self.cols as f64, self.rows as f64];
        let is_inside = self.contains(from) && self.contains(to);
        let clipped = if is_inside { Some((0.0, 1.0)) } else { clip(from, to, size) };
        let Some((enter, leave)) = clipped else { return visit(None, 1.0) };
        if enter > 0.0 {
            visit(None, enter);
        }

        // Clamped ends keep every step on the grid, whatever rounding did to far-away ones.
        let at = |t: f64| [0, 1].map(|i| (from[i] + t * (to[i] - from[i])).clamp(0.0, size[i]));
        let (start, end) = if is_inside { (from, to) } else { (at(enter), at(leave)) };
        let delta = [end[0] - start[0], end[1] - start[1]];
        let mut across = Axis::new(start[0], delta[0], self.cols);
        let mut down = Axis::new(start[1], delta[1], self.rows);
        let mut done = 0.0;
        while done < 1.0 {
            let reached = across.leaves_at.min(down.leaves_at).min(1.0);
            if reached > done {
                let index = down.cell as usize * self.cols + across.cell as usize;
                visit(Some(index), (reached - done) * (leave - enter));
                done = reached;
            }
            if down.leaves_at < across.leaves_at { down.step() } else { across.step() }
        }

        if leave < 1.0 {
            visit(None, 1.0 - leave);
        }
    }

    /// Whether every cell of the smallest box round two positions passes a test. A box that leaves
    /// the grid does not, nor does one so large that a walk would be quicker.
    pub fn all_around(&self, from: [f64; 2], to: [f64; 2], passes: impl Fn(usize) -> bool) -> bool {
        const MAX_CELLS: usize = 64;
        if !self.contains(from) || !self.contains(to) {
            return false;
        }
        let span = |axis: usize| {
            let (from, to) = (from[axis] as u32 as usize, to[axis] as u32 as usize);
            from.min(to)..from.max(to) + 1
        };
        let (cols, mut rows) = (span(0), span(1));
        cols.len() * rows.len() <= MAX_CELLS
            && rows.all(|row| cols.clone().all(|col| passes(row * self.cols + col)))
    }

    #[inline]
    fn contains(&self, [col, row]: [f64; 2]) -> bool {
        (0.0..self.cols as f64).contains(&col) && (0.0..self.rows as f64).contains(&row)
    }
}

/// A walk's progress through the columns, or through the rows.
struct Axis {
    start: f64,
    delta: f64,
    cell: i32,
    /// How far along the line, from 0 to 1, the walk leaves that column or row.
    leaves_at: f64,
}

impl Axis {
    #[inline]
    fn new(start: f64, delta: f64, cells: usize) -> Axis {
        let cell = (start as i32).min(cells as i32 - 1);
        let mut axis = Axis { start, delta, cell, leaves_at: f64::INFINITY };
        if delta != 0.0 {
            axis.find_edge();
        }
        axis
    }

    #[inline]
    fn step(&mut self) {
        self.cell += if self.delta > 0.0 { 1 } else { -1 };
        self.find_edge();
    }

    /// Each crossing is worked out afresh, so that no error adds up along the way.
    #[inline]
    fn find_edge(&mut self) {
        let edge = self.cell + i32::from(self.delta > 0.0);
        self.leaves_at = (f64::from(edge) - self.start) / self.delta;
    }
}

/// Returns how far along a segment it enters and leaves the grid, from 0 to 1 (Liang and Barsky).
fn clip(from: [f64; 2], to: [f64; 2], size: [f64; 2]) -> Option<(f64, f64)> {
    let (mut enter, mut leave) = (0f64, 1f64);
    for axis in 0..2 {
        let delta = to[axis] - from[axis];
        if !delta.is_finite() || (delta == 0.0 && !(0.0..size[axis]).contains(&from[axis])) {
            return None;
        }
        if delta != 0.0 {
            let (low, high) = (-from[axis] / delta, (size[axis] - from[axis]) / delta);
            enter = enter.max(low.min(high));
            leave = leave.min(low.max(high));
        }
    }
    (enter < leave).then_some((enter, leave))
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;

    use super::*;

    fn grid() -> Grid {
        Grid { proj: String::new(), rows: 7, cols: 11, west: 0.0, north: 0.0, dx: 1.0, dy: 1.0 }
    }

    /// The ends of a line in or near the grid.
    fn line() -> impl Strategy<Value = [[f64; 2]; 2]> {
        let anywhere = || [-3.0..14.0, -3.0..10.0];
        // Whole numbers put ends on the edges of cells, and lines through their corners.
        let on_corner = || anywhere().prop_map(|at| at.map(f64::round));
        prop_oneof![
            12 => [anywhere(), anywhere()],
            7 => [on_corner(), on_corner()],
            1 => prop_oneof![anywhere(), on_corner()].prop_map(|at| [at, at]),
        ]
    }

    proptest! {
        #![proptest_config(crate::testing::proptest_config(900))]

        #[test]
        fn shares_match_dense_sampling([from, to] in line()) {
            const SAMPLES: u32 = 4000;
            let grid = grid();
            let mut error = BTreeMap::new();
            grid.walk(from, to, |cell, share| *error.entry(cell).or_insert(0.0) += share);
            prop_assert!((error.values().sum::<f64>() - 1.0).abs() < 1e-12);
            for sample in 0..SAMPLES {
                let t = (f64::from(sample) + 0.5) / f64::from(SAMPLES);
                let cell = grid.cell_at([0, 1].map(|i| from[i] + t * (to[i] - from[i])));
                *error.entry(cell).or_insert(0.0) -= 1.0 / f64::from(SAMPLES);
            }
            let worst = error.values().fold(0.0, |worst, error| error.abs().max(worst));
            prop_assert!(worst <= 2.0 / f64::from(SAMPLES), "a share is off by {worst}");
        }
    }

    #[test]
    fn ends_however_far_away_cost_no_more_than_crossing_the_grid() {
        let values = [0.0, 5e-324, 3.5, 7.0, 11.0, 1e9, -1e17, f64::MAX, f64::MIN, f64::NAN];
        let points = || values.iter().flat_map(|&x| values.map(|y| [x, y]));
        for (from, to) in points().flat_map(|from| points().map(move |to| (from, to))) {
            let (mut visits, mut sum) = (0, 0.0);
            grid().walk(from, to, |cell, share| {
                assert!(cell.is_none_or(|cell| cell < 7 * 11) && share >= 0.0);
                (visits, sum) = (visits + 1, sum + share);
            });
            assert!(visits <= 7 + 11 + 2 && (sum - 1.0f64).abs() < 1e-12, "{from:?} to {to:?}");
        }
    }
}
