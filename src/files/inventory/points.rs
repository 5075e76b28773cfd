//! Reads positions from a file or from the command line.

use anyhow::{Result, anyhow, bail, ensure};

use super::angle;
use super::cell::quote;
use super::columns::{LAT, LOCATIONS, LON, POINTS};
use super::header::{Header, declared_delimiter};
use super::records::{self, Record, plain_spaces};
use super::table::Table;
use super::text::Document;
use crate::model::geo::{LatLon, Position};

/// Parses `LAT,LON`. If the numbers have decimal commas, a semicolon or a space may separate them.
pub fn parse_point(text: &str) -> Result<LatLon> {
    let plain = plain_spaces(text);
    let halves = [";", ",", ", ", " "].into_iter().find_map(|separator| {
        let (lat, lon) = plain.split_once(separator)?;
        (!lon.contains(separator)).then_some((lat.trim(), lon.trim()))
    });
    let Some((lat, lon)) = halves else {
        bail!("position {} is not LAT,LON; write it like 48.1,10.2", quote(text));
    };
    angle::lat_lon(lat, lon).map_err(|why| anyhow!("position {}: {why}", quote(text)))
}

pub fn read(file: &Document) -> Result<Vec<LatLon>> {
    // Other columns beside the positions are usual here, and not worth a warning.
    let warnings = &mut Vec::new();
    let header =
        Header::find(file, &POINTS, warnings).or_else(|why| implied_header(file).ok_or(why))?;
    Table::below(file, header, &POINTS, warnings)?.map(|row| row.lat_lon())
}

pub fn read_locations(file: &Document) -> Result<Vec<Position>> {
    let table = Table::open(file, &LOCATIONS, &mut Vec::new())?;
    let locations = table.map(|row| row.position())?;
    ensure!(!locations.is_empty(), "{} lists no locations", file.name);
    Ok(locations)
}

/// Makes up a `lat,lon` header for a file whose first row already holds numbers.
fn implied_header(file: &Document) -> Option<Header> {
    let declared = declared_delimiter(&file.text);
    declared.into_iter().chain(*b"\t;,").find_map(|delimiter| {
        let mut rows = records::split(file, delimiter);
        let line = if declared.is_some() { rows.next()?.ok()?.line } else { 0 };
        let first = rows.next()?.ok()?;
        let lat = first.cells.iter().position(|cell| !cell.is_empty())?;
        let has_digit = |cell: &String| cell.contains(|c: char| c.is_ascii_digit());
        first.cells.get(lat..lat + 2)?.iter().all(has_digit).then(|| {
            let mut cells = vec![String::new(); lat];
            cells.extend([LAT.name(), LON.name()].map(str::to_owned));
            let columns = vec![(&LAT, lat), (&LON, lat + 1)];
            Header { delimiter, row: Record { line, cells }, columns }
        })
    })
}
