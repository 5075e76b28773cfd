//! Which variable of a file is the rain, and what its stored values stand for.

use anyhow::{Context, Result};

use super::dataset::{Number, Variable};
use crate::weather::radar::Hints;
use crate::weather::radar::quantity::Quantity;

/// The standard names of all the rain that falls, as against some kind or part of it.
const STANDARD_NAMES: [&str; 10] = [
    "rainfall_rate",
    "rainfall_flux",
    "rainfall_amount",
    "radar_estimated_rain_rate",
    "thickness_of_rainfall_amount",
    "lwe_precipitation_rate",
    "lwe_thickness_of_precipitation_amount",
    "precipitation_flux",
    "precipitation_amount",
    "equivalent_reflectivity_factor",
];

const RAIN: [&str; 4] = ["precip", "rain", "reflectivity", "dbz"];

/// What a map may be about that speaks of rain and is not the rain.
const OTHER: [&str; 12] = [
    "flag",
    "type",
    "quality",
    "probab",
    "error",
    "uncertain",
    "deviation",
    "spread",
    "convective",
    "stratiform",
    "snow",
    "hail",
];

/// The one that the user names, else the one that says most clearly that it is rain: by its
/// standard name, by its other names, or by its unit. Then a rate goes before a depth before a
/// reflectivity.
pub fn choose<'a>(variables: &'a [Variable], hints: &Hints) -> Result<&'a Variable> {
    let maps = || variables.iter().filter(|variable| variable.shape.len() >= 2);
    let names = || maps().map(|variable| &variable.name).collect::<Vec<_>>();
    if let Some(name) = &hints.variable {
        return maps()
            .find(|variable| variable.name == *name)
            .with_context(|| format!("the NetCDF file has no map {name:?}, only {:?}", names()));
    }
    let ranked = maps().filter_map(|variable| Some((rank(variable)?, variable)));
    ranked.min_by_key(|found| found.0).map(|found| found.1).with_context(|| {
        format!("the NetCDF file holds no rain, only {:?}; if one is rain, set variable", names())
    })
}

fn rank(variable: &Variable) -> Option<[u8; 2]> {
    let [standard, long, unit] = ["standard_name", "long_name", "units"]
        .map(|name| variable.about.text(name).unwrap_or_default().to_lowercase());
    let names = format!("{standard} {long} {}", variable.name.to_lowercase());
    let names = names.replace(['-', '_'], " ").replace("quality controlled", "");
    let has = |words: &[&str]| words.iter().any(|word| names.contains(word));
    let kind = match Hints::default().quantity(Some(&unit), Some(1)) {
        Ok((Quantity::Rate, _)) => 0,
        Ok((Quantity::Depth { .. }, _)) => 1,
        Ok((Quantity::Reflectivity, _)) => 2,
        Err(_) => 3,
    };
    // Metres a second may be wind, and kilograms evaporation.
    let has_its_unit = kind == 2 || (kind == 0 && unit.starts_with("mm"));
    let clarity = match () {
        () if STANDARD_NAMES.contains(&standard.as_str()) => 0,
        () if has(&OTHER) => return None,
        () if has(&RAIN) => 1,
        () if has_its_unit && standard.is_empty() => 2,
        () => return None,
    };
    Some([clarity, kind])
}

/// Section 2.5.1 and 8.1 of the conventions.
pub struct Packing {
    pub gain: f64,
    pub offset: f64,
    /// What a negative value is short by, where unsigned values are stored as signed ones.
    wrap: f64,
    missing: Vec<f64>,
    valid: [f64; 2],
}

impl Packing {
    pub fn of(variable: &Variable) -> Result<Packing> {
        let about = &variable.about;
        let gain = about.number("scale_factor")?.unwrap_or(1.0);
        let offset = about.number("add_offset")?.unwrap_or(0.0);
        let is_unsigned = about.text("_Unsigned").is_some_and(|it| it.eq_ignore_ascii_case("true"));
        let wrap = match variable.stored_as {
            Number::Signed(bytes) if is_unsigned => 256f64.powi(bytes as i32),
            _ => 0.0,
        };
        let as_stored = |code: f64| match variable.stored_as {
            Number::Float(4) => f64::from(code as f32),
            _ if code < 0.0 => code + wrap,
            _ => code,
        };
        // What NetCDF writes where a file names no fill value. Bytes have none that counts.
        let usual_fill: &[f64] = match variable.stored_as {
            Number::Signed(2) => &[-32_767.0],
            Number::Unsigned(2) => &[65_535.0],
            Number::Signed(4) => &[-2_147_483_647.0],
            Number::Unsigned(4) => &[4_294_967_295.0],
            _ => &[],
        };
        let fill = Some(about.numbers("_FillValue")).filter(|codes| !codes.is_empty());
        let missing = fill.unwrap_or(usual_fill).iter().chain(about.numbers("missing_value"));
        let is_float = matches!(variable.stored_as, Number::Float(_));
        let bound = |name: &str, at: usize| {
            let range = about.numbers("valid_range").get(at).map(|&bound| ("valid_range", bound));
            let found = about.number(name)?.map(|bound| (name, bound)).or(range);
            // A bound of the unpacked type is in unpacked units, and may be a rounding short.
            anyhow::Ok(found.map(|(name, bound)| match about.has_floats(name) && !is_float {
                true => (bound - offset) / gain + [-0.5, 0.5][at],
                false => as_stored(bound),
            }))
        };
        let lowest = bound("valid_min", 0)?.unwrap_or(f64::NEG_INFINITY);
        // Below the fill value of floats.
        let highest = bound("valid_max", 1)?.unwrap_or(9e36);
        let missing = missing.copied().map(as_stored).collect();
        Ok(Packing { gain, offset, wrap, missing, valid: [lowest, highest] })
    }

    /// The value to scale, or NaN for no data.
    #[inline]
    pub fn packed(&self, stored: f64) -> f64 {
        let value = if stored < 0.0 { stored + self.wrap } else { stored };
        let is_valid = (self.valid[0]..=self.valid[1]).contains(&value);
        if is_valid && !self.missing.contains(&value) { value } else { f64::NAN }
    }
}
