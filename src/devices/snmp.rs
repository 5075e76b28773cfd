//! Reads radios over SNMP. A profile says which OIDs a family of radios keeps its figures under.

mod device;
mod hints;
mod links;
mod login;
mod profile;
mod radio;
mod session;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};
use serde::Deserialize;

pub use device::{Connector, Device, Identity, Poll};
pub use hints::LevelColumn;
pub use links::{DeviceStatus, PolledLinks};
pub use login::{Credentials, Login, Version};
pub use profile::Profile;
pub use radio::Radio;

use crate::model::units::ensure_within;

/// The login of a device whose address names none.
pub const DEFAULT_LOGIN: &str = "default";

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub poll_s: f64,
    /// How long one request waits for its answer. It is sent twice.
    pub timeout_s: f64,
    pub logins: BTreeMap<String, Login>,
    /// These are tried before the built-in ones.
    pub profiles: BTreeMap<String, Profile>,
}

impl Default for Settings {
    fn default() -> Settings {
        Settings {
            poll_s: 10.0,
            timeout_s: 2.0,
            logins: BTreeMap::new(),
            profiles: BTreeMap::new(),
        }
    }
}

impl Settings {
    pub fn validate(&self) -> Result<()> {
        ensure_within("poll_s", self.poll_s, 0.1..=3600.0)?;
        ensure_within("timeout_s", self.timeout_s, 0.05..=60.0)?;
        let mut profiles = self.profiles.iter();
        profiles.try_for_each(|(name, it)| it.validate().with_context(|| format!("profile {name}")))
    }

    pub fn start_paths_at(&mut self, base: &Path) {
        let secrets = self.logins.values_mut().flat_map(Login::secrets);
        secrets.for_each(|secret| secret.start_path_at(base));
    }

    pub fn period(&self) -> Duration {
        Duration::from_secs_f64(self.poll_s)
    }
}
