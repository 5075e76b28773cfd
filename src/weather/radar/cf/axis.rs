//! The two axes of a NetCDF map.

use anyhow::{Context, Result, bail, ensure};

use super::dataset::{Scope, Variable};

pub const ROTATED: &str = "the map lies around a rotated pole; convert it with gdalwarp -dstnodata -9999 -ot Float32 -t_srs EPSG:4326";

#[derive(Clone, Copy, PartialEq)]
pub enum AxisUnit {
    Degrees,
    /// The length of the unit, in metres.
    Length(f64),
    /// The scan angle of a geostationary satellite.
    Radians,
    Unstated,
}

pub struct Axis<'a> {
    pub variable: &'a Variable,
    /// The centre of the first cell.
    first: f64,
    pub step: f64,
    pub count: usize,
    pub unit: AxisUnit,
}

impl<'a> Axis<'a> {
    pub fn x(scope: &Scope<'a>) -> Result<Axis<'a>> {
        Axis::read(scope, ["projection_x_coordinate", "x", "longitude", "lon"], "X")
    }

    pub fn y(scope: &Scope<'a>) -> Result<Axis<'a>> {
        Axis::read(scope, ["projection_y_coordinate", "y", "latitude", "lat"], "Y")
    }

    /// Reads the variable that has the first of `names` as its standard name or its own name, or
    /// else the one that is marked with the axis's letter. One with a unit is preferred.
    fn read(scope: &Scope<'a>, names: [&str; 4], letter: &str) -> Result<Axis<'a>> {
        let rank = |variable: &Variable| {
            let is_named = |name: &&str| {
                variable.name().eq_ignore_ascii_case(name) || variable.is_standard(name)
            };
            let is_marked = variable.attributes.text("axis").as_deref() == Some(letter);
            let by_name = names.iter().position(is_named).or(is_marked.then_some(names.len()))?;
            (variable.shape.len() == 1)
                .then(|| (variable.attributes.text("units").is_none(), by_name))
        };
        let ranked =
            scope.variables.iter().filter_map(|&variable| Some((rank(variable)?, variable)));
        let ((_, by_name), variable) = ranked.min_by_key(|&(rank, _)| rank).with_context(|| {
            format!(
                "the NetCDF file has no axis {} or {}; put it on a regular grid with gdalwarp -dstnodata -9999 -ot Float32 -geoloc",
                names[1], names[2]
            )
        })?;

        let (name, values) = (variable.name(), scope.unpacked_values(variable)?);
        let count = values.len();
        ensure!(count > 1, "the axis {name} needs two values to give the size of a cell");
        let (first, step) = (values[0], (values[count - 1] - values[0]) / (count - 1) as f64);
        let is_in_step = |(at, value): (usize, &f64)| {
            (value - first - step * at as f64).abs() <= 0.1 * step.abs()
        };
        ensure!(
            values.iter().enumerate().all(is_in_step),
            "the axis {name} is not evenly spaced; put the map on a regular grid with cdo remapnn"
        );
        let is_lat_or_lon = (2..4).contains(&by_name);
        let unit = match unit_of(variable)? {
            AxisUnit::Unstated if is_lat_or_lon => AxisUnit::Degrees,
            AxisUnit::Unstated if step == 1.0 && [0.0, 1.0].contains(&first) => bail!(
                "the axis {name} only counts the cells, and so cannot place them; \
                 put the map on a regular grid with gdalwarp -dstnodata -9999 -ot Float32 -geoloc"
            ),
            unit => unit,
        };
        Ok(Axis { variable, first, step, count, unit })
    }

    /// Returns its lower and upper edge, and the size of a cell, each times `scale`.
    pub fn extent(&self, scale: f64) -> ([f64; 2], f64) {
        let size = self.step.abs();
        let last = self.first + self.step * (self.count - 1) as f64;
        let edges = [self.first.min(last) - size / 2.0, self.first.max(last) + size / 2.0];
        (edges.map(|edge| edge * scale), size * scale)
    }
}

fn unit_of(axis: &Variable) -> Result<AxisUnit> {
    ensure!(!axis.is_standard("grid_longitude") && !axis.is_standard("grid_latitude"), ROTATED);
    Ok(match axis.attributes.text("units").unwrap_or_default().to_lowercase().as_str() {
        "" => AxisUnit::Unstated,
        "m" | "meter" | "meters" | "metre" | "metres" => AxisUnit::Length(1.0),
        "km" | "kilometer" | "kilometers" | "kilometre" | "kilometres" => AxisUnit::Length(1000.0),
        "rad" | "radian" | "radians" => AxisUnit::Radians,
        unit if unit.starts_with("degree") => AxisUnit::Degrees,
        unit => bail!(
            "the axis {} is in {unit:?}, which is neither metres, kilometres nor degrees; \
             convert the file with gdalwarp -dstnodata -9999 -ot Float32 -t_srs EPSG:4326",
            axis.name()
        ),
    })
}
