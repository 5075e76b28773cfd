//! Turns the raw values of a table into what each radio reports.

use std::ops::Range;

use async_snmp::{Oid, Value};
use serde::Serialize;

use super::profile::{Column, Profile};
use super::session::Cells;
use crate::devices::printable;
use crate::model::network::Mac;
use crate::model::units::{Dbm, Mbps, round};

/// Radios give 0, -99, -99.9, -100 or -128 when they have no figure. Real ones are in these ranges.
const RX_DBM: Range<f64> = -98.5..-0.5;
const TX_DBM: Range<f64> = -50.0..100.0;
const CAPACITIES_MBPS: Range<f64> = 0.0..1e6;

/// It spans a factor of 1,000, so only one of GHz, MHz, kHz and Hz puts a number into it.
const FREQUENCIES_GHZ: Range<f64> = 0.3..300.0;

/// One radio, or one peer of a sector radio. A figure is `None` where the device does not say.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Radio {
    pub index: String,
    pub rx_dbm: Option<Dbm>,
    pub tx_dbm: Option<Dbm>,
    pub peer_tx_dbm: Option<Dbm>,
    pub frequency_ghz: Option<f64>,
    pub capacity_mbps: Option<Mbps>,
    pub up: Option<bool>,
    pub peer_mac: Option<Mac>,
}

pub fn text(value: &Value) -> Option<String> {
    match value {
        Value::OctetString(bytes) => Some(printable(&String::from_utf8_lossy(bytes))),
        other => number(other).map(|number| number.to_string()),
    }
}

/// Some radios give a number as text, with or without its unit.
pub fn number(value: &Value) -> Option<f64> {
    match *value {
        Value::Integer(number) => Some(number.into()),
        Value::Gauge32(number) | Value::Counter32(number) | Value::UInteger32(number) => {
            Some(number.into())
        }
        Value::Counter64(number) => Some(number as f64),
        Value::OctetString(_) => {
            text(value)?.trim_end_matches(|c: char| c.is_alphabetic() || c == ' ').parse().ok()
        }
        _ => None,
    }
}

pub fn mac(value: &Value) -> Option<Mac> {
    let Value::OctetString(bytes) = value else { return None };
    Mac::from_octets(bytes).or_else(|| text(value)?.parse().ok())
}

pub fn dotted(index: &[u32]) -> String {
    index.iter().map(u32::to_string).collect::<Vec<_>>().join(".")
}

/// One row of a table that was just read.
struct Row<'a> {
    index: &'a [u32],
    columns: &'a [(&'a Oid, Cells)],
}

impl Row<'_> {
    fn value(&self, column: &Column) -> Option<&Value> {
        let (_, cells) = self.columns.iter().find(|(oid, _)| **oid == column.oid)?;
        let cell = cells.iter().find(|(index, _)| column.is_shared || index == self.index);
        cell.map(|(_, value)| value)
    }

    fn figure(&self, column: Option<&Column>, valid: Range<f64>) -> Option<f64> {
        let column = column?;
        let figure = number(self.value(column)?)? * column.scale.unwrap_or(1.0) + column.offset;
        valid.contains(&figure).then(|| round(figure, 6))
    }

    /// The unit that a MIB states is sometimes not the one that the device sends.
    fn frequency_ghz(&self, column: &Column) -> Option<f64> {
        let scales = column.scale.map_or(vec![1.0, 1e-3, 1e-6, 1e-9], |scale| vec![scale]);
        let scaled = |scale| Column { scale: Some(scale), ..column.clone() };
        scales.into_iter().find_map(|scale| self.figure(Some(&scaled(scale)), FREQUENCIES_GHZ))
    }

    /// The column's text in this row, and the text that the profile compares it with.
    fn comparison<'c>(&self, column: Option<&'c Column>) -> Option<(String, &'c str)> {
        Some((text(self.value(column?)?)?, column?.is.as_deref()?))
    }

    fn is_up(&self, table: &Profile) -> Option<bool> {
        let holds =
            |column| self.comparison(column).map(|(text, is)| text.eq_ignore_ascii_case(is));
        if holds(table.down.as_ref()) == Some(true) {
            Some(false)
        } else {
            holds(table.up.as_ref())
        }
    }

    fn is_wanted(&self, table: &Profile) -> bool {
        table.only_row.as_ref().is_none_or(|only| *only == dotted(self.index))
            && !self.comparison(table.skip.as_ref()).is_some_and(|(text, is)| text.starts_with(is))
    }

    fn peer_mac(&self, table: &Profile) -> Option<Mac> {
        let Some(start) = table.peer_mac_in_index else {
            return mac(self.value(table.peer_mac.as_ref()?)?);
        };
        let octets = self.index.get(start..)?.iter().take(6).map(|&arc| u8::try_from(arc).ok());
        Mac::from_octets(&octets.collect::<Option<Vec<u8>>>()?)
    }

    fn radio(&self, table: &Profile) -> Radio {
        Radio {
            index: table.index.clone().unwrap_or_else(|| dotted(self.index)),
            rx_dbm: self.figure(Some(&table.rx_dbm), RX_DBM).map(Dbm),
            tx_dbm: self.figure(table.tx_dbm.as_ref(), TX_DBM).map(Dbm),
            peer_tx_dbm: self.figure(table.peer_tx_dbm.as_ref(), TX_DBM).map(Dbm),
            frequency_ghz: table.frequency_ghz.as_ref().and_then(|it| self.frequency_ghz(it)),
            capacity_mbps: self.figure(table.capacity_mbps.as_ref(), CAPACITIES_MBPS).map(Mbps),
            up: self.is_up(table),
            peer_mac: self.peer_mac(table),
        }
    }
}

/// `cells` are those of [`Profile::columns`], in order.
pub fn radios_in(table: &Profile, cells: Vec<Cells>) -> Vec<Radio> {
    let columns: Vec<(&Oid, Cells)> = table.columns().into_iter().zip(cells).collect();
    let rows = columns[0].1.iter().map(|(index, _)| Row { index, columns: &columns });
    rows.filter(|row| row.is_wanted(table)).map(|row| row.radio(table)).collect()
}

/// A peer that two tables list is kept once, from the first that has its level.
pub fn add_table(radios: &mut Vec<Radio>, table: Vec<Radio>) {
    let earlier = radios.len();
    for radio in table {
        let is_same =
            |known: &&mut Radio| radio.peer_mac.is_some() && known.peer_mac == radio.peer_mac;
        match radios[..earlier].iter_mut().find(is_same) {
            Some(known) if known.rx_dbm.is_none() => *known = radio,
            Some(_) => {}
            None => radios.push(radio),
        }
    }
}
