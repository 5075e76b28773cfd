//! Finds the variable that holds the rain, and works out what its stored values mean.

use anyhow::{Context, Result, ensure};

use super::dataset::{NumberType, Variable};
use crate::weather::radar::Hints;
use crate::weather::radar::quantity::Quantity;
use crate::weather::radar::raster::NotRain;

/// The standard names for total rainfall, as opposed to one kind or part of it.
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

const RAIN_WORDS: [&str; 4] = ["precip", "rain", "reflectivity", "dbz"];

/// A name with one of these words describes something else, even if it also mentions rain.
const NOT_RAIN_WORDS: [&str; 11] = [
    "flag",
    "type",
    "quality",
    "probab",
    "error",
    "uncertain",
    "deviation",
    "spread",
    "stratiform",
    "snow",
    "hail",
];

const ONLY_CONVECTIVE: &str = "the map holds only convective rain, and so misses steady rain";

/// Returns the variable that the user names. Otherwise it returns the one with the best evidence of
/// being rain, and among equals the one with the most direct measure of it. A warning may
/// come with it.
pub fn choose<'a>(
    variables: &'a [Variable],
    hints: &Hints,
) -> Result<(&'a Variable, Option<&'static str>)> {
    let maps = || variables.iter().filter(|variable| variable.shape.len() >= 2);
    let paths = || maps().map(|variable| &variable.path).collect::<Vec<_>>();
    if let Some(name) = &hints.variable {
        let by_path = maps().find(|variable| variable.path == name.trim_start_matches('/'));
        let found = by_path.or_else(|| maps().find(|variable| variable.name() == name));
        return Ok((
            found.with_context(|| format!("the file has no map {name:?}, only {:?}", paths()))?,
            None,
        ));
    }
    let ranked = || maps().filter_map(|variable| Some((rank(variable)?, variable)));
    let (best, rain) = ranked().min_by_key(|&(rank, _)| rank).ok_or_else(|| {
        NotRain(format!("the file holds no rain, only {:?}; if one is rain, set variable", paths()))
    })?;
    let twins: Vec<&String> = (ranked()
        .filter(|(rank, other)| *rank == best && other.name() == rain.name()))
    .map(|(_, other)| &other.path)
    .collect();
    ensure!(
        twins.len() == 1,
        "the file holds rain in several groups, {twins:?}; set variable to one of them"
    );
    Ok((rain, (best.evidence == Evidence::Convective).then_some(ONLY_CONVECTIVE)))
}

/// Why a variable seems to be rain, from the best reason to the weakest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Evidence {
    StandardName,
    OtherName,
    Unit,
    /// It is part of the rain, which is all that some satellite products give.
    Convective,
}

/// What a variable's unit measures, from the most direct measure of rain to the least.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Measure {
    Rate,
    Depth,
    Reflectivity,
    Unknown,
}

/// A lower rank is better.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    evidence: Evidence,
    measure: Measure,
    /// The next three tell a product from the steps to it, such as IMERG's `IRprecipitation`.
    depth: usize,
    has_prefix: bool,
    is_uncalibrated: bool,
}

/// Returns `None` for a variable that is not rain.
fn rank(variable: &Variable) -> Option<Rank> {
    let [standard, long, unit] = ["standard_name", "long_name", "units"]
        .map(|name| variable.attributes.text(name).unwrap_or_default().to_lowercase());
    let names = format!("{standard} {long} {}", variable.name().to_lowercase());
    let names = names.replace(['-', '_'], " ").replace("quality controlled", "");
    let has = |words: &[&str]| words.iter().any(|word| names.contains(word));
    let measure = match Hints::default().quantity(Some(&unit), Some(1)) {
        Ok((Quantity::Rate, _)) => Measure::Rate,
        Ok((Quantity::Depth { .. }, _)) => Measure::Depth,
        Ok((Quantity::Reflectivity, _)) => Measure::Reflectivity,
        Err(_) => Measure::Unknown,
    };
    // Other units prove nothing: metres a second may be wind, and kilograms evaporation.
    let has_rain_unit =
        measure == Measure::Reflectivity || (measure == Measure::Rate && unit.starts_with("mm"));
    let evidence = if STANDARD_NAMES.contains(&standard.as_str()) {
        Evidence::StandardName
    } else if has(&NOT_RAIN_WORDS) {
        return None;
    } else if has(&["convective"]) {
        (has(&RAIN_WORDS) && measure != Measure::Unknown).then_some(Evidence::Convective)?
    } else if has(&RAIN_WORDS) {
        Evidence::OtherName
    } else if has_rain_unit && standard.is_empty() {
        Evidence::Unit
    } else {
        return None;
    };
    let own_name = variable.name().to_lowercase();
    Some(Rank {
        evidence,
        measure,
        depth: variable.path.matches('/').count(),
        has_prefix: !RAIN_WORDS.iter().any(|word| own_name.starts_with(word)),
        is_uncalibrated: own_name.contains("uncal"),
    })
}

