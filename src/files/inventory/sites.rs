//! Reads the sites file.

use std::collections::HashMap;

use anyhow::{Result, bail, ensure};

use super::cell::{self, quote};
use super::columns::{
    ALIASES, CANDIDATE, Column, DEMAND, GATEWAY, GROUND, HEIGHT, ID, LAT, LOCATED, LON,
    MAINTENANCE, MAST, MOBILE, PROFILE, RADIOS, ROLE, ROUTER, SECTOR_RADIOS, SECTORS, SITES,
    STATUS, URL, X, Y, normalise,
};
use super::formula;
use super::table::{Row, Table, required};
use super::text::Document;
use crate::files::vocabulary;
use crate::model::geo::Position;
use crate::model::network::Site;
use crate::model::units::{Mbps, Metres};

/// A row with one of these ids is probably a spreadsheet's sum, not a site.
const SUM_LABELS: [&str; 5] = ["total", "totals", "grandtotal", "sum", "average"];

pub fn read(file: &Document, warnings: &mut Vec<String>) -> Result<Vec<Site>> {
    let table = Table::open(file, &SITES, warnings)?;
    let is_from_planner = is_from_terragraph_planner(&table)?;
    // The planner's altitude is that of the antenna, and its height is above the ground.
    let height_columns: &[Column] =
        match (is_from_planner && table.has(&GROUND), table.has(&HEIGHT)) {
            (true, _) => &[GROUND],
            (false, true) => &[HEIGHT],
            (false, false) => &[GROUND, MAST],
        };
    warn_of_unused_columns(file, &table, is_from_planner, warnings);

    let (mut line_of_id, mut line_of_url) = (HashMap::new(), HashMap::new());
    let mut line_of_router = HashMap::new();
    let mut sites = table.map(|row| {
        let mut site = site(row, height_columns)?;
        site.gateway |= is_from_planner
            && row.value(&ROLE).is_some_and(|role| role.eq_ignore_ascii_case("POP"));
        if let Some(first) = line_of_id.insert(site.id.clone(), row.line()) {
            bail!("site {:?} is already on line {first}; give each site its own id", site.id);
        }
        if let Some(url) = &site.url {
            let address = url.as_str().trim_end_matches('/').to_owned();
            if let Some(first) = line_of_url.insert(address, row.line()) {
                bail!("url {url} is already on line {first}; each site needs its own agent");
            }
        }
        if let Some(router) = &site.router
            && let Some(first) =
                line_of_router.insert((router.host.clone(), router.port), row.line())
        {
            bail!("router {router} is already on line {first}; each site needs its own");
        }
        if SUM_LABELS.contains(&normalise(&site.id).as_str()) {
            let message =
                format!("{:?} is read as a site; if it is a sum, remove the row", site.id);
            warnings.push(file.at(row.line(), message));
        }
        Ok(site)
    })?;
    ensure!(!sites.is_empty(), "{} lists no sites; add a row for each", file.name);
    ensure_unit_of_positions_is_clear(file, &table, &sites)?;
    warnings.extend(table.take_warnings());
    if table.has(&STATUS) && !table.has(&CANDIDATE) {
        let is_option =
            |row: &Row| Ok(row.value(&STATUS).is_some_and(vocabulary::is_only_an_option));
        let note = take_plan_as_built(&mut sites, &table.map(is_option)?);
        warnings.extend(note.map(|note| format!("{}: {note}", file.name)));
    }
    Ok(sites)
}

/// A design in which nothing is built yet would leave nothing to plan or check. Returns a note if
/// the sites are such a design. A site that is only an option stays one, unless all are.
pub fn take_plan_as_built(sites: &mut [Site], is_option: &[bool]) -> Option<String> {
    if sites.iter().any(|site| !site.candidate && !site.is_inactive) {
        return None;
    }
    let has_choice = sites.iter().zip(is_option).any(|(site, option)| site.candidate && !option);
    for (site, &is_option) in sites.iter_mut().zip(is_option) {
        site.candidate &= has_choice && is_option;
    }
    Some("no site is active, so the planned ones are taken as built".into())
}

