//! Reads and sets OSPF costs on a router. Each change is read back before it is made final.

mod routeros;
mod ssh;

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, bail};
use serde::Deserialize;

use super::SecretSource;
use crate::control::routers::{CostChange, Interfaces, Visited};
use crate::model::network::{RouterAddress, RouterKind};
use crate::model::units::ensure_within;
use routeros::RouterOs;
use ssh::SshRouter;

/// A router may take a moment to put a cost into force.
const READ_BACK_PAUSES_MS: [u64; 2] = [300, 1000];

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// How often each router's costs are read when there is nothing to change.
    pub check_s: f64,
    /// The longest that one request may take.
    pub timeout_s: f64,
    // Without these three, `ssh` uses the files of the user that the daemon runs as.
    pub ssh_key: Option<PathBuf>,
    pub known_hosts: Option<PathBuf>,
    pub ssh_config: Option<PathBuf>,
    pub routeros_password: Option<SecretSource>,
    /// The certificates that signed those of the RouterOS routers, as PEM.
    pub routeros_authority: Option<PathBuf>,
}

impl Default for Settings {
    fn default() -> Settings {
        Settings {
            check_s: 60.0,
            timeout_s: 10.0,
            ssh_key: None,
            known_hosts: None,
            ssh_config: None,
            routeros_password: None,
            routeros_authority: None,
        }
    }
}

impl Settings {
    pub fn validate(&self) -> Result<()> {
        ensure_within("check_s", self.check_s, 0.1..=86_400.0)?;
        // A longer visit could outlast the router's timed revert.
        ensure_within("timeout_s", self.timeout_s, 0.1..=20.0)
    }

    pub fn start_paths_at(&mut self, base: &Path) {
        let Settings { ssh_key, known_hosts, ssh_config, routeros_authority, .. } = self;
        for file in [ssh_key, known_hosts, ssh_config, routeros_authority].into_iter().flatten() {
            *file = base.join(&file);
        }
        self.routeros_password.iter_mut().for_each(|secret| secret.start_path_at(base));
    }

    /// Fails if a file or a secret that this kind of router needs is missing.
    pub fn check_for(&self, address: &RouterAddress) -> Result<()> {
        match address.kind {
            RouterKind::RouterOs => RouterOs::new(address, self).map(drop),
            RouterKind::Frr | RouterKind::Bird => ssh::check_files(self),
        }
    }

    fn timeout(&self) -> Duration {
        Duration::from_secs_f64(self.timeout_s)
    }
}

trait Router {
    async fn read(&self) -> Result<Interfaces>;
    /// Where the router has a timed revert, this starts it.
    async fn try_costs(&mut self, changes: &[CostChange]) -> Result<()>;
    async fn confirm(&self) -> Result<()>;
    async fn undo(&self, changes: &[CostChange]) -> Result<()>;
}

/// Reads the router's costs, and makes the changes if it still has the costs that they start from.
pub async fn visit(
    address: &RouterAddress,
    changes: &[CostChange],
    settings: &Settings,
) -> Result<Visited> {
    match address.kind {
        RouterKind::RouterOs => change(RouterOs::new(address, settings)?, changes).await,
        RouterKind::Frr | RouterKind::Bird => {
            change(SshRouter { address, settings }, changes).await
        }
    }
}

fn cost_of(interfaces: &Interfaces, change: &CostChange) -> Option<u32> {
    Some(interfaces.get(&change.interface)?.as_ref().ok()?.cost)
}

async fn change(mut router: impl Router, changes: &[CostChange]) -> Result<Visited> {
    let before = router.read().await?;
    let is_as_expected = |change: &CostChange| cost_of(&before, change) == Some(change.from);
    if changes.is_empty() || !changes.iter().all(is_as_expected) {
        return Ok(Visited { interfaces: before, has_changed: false });
    }
    router.try_costs(changes).await?;
    match read_back(&router, changes).await {
        Ok(interfaces) => {
            router.confirm().await?;
            Ok(Visited { interfaces, has_changed: true })
        }
        Err(error) => match router.undo(changes).await {
            Ok(()) => Err(error.context("the change was undone")),
            Err(_) => Err(error.context("the change is not confirmed")),
        },
    }
}

fn is_in_force(change: &CostChange, interfaces: &Interfaces) -> bool {
    match cost_of(interfaces, change) {
        // With no cost set, FRR shows none while an interface has no carrier.
        None => change.is_automatic,
        // The router may by now work out another cost than it did, but not the raised one.
        Some(cost) => cost == change.to || (change.is_automatic && cost != change.from),
    }
}

async fn read_back(router: &impl Router, changes: &[CostChange]) -> Result<Interfaces> {
    let read = async || {
        let interfaces = router.read().await?;
        match changes.iter().find(|change| !is_in_force(change, &interfaces)) {
            Some(refused) => bail!("the new cost of {} did not come into force", refused.interface),
            None => Ok(interfaces),
        }
    };
    for pause_ms in READ_BACK_PAUSES_MS {
        if let Ok(interfaces) = read().await {
            return Ok(interfaces);
        }
        tokio::time::sleep(Duration::from_millis(pause_ms)).await;
    }
    read().await
}
