//! Finds a NetCDF map's projection: in a CF grid mapping (appendix F of the conventions), in the
//! file's own attributes, or in the settings.

use anyhow::{Context, Result, bail, ensure};

use super::axis::{Axis, AxisUnit};
use super::dataset::{Scope, Variable};
use crate::gis::projection::{Projection, code_in_wkt, in_metres};
use crate::weather::radar::Hints;
use crate::weather::radar::attributes::Attributes;

/// Each CF attribute, with the PROJ parameter that means the same.
const PARAMETERS: [(&str, &str); 11] = [
    ("latitude_of_projection_origin", "lat_0"),
    ("longitude_of_projection_origin", "lon_0"),
    ("longitude_of_central_meridian", "lon_0"),
    ("straight_vertical_longitude_from_pole", "lon_0"),
    ("scale_factor_at_projection_origin", "k_0"),
    ("scale_factor_at_central_meridian", "k_0"),
    ("perspective_point_height", "h"),
    ("earth_radius", "R"),
    ("semi_major_axis", "a"),
    ("semi_minor_axis", "b"),
    ("inverse_flattening", "rf"),
];

/// The attributes in which files give a PROJ string or an EPSG code.
const PROJ_ATTRIBUTES: [&str; 12] = [
    "proj4",
    "proj4_params",
    "proj4_string",
    "proj4text",
    "proj4string",
    "proj_string",
    "projdef",
    "gdal_projection",
    "projection",
    "crs",
    "srs",
    "epsg_code",
];

/// An axis with no unit is in kilometres if its cells are smaller than this, and else in metres.
const MIN_CELL_M: f64 = 20.0;
/// If they are smaller than this, it is more likely in degrees.
const MIN_CELL_KM: f64 = 0.24;

/// Returns the projection, and what the axes' values must be multiplied by to be in its unit.
pub fn projection_and_scale(
    scope: &Scope,
    rain: &Variable,
    x: &Axis,
    hints: &Hints,
) -> Result<(String, f64)> {
    let mapping = grid_mapping(scope, rain, x).map(|variable| &variable.attributes);
    let metres_per_unit = match x.unit {
        AxisUnit::Degrees => {
            let kind = mapping.and_then(|mapping| mapping.text("grid_mapping_name"));
            ensure!(kind.as_deref() != Some("rotated_latitude_longitude"), super::axis::ROTATED);
            return Ok(("+proj=longlat +datum=WGS84".into(), 1.0));
        }
        AxisUnit::Length(metres) => metres,
        AxisUnit::Radians => (mapping
            .map(|it| it.number("perspective_point_height"))
            .transpose()?
            .flatten())
        .context("the axes are in radians, but the file does not give the satellite's height")?,
        AxisUnit::Unstated if x.step.abs() < MIN_CELL_M => 1000.0,
        AxisUnit::Unstated => 1.0,
    };
    let stated = match mapping {
        Some(mapping) => stated_projection(mapping)
            .map_or_else(|| projection_from_parameters(mapping, metres_per_unit), Ok),
        None => [&rain.attributes, &scope.attributes]
            .into_iter()
            .find_map(stated_projection)
            .context("the file names no projection"),
    };
    let mut proj = hints.projection_unless(stated)?;
    let could_be_degrees = x.unit == AxisUnit::Unstated && x.step.abs() < MIN_CELL_KM;
    if could_be_degrees && !Projection::new(&proj)?.is_degrees() {
        proj = hints.projection.clone().context(
            "the axes have no unit, and could be degrees or kilometres; \
             set projection, to \"EPSG:4326\" if they are degrees",
        )?;
    }
    let scale = Projection::new(&proj)?.unit_m().map_or(1.0, |unit_m| metres_per_unit / unit_m);
    Ok((proj, scale))
}

