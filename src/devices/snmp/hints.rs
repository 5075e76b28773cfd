//! Looks through a device that no profile fits, for values that could be signal levels.

use std::ops::RangeInclusive;

use anyhow::Result;
use serde::Serialize;

use super::radio;
use super::session::{Cells, Session};

/// Vendors keep their own tables under this OID.
const ENTERPRISES: [u32; 6] = [1, 3, 6, 1, 4, 1];
const MAX_VALUES: usize = 20_000;

/// It spans less than a factor of ten, so only one scale puts a number into it.
const USUAL_LEVELS_DBM: RangeInclusive<f64> = -95.0..=-15.0;

#[derive(Debug, PartialEq, Serialize)]
pub struct LevelColumn {
    pub oid: String,
    /// What turns its values into dBm.
    pub scale: f64,
    pub levels_dbm: Vec<f64>,
}

pub async fn search(session: &Session) -> Result<Vec<LevelColumn>> {
    Ok(level_columns(&session.column(&ENTERPRISES.into(), MAX_VALUES).await?))
}

/// Only a MIB tells where a column's OID ends. This takes the last number to be the index.
fn level_columns(cells: &Cells) -> Vec<LevelColumn> {
    let mut columns: Vec<LevelColumn> = Vec::new();
    for (arcs, value) in cells {
        let (Some(raw), Some((_, column))) = (radio::number(value), arcs.split_last()) else {
            continue;
        };
        let mut divisors = [1.0, 10.0, 100.0].into_iter();
        let Some(divisor) = divisors.find(|it| USUAL_LEVELS_DBM.contains(&(raw / it))) else {
            continue;
        };
        let (oid, scale) = (radio::dotted(&[&ENTERPRISES, column].concat()), 1.0 / divisor);
        match columns.last_mut().filter(|last| last.oid == oid && last.scale == scale) {
            Some(last) => last.levels_dbm.push(raw / divisor),
            None => columns.push(LevelColumn { oid, scale, levels_dbm: vec![raw / divisor] }),
        }
    }
    columns
}
