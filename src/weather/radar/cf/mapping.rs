//! Converts a CF grid mapping (appendix F of the conventions) to a PROJ string.

use anyhow::{Context, Result, bail};

use crate::gis::projection::{code_in_wkt, in_metres};
use crate::weather::radar::attributes::Attributes;

/// Each CF attribute, with the PROJ parameter that means the same.
const PARAMETERS: [(&str, &str); 10] = [
    ("latitude_of_projection_origin", "lat_0"),
    ("longitude_of_projection_origin", "lon_0"),
    ("longitude_of_central_meridian", "lon_0"),
    ("straight_vertical_longitude_from_pole", "lon_0"),
    ("scale_factor_at_projection_origin", "k_0"),
    ("scale_factor_at_central_meridian", "k_0"),
    ("earth_radius", "R"),
    ("semi_major_axis", "a"),
    ("semi_minor_axis", "b"),
    ("inverse_flattening", "rf"),
];

/// False eastings and northings are in the unit of the axes, which is `metres_per_unit` long.
pub fn projection(attributes: &Attributes, metres_per_unit: f64) -> Result<String> {
    match stated_projection(attributes) {
        Some(projection) => Ok(projection),
        None => projection_from_parameters(attributes, metres_per_unit),
    }
}

/// Many files also give their projection as a PROJ string or as well-known text.
fn stated_projection(attributes: &Attributes) -> Option<String> {
    let proj_names = ["proj4", "proj4_params", "proj4_string", "proj4text"];
    if let Some(proj) = proj_names.iter().find_map(|name| attributes.text(name)) {
        return Some(in_metres(&proj));
    }
    ["crs_wkt", "spatial_ref"].iter().find_map(|name| code_in_wkt(&attributes.text(name)?))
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
        _ => bail!("the NetCDF grid mapping {name:?} is not supported; set projection"),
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
