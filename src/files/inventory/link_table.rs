//! Reads a table of links that gives both ends' positions and has no list of sites, as OpenSense and
//! regulators publish them.

use std::path::Path;

use anyhow::Result;

use super::columns::{END_ALTITUDES, END_LATS, END_LONS, END_NAMES, LINK_TABLE};
use super::links;
use super::table::{Row, Table, required};
use super::text::Document;
use super::{angle, header::Header};
use crate::model::geo::LatLon;
use crate::model::network::LinkSpec;

pub struct LinkEnd {
    pub name: Option<String>,
    pub position: LatLon,
    pub altitude_m: Option<f64>,
}

/// Often one direction of a link.
pub struct LinkRow {
    pub ends: [LinkEnd; 2],
    pub spec: LinkSpec,
}

/// `None` if the file's header is not that of such a table.
pub fn read_link_table(path: &Path, warnings: &mut Vec<String>) -> Result<Option<Vec<LinkRow>>> {
    let file = Document::sheet(path, "link")?;
    if Header::find(&file, &LINK_TABLE, &mut Vec::new()).is_err() {
        return Ok(None);
    }
    let table = Table::open(&file, &LINK_TABLE, warnings)?;
    let read =
        |row: &Row| Ok(LinkRow { ends: [end(row, 0)?, end(row, 1)?], spec: links::spec(row)? });
    let rows = table.map(read)?;
    warnings.extend(table.take_warnings());
    Ok(Some(rows))
}

fn end(row: &Row, side: usize) -> Result<LinkEnd> {
    let [lat, lon] =
        [&END_LATS[side], &END_LONS[side]].map(|column| required(row.value(column), column));
    Ok(LinkEnd {
        name: row.name(&END_NAMES[side])?.map(String::from),
        position: angle::lat_lon(lat?, lon?)?,
        altitude_m: row.number(&END_ALTITUDES[side])?,
    })
}
