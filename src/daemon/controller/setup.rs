//! Changing the network or the settings of a running controller.
//!
//! The loop takes up a new model from the database, as after a restart, and keeps what it has heard.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, ensure};
use axum::http::StatusCode;
use tokio::time::sleep;

use super::{Core, Handle};
use crate::files::config::{Config, Deployment, Edits, SiteEdit};
use crate::model::geo::{Position, Sightline};
use crate::model::network::SiteIx;
use crate::model::units::{Metres, counted};
use crate::transport::http::ApiError;
use crate::transport::keys::Keys;

pub const EDITS_KEY: &str = "edits";

/// Satellite positions wander by less.
const MIN_MOVE: Metres = Metres(25.0);

/// How long a reported position may wait for antennas that are turning.
const LONGEST_WAIT: Duration = Duration::from_secs(60);

#[derive(Clone)]
pub struct Setup {
    pub model: Arc<Deployment>,
    pub keys: Option<Arc<Keys>>,
}

impl Core {
    pub(super) fn note_position(
        &mut self,
        site: SiteIx,
        position: Position,
    ) -> Result<(), ApiError> {
        let known = &self.model.network.sites()[site];
        if !known.mobile {
            return Ok(());
        }
        SiteEdit::moving_to(position).validate().map_err(ApiError::unprocessable)?;
        if known.position.lat_lon().is_some() != position.lat_lon().is_some() {
            return Err(ApiError::unprocessable(
                "the position is not of the kind that the sites have",
            ));
        }
        if Sightline::between(known.position, position, Metres(0.0)).ground >= MIN_MOVE {
            self.moved.entry(known.id.clone()).or_insert((position, self.now.uptime)).0 = position;
        }
        Ok(())
    }
}

impl Handle {
    /// Changes are made one at a time, each to the result of the last.
    async fn change(
        &self,
        kind: &'static str,
        message: String,
        make: impl FnOnce(Setup) -> Result<Setup> + Send + 'static,
    ) -> Result<(), ApiError> {
        let _one_at_a_time = self.changing.lock().await;
        let old = self.setup();
        let new = self.work(move || make(old)).await?;
        self.write(move |core| {
            core.batch.state(EDITS_KEY, &new.model.edits);
            core.event(kind, None, message);
            core.next = Some(new);
            Ok(())
        })
        .await
    }

    pub async fn edit(
        &self,
        message: String,
        edit: impl FnOnce(&mut Edits, &Deployment) -> Result<()> + Send + 'static,
    ) -> Result<(), ApiError> {
        let make = move |Setup { model, keys }: Setup| {
            let mut edits = model.edits.clone();
            edit(&mut edits, &model)?;
            Ok(Setup { model: Arc::new(model.edited(edits)?), keys })
        };
        self.change("network_changed", message, make).await
    }

    pub async fn remove_site(
        &self,
        id: String,
        message: String,
        is_forced: bool,
    ) -> Result<(), ApiError> {
        if self.model().whole().find(&id).is_none() {
            return Err(ApiError::new(StatusCode::NOT_FOUND, format!("there is no site {id:?}")));
        }
        let is_needed = self.status().observed.cut_sites.contains(&id)
            || self
                .model()
                .network
                .gateways()
                .iter()
                .map(|&site| self.model().network.id(site) == id)
                .eq([true]);
        if is_needed && !is_forced {
            return Err(ApiError::new(
                StatusCode::CONFLICT,
                format!("other sites depend on {id:?}; add ?force=true to remove it even so"),
            ));
        }
        self.edit(message, move |edits, _| {
            edits.remove(&id);
            Ok(())
        })
        .await
    }

    /// Reads the settings and all that they name again. If anything is wrong, the old ones stay.
    pub async fn reload(&self, read: impl FnOnce() -> Result<Config> + Send + 'static) {
        let make = |old: Setup| {
            let model = Deployment::load(read()?)?.edited(old.model.edits.clone())?;
            let lasting =
                |config: &Config| (config.listen, config.database.clone(), config.security.clone());
            ensure!(
                lasting(&model.config) == lasting(&old.model.config),
                "listen, database and [security] change only with a restart"
            );
            let (keys, warnings) = model.prepare_to_serve()?;
            warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
            Ok(Setup { model: Arc::new(model), keys: keys.map(Arc::new) })
        };
        if let Err(problem) = self
            .change("reloaded", "read the settings and the network files again".into(), make)
            .await
        {
            self.event("reload_failed", format!("keeping the old settings: {}", problem.detail))
                .await;
        }
    }

    /// Takes up the positions that mobile sites have reported, between the moves of a rollout if it can.
    pub(super) async fn follow_sites(self) {
        loop {
            sleep(Duration::from_secs(2)).await;
            let due = |core: &mut Core| {
                let is_overdue =
                    core.moved.values().any(|&(_, since)| core.now.uptime >= since + LONGEST_WAIT);
                let is_due = !core.moved.is_empty()
                    && (is_overdue || core.rollout.progress().moves.is_empty());
                if is_due { std::mem::take(&mut core.moved) } else { Default::default() }
            };
            let Some((moved, _)) = self.send(due).await.ok().filter(|(moved, _)| !moved.is_empty())
            else {
                continue;
            };
            let message = format!("{} moved", counted(moved.len(), "site"));
            let edit = |edits: &mut Edits, model: &Deployment| {
                let mut known =
                    moved.into_iter().filter(|(id, _)| model.network.find(id).is_some());
                known.try_for_each(|(id, (at, _))| {
                    edits.put(&id, SiteEdit::moving_to(at), model.whole())
                })
            };
            if let Err(problem) = self.edit(message, edit).await {
                tracing::warn!("cannot move sites: {}", problem.detail);
            }
        }
    }
}
