//! The sites file.

use std::collections::HashMap;

use anyhow::{Result, bail, ensure};

use super::cell::{self, quote};
use super::columns::{
    ALIASES, CANDIDATE, Column, DEMAND, GATEWAY, GROUND, HEIGHT, ID, LAT, LON, MAINTENANCE, MAST,
    MOBILE, PROFILE, RADIOS, SECTORS, SITES, URL, X, Y, key,
};
use super::formula;
use super::table::{Row, Table, required};
use super::text::Document;
use crate::model::geo::Position;
use crate::model::network::Site;
use crate::model::units::{Mbps, Metres};

pub fn read(file: &Document, warnings: &mut Vec<String>) -> Result<Vec<Site>> {
    let table = Table::open(file, &SITES, warnings)?;
    let heading = &table.header.row;
    let on_map = table.has(&LAT) && table.has(&LON);
    let (unused, used) = if on_map { ([X, Y], "lat and lon") } else { ([LAT, LON], "x_m and y_m") };
    let parts = [GROUND, MAST]
        .map(|column| (column, "height_m"))
        .into_iter()
        .filter(|_| table.has(&HEIGHT));
    for (column, used) in unused.map(|column| (column, used)).into_iter().chain(parts) {
        if let Some(place) = table.header.place(&column) {
            let message =
                format!("ignored column {} in favour of {used}", quote(&heading.cells[place]));
            warnings.push(file.at(heading.line, message));
        }
    }

    let (mut ids, mut urls) = (HashMap::new(), HashMap::new());
    let sites = table.map(|row| {
        let site = site(row, if table.has(&HEIGHT) { &[HEIGHT] } else { &[GROUND, MAST] })?;
        if let Some(first) = ids.insert(site.id.clone(), row.line()) {
            bail!("site {:?} is already on line {first}; give each site its own id", site.id);
        }
        if let Some(url) = &site.url
            && let Some(first) =
                urls.insert(url.as_str().trim_end_matches('/').to_owned(), row.line())
        {
            bail!("url {url} is already on line {first}; each site needs its own agent");
        }
        if ["total", "totals", "grandtotal", "sum", "average"].contains(&key(&site.id).as_str()) {
            let message =
                format!("{:?} is read as a site; if it is a sum, remove the row", site.id);
            warnings.push(file.at(row.line(), message));
        }
        Ok(site)
    })?;
    ensure!(!sites.is_empty(), "{} lists no sites; add a row for each", file.name);

    // Map tools export longitude and latitude under the names X and Y.
    let is_unitless = table.header.place(&X).is_some_and(|place| key(&heading.cells[place]) == "x");
    let could_be_degrees = |site: &Site| matches!(site.position, Position::Floor { x_m, y_m } if x_m.abs() <= 180.0 && y_m.abs() <= 180.0);
    if is_unitless && sites.iter().all(could_be_degrees) {
        let message = "x and y could be metres or degrees; name them x_m and y_m, or lon and lat";
        bail!(file.at(heading.line, message));
    }
    Ok(sites)
}

fn site(row: &Row, heights: &[Column]) -> Result<Site> {
    let heights = heights.iter().map(|column| row.number(column)).collect::<Result<Vec<_>>>()?;
    let (id, position) = (required(row.name(&ID)?, &ID)?, row.position()?);
    let aliases =
        formula::unescape(row.value(&ALIASES).unwrap_or_default()).split([' ', ',', ';', '\n']);
    Ok(Site {
        height: heights.into_iter().flatten().reduce(|ground, mast| ground + mast).map(Metres),
        gateway: row.flag(&GATEWAY)?.unwrap_or(false),
        radios: row.count(&RADIOS)?,
        demand: row.number(&DEMAND)?.map(Mbps),
        url: row.value(&URL).map(cell::url).transpose()?,
        candidate: row.flag(&CANDIDATE)?.unwrap_or(false),
        profile: row.name(&PROFILE)?.map(str::to_owned),
        sectors: row.value(&SECTORS).map(cell::sectors).transpose()?.unwrap_or_default(),
        maintenance: row.flag(&MAINTENANCE)?.unwrap_or(false),
        mobile: row.flag(&MOBILE)?.unwrap_or(false),
        aliases: aliases.filter(|alias| !alias.is_empty()).map(str::to_owned).collect(),
        ..Site::new(id, position)
    })
}