/// Its sites are points of presence, distribution nodes and client nodes.
fn is_from_terragraph_planner(table: &Table) -> Result<bool> {
    if !table.has(&ROLE) {
        return Ok(false);
    }
    let is_known =
        |role: &str| ["POP", "DN", "CN"].iter().any(|known| role.eq_ignore_ascii_case(known));
    let roles: Vec<bool> =
        table.map(|row| Ok(row.value(&ROLE).map(is_known)))?.into_iter().flatten().collect();
    Ok(!roles.is_empty() && !roles.contains(&false))
}

/// A file may give positions or heights in two ways, of which only one is used.
fn warn_of_unused_columns(
    file: &Document,
    table: &Table,
    is_from_planner: bool,
    warnings: &mut Vec<String>,
) {
    let header = &table.header;
    let mut warn = |ignored: &[Column], used: &str| {
        for index in ignored.iter().filter_map(|column| header.index_of(column)) {
            let heading = quote(&header.row.cells[index]);
            let message = format!("ignored column {heading} in favour of {used}");
            warnings.push(file.at(header.row.line, message));
        }
    };
    if table.has(&LAT) && table.has(&LON) {
        warn(&[X, Y], "lat and lon");
    } else {
        warn(&[LAT, LON], "x_m and y_m");
    }
    if table.has(&HEIGHT) && !is_from_planner {
        warn(&[GROUND], "height_m");
    }
    if let Some(index) = header.index_of(&ROLE).filter(|_| !is_from_planner) {
        let message = format!("ignored column {}", quote(&header.row.cells[index]));
        warnings.push(file.at(header.row.line, message));
    }
}

/// Map tools export longitude and latitude under the names X and Y, which could also be metres.
fn ensure_unit_of_positions_is_clear(file: &Document, table: &Table, sites: &[Site]) -> Result<()> {
    let header = &table.header;
    let has_no_unit = header.index_of(&X).is_some_and(|x| normalise(&header.row.cells[x]) == "x");
    let could_be_degrees = |site: &Site| match site.position {
        Position::Floor { x_m, y_m } => x_m.abs() <= 180.0 && y_m.abs() <= 180.0,
        Position::Map(_) => false,
    };
    if has_no_unit && sites.iter().all(could_be_degrees) {
        let message = "x and y could be metres or degrees; name them x_m and y_m, or lon and lat";
        bail!(file.at(header.row.line, message));
    }
    Ok(())
}

fn site(row: &Row, height_columns: &[Column]) -> Result<Site> {
    let heights =
        height_columns.iter().map(|column| row.number(column)).collect::<Result<Vec<_>>>()?;
    let (id, position) = (required(row.name(&ID)?, &ID)?, row.position()?);
    let aliases =
        formula::unescape(row.value(&ALIASES).unwrap_or_default()).split([' ', ',', ';', '\n']);
    let status = row.understood(&STATUS, vocabulary::status).unwrap_or_default();
    let site = Site {
        is_located: row.flag(&LOCATED)?.unwrap_or(true),
        sector_radios: row
            .value(&SECTOR_RADIOS)
            .map(cell::sector_radios)
            .transpose()?
            .unwrap_or_default(),
        height: heights.into_iter().flatten().reduce(|ground, mast| ground + mast).map(Metres),
        antenna_height: row.number(&MAST)?.map(Metres),
        gateway: row.flag(&GATEWAY)?.unwrap_or(false),
        radios: row.count(&RADIOS)?,
        demand: row.number(&DEMAND)?.map(Mbps),
        url: row.value(&URL).map(cell::url).transpose()?,
        router: row.understood(&ROUTER, str::parse).map(Box::new),
        candidate: row.flag(&CANDIDATE)?.unwrap_or(false),
        profile: row.name(&PROFILE)?.map(str::to_owned),
        fields_of_view: row.value(&SECTORS).map(cell::sectors).transpose()?.unwrap_or_default(),
        maintenance: row.flag(&MAINTENANCE)?.unwrap_or(false),
        mobile: row.flag(&MOBILE)?.unwrap_or(false),
        aliases: aliases.filter(|alias| !alias.is_empty()).map(str::to_owned).collect(),
        ..Site::new(id, position)
    };
    Ok(site.with_status(status))
}
