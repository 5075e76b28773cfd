//! Map projections. The only file that knows the projection library.

use anyhow::{Result, anyhow};
use proj4rs::Proj;
use proj4rs::adaptors::transform_xy;

use crate::geo::LatLon;

/// Between WGS84 and a map's own units, which are degrees for `longlat`.
pub struct Projection {
    wgs84: Proj,
    map: Proj,
}

impl Projection {
    /// From a PROJ string or an EPSG code.
    pub fn new(definition: &str) -> Result<Projection> {
        let words: Vec<&str> = definition.split_whitespace().map(usual_spelling).collect();
        let epsg = words.iter().find_map(|word| {
            let word = word.to_ascii_lowercase();
            word.trim_start_matches("+init=").strip_prefix("epsg:")?.parse().ok()
        });
        let map = match epsg {
            Some(code) => Proj::from_epsg_code(code),
            None => Proj::from_proj_string(&words.join(" ")),
        };
        let unusable = |error| anyhow!("the projection {definition:?} is not supported: {error}");
        Ok(Projection {
            wgs84: Proj::from_proj_string("+proj=longlat +datum=WGS84").map_err(unusable)?,
            map: map.map_err(unusable)?,
        })
    }

    pub fn is_degrees(&self) -> bool {
        self.map.is_latlong()
    }

    pub fn forward(&self, point: LatLon) -> Option<[f64; 2]> {
        if !(point.lat.abs() <= 90.0 && point.lon.is_finite()) {
            return None;
        }
        let (lon, lat) = (point.lon.to_radians(), point.lat.to_radians());
        let xy: [f64; 2] = transform_xy(&self.wgs84, &self.map, lon, lat).ok()?.into();
        let xy = if self.is_degrees() { xy.map(f64::to_degrees) } else { xy };
        xy.iter().all(|value| value.is_finite()).then_some(xy)
    }

    pub fn inverse(&self, xy: [f64; 2]) -> Option<LatLon> {
        let [x, y] = if self.is_degrees() { xy.map(f64::to_radians) } else { xy };
        let (lon, lat) = transform_xy(&self.map, &self.wgs84, x, y).ok()?;
        let point = LatLon { lat: lat.to_degrees(), lon: wrap(lon.to_degrees()) };
        (point.lat.is_finite() && point.lon.is_finite()).then_some(point)
    }
}

/// PROJ has aliases that the library lacks.
fn usual_spelling(word: &str) -> &str {
    match word {
        "+proj=lonlat" | "+proj=latlon" => "+proj=longlat",
        _ => word,
    }
}

/// The same angle between -180 and 180 degrees.
pub fn wrap(degrees: f64) -> f64 {
    (degrees + 180.0).rem_euclid(360.0) - 180.0
}
