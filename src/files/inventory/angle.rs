//! Latitudes and longitudes, in decimal degrees or with minutes, seconds and a compass letter.

use anyhow::{Result, bail, ensure};

use super::cell::quote;
use super::number::{ascii_minus, finite};
use crate::model::geo::LatLon;

/// The symbols that may follow the degrees, the minutes and the seconds.
const UNIT_SYMBOLS: [&[&str]; 3] =
    [&["°", "º", "˚", ":"], &["'", "′", "’", "´", ":"], &["\"", "″", "”", "''", "′′", "’’"]];

pub fn lat_lon(lat: &str, lon: &str) -> Result<LatLon> {
    let lat = angle(lat, "latitude", ['N', 'S'])?;
    let lon = angle(lon, "longitude", ['E', 'W'])?;
    if lat.abs() > 90.0 {
        let swapped = lat.abs() <= 180.0 && lon.abs() <= 90.0;
        let fix = if swapped { "are lat and lon swapped?" } else { "use degrees from -90 to 90" };
        bail!("latitude {lat:?} is out of range; {fix}");
    }
    ensure!(lon.abs() <= 180.0, "longitude {lon:?} is out of range; use degrees from -180 to 180");
    Ok(LatLon { lat, lon })
}

fn angle(text: &str, name: &str, [positive, negative]: [char; 2]) -> Result<f64> {
    // No angle reaches a thousand, so a comma can only be a decimal mark.
    let plain = ascii_minus(text).replace(',', ".").to_uppercase();
    let compass = ['N', 'S', 'E', 'W'];
    let (letter, rest) = match (plain.strip_prefix(compass), plain.strip_suffix(compass)) {
        (Some(rest), _) => (plain.chars().next(), rest.trim()),
        (_, Some(rest)) => (plain.chars().last(), rest.trim()),
        _ => (None, plain.as_str()),
    };
    let unsigned = rest.strip_prefix(['-', '+']).unwrap_or(rest);
    let fail = |why: &str| bail!("{name} {} {why}", quote(text));
    // Without a symbol or a compass letter, "48 22" is as likely to be a typo as degrees and
    // minutes.
    let has_symbols = letter.is_some() || !unsigned.chars().all(|c| "0123456789. ".contains(c));
    let magnitude = finite(rest)
        .map(f64::abs)
        .or_else(|| degrees_minutes_seconds(unsigned).filter(|_| has_symbols));
    let Some(magnitude) = magnitude else {
        return fail("is not an angle; write it like -27.5 or 27°30'00\"S");
    };
    match letter {
        Some(letter) if letter != positive && letter != negative => {
            fail(&format!("is not {positive} or {negative}; are lat and lon swapped?"))
        }
        Some(_) if rest.starts_with('-') => fail("has a minus and a compass letter; keep one"),
        _ if rest.starts_with('-') || letter == Some(negative) => Ok(0.0 - magnitude),
        _ => Ok(magnitude),
    }
}

fn degrees_minutes_seconds(text: &str) -> Option<f64> {
    let is_numeric = |c: char| c.is_ascii_digit() || c == '.';
    let (mut rest, mut degrees) = (text, 0.0);
    for (symbols, per_degree) in UNIT_SYMBOLS.into_iter().zip([1.0, 60.0, 3600.0]) {
        let (digits, tail) = rest.split_at(rest.find(|c| !is_numeric(c)).unwrap_or(rest.len()));
        let (symbol, tail) = tail.split_at(tail.find(is_numeric).unwrap_or(tail.len()));
        let part = finite(digits).filter(|&part| per_degree == 1.0 || part < 60.0)?;
        let symbol_fits = symbol.trim().is_empty() || symbols.contains(&symbol.trim());
        if !symbol_fits || (digits.contains('.') && !tail.is_empty()) {
            return None;
        }
        degrees += part / per_degree;
        if tail.is_empty() {
            return Some(degrees);
        }
        rest = tail;
    }
    None
}
