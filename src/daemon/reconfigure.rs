//! Changing the network or the settings of a running daemon.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, ensure};
use axum::http::StatusCode;
use tracing::{error, warn};

use super::store::Store;
use super::{Handle, sources};
use crate::control::Event;
use crate::files::config::{Config, Deployment, Edits, SiteEdit};
use crate::model::geo::Position;
use crate::model::units::counted;
use crate::transport::http::{self, ApiError};
use crate::transport::keys::Keys;

/// All that a reload may replace.
#[derive(Clone)]
pub struct Setup {
    pub deployment: Arc<Deployment>,
    pub keys: Option<Arc<Keys>>,
    /// For requests to the agents.
    pub(super) client: reqwest::Client,
}

impl Setup {
    pub fn new(deployment: Deployment, keys: Option<Keys>) -> Result<Setup> {
        // This leaves time for a second try before a move gives up on the site.
        let timeout = (deployment.config.rollout.answer() / 3).max(Duration::from_secs(1));
        let client = http::mesh_client(timeout, keys.as_ref().map(|keys| keys.authority.as_str()))?;
        Ok(Setup { deployment: Arc::new(deployment), keys: keys.map(Arc::new), client })
    }
}

/// The deployment with the sites that were changed over the API in earlier runs.
pub async fn with_stored_edits(deployment: Deployment, store: &Store) -> Result<Deployment> {
    let Some(edits) = store.edits::<Edits>().await?.filter(|edits| *edits != deployment.edits)
    else {
        return Ok(deployment);
    };
    Ok(deployment.edited(edits).unwrap_or_else(|error| {
        error!("the sites that were changed over the API no longer fit the files, and are left out: {error:#}");
        deployment
    }))
}

impl Handle {
    pub async fn edit(
        &self,
        summary: String,
        edit: impl FnOnce(&mut Edits, &Deployment) -> Result<()> + Send + 'static,
    ) -> Result<(), ApiError> {
        let make = move |old: Setup| {
            let mut edits = old.deployment.edits.clone();
            edit(&mut edits, &old.deployment)?;
            Ok(Setup { deployment: Arc::new(old.deployment.edited(edits)?), ..old })
        };
        self.replace_setup(Event::NetworkChanged { summary }, make).await
    }

    pub async fn remove_site(
        &self,
        id: String,
        summary: String,
        is_forced: bool,
    ) -> Result<(), ApiError> {
        let deployment = self.deployment();
        if deployment.whole().find(&id).is_none() {
            return Err(ApiError::new(StatusCode::NOT_FOUND, format!("there is no site {id:?}")));
        }
        let network = &deployment.network;
        let is_only_gateway = matches!(network.gateways()[..], [only] if network.id(only) == id);
        let is_needed = is_only_gateway || self.status().observed.cut_sites.contains(&id);
        if is_needed && !is_forced {
            let cause =
                format!("other sites depend on {id:?}; add ?force=true to remove it even so");
            return Err(ApiError::new(StatusCode::CONFLICT, cause));
        }
        let remove = move |edits: &mut Edits, _: &Deployment| {
            edits.remove(&id);
            Ok(())
        };
        self.edit(summary, remove).await
    }

    /// Reads the settings and all that they name again. If anything is wrong, the old ones stay.
    pub async fn reload(&self, read: impl FnOnce() -> Result<Config> + Send + 'static) {
        let make = |old: Setup| {
            let new = Deployment::load(read()?)?.edited(old.deployment.edits.clone())?;
            let fixed_at_start =
                |config: &Config| (config.listen, config.database.clone(), config.security.clone());
            ensure!(
                fixed_at_start(&new.config) == fixed_at_start(&old.deployment.config),
                "listen, database and [security] change only with a restart"
            );
            let (keys, warnings) = new.prepare_to_serve()?;
            warnings.iter().for_each(|warning| warn!("{warning}"));
            new.config.radar.dir.as_deref().map(sources::make_folder).transpose()?;
            Setup::new(new, keys)
        };
        if let Err(error) = self.replace_setup(Event::Reloaded, make).await {
            self.record(Event::ReloadFailed { cause: error.detail }).await;
        }
    }

    /// Edits in the positions that mobile sites have reported.
    pub(super) async fn move_sites(self, positions: Vec<(String, Position)>) {
        let summary = format!("{} moved", counted(positions.len(), "site"));
        let edit = |edits: &mut Edits, deployment: &Deployment| {
            let mut known =
                positions.into_iter().filter(|(id, _)| deployment.network.find(id).is_some());
            known.try_for_each(|(id, at)| {
                edits.put(&id, SiteEdit::moving_to(at), deployment.whole())
            })
        };
        if let Err(error) = self.edit(summary, edit).await {
            warn!("cannot move sites: {}", error.detail);
        }
    }
}
