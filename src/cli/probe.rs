//! `stormvane probe`.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result};
use clap::Args;
use serde::Serialize;

use super::text::{ALL_ROWS, Text, number_or_dash};
use super::{Output, inputs, print};
use crate::devices::snmp::{
    Connector, Credentials, DEFAULT_LOGIN, Device, Identity, LevelColumn, Login, Poll, Radio,
    Version,
};
use crate::model::network::DeviceAddress;
use crate::transport::keys::Secret;

const MAX_LEVELS_SHOWN: usize = 4;

#[derive(Args)]
pub struct Probe {
    /// The device, as snmp://HOST[:PORT]
    device: String,
    /// Other users can read a command line; STORMVANE_SNMP_COMMUNITY may hold it instead [default: public]
    #[arg(long, conflicts_with = "user")]
    community: Option<String>,
    /// [default: 3 with a user; otherwise 2c, and then 1]
    #[arg(long, value_name = "VERSION")]
    snmp_version: Option<Version>,
    /// For SNMPv3; STORMVANE_SNMP_AUTH_PASSWORD and STORMVANE_SNMP_PRIVACY_PASSWORD hold the passwords
    #[arg(long)]
    user: Option<String>,
    /// MD5, SHA, SHA-224, SHA-256, SHA-384 or SHA-512 [default: SHA]
    #[arg(long, value_name = "PROTOCOL")]
    auth: Option<String>,
    /// DES, AES, AES-192-Blumenthal, AES-256-Blumenthal or AES-256-Cisco [default: AES]
    #[arg(long, value_name = "PROTOCOL")]
    privacy: Option<String>,
    /// The SNMPv3 context
    #[arg(long, value_name = "NAME")]
    context: Option<String>,
    /// The settings, for their logins and device profiles
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

#[derive(Serialize)]
struct ProbeOutput {
    #[serde(flatten)]
    identity: Identity,
    radios: Vec<Radio>,
    /// Only for a device that no profile fits.
    #[serde(skip_serializing_if = "Option::is_none")]
    level_columns: Option<Vec<LevelColumn>>,
}

impl Probe {
    fn device(self) -> Result<Device> {
        let target = self.device.parse::<DeviceAddress>()?.target;
        let mut settings = inputs::read_config(self.config.as_deref())?.snmp;
        if let Some(community) = &self.community {
            let credentials = Credentials::of_community(&Secret::new(community), self.snmp_version);
            let connector = Connector::new(&settings, [])?.with_credentials(&target, credentials);
            return Ok(Device::new(Arc::new(connector), target));
        }
        if target.login.is_none() {
            settings.logins.entry(DEFAULT_LOGIN.into()).or_default();
        }
        if let Some(login) =
            settings.logins.get_mut(target.login.as_deref().unwrap_or(DEFAULT_LOGIN))
        {
            let named = login.clone();
            *login = Login {
                version: self.snmp_version.or(named.version),
                user: self.user.or(named.user),
                auth: self.auth.or(named.auth),
                privacy: self.privacy.or(named.privacy),
                context: self.context.or(named.context),
                ..named
            };
        }
        Ok(Device::new(Arc::new(Connector::new(&settings, [&target])?), target))
    }

    pub async fn run(self, json: bool) -> Result<()> {
        let mut device = self.device()?;
        let address = device.target().to_string();
        let Poll { identity, radios } = device.poll().await.context(address.clone())?;
        let level_columns = match identity.profile {
            Some(_) => None,
            None => Some(device.level_columns().await.context(address)?),
        };
        print(&ProbeOutput { identity: Identity::clone(&identity), radios, level_columns }, json)
    }
}

fn radio_row(radio: &Radio) -> Vec<String> {
    vec![
        radio.index.clone(),
        radio.up.map_or("–", |up| if up { "up" } else { "down" }).into(),
        number_or_dash(radio.rx_dbm.map(|level| level.0), 1),
        number_or_dash(radio.tx_dbm.map(|power| power.0), 1),
        number_or_dash(radio.frequency_ghz, 3),
        number_or_dash(radio.capacity_mbps.map(|rate| rate.0), 0),
        radio.peer_mac.map_or("–".into(), String::from),
    ]
}

fn suggest_profile(text: &mut Text, columns: &[LevelColumn]) {
    let Some(LevelColumn { oid, scale, .. }) = columns.first() else {
        return text.line(
            "No profile fits it, and none of its vendor's values looks like a signal level.",
        );
    };
    text.line("No profile fits it. These columns hold values that could be signal levels:");
    let row = |column: &LevelColumn| {
        let levels = column.levels_dbm.iter().take(MAX_LEVELS_SHOWN).map(f64::to_string);
        vec![column.oid.clone(), column.scale.to_string(), levels.collect::<Vec<_>>().join(", ")]
    };
    let rows: Vec<_> = columns.iter().map(row).collect();
    text.table(&["OID", ">scale", "dBm"], &rows, ALL_ROWS);
    text.heading("Find the one that matches the radio's own display. Add it to the settings like this, and probe again with --config:");
    text.heading("[snmp.profiles.mine]");
    text.line(format!("rx_dbm = {{ oid = \"{oid}\", scale = {scale} }}"));
}

impl Output for ProbeOutput {
    fn text(&self) -> String {
        let (Identity { profile, vendor, model, .. }, mut text) = (&self.identity, Text::new(true));
        let model = model.as_deref().unwrap_or("A device with no description");
        let name = match vendor.as_deref().filter(|vendor| !model.contains(vendor)) {
            Some(vendor) => format!("{vendor} {model}"),
            None => model.into(),
        };
        text.line(
            profile.as_ref().map_or(name.clone(), |profile| format!("{name} (profile {profile})")),
        );
        match &self.level_columns {
            Some(columns) => suggest_profile(&mut text, columns),
            None if self.radios.is_empty() => text.line("It has no peer, so its link is down."),
            None => {
                let header = ["index", "state", ">rx dBm", ">tx dBm", ">GHz", ">Mbit/s", "peer"];
                text.table(&header, &Vec::from_iter(self.radios.iter().map(radio_row)), ALL_ROWS);
            }
        }
        text.finish()
    }
}
