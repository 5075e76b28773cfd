//! Parses the cells that hold names, yes-or-no answers, sectors and addresses.

use anyhow::{Result, anyhow, bail, ensure};
use url::Url;

use super::columns::Column;
use crate::model::network::{AzimuthRange, Site};

const MAX_NAME_CHARS: usize = Site::MAX_ID_CHARS;

/// Quotes and escapes a cell's text for a message, and cuts it short if it is long.
pub fn quote(text: &str) -> String {
    match text.char_indices().nth(MAX_NAME_CHARS) {
        Some((end, _)) => format!("{:?}...", &text[..end]),
        None => format!("{text:?}"),
    }
}

pub fn name<'a>(text: &'a str, column: &Column) -> Result<&'a str> {
    let fail = |why: &str| bail!("{} {} {why}", column.name(), quote(text));
    if text.contains(char::is_control) {
        fail("has a line break, tab or other control character; remove it")
    } else if text.chars().count() > MAX_NAME_CHARS {
        fail(&format!("is longer than {MAX_NAME_CHARS} characters; shorten it"))
    } else {
        Ok(text)
    }
}

pub fn flag(text: &str, column: &Column) -> Result<bool> {
    // A spreadsheet writes TRUE and FALSE in its own language.
    match text.to_lowercase().as_str() {
        "yes" | "y" | "true" | "t" | "on" | "x" | "✓" | "✔" | "ja" | "oui" | "si" | "sí"
        | "wahr" | "vrai" | "verdadero" | "vero" | "waar" => Ok(true),
        "no" | "n" | "false" | "f" | "off" | "nein" | "non" | "nee" | "falsch" | "faux"
        | "falso" | "onwaar" => Ok(false),
        other => match other.replace(',', ".").parse::<f64>() {
            Ok(1.0) => Ok(true),
            Ok(0.0) => Ok(false),
            _ => bail!("{} {} is not understood; write yes or no", column.name(), quote(text)),
        },
    }
}

/// Parses ranges of azimuths, such as `300-60 60-180`.
pub fn sectors(text: &str) -> Result<Vec<AzimuthRange>> {
    let plain =
        text.replace(['–', '—'], "-").replace('°', "").replace(" -", "-").replace("- ", "-");
    let azimuth = |text: &str| text.parse().ok().filter(|degrees| (0.0..=360.0).contains(degrees));
    let sector = |range: &str| {
        let (from, to) = range.split_once('-')?;
        Some(AzimuthRange { from_deg: azimuth(from)?, to_deg: azimuth(to)? })
    };
    let ranges = plain.split([' ', ',', ';', '/', '|']).filter(|range| !range.is_empty());
    let sectors =
        ranges.map(sector).collect::<Option<Vec<_>>>().filter(|sectors| sectors.len() <= 1024);
    sectors.ok_or_else(|| {
        anyhow!(
            "sectors {} is not understood; \
             write a range of azimuths for each radio, as in 300-60 60-180",
            quote(text)
        )
    })
}

/// Parses ranges of azimuths, or `omni`, or a number of equal sectors of which the first starts at north.
pub fn sector_radios(text: &str) -> Result<Vec<AzimuthRange>> {
    let count = match text.to_lowercase().as_str() {
        "omni" | "yes" => Some(1),
        "no" => Some(0),
        number => number.parse::<u16>().ok().filter(|&count| count <= 36),
    };
    let Some(count) = count else {
        return sectors(text).map_err(|_| {
            anyhow!("sector_radios {} is not understood; write omni, their number, or the azimuths of each, as in 300-60 60-180", quote(text))
        });
    };
    let edge = |sector: u16| (360.0 * f64::from(sector) / f64::from(count)).round();
    Ok((0..count)
        .map(|sector| AzimuthRange { from_deg: edge(sector), to_deg: edge(sector + 1) })
        .collect())
}

pub fn url(text: &str) -> Result<Url> {
    // The text stays out of this message, as it may hold a password.
    ensure!(!text.contains('@'), "url has a user name or password in it; remove them");
    let invalid = |why: &str| anyhow!("url {} {why}; write it as http://host:port", quote(text));
    if text.contains(char::is_whitespace) {
        return Err(invalid("has a space in it"));
    }
    let authority = text.split('/').next().unwrap_or(text);
    let is_host_and_port =
        authority.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u32>().is_ok());
    let url =
        Url::parse(&if is_host_and_port { format!("http://{text}") } else { text.to_owned() });
    match url {
        Err(url::ParseError::RelativeUrlWithoutBase) => Err(invalid("has no scheme and no port")),
        Err(error) => Err(invalid(&format!("is not valid ({error})"))),
        Ok(url) if !["http", "https"].contains(&url.scheme()) => {
            Err(invalid("is not http or https"))
        }
        Ok(url) if url.query().or(url.fragment()).is_some() => Err(invalid("has a ? or # part")),
        Ok(url) => Ok(url),
    }
}
