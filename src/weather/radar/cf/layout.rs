//! Which of a variable's dimensions is x, which y, and which the time.

use std::ops::Range;

use anyhow::{Context, Result, bail};

use super::axis::Axis;
use super::dataset::Variable;
use crate::gis::grid::Window;

pub struct Layout {
    dimensions: usize,
    x: usize,
    y: usize,
    time: Option<usize>,
}

impl Layout {
    pub fn of(rain: &Variable, axes: [&Axis; 2], times: usize) -> Result<Layout> {
        let (name, shape) = (rain.name(), &rain.shape);
        let fits = |places: &[usize; 2]| {
            places[0] != places[1]
                && places.map(|at| shape.get(at).copied())
                    == axes.map(|axis| Some(axis.count as u64))
        };
        // The shape of a square map fits either way, so what the file states comes first.
        let [stated_x, stated_y] = axes.map(|axis| rain.place_of(axis.variable));
        let last = shape.len() - 1;
        let usual = [[last, last - 1], [last - 1, last], [1, 0], [0, 1]];
        let [x, y] = (stated_x.zip(stated_y).map(Into::into).into_iter().chain(usual).find(fits)).with_context(|| {
            format!(
                "{name} has the shape {shape:?}, but its axes have {} by {} cells; if another map is the rain, set variable",
                axes[1].count, axes[0].count
            )
        })?;
        let layers: Vec<usize> =
            (0..=last).filter(|at| ![x, y].contains(at) && shape[*at] != 1).collect();
        let time = match layers[..] {
            [] if times == 1 => None,
            [at] if shape[at] == times as u64 => Some(at),
            _ => bail!(
                "{name} has the shape {shape:?}, which is not one map for each of the file's {times} times; \
                 keep one level or ensemble member, as with ncks -d DIMENSION,0"
            ),
        };
        Ok(Layout { dimensions: shape.len(), x, y, time })
    }

    pub fn is_by_columns(&self) -> bool {
        self.x < self.y
    }

    /// The indexes to read in each dimension. The window is in the file's own order.
    pub fn selection(&self, window: &Window, step: usize) -> Vec<Range<usize>> {
        let mut selection = vec![0..1; self.dimensions];
        selection[self.x.min(self.y)] = window.rows.clone();
        selection[self.x.max(self.y)] = window.cols.clone();
        if let Some(time) = self.time {
            selection[time] = step..step + 1;
        }
        selection
    }
}
