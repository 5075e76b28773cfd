//! Turns a GeoTIFF's geo keys into a projection. The numbers are those of OGC GeoTIFF 1.1, and the
//! fallbacks from one key to another follow what GDAL writes.

use std::collections::BTreeMap;
use std::io::{Read, Seek};

use anyhow::{Context, Result, bail, ensure};
use tiff::decoder::Decoder;
use tiff::tags::Tag;

use crate::gis::projection::{FOOT_M, US_FOOT_M, definition_of_code};

const MODEL_TYPE: u16 = 1024;
const RASTER_TYPE: u16 = 1025;
const GEOGRAPHIC_CRS: u16 = 2048;
const DATUM: u16 = 2050;
const ANGULAR_UNIT: u16 = 2054;
const ELLIPSOID: u16 = 2056;
const MAJOR_AXIS: u16 = 2057;
const MINOR_AXIS: u16 = 2058;
const INVERSE_FLATTENING: u16 = 2059;
const PRIME_MERIDIAN_LON: u16 = 2061;
const TO_WGS84: u16 = 2062;
const PROJECTED_CRS: u16 = 3072;
const PROJECTION: u16 = 3074;
const METHOD: u16 = 3075;
const LINEAR_UNIT: u16 = 3076;
const LINEAR_UNIT_SIZE: u16 = 3077;
const VERTICAL_CRS: u16 = 4096;
const VERTICAL_UNIT: u16 = 4099;

// A projection's parameters. Writers disagree on which of several keys holds each one.
const FIRST_PARALLEL: &[u16] = &[3078];
const SECOND_PARALLEL: &[u16] = &[3079];
const ORIGIN_LON: &[u16] = &[3095, 3080, 3084, 3088];
const ORIGIN_LAT: &[u16] = &[3081, 3085, 3089];
const FALSE_EASTING: &[u16] = &[3082, 3086, 3090];
const FALSE_NORTHING: &[u16] = &[3083, 3087, 3091];
const SCALE: &[u16] = &[3092, 3093];
const AZIMUTH: &[u16] = &[3094];
const GRID_ANGLE: &[u16] = &[3096];

const MODEL_IS_GEOGRAPHIC: u16 = 2;
const PIXEL_IS_POINT: u16 = 2;
const GRAD: u16 = 9105;
const USER_DEFINED: u16 = 32_767;

/// The EPSG codes of vertical systems in US survey feet, and in international feet.
const HEIGHTS_IN_US_FEET: [u16; 3] = [5702, 6360, 8052];
const HEIGHTS_IN_FEET: [u16; 3] = [5754, 8050, 8228];

/// EPSG's codes of ellipsoids.
const ELLIPSOIDS: [(u16, &str); 10] = [
    (7001, "+ellps=airy"),
    (7004, "+ellps=bessel"),
    (7008, "+ellps=clrk66"),
    (7011, "+a=6378249.2 +b=6356515"),
    (7019, "+ellps=GRS80"),
    (7022, "+ellps=intl"),
    (7024, "+ellps=krass"),
    (7030, "+ellps=WGS84"),
    (7035, "+R=6371000"),
    (7043, "+ellps=WGS72"),
];

/// The methods that need only their name and the usual parameters.
const PLAIN_METHODS: [(u16, &str); 12] = [
    (1, "tmerc"),
    (10, "laea"),
    (11, "aea"),
    (12, "aeqd"),
    (13, "eqdc"),
    (14, "stere"),
    (16, "sterea"),
    (18, "cass"),
    (19, "gnom"),
    (21, "ortho"),
    (22, "poly"),
    (24, "sinu"),
];

pub struct GeoKeys {
    codes: BTreeMap<u16, u16>,
    numbers: BTreeMap<u16, Vec<f64>>,
    /// All the keys that are text, run together.
    citations: String,
}

impl GeoKeys {
    pub fn read(decoder: &mut Decoder<impl Read + Seek>) -> GeoKeys {
        let directory = decoder.get_tag_u16_vec(Tag::GeoKeyDirectoryTag).unwrap_or_default();
        let doubles = decoder.get_tag_f64_vec(Tag::GeoDoubleParamsTag).unwrap_or_default();
        let citations = decoder.get_tag_ascii_string(Tag::GeoAsciiParamsTag).unwrap_or_default();
        let mut keys = GeoKeys { codes: BTreeMap::new(), numbers: BTreeMap::new(), citations };
        // After a header, each key is its id, the tag that holds its value, a count, and the value
        // itself or its place in that tag.
        for &[id, tag, count, value] in directory.as_chunks().0.iter().skip(1) {
            let place = usize::from(value)..usize::from(value) + usize::from(count);
            if tag == 0 {
                keys.codes.insert(id, value);
            } else if tag == Tag::GeoDoubleParamsTag.to_u16() {
                keys.numbers.extend(doubles.get(place).map(|values| (id, values.to_vec())));
            }
        }
        keys
    }