/// How stored values are scaled, and which of them mean no data (sections 2.5.1 and 8.1 of the
/// conventions).
pub struct Packing {
    /// The gain and the offset, where the file gives them.
    pub scaling: [Option<f64>; 2],
    /// If unsigned values are stored in a signed type, this is added to the negative ones.
    unsigned_offset: f64,
    missing: Vec<f64>,
    valid: [f64; 2],
}

impl Packing {
    pub fn of(variable: &Variable) -> Result<Packing> {
        let attributes = &variable.attributes;
        let scaling = [attributes.number("scale_factor")?, attributes.number("add_offset")?];
        let (gain, offset) = (scaling[0].unwrap_or(1.0), scaling[1].unwrap_or(0.0));
        let is_unsigned =
            attributes.text("_Unsigned").is_some_and(|it| it.eq_ignore_ascii_case("true"));
        let unsigned_offset = match variable.stored_as {
            NumberType::Signed(bytes) if is_unsigned => 256f64.powi(bytes as i32),
            _ => 0.0,
        };
        let as_stored = |code: f64| match variable.stored_as {
            NumberType::Float(4) => f64::from(code as f32),
            _ if code < 0.0 => code + unsigned_offset,
            _ => code,
        };
        let as_code = |code: f64| match variable.stored_as {
            NumberType::Unsigned(bytes) if code == -1.0 => 256f64.powi(bytes as i32) - 1.0,
            _ => as_stored(code),
        };
        // NetCDF uses these if a file names no fill value. For bytes, the default does not count.
        let default_fill: &[f64] = match variable.stored_as {
            NumberType::Signed(2) => &[-32_767.0],
            NumberType::Unsigned(2) => &[65_535.0],
            NumberType::Signed(4) => &[-2_147_483_647.0],
            NumberType::Unsigned(4) => &[4_294_967_295.0],
            _ => &[],
        };
        let fill = Some(attributes.numbers("_FillValue")).filter(|codes| !codes.is_empty());
        let missing =
            fill.unwrap_or(default_fill).iter().chain(attributes.numbers("missing_value"));
        let is_float = matches!(variable.stored_as, NumberType::Float(_));
        let bound = |name: &str, at: usize| {
            let range =
                attributes.numbers("valid_range").get(at).map(|&bound| ("valid_range", bound));
            let found = attributes.number(name)?.map(|bound| (name, bound)).or(range);
            // A float bound on integer values is in unpacked units. It is widened by half a step,
            // because it may have been rounded.
            anyhow::Ok(found.map(|(name, bound)| match attributes.has_floats(name) && !is_float {
                true => (bound - offset) / gain + [-0.5, 0.5][at],
                false => as_stored(bound),
            }))
        };
        let lowest = bound("valid_min", 0)?.unwrap_or(f64::NEG_INFINITY);
        // The default is just below 9.97e36, the default fill value of floats.
        let highest = bound("valid_max", 1)?.unwrap_or(9e36);
        let missing = missing.copied().map(as_code).collect();
        Ok(Packing { scaling, unsigned_offset, missing, valid: [lowest, highest] })
    }

    /// Returns the value that is to be scaled, or NaN for no data.
    #[inline]
    pub fn packed(&self, stored: f64) -> f64 {
        let value = if stored < 0.0 { stored + self.unsigned_offset } else { stored };
        let is_valid = (self.valid[0]..=self.valid[1]).contains(&value);
        if is_valid && !self.missing.contains(&value) { value } else { f64::NAN }
    }
}
