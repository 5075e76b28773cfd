//! Finds out what a device is, and reads its radios.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use async_snmp::{Auth, Client, Oid, Retry, UdpTransport};
use serde::Serialize;
use tokio::sync::OnceCell;

use super::hints::{self, LevelColumn};
use super::radio::{self, Radio};
use super::session::{self, MAX_ROWS, NoAnswer, Session};
use super::{Credentials, DEFAULT_LOGIN, Login, Profile, Settings};
use crate::model::network::{Mac, SnmpTarget};

const SYS_DESCR: [u32; 8] = [1, 3, 6, 1, 2, 1, 1, 1];
const IF_PHYS_ADDRESS: [u32; 10] = [1, 3, 6, 1, 2, 1, 2, 2, 1, 6];
const MAX_OWN_MACS: usize = 64;

/// After this many polls in a row that fail or find no radio, a device is identified anew. It may
/// have been replaced.
const MISSES_BEFORE_RECONNECT: u32 = 3;

#[derive(Clone, Debug, Default, Serialize)]
pub struct Identity {
    /// The name of the profile that fits it, if one does.
    pub profile: Option<String>,
    pub vendor: Option<String>,
    pub model: Option<String>,
    /// Those of its own interfaces. A sector radio lists it under one of them.
    pub macs: Vec<Mac>,
}

/// One answer of a device.
pub struct Poll {
    pub identity: Arc<Identity>,
    pub radios: Vec<Radio>,
}

/// What all devices share: the profiles, the logins, and one socket for each version of IP.
pub struct Connector {
    /// In the order in which they are tried.
    profiles: Vec<(String, Arc<Profile>)>,
    credentials: BTreeMap<String, Credentials>,
    timeout: Duration,
    sockets: [OnceCell<UdpTransport>; 2],
}

impl Connector {
    /// Reads the secrets of the logins that `targets` use.
    pub fn new<'a>(
        settings: &Settings,
        targets: impl IntoIterator<Item = &'a SnmpTarget>,
    ) -> Result<Connector> {
        let mut credentials = BTreeMap::new();
        for target in targets {
            let name = login_of(target);
            if credentials.contains_key(name) {
                continue;
            }
            let table = format!("[snmp.logins.{name}]");
            let login = settings.logins.get(name).cloned();
            let login = login.or((name == DEFAULT_LOGIN).then(Login::default));
            let login = login.with_context(|| format!("{target} needs {table} in the settings"))?;
            credentials.insert(name.into(), login.credentials().context(table)?);
        }
        let profiles = settings.profiles.clone().into_iter().chain(Profile::built_in()?);
        Ok(Connector {
            profiles: profiles.map(|(name, profile)| (name, Arc::new(profile))).collect(),
            credentials,
            timeout: Duration::from_secs_f64(settings.timeout_s),
            sockets: Default::default(),
        })
    }

    pub fn with_credentials(mut self, target: &SnmpTarget, credentials: Credentials) -> Connector {
        self.credentials.insert(login_of(target).into(), credentials);
        self
    }

    async fn session(
        &self,
        address: SocketAddr,
        auth: &Auth,
        credentials: &Credentials,
    ) -> Result<Session> {
        let local = if address.is_ipv6() { "[::]:0" } else { "0.0.0.0:0" };
        let socket = self.sockets[usize::from(address.is_ipv6())]
            .get_or_try_init(|| UdpTransport::bind(local))
            .await?;
        let mut builder = async_snmp::ClientBuilder::new(auth.clone())
            .request_timeout(self.timeout)
            .retry(Retry::fixed(1, Duration::ZERO)?);
        if let Some(salt) = &credentials.des_salt {
            builder = builder.des_salt_state(salt.clone());
        }
        let client: Client<_> =
            builder.build_with_transport(socket.handle(address)?).map_err(session::explain)?;
        Ok(Session::new(client, auth.version()))
    }

    /// Returns a session in the first version that the device answers, and its description.
    async fn connect(&self, target: &SnmpTarget) -> Result<(Session, Option<String>)> {
        let name = login_of(target);
        let credentials = self.credentials.get(name).context("its login is unknown")?;
        let addresses = tokio::net::lookup_host(format!("{}:{}", target.host, target.port)).await;
        let address = addresses.ok().and_then(|found| found.min_by_key(SocketAddr::is_ipv6));
        let address = address.with_context(|| format!("the name {} is unknown", target.host))?;
        for auth in &credentials.ways {
            let session = self.session(address, auth, credentials).await?;
            match first_text(&session, &SYS_DESCR.into()).await {
                Err(error) if error.is::<NoAnswer>() => {}
                description => return Ok((session, description?)),
            }
        }
        Err(NoAnswer.into())
    }

    /// `sysObjectID` does not tell the families apart, so this looks for their tables. One answer
    /// rules out every table up to the OID that it gives, so a few requests settle all profiles.
    async fn find_profile(&self, session: &Session) -> Result<Option<&(String, Arc<Profile>)>> {
        let mut signs: Vec<&Oid> =
            self.profiles.iter().flat_map(|(_, profile)| profile.signs()).collect();
        signs.sort();
        let (mut present, mut reached) = (Vec::new(), Oid::empty());
        for sign in signs {
            if reached <= *sign {
                let Some(next) = session.first_after(sign).await? else { break };
                reached = next.oid;
            }
            present.extend(reached.starts_with(sign).then_some(sign));
        }
        let fits = |profile: &Profile| profile.signs().any(|sign| present.contains(&sign));
        Ok(self.profiles.iter().find(|(_, profile)| fits(profile)))
    }
}