    /// A key's code, unless it is undefined or left to further keys.
    fn code(&self, id: u16) -> Option<u16> {
        self.codes.get(&id).copied().filter(|code| (1..USER_DEFINED).contains(code))
    }

    fn number(&self, ids: &[u16]) -> Option<f64> {
        ids.iter().find_map(|id| self.numbers.get(id)?.first().copied())
    }

    pub fn is_pixel_a_point(&self) -> bool {
        self.code(RASTER_TYPE) == Some(PIXEL_IS_POINT)
    }

    pub fn has_vertical_system(&self) -> bool {
        self.codes.contains_key(&VERTICAL_CRS)
    }

    pub fn height_unit_m(&self) -> Option<f64> {
        let of_system = |code| match code {
            _ if HEIGHTS_IN_US_FEET.contains(&code) => Some(US_FOOT_M),
            _ if HEIGHTS_IN_FEET.contains(&code) => Some(FOOT_M),
            _ => None,
        };
        let stated = self.code(VERTICAL_UNIT).and_then(unit_m);
        stated.or_else(|| of_system(self.code(VERTICAL_CRS)?))
    }

    fn map_unit_m(&self) -> Option<f64> {
        self.code(LINEAR_UNIT).and_then(unit_m).or(self.number(&[LINEAR_UNIT_SIZE]))
    }

    pub fn projection(&self) -> Result<String> {
        if self.code(MODEL_TYPE) == Some(MODEL_IS_GEOGRAPHIC) {
            ensure!(
                self.code(ANGULAR_UNIT) != Some(GRAD),
                "the GeoTIFF is placed in grads, which is not supported"
            );
            return Ok(match self.code(GEOGRAPHIC_CRS) {
                Some(code) => format!("EPSG:{code}"),
                None => format!("+proj=longlat {}", self.earth()?),
            });
        }
        if let Some(code) = self.code(PROJECTED_CRS) {
            return Ok(self.projection_with_code(code));
        }
        // ESRI describes Web Mercator in words alone.
        if self.citations.contains("Mercator_Auxiliary_Sphere") {
            return Ok("EPSG:3857".into());
        }
        let unit_m = self.map_unit_m().unwrap_or(1.0);
        Ok(format!("{} {} +to_meter={unit_m}", self.method(unit_m)?, self.earth()?))
    }

    /// Lidar surveys often give the code of a system in metres, and a unit of feet beside it.
    fn projection_with_code(&self, code: u16) -> String {
        let with_other_unit = || {
            let (definition, unit_m) = (definition_of_code(code)?, self.map_unit_m()?);
            let differs = definition.contains("+units=m ") && unit_m != 1.0;
            differs.then(|| definition.replace("+units=m", &format!("+to_meter={unit_m}")))
        };
        with_other_unit().unwrap_or(format!("EPSG:{code}"))
    }

