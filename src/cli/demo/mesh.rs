//! The simulator's field, run in real time against the real daemon.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use anyhow::Result;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::routing::{post, put};
use axum::{Json, Router};
use jiff::Timestamp;
use tokio::time::{Instant, sleep};

use crate::control::protocol::{self, AgentStatus, Push};
use crate::control::{ManagedNetwork, Now};
use crate::daemon::Handle;
use crate::model::network::{LinkIx, SiteIx};
use crate::model::radio::backups;
use crate::sim::{self, Field, FieldSettings, Rain};
use crate::transport::http::ApiError;
use crate::weather::outlook::RainForecast;

const STEP: Duration = Duration::from_millis(10);

#[derive(Clone)]
pub struct SimulatedMesh {
    field: Arc<Mutex<Field>>,
    started: Instant,
}

/// How a mesh fares at one moment.
pub struct Tally {
    pub links_down: usize,
    pub sites_cut_off: usize,
}

impl SimulatedMesh {
    pub fn new(
        world: Arc<ManagedNetwork>,
        settings: FieldSettings,
        seed: u64,
    ) -> Result<SimulatedMesh> {
        let now = Now { time: Timestamp::now(), uptime: Duration::ZERO };
        let field = Arc::new(Mutex::new(Field::new(world, settings, seed, now)?));
        Ok(SimulatedMesh { field, started: Instant::now() })
    }

    fn field(&self) -> MutexGuard<'_, Field> {
        self.field.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// One port serves every agent, each under its site's index.
    pub fn routes(&self) -> Router {
        Router::new()
            .route(&format!("/{{site}}{}", protocol::CONFIG_ROUTE), put(push))
            .route(&format!("/{{site}}{}", protocol::HELLO_ROUTE), post(hello))
            .with_state(self.clone())
    }

    /// Runs until it is dropped.
    pub async fn run(self, daemon: Handle) {
        loop {
            let now = Now { time: Timestamp::now(), uptime: self.started.elapsed() };
            let reports = self.field().advance(now);
            for (site, report) in reports {
                let (mesh, daemon) = (self.clone(), daemon.clone());
                tokio::spawn(async move {
                    let is_in_contact = mesh.field().is_in_contact(site);
                    let answer = match is_in_contact {
                        true => daemon.report(report).await.map_err(|error| error.detail),
                        false => Err(no_route().detail),
                    };
                    mesh.field().answer_report(site, answer);
                });
            }
            sleep(STEP).await;
        }
    }

    pub fn set_rain(&self, world: &ManagedNetwork, forecast: RainForecast) -> Result<()> {
        let mut rain = Rain::default();
        rain.add_frame(Duration::ZERO, Rain::fades_under(world, forecast)?);
        self.field().radios_mut().set_rain(rain);
        Ok(())
    }

    /// The links whose antennas point at each other now.
    pub fn aligned(&self) -> Vec<LinkIx> {
        self.field().radios().aimed_links().collect()
    }

    /// The main links that cost more than their backups, so that traffic has left them.
    pub fn on_backup(&self, world: &ManagedNetwork) -> BTreeSet<LinkIx> {
        let field = self.field();
        let cost = |link: LinkIx| field.radios().cost(world.network.links()[link].a, link);
        let pairs = backups(&world.network, &world.budgets).into_iter();
        pairs.filter(|&(backup, main)| cost(backup) < cost(main)).map(|(_, main)| main).collect()
    }

    pub fn tally(&self, links: &[LinkIx]) -> Tally {
        let field = self.field();
        let radios = field.radios();
        let up: Vec<LinkIx> = links.iter().copied().filter(|&link| radios.is_clear(link)).collect();
        let links_down = links.len() - up.len();
        let has_path = sim::sites_with_a_path(radios.network(), up);
        Tally { links_down, sites_cut_off: has_path.iter().filter(|&&has_path| !has_path).count() }
    }

    fn reach(&self, index: usize) -> Result<(MutexGuard<'_, Field>, SiteIx), ApiError> {
        let (field, site) = (self.field(), SiteIx::new(index));
        let is_reached =
            index < field.radios().network().sites().len() && field.is_in_contact(site);
        is_reached.then_some((field, site)).ok_or_else(no_route)
    }
}

fn no_route() -> ApiError {
    ApiError::new(StatusCode::GATEWAY_TIMEOUT, "the site has no path to a gateway")
}

async fn push(
    State(mesh): State<SimulatedMesh>,
    Path(index): Path<usize>,
    Json(push): Json<Push>,
) -> Result<Json<AgentStatus>, ApiError> {
    let (mut field, site) = mesh.reach(index)?;
    Ok(Json(field.push(site, push).ok_or_else(no_route)??))
}

async fn hello(
    State(mesh): State<SimulatedMesh>,
    Path(index): Path<usize>,
) -> Result<StatusCode, ApiError> {
    let (mut field, site) = mesh.reach(index)?;
    field.hello(site);
    Ok(StatusCode::NO_CONTENT)
}
