//! Reads a table of links that gives both ends' positions and has no list of sites, as OpenSense and
//! regulators publish them.

use std::path::Path;

use anyhow::Result;

use super::columns::{
    Column, DEGREES, FREQUENCY, Layout, MARGIN, MEDIUM, METRES, POLARISATION, STATUS, number, text,
};
use super::links;
use super::table::{Row, Table, required};
use super::text::Document;
use super::{angle, header::Header};
use crate::model::geo::LatLon;
use crate::model::network::{LinkSpec, Site};

pub struct LinkEnd {
    pub name: Option<String>,
    pub position: LatLon,
    pub altitude_m: Option<f64>,
}

/// Often one direction of a link.
pub struct LinkRow {
    /// Both directions may share it, or have one each.
    pub name: Option<String>,
    pub ends: [LinkEnd; 2],
    pub spec: LinkSpec,
}

struct EndColumns {
    lat: Column,
    lon: Column,
    altitude: Column,
    name: Column,
}

/// The columns of an end that goes by any of these words, as in `near_lat` or `latitude_near`.
macro_rules! end_columns {
    ($($end:literal),+) => {
        EndColumns {
            lat: number(
                &[$(
                    concat!($end, "_lat"), concat!($end, "_latitude"),
                    concat!("lat_", $end), concat!("latitude_", $end), concat!("y_", $end),
                )+],
                DEGREES,
                -90.0..=90.0,
            ),
            lon: number(
                &[$(
                    concat!($end, "_lon"), concat!($end, "_longitude"), concat!($end, "_lng"),
                    concat!("lon_", $end), concat!("longitude_", $end), concat!("lng_", $end),
                    concat!("x_", $end),
                )+],
                DEGREES,
                -180.0..=180.0,
            ),
            altitude: number(
                &[$(concat!($end, "_alt"), concat!($end, "_altitude"),)+],
                METRES,
                Site::HEIGHTS_M,
            ),
            name: text(&[$(concat!($end, "_id"), concat!($end, "_name"), $end,)+]),
        }
    };
}

static ENDS: [EndColumns; 2] = [
    end_columns!("site_0", "site_a", "a", "near", "tx", "start", "from", "source"),
    end_columns!("site_1", "site_b", "b", "far", "rx", "end", "to", "target"),
];
static ENDS_COUNTED_FROM_1: [EndColumns; 2] =
    [end_columns!("site_1", "1"), end_columns!("site_2", "2")];

const NAME: Column = text(&["cml_id", "link_id", "link", "id"]);

macro_rules! layout {
    ($ends:ident) => {
        Layout {
            columns: &[
                &$ends[0].lat,
                &$ends[0].lon,
                &$ends[0].altitude,
                &$ends[0].name,
                &$ends[1].lat,
                &$ends[1].lon,
                &$ends[1].altitude,
                &$ends[1].name,
                &NAME,
                &MEDIUM,
                &STATUS,
                &FREQUENCY,
                &POLARISATION,
                &MARGIN,
            ],
            required: &[&[&$ends[0].lat, &$ends[0].lon, &$ends[1].lat, &$ends[1].lon]],
            max_rows: 2_000_000,
        }
    };
}

static LAYOUTS: [(Layout, &[EndColumns; 2]); 2] =
    [(layout!(ENDS), &ENDS), (layout!(ENDS_COUNTED_FROM_1), &ENDS_COUNTED_FROM_1)];

/// `None` if the file's header is not that of such a table.
pub fn read_link_table(path: &Path, warnings: &mut Vec<String>) -> Result<Option<Vec<LinkRow>>> {
    let file = Document::sheet(path, "link")?;
    let fits = |(layout, _): &&(Layout, _)| Header::find(&file, layout, &mut Vec::new()).is_ok();
    let Some((layout, [near, far])) = LAYOUTS.iter().find(fits) else { return Ok(None) };
    let table = Table::open(&file, layout, warnings)?;
    let rows = table.map(|row| {
        let name = row.name(&NAME)?.map(String::from);
        Ok(LinkRow {
            name,
            ends: [end(row, near)?, end(row, far)?],
            spec: links::spec(row, false)?,
        })
    })?;
    warnings.extend(table.take_warnings());
    Ok(Some(rows))
}

fn end(row: &Row, columns: &EndColumns) -> Result<LinkEnd> {
    let [lat, lon] = [&columns.lat, &columns.lon].map(|column| required(row.value(column), column));
    Ok(LinkEnd {
        name: row.name(&columns.name)?.map(String::from),
        position: angle::lat_lon(lat?, lon?)?,
        altitude_m: row.number(&columns.altitude)?,
    })
}