fn login_of(target: &SnmpTarget) -> &str {
    target.login.as_deref().unwrap_or(DEFAULT_LOGIN)
}

async fn first_text(session: &Session, column: &Oid) -> Result<Option<String>> {
    let first = session.first_after(column).await?.filter(|first| first.oid.starts_with(column));
    Ok(first.and_then(|first| radio::text(&first.value)).filter(|text| !text.is_empty()))
}

pub struct Device {
    connector: Arc<Connector>,
    target: SnmpTarget,
    session: Option<Session>,
    profile: Option<Arc<Profile>>,
    description: Option<String>,
    identity: Arc<Identity>,
    rows_last_time: usize,
    misses: u32,
}

impl Device {
    pub fn new(connector: Arc<Connector>, target: SnmpTarget) -> Device {
        let (session, profile, description, identity) = Default::default();
        Device {
            connector,
            target,
            session,
            profile,
            description,
            identity,
            rows_last_time: 1,
            misses: 0,
        }
    }

    pub fn target(&self) -> &SnmpTarget {
        &self.target
    }

    pub async fn poll(&mut self) -> Result<Poll> {
        let is_known = self.profile.is_some() && self.misses < MISSES_BEFORE_RECONNECT;
        let session = match self.session.take().filter(|_| is_known) {
            Some(session) => session,
            // Boxed, because each of thousands of devices would otherwise keep room for it.
            None => Box::pin(self.identify()).await?,
        };
        let radios = Box::pin(self.read_radios(&session)).await;
        self.session = Some(session);
        let has_radios = radios.as_ref().is_ok_and(|radios| !radios.is_empty());
        self.misses = if has_radios { 0 } else { self.misses + 1 };
        Ok(Poll { identity: self.identity.clone(), radios: radios? })
    }

    async fn identify(&mut self) -> Result<Session> {
        let (session, description) = self.connector.connect(&self.target).await?;
        if self.description != description {
            (self.profile, self.description) = (None, description.clone());
        }
        self.misses = 0;
        let Some((name, profile)) = self.connector.find_profile(&session).await? else {
            // A radio whose links are all down may show no table. It is still what it was.
            if self.profile.is_none() {
                self.identity = Arc::new(Identity { model: description, ..Identity::default() });
            }
            return Ok(session);
        };
        let model = match &profile.model {
            Some(column) => first_text(&session, &column.oid).await?,
            None => None,
        };
        let interfaces = session.column(&IF_PHYS_ADDRESS.into(), MAX_OWN_MACS).await?;
        let mut macs: Vec<Mac> = interfaces.iter().filter_map(|(_, mac)| radio::mac(mac)).collect();
        macs.sort();
        macs.dedup();
        self.identity = Arc::new(Identity {
            profile: Some(name.clone()),
            vendor: profile.vendor.clone(),
            model: model.or(profile.family.clone()).or(description),
            macs,
        });
        self.profile = Some(profile.clone());
        Ok(session)
    }

    async fn read_radios(&mut self, session: &Session) -> Result<Vec<Radio>> {
        let (mut radios, mut most_rows) = (Vec::new(), 0);
        for table in self.profile.iter().flat_map(|profile| profile.tables()) {
            let cells = session.columns(&table.columns(), self.rows_last_time, MAX_ROWS).await?;
            most_rows = most_rows.max(cells[0].len());
            radio::add_table(&mut radios, radio::radios_in(table, cells));
        }
        self.rows_last_time = most_rows;
        Ok(radios)
    }

    /// The columns that could hold a signal level, on a device that has just been polled.
    pub async fn level_columns(&self) -> Result<Vec<LevelColumn>> {
        hints::search(self.session.as_ref().context("the device has not answered")?).await
    }
}
