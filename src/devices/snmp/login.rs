//! The community or the SNMPv3 user that a device is asked with.

use std::convert::Infallible;

use anyhow::{Context, Result, anyhow, bail, ensure};
use async_snmp::{
    Auth, AuthProtocol, DesSaltState, MasterKeys, PersistedDesSaltState, PrivProtocol, UsmConfig,
};
use serde::Deserialize;

use crate::devices::SecretSource;
use crate::transport::keys::Secret;

// Each of these stands in for a secret that a login does not name.
const COMMUNITY_VARIABLE: &str = "STORMVANE_SNMP_COMMUNITY";
const AUTH_VARIABLE: &str = "STORMVANE_SNMP_AUTH_PASSWORD";
const PRIVACY_VARIABLE: &str = "STORMVANE_SNMP_PRIVACY_PASSWORD";

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, clap::ValueEnum)]
pub enum Version {
    #[serde(rename = "1")]
    #[value(name = "1")]
    V1,
    #[serde(rename = "2c")]
    #[value(name = "2c")]
    V2c,
    #[serde(rename = "3")]
    #[value(name = "3")]
    V3,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Login {
    /// Without it, a user means 3, and otherwise 2c is tried and then 1.
    pub version: Option<Version>,
    pub community: Option<SecretSource>,
    pub user: Option<String>,
    pub auth: Option<String>,
    pub auth_password: Option<SecretSource>,
    pub privacy: Option<String>,
    pub privacy_password: Option<SecretSource>,
    pub context: Option<String>,
}

/// A login with its secrets read, and its keys derived once for all its devices.
#[derive(Clone)]
pub struct Credentials {
    /// In the order in which to try them.
    pub(super) ways: Vec<Auth>,
    pub(super) des_salt: Option<DesSaltState>,
}

fn read(source: &Option<SecretSource>, variable: &str) -> Result<Option<Secret>> {
    let source = source.clone().or_else(|| SecretSource::variable_if_set(variable));
    source.as_ref().map(SecretSource::read).transpose()
}

impl Login {
    pub(super) fn secrets(&mut self) -> impl Iterator<Item = &mut SecretSource> {
        [&mut self.community, &mut self.auth_password, &mut self.privacy_password]
            .into_iter()
            .flatten()
    }

    pub fn credentials(&self) -> Result<Credentials> {
        match (self.version, &self.user) {
            (None | Some(Version::V3), Some(user)) => self.user_credentials(user),
            (Some(Version::V3), None) => bail!("version 3 needs a user"),
            (Some(_), Some(_)) => bail!("only version 3 has users"),
            (_, None) => {
                let community = read(&self.community, COMMUNITY_VARIABLE)?;
                let community = community.unwrap_or(Secret::new("public"));
                Ok(Credentials::of_community(&community, self.version))
            }
        }
    }

    fn user_credentials(&self, user: &str) -> Result<Credentials> {
        let mut config = UsmConfig::new(user.to_owned());
        if let Some(keys) = self.keys()? {
            config = config.with_master_keys(keys)?;
        }
        let config = config.context_name(self.context.clone().unwrap_or_default());
        Ok(Credentials { ways: vec![config.into()], des_salt: Some(fresh_des_salt()?) })
    }

    fn keys(&self) -> Result<Option<MasterKeys>> {
        let auth_password = read(&self.auth_password, AUTH_VARIABLE)?;
        let privacy_password = read(&self.privacy_password, PRIVACY_VARIABLE)?;
        ensure!(
            self.privacy.is_none() || privacy_password.is_some(),
            "privacy needs a privacy_password, or {PRIVACY_VARIABLE}"
        );
        let Some(auth_password) = auth_password else {
            ensure!(
                self.auth.is_none() && privacy_password.is_none(),
                "auth and privacy need an auth_password, or {AUTH_VARIABLE}"
            );
            return Ok(None);
        };
        let auth: AuthProtocol = self.auth.as_deref().unwrap_or("SHA").parse()?;
        let keys = MasterKeys::new(auth, auth_password.expose().as_bytes())
            .context("the auth password cannot be used")?;
        let Some(privacy_password) = privacy_password else { return Ok(Some(keys)) };
        let privacy: PrivProtocol = self.privacy.as_deref().unwrap_or("AES").parse()?;
        let keys = keys.with_privacy(privacy, privacy_password.expose().as_bytes());
        keys.map(Some).context("the privacy password cannot be used")
    }
}

/// DES needs a count that no earlier run has used (RFC 3414, 8.1.1.1). The time is one.
fn fresh_des_salt() -> Result<DesSaltState> {
    const START_OF_2026: i64 = 1_767_225_600;
    let seconds = u32::try_from(jiff::Timestamp::now().as_second() - START_OF_2026).unwrap_or(1);
    PersistedDesSaltState::new(seconds.max(1))
        .and_then(|previous| DesSaltState::restart(previous, |_| Ok::<(), Infallible>(())))
        .map_err(|error| anyhow!("cannot prepare DES: {error}"))
}

impl Credentials {
    pub fn of_community(community: &Secret, version: Option<Version>) -> Credentials {
        let [v1, v2c] = [Auth::v1(community.expose()), Auth::v2c(community.expose())];
        let ways = match version {
            Some(Version::V1) => vec![v1],
            Some(_) => vec![v2c],
            // Some radios, such as those that run airOS, answer only version 1.
            None => vec![v2c, v1],
        };
        Credentials { ways, des_salt: None }
    }
}
