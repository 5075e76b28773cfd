//! Where a family of radios keeps its figures. `profiles.toml` holds the built-in ones.

use std::collections::BTreeMap;

use anyhow::{Context, Error, Result, ensure};
use async_snmp::Oid;
use serde::Deserialize;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Profile {
    pub vendor: Option<String>,
    /// What the model is called if the device does not say.
    pub family: Option<String>,
    pub model: Option<Column>,

    /// Each row of this column is a radio, or one peer of a radio.
    pub rx_dbm: Column,
    pub tx_dbm: Option<Column>,
    pub peer_tx_dbm: Option<Column>,
    /// Its unit is found from its size, unless it has a scale.
    pub frequency_ghz: Option<Column>,
    pub capacity_mbps: Option<Column>,
    /// The link is up while this has the value `is`, and otherwise down.
    pub up: Option<Column>,
    /// The link is down while this has the value `is`. Another value says nothing.
    pub down: Option<Column>,
    pub peer_mac: Option<Column>,
    /// Where in a row's index the peer's MAC address starts, counted from 0.
    pub peer_mac_in_index: Option<usize>,

    /// Only this row counts, for a table whose rows are the chains of one radio.
    pub only_row: Option<String>,
    /// A row is left out if this starts with the text `is`.
    pub skip: Option<Column>,
    /// The index to show, for figures that are not in a table.
    pub index: Option<String>,
    /// Further tables of radios on the same device.
    #[serde(default)]
    pub more: Vec<Profile>,
}

/// A column of an SNMP table. Its value is `raw × scale + offset`.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(try_from = "toml::Value")]
pub struct Column {
    pub oid: Oid,
    pub scale: Option<f64>,
    pub offset: f64,
    /// Whether its first value holds for every row, as a radio's frequency does for all its peers.
    pub is_shared: bool,
    pub is: Option<String>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct WrittenColumn {
    oid: String,
    scale: Option<f64>,
    offset: f64,
    shared: bool,
    is: Option<toml::Value>,
}

impl TryFrom<toml::Value> for Column {
    type Error = Error;

    /// A column is written as its OID alone, or as a table.
    fn try_from(value: toml::Value) -> Result<Column> {
        let WrittenColumn { oid, scale, offset, shared, is } = match value {
            toml::Value::String(oid) => WrittenColumn { oid, ..WrittenColumn::default() },
            table => table.try_into()?,
        };
        let digits = oid.trim().trim_start_matches('.');
        // A scalar is a column with the one row 0.
        let column = digits.strip_suffix(".0").unwrap_or(digits);
        let parsed = Oid::parse(column).ok().filter(|oid| oid.validate_for_wire().is_ok());
        let is_finite = scale.is_none_or(f64::is_finite) && offset.is_finite();
        ensure!(is_finite, "a scale and an offset must be numbers");
        Ok(Column {
            oid: parsed
                .context("an OID is written in numbers, as in 1.3.6.1.4.1.31926.2.1.1.19")?,
            scale,
            offset,
            is_shared: shared || column != digits,
            is: is.map(|is| is.as_str().map_or_else(|| is.to_string(), String::from)),
        })
    }
}

impl Profile {
    pub fn built_in() -> Result<BTreeMap<String, Profile>> {
        Ok(toml::from_str(include_str!("profiles.toml"))?)
    }

    pub fn validate(&self) -> Result<()> {
        for table in self.tables() {
            let mut tests = [&table.up, &table.down, &table.skip].into_iter().flatten();
            ensure!(
                tests.all(|column| column.is.is_some()),
                "up, down and skip each need a value, as in up = {{ oid = \"...\", is = 1 }}"
            );
        }
        Ok(())
    }

    pub(super) fn tables(&self) -> impl Iterator<Item = &Profile> {
        [self].into_iter().chain(&self.more)
    }

    /// The columns that one poll of this table reads.
    pub(super) fn columns(&self) -> Vec<&Oid> {
        let Profile { tx_dbm, peer_tx_dbm, frequency_ghz, capacity_mbps, .. } = self;
        let Profile { up, down, peer_mac, skip, .. } = self;
        let optional =
            [tx_dbm, peer_tx_dbm, frequency_ghz, capacity_mbps, up, down, peer_mac, skip];
        let columns = [&self.rx_dbm].into_iter().chain(optional.into_iter().flatten());
        columns.map(|column| &column.oid).collect()
    }

    /// A device that has a value under one of these is of this family. A radio with no peer may have
    /// no level, but still has a frequency.
    pub(super) fn signs(&self) -> impl Iterator<Item = &Oid> {
        let of_table =
            self.tables().flat_map(|table| [Some(&table.rx_dbm), table.frequency_ghz.as_ref()]);
        of_table.flatten().map(|column| &column.oid)
    }
}