    /// The part of a PROJ string that gives the method and its parameters.
    fn method(&self, unit_m: f64) -> Result<String> {
        match self.code(PROJECTION) {
            Some(code @ 16_001..=16_060) => return Ok(format!("+proj=utm +zone={}", code % 100)),
            Some(code @ 16_101..=16_160) => {
                return Ok(format!("+proj=utm +zone={} +south", code % 100));
            }
            _ => {}
        }
        let method = self.code(METHOD).context("the GeoTIFF does not state its projection")?;
        let or_zero = |ids| self.number(ids).unwrap_or(0.0);
        let (lon, lat) = (or_zero(ORIGIN_LON), or_zero(ORIGIN_LAT));
        let scale = self.number(SCALE).unwrap_or(1.0);
        let parallel = self.number(FIRST_PARALLEL);
        let first = parallel.unwrap_or(lat);
        let second = self.number(SECOND_PARALLEL).unwrap_or(first);
        let usual =
            format!("+lat_0={lat} +lon_0={lon} +k_0={scale} +lat_1={first} +lat_2={second}");
        let method = match method {
            3 | 9815 => self.oblique_mercator(method == 9815, [lat, lon], scale),
            7 if scale != 1.0 => format!("+proj=merc +lon_0={lon} +k_0={scale}"),
            7 => format!("+proj=merc +lon_0={lon} +lat_ts={first}"),
            8 | 9 => format!("+proj=lcc {usual}"),
            // The origin is the pole, and the key for it holds the latitude of true scale.
            15 => {
                let pole = 90f64.copysign(first);
                format!("+proj=stere +lat_0={pole} +lat_ts={first} +lon_0={lon} +k_0={scale}")
            }
            17 => {
                format!("+proj=eqc +lat_ts={} +lat_0={lat} +lon_0={lon}", parallel.unwrap_or(0.0))
            }
            28 => format!("+proj=cea +lat_ts={first} +lon_0={lon}"),
            _ => match PLAIN_METHODS.iter().find(|(code, _)| *code == method) {
                Some((_, name)) => format!("+proj={name} {usual}"),
                None => bail!("the GeoTIFF's projection method, number {method}, is not supported"),
            },
        };
        let [east_m, north_m] = [FALSE_EASTING, FALSE_NORTHING].map(|ids| or_zero(ids) * unit_m);
        Ok(format!("{method} +x_0={east_m} +y_0={north_m}"))
    }

    /// Hotine's, whose false origin is at the centre or else on the equator.
    fn oblique_mercator(&self, is_from_centre: bool, [lat, lon]: [f64; 2], scale: f64) -> String {
        let azimuth = self.number(AZIMUTH).unwrap_or(0.0);
        let grid_angle = self.number(GRID_ANGLE).unwrap_or(azimuth);
        let is_swiss = is_from_centre && azimuth == 90.0 && grid_angle == 90.0;
        if is_swiss {
            return format!("+proj=somerc +lat_0={lat} +lon_0={lon} +k_0={scale}");
        }
        let origin = if is_from_centre { "" } else { " +no_uoff" };
        format!(
            "+proj=omerc +lat_0={lat} +lonc={lon} +alpha={azimuth} +gamma={grid_angle} +k_0={scale}{origin}"
        )
    }

    /// The part of a PROJ string that gives the ellipsoid and the datum.
    fn earth(&self) -> Result<String> {
        // EPSG numbers a datum 2000 above its geographic system.
        let of_datum = || self.code(DATUM)?.checked_sub(2000);
        if let Some(known) =
            self.code(GEOGRAPHIC_CRS).or_else(of_datum).and_then(definition_of_code)
        {
            return Ok(known.replace("+proj=longlat ", ""));
        }
        let mut earth = self.ellipsoid()?;
        if let Some(shift) = self.numbers.get(&TO_WGS84) {
            let terms: Vec<String> = shift.iter().map(f64::to_string).collect();
            earth += &format!(" +towgs84={}", terms.join(","));
        }
        if let Some(meridian) = self.number(&[PRIME_MERIDIAN_LON]).filter(|&lon| lon != 0.0) {
            earth += &format!(" +pm={meridian}");
        }
        Ok(earth)
    }

    /// A file that names no ellipsoid is on WGS84, as GDAL has it.
    fn ellipsoid(&self) -> Result<String> {
        let flattening = self.number(&[INVERSE_FLATTENING]).filter(|&inverse| inverse != 0.0);
        Ok(match (self.number(&[MAJOR_AXIS]), self.number(&[MINOR_AXIS]), flattening) {
            (Some(major), Some(minor), _) => format!("+a={major} +b={minor}"),
            (Some(major), None, Some(inverse)) => format!("+a={major} +rf={inverse}"),
            (Some(radius), None, None) => format!("+R={radius}"),
            (None, ..) => {
                let code = self.code(ELLIPSOID).unwrap_or(7030);
                let known = ELLIPSOIDS.iter().find(|(known, _)| *known == code);
                let unknown = || format!("the GeoTIFF's ellipsoid, EPSG:{code}, is not supported");
                known.with_context(unknown)?.1.into()
            }
        })
    }
}

/// The size of one of EPSG's units of length.
fn unit_m(code: u16) -> Option<f64> {
    match code {
        9001 => Some(1.0),
        9002 => Some(FOOT_M),
        9003 => Some(US_FOOT_M),
        9036 => Some(1000.0),
        _ => None,
    }
}
