//! Reads NetCDF files that follow the Climate and Forecast (CF) conventions.

mod classic;
mod dataset;
mod mapping;
mod rain;
mod time;

use anyhow::{Context, Result, bail, ensure};

pub use classic::Classic;
pub use dataset::{Dataset, NumberType, Variable, ensure_small};

use super::quantity::{Converter, Encoding};
use super::raster::{CellOrder, Raster};
use super::{Grid, Hints};
use crate::gis::grid::Window;
use rain::Packing;

pub fn open(file: impl Dataset + 'static, hints: &Hints) -> Result<Raster<'static>> {
    let variables = file.variables()?;
    let rain = rain::choose(&variables, hints)?;
    let (time, seconds) = time::times(&file, &variables)?;
    let (quantity, factor) = hints.quantity(rain.attributes.text("units").as_deref(), seconds)?;
    let (grid, order) = grid(&file, &variables, rain, hints)?;

    let (packing, name) = (Packing::of(rain)?, rain.name.clone());
    let (gain, offset) = (packing.gain * factor, packing.offset * factor);
    let encoding = Encoding { quantity, gain, offset, no_data: None, dry: None };
    let read = Box::new(move |window: &Window, converter: &Converter| {
        file.cells(&name, window, &|stored| converter.rate(packing.packed(stored)))
    });
    Ok(Raster { time, issued: time, read: order.reordered(&grid, read), grid, encoding })
}

fn grid(
    file: &impl Dataset,
    variables: &[Variable],
    rain: &Variable,
    hints: &Hints,
) -> Result<(Grid, CellOrder)> {
    let x = axis(file, variables, ["projection_x_coordinate", "x", "longitude", "lon"])?;
    let y = axis(file, variables, ["projection_y_coordinate", "y", "latitude", "lat"])?;
    let (layers, sides) = rain.shape.split_at(rain.shape.len() - 2);
    let fits = |axes: [&Axis; 2]| sides == axes.map(|axis| axis.count as u64);
    // The shape of a square map fits either way, so then the order of its dimensions decides.
    let is_x_first =
        x.dimension.is_some() && x.dimension.as_ref() == rain.dimensions.get(layers.len());
    let by_columns = fits([&x, &y]) && (is_x_first || !fits([&y, &x]));
    ensure!(
        layers.iter().all(|&count| count == 1) && (by_columns || fits([&y, &x])),
        "{} has the shape {:?}, which is not one map of {} by {} cells as its axes have it",
        rain.name,
        rain.shape,
        y.count,
        x.count
    );
    let mapping = rain.attributes.text("grid_mapping");
    let mapping = variables.iter().find(|variable| Some(&variable.name) == mapping.as_ref());
    let proj = match (x.metres_per_unit, mapping) {
        (None, _) => "+proj=longlat +datum=WGS84".into(),
        (Some(metres), Some(mapping)) => mapping::projection(&mapping.attributes, metres)
            .or_else(|error| hints.projection.clone().ok_or(error))?,
        (Some(_), None) => hints.projection()?,
    };
    let (([west, _], dx), ([_, north], dy)) = (x.extent(), y.extent());
    let order = CellOrder { from_south: y.step > 0.0, from_east: x.step < 0.0, by_columns };
    Ok((Grid { proj, rows: y.count, cols: x.count, west, north, dx, dy }, order))
}

struct Axis {
    /// The centre of the first cell.
    first: f64,
    step: f64,
    count: usize,
    /// The length of the axis's unit, or `None` if it is in degrees.
    metres_per_unit: Option<f64>,
    dimension: Option<f64>,
}

impl Axis {
    /// Returns its lower and upper edge, and the size of a cell.
    fn extent(&self) -> ([f64; 2], f64) {
        let (scale, size) = (self.metres_per_unit.unwrap_or(1.0), self.step.abs());
        let last = self.first + self.step * (self.count - 1) as f64;
        let edges = [self.first.min(last) - size / 2.0, self.first.max(last) + size / 2.0];
        (edges.map(|edge| edge * scale), size * scale)
    }
}

/// Reads the variable that has the first of `names` as its standard name or its own name.
fn axis(file: &impl Dataset, variables: &[Variable], names: [&str; 4]) -> Result<Axis> {
    let is_named = |variable: &Variable, name: &str| {
        // NetCDF-4 stores a dimension that has no values as a variable with no unit.
        let has_unit = variable.attributes.text("units").is_some();
        let has_own_name = has_unit && variable.name.eq_ignore_ascii_case(name);
        let has_standard_name = variable.attributes.text("standard_name").as_deref() == Some(name);
        variable.shape.len() == 1 && (has_own_name || has_standard_name)
    };
    let found =
        names.iter().find_map(|name| variables.iter().find(|variable| is_named(variable, name)));
    let variable = found.with_context(|| {
        format!("the NetCDF file has no axis {} or {} with a unit", names[0], names[2])
    })?;
    let values = file.values(&variable.name)?;
    let count = values.len();
    ensure!(count > 1, "the axis {} needs two values to give the size of a cell", variable.name);
    let step = (values[count - 1] - values[0]) / (count - 1) as f64;
    let is_even = values
        .iter()
        .enumerate()
        .all(|(at, value)| (value - values[0] - step * at as f64).abs() <= 0.1 * step.abs());
    ensure!(is_even, "the axis {} is not evenly spaced", variable.name);
    Ok(Axis {
        first: values[0],
        step,
        count,
        metres_per_unit: metres_per_unit(variable)?,
        dimension: variable.dimensions.first().copied(),
    })
}

/// Returns `None` for degrees of latitude or longitude.
fn metres_per_unit(axis: &Variable) -> Result<Option<f64>> {
    // `grid_latitude` and `grid_longitude` are degrees around a rotated pole.
    let is_rotated =
        axis.attributes.text("standard_name").is_some_and(|name| name.starts_with("grid_"));
    match axis.attributes.text("units").unwrap_or_default().to_lowercase().as_str() {
        "m" | "meter" | "meters" | "metre" | "metres" => Ok(Some(1.0)),
        "km" | "kilometer" | "kilometers" | "kilometre" | "kilometres" => Ok(Some(1000.0)),
        unit if unit.starts_with("degree") && !is_rotated => Ok(None),
        unit => bail!(
            "the axis {} is in {unit:?}, \
             which is neither a length nor degrees of latitude or longitude",
            axis.name
        ),
    }
}
