//! A rectangle of numbers, in which NaN means unknown. Positions are `[col, row]` from its corner.

use crate::weather::radar::RainMap;

#[derive(Clone)]
pub struct Field {
    pub rows: usize,
    pub cols: usize,
    pub values: Vec<f32>,
}

impl Field {
    pub fn of(map: &RainMap) -> Field {
        Field { rows: map.grid.rows, cols: map.grid.cols, values: map.rates.clone() }
    }

    pub fn from_fn(rows: usize, cols: usize, value: impl Fn(usize, usize) -> f32) -> Field {
        let mut values = Vec::with_capacity(rows * cols);
        (0..rows).for_each(|row| values.extend((0..cols).map(|col| value(row, col))));
        Field { rows, cols, values }
    }

    pub fn get(&self, row: usize, col: usize) -> f32 {
        self.values[row * self.cols + col]
    }

    /// Interpolates bilinearly, and repeats the edge's values beyond it. The result is NaN next to
    /// any unknown cell.
    #[inline]
    pub fn sample(&self, [x, y]: [f32; 2]) -> f32 {
        let (x, y) = (
            (x - 0.5).clamp(0.0, (self.cols - 1) as f32),
            (y - 0.5).clamp(0.0, (self.rows - 1) as f32),
        );
        let (left, top) = (x as usize, y as usize);
        let (right, bottom) = ((left + 1).min(self.cols - 1), (top + 1).min(self.rows - 1));
        let along = |row: usize| {
            self.get(row, left) + (self.get(row, right) - self.get(row, left)) * (x - left as f32)
        };
        along(top) + (along(bottom) - along(top)) * (y - top as f32)
    }

    pub fn contains(&self, [x, y]: [f32; 2]) -> bool {
        (0.0..self.cols as f32).contains(&x) && (0.0..self.rows as f32).contains(&y)
    }

    /// Like [`Field::sample`], but the result is NaN only in an unknown cell or outside the field.
    pub fn sample_inside(&self, at: [f32; 2]) -> f32 {
        if !self.contains(at) {
            return f32::NAN;
        }
        Some(self.sample(at))
            .filter(|value| !value.is_nan())
            .unwrap_or_else(|| self.get(at[1] as usize, at[0] as usize))
    }

    /// Removes clutter. Heavy rain always has lighter rain around it, so a cell that is far above
    /// all its neighbours is a mast or a bird.
    pub fn without_spikes(mut self) -> Field {
        const MIN_SPIKE_MM_H: f32 = 20.0;
        const MIN_SPIKE_RATIO: f32 = 10.0;
        for cell in 0..self.values.len() {
            if self.values[cell] > MIN_SPIKE_MM_H {
                let highest = self.highest_neighbour(cell / self.cols, cell % self.cols);
                if self.values[cell] > MIN_SPIKE_RATIO * highest {
                    self.values[cell] = highest;
                }
            }
        }
        self
    }

    fn highest_neighbour(&self, row: usize, col: usize) -> f32 {
        let around = |at: usize, count: usize| at.saturating_sub(1)..(at + 2).min(count);
        around(row, self.rows)
            .flat_map(|row| around(col, self.cols).map(move |col| (row, col)))
            .filter(|&cell| cell != (row, col))
            .map(|(row, col)| self.get(row, col))
            .fold(0.0, f32::max)
    }

    /// Averages blocks of `across` by `down` cells. A block that is mostly unknown becomes unknown.
    pub fn shrunk(&self, [across, down]: [usize; 2]) -> Field {
        Field::from_fn(self.rows.div_ceil(down), self.cols.div_ceil(across), |row, col| {
            let (mut sum, mut known) = (0.0, 0);
            for line in self.values.chunks_exact(self.cols).skip(row * down).take(down) {
                for &value in
                    line[col * across..].iter().take(across).filter(|value| !value.is_nan())
                {
                    (sum, known) = (sum + value, known + 1);
                }
            }
            if 2 * known >= across * down { sum / known as f32 } else { f32::NAN }
        })
    }

    /// Applies a Gaussian blur to the known cells, with `sigmas` in columns and rows. Unknown cells
    /// stay unknown.
    pub fn blurred(&self, sigmas: [f64; 2]) -> Field {
        let known = |value: fn(f32) -> f32| {
            let values = self
                .values
                .iter()
                .map(|&cell| if cell.is_nan() { 0.0 } else { value(cell) })
                .collect();
            Field { values, ..*self }.convolved(sigmas)
        };
        let (sums, weights) = (known(|cell| cell), known(|_| 1.0));
        let mean = |((cell, sum), weight): ((&f32, f32), f32)| {
            if cell.is_nan() { f32::NAN } else { sum / weight }
        };
        Field {
            values: self.values.iter().zip(sums.values).zip(weights.values).map(mean).collect(),
            ..*self
        }
    }

    /// Convolves with a Gaussian that sums to 1, with zeros beyond the edges. No cell may be
    /// unknown.
    pub fn convolved(&self, [across, down]: [f64; 2]) -> Field {
        let along_rows = convolve_axis(&self.values, across, 1, self.cols);
        Field { values: convolve_axis(&along_rows, down, self.cols, self.values.len()), ..*self }
    }
}

/// Convolves each run of `length` values with a Gaussian. Neighbours along the axis are `stride`
/// apart. Whole shifted runs are added at a time, which the compiler can vectorise.
fn convolve_axis(input: &[f32], sigma: f64, stride: usize, length: usize) -> Vec<f32> {
    let radius = ((2.5 * sigma).ceil() as usize).min(length / stride - 1);
    let weight = |offset: usize| (-0.5 * (offset as f64 / sigma.max(1e-9)).powi(2)).exp() as f32;
    let total: f32 = (1..=radius).map(|offset| 2.0 * weight(offset)).sum::<f32>() + 1.0;
    let mut output: Vec<f32> = input.iter().map(|value| value / total).collect();
    for (to, from) in output.chunks_exact_mut(length).zip(input.chunks_exact(length)) {
        for offset in 1..=radius {
            let (weight, shift) = (weight(offset) / total, offset * stride);
            to[shift..].iter_mut().zip(from).for_each(|(to, from)| *to += weight * from);
            to.iter_mut().zip(&from[shift..]).for_each(|(to, from)| *to += weight * from);
        }
    }
    output
}
