//! A CF grid mapping (appendix F of the conventions) as a PROJ string.

use anyhow::{Context, Result, bail};

use crate::weather::radar::attributes::Attributes;
use crate::weather::radar::projection::{code_in_wkt, in_metres};

/// Each CF attribute, and the PROJ parameter that it is.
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

/// `metres` is the unit of the axes, which false eastings and northings are in too.
pub fn projection(about: &Attributes, metres: f64) -> Result<String> {
    let stated = ["proj4", "proj4_params", "proj4_string", "proj4text"]
        .iter()
        .find_map(|name| about.text(name));
    if let Some(stated) = stated {
        return Ok(in_metres(&stated));
    }
    if let Some(code) =
        ["crs_wkt", "spatial_ref"].iter().find_map(|name| code_in_wkt(&about.text(name)?))
    {
        return Ok(code);
    }
    let name = about.text("grid_mapping_name").context("the NetCDF grid mapping has no name")?;
    let (proj, parallels): (&str, &[&str]) = match name.as_str() {
        "albers_conical_equal_area" => ("aea", &["lat_1", "lat_2"]),
        "lambert_conformal_conic" => ("lcc", &["lat_1", "lat_2"]),
        "polar_stereographic" | "stereographic" => ("stere", &["lat_ts"]),
        "mercator" => ("merc", &["lat_ts"]),
        "azimuthal_equidistant" => ("aeqd", &[]),
        "lambert_azimuthal_equal_area" => ("laea", &[]),
        "transverse_mercator" => ("tmerc", &[]),
        _ => bail!("the NetCDF grid mapping {name:?} is not supported; set projection"),
    };
    let mut words = vec![format!("+proj={proj}")];
    let given = about.numbers("standard_parallel");
    // A cone that touches one parallel has it twice.
    words.extend(
        parallels
            .iter()
            .zip(given.iter().cycle())
            .map(|(parameter, value)| format!("+{parameter}={value}")),
    );
    let has = |words: &[String], parameter: &str| {
        words.iter().any(|word| word.starts_with(&format!("+{parameter}=")))
    };
    for (attribute, parameter) in PARAMETERS {
        let is_needless = has(&words, parameter) || (parameter == "rf" && has(&words, "b"));
        let value = about
            .number(attribute)?
            .filter(|&value| !is_needless && (parameter != "rf" || value != 0.0));
        words.extend(value.map(|value| format!("+{parameter}={value}")));
    }
    // With a standard parallel, its side of the equator may be all that tells the pole.
    if let Some(parallel) =
        given.first().filter(|_| name == "polar_stereographic" && !has(&words, "lat_0"))
    {
        words.push(format!("+lat_0={}", 90f64.copysign(*parallel)));
    }
    if !has(&words, "a") && !has(&words, "R") {
        words.push("+ellps=WGS84".into());
    }
    for (attribute, parameter) in [("false_easting", "x_0"), ("false_northing", "y_0")] {
        words.extend(
            about.number(attribute)?.map(|value| format!("+{parameter}={}", value * metres)),
        );
    }
    Ok(words.join(" "))
}