/// The attribute is a name, or else lists mappings with their axes, as in `osgb: x y wgs84: lat lon`.
/// Some files have one mapping and do not refer to it.
fn grid_mapping<'a>(scope: &Scope<'a>, rain: &Variable, x: &Axis) -> Option<&'a Variable> {
    let Some(text) = rain.attributes.text("grid_mapping") else {
        let mappings =
            scope.variables.iter().filter(|it| it.attributes.text("grid_mapping_name").is_some());
        return match mappings.collect::<Vec<_>>()[..] {
            [only] => Some(only),
            _ => None,
        };
    };
    let text = text.replace(':', ": ");
    let words: Vec<&str> = text.split_whitespace().collect();
    let up_to_axis = words.iter().position(|word| *word == x.variable.name()).unwrap_or(0);
    let of_this_axis = words[..up_to_axis].iter().rfind(|word| word.ends_with(':'));
    scope.named(of_this_axis.or(words.first())?.trim_end_matches(':'))
}

/// Many files give their projection as a PROJ string, a code, or well-known text.
fn stated_projection(attributes: &Attributes) -> Option<String> {
    let texts = PROJ_ATTRIBUTES.iter().filter_map(|name| attributes.text(name));
    let usable = texts.map(|text| in_metres(&text)).find(|proj| Projection::new(proj).is_ok());
    usable.or_else(|| {
        ["crs_wkt", "spatial_ref"].iter().find_map(|name| code_in_wkt(&attributes.text(name)?))
    })
}

/// A PROJ string that is being built.
struct ProjString(String);

impl ProjString {
    fn has(&self, parameter: &str) -> bool {
        self.0.contains(&format!("+{parameter}="))
    }

    /// If several attributes give the same parameter, the first is used.
    fn set(&mut self, parameter: &str, value: impl std::fmt::Display) {
        if !self.has(parameter) {
            self.0 += &format!(" +{parameter}={value}");
        }
    }
}

/// False eastings and northings are in the unit of the axes, which is `metres_per_unit` long.
fn projection_from_parameters(attributes: &Attributes, metres_per_unit: f64) -> Result<String> {
    let name =
        attributes.text("grid_mapping_name").context("the NetCDF grid mapping has no name")?;
    let (kind, parallel_parameters): (&str, &[&str]) = match name.as_str() {
        "albers_conical_equal_area" => ("aea", &["lat_1", "lat_2"]),
        "lambert_conformal_conic" => ("lcc", &["lat_1", "lat_2"]),
        "polar_stereographic" | "stereographic" => ("stere", &["lat_ts"]),
        "mercator" => ("merc", &["lat_ts"]),
        "azimuthal_equidistant" => ("aeqd", &[]),
        "lambert_azimuthal_equal_area" => ("laea", &[]),
        "transverse_mercator" => ("tmerc", &[]),
        "geostationary" => ("geos", &[]),
        "latitude_longitude" => ("longlat", &[]),
        _ => bail!("the NetCDF grid mapping {name:?} is not supported"),
    };
    let mut proj = ProjString(format!("+proj={kind}"));
    let parallels = attributes.numbers("standard_parallel");
    // A cone that touches only one parallel has that as both of its parameters.
    for (parameter, latitude) in parallel_parameters.iter().zip(parallels.iter().cycle()) {
        proj.set(parameter, latitude);
    }
    for (attribute, parameter) in PARAMETERS {
        let Some(value) = attributes.number(attribute)? else { continue };
        // An inverse flattening of 0 means a sphere, and the minor axis already gives the shape.
        let is_needless = parameter == "rf" && (value == 0.0 || proj.has("b"));
        if !is_needless {
            proj.set(parameter, value);
        }
    }
    // The sign of the standard parallel may be the only thing that says which pole is meant.
    if let Some(parallel) = parallels.first().filter(|_| name == "polar_stereographic") {
        proj.set("lat_0", 90f64.copysign(*parallel));
    }
    if let Some(axis) = attributes.text("sweep_angle_axis").filter(|axis| axis == "x") {
        proj.set("sweep", axis);
    }
    if !proj.has("a") && !proj.has("R") {
        proj.set("ellps", "WGS84");
    }
    for (attribute, parameter) in [("false_easting", "x_0"), ("false_northing", "y_0")] {
        if let Some(value) = attributes.number(attribute)? {
            proj.set(parameter, value * metres_per_unit);
        }
    }
    Ok(proj.0)
}
