//! Reads NetCDF and HDF5 files that follow the Climate and Forecast (CF) conventions, or nearly do.

mod axis;
mod classic;
mod dataset;
mod layout;
mod mapping;
mod rain;
mod time;

use std::rc::Rc;

use anyhow::{Result, ensure};

pub use classic::Classic;
pub use dataset::{Dataset, NumberType, Variable, ensure_small};

use super::quantity::Converter;
use super::raster::{CellOrder, Raster};
use super::{Grid, Hints};
use crate::gis::grid::Window;
use axis::Axis;
use dataset::Scope;
use layout::Layout;
use rain::Packing;

/// Returns a map for each time, the latest first. None of their cells is read yet.
pub fn open(
    file: impl Dataset + 'static,
    member: &str,
    hints: &Hints,
) -> Result<Vec<Raster<'static>>> {
    let variables = file.variables()?;
    let (rain, warning) = rain::choose(&variables, hints)?;
    let scope = Scope::around(rain, &variables, &file)?;
    let (x, y) = (Axis::x(&scope)?, Axis::y(&scope)?);
    let grid = grid(&scope, rain, [&x, &y], hints)?;
    let steps = time::steps(&scope, member, hints)?;
    let are_running_totals = time::are_running_totals(&steps);
    let layout = Layout::of(rain, [&x, &y], steps.len())?;
    let order = CellOrder {
        from_south: y.step > 0.0,
        from_east: x.step < 0.0,
        by_columns: layout.is_by_columns(),
    };

    let unit = rain.attributes.text("units").or(rain.attributes.text("Units"));
    let packing = Packing::of(rain)?;
    let scaling = packing.scaling;
    drop(scope);
    let shared = Rc::new((file, rain.path.clone(), layout, packing));
    let raster = |(index, step): (usize, time::Step)| {
        let (quantity, factor) = hints.quantity(unit.as_deref(), step.period_s)?;
        ensure!(
            !are_running_totals || quantity.accumulation_s().is_none(),
            "the maps are running totals since one start; use a product with each step's own rain"
        );
        let encoding = hints.encoding(quantity, factor, scaling);
        let shared = shared.clone();
        let read = Box::new(move |window: &Window, converter: &Converter| {
            let (file, path, layout, packing) = &*shared;
            file.cells(path, &layout.selection(window, index), &|stored| {
                converter.rate(packing.packed(stored))
            })
        });
        let read = order.reordered(&grid, read);
        Ok(Raster {
            time: step.time,
            issued: step.issued,
            grid: grid.clone(),
            encoding,
            read,
            warning,
        })
    };
    let mut rasters = steps.into_iter().enumerate().map(raster).collect::<Result<Vec<_>>>()?;
    rasters.sort_by_key(|raster| std::cmp::Reverse(raster.time));
    Ok(rasters)
}

fn grid(scope: &Scope, rain: &Variable, [x, y]: [&Axis; 2], hints: &Hints) -> Result<Grid> {
    let (proj, scale) = mapping::projection_and_scale(scope, rain, x, hints)?;
    let (([west, _], dx), ([_, north], dy)) = (x.extent(scale), y.extent(scale));
    Ok(Grid { proj, rows: y.count, cols: x.count, west, north, dx, dy })
}
