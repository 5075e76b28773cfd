//! A whole mesh in one process: the real controller and agents, on simulated radios.

mod scene;
mod story;
mod world;

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use axum::Router;
use tempfile::TempDir;
use tokio::task::JoinSet;

pub use scene::{storm, town};

use crate::agent::{Agent, Options, REPORT_TIMEOUT};
use crate::control::rollout;
use crate::daemon::api;
use crate::daemon::controller::{Controller, Handle};
use crate::files::config::{Deployment, Mode, RadarSettings};
use crate::transport::http::{self, Server};
use world::{Radios, World};

pub const ANY_PORT: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 0);

/// The running parts. They stop, and their files go, when it is dropped.
pub struct Stage {
    pub address: String,
    handle: Handle,
    world: Arc<World>,
    _tasks: JoinSet<()>,
    _folder: TempDir,
}

impl Stage {
    /// Whatever the user's files say, it reaches no real agent, database or other service.
    pub async fn open(model: Deployment, server: Server, mode: Mode) -> Result<Stage> {
        let folder = tempfile::Builder::new().prefix("stormvane-demo-").tempdir()?;
        let address = server.url.clone();
        // One port serves every agent, each under a path of its own.
        let agents = Server::local(ANY_PORT).await?;
        let network = scene::as_simulated(&model, |site| {
            format!("{}/{}", agents.url, site.index()).parse().ok()
        })?;

        let sites = network.sites().len();
        let mut config = model.config;
        (config.mode, config.recover_s) = (mode, 2.0);
        (config.topology, config.webhooks) = Default::default();
        config.database = folder.path().join("stormvane.db");
        config.radar = RadarSettings { dir: None, url: None, max_age_s: 0, ..config.radar };
        config.rollout = rollout::Settings {
            turn_s: 0.2,
            settle_s: 0.1,
            answer_s: 0.8 + sites as f64 / 50.0,
            back_off_s: 4.0,
        };
        let model = Deployment::new(config, network)?;
        let controller = Controller::open(model, None).await?;
        let handle = controller.handle();
        let world = Arc::new(World::new(handle.model())?);

        let mut tasks = JoinSet::new();
        let (client, mut routes) = (http::mesh_client(REPORT_TIMEOUT, None)?, Router::new());
        for site in 0..sites {
            let agent = Agent::open(Options {
                site: handle.model().network.id(site.into()).into(),
                controller: address.parse()?,
                state_dir: folder.path().join(site.to_string()),
                // At most 200 reports a second in all.
                report_every: Duration::from_millis(5 * sites.max(40) as u64),
                client: client.clone(),
                key: None,
            })?;
            routes = routes.nest(&format!("/{site}"), agent.routes());
            let radios = Radios { world: world.clone(), site: site.into() };
            tasks.spawn(async move { agent.run(radios).await });
        }
        tasks.spawn(agents.serve(routes));
        tasks.spawn(server.serve(api::routes(handle.clone())));

        tasks.spawn(controller.run(std::future::pending()));
        Ok(Stage { address, handle, world, _tasks: tasks, _folder: folder })
    }
}
