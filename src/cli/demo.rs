//! A whole mesh in one process: the real daemon, with real agents on simulated radios.

mod mesh;
mod scene;
mod story;

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use tempfile::TempDir;
use tokio::task::JoinSet;

pub use scene::{storm, town};

use crate::control::{Mode, rollout};
use crate::daemon::{Daemon, Handle, api};
use crate::files::config::{Config, Deployment, RadarSettings};
use crate::sim::{self, FieldSettings};
use crate::transport::http::Server;
use mesh::SimulatedMesh;

pub const ANY_PORT: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 0);

/// The running parts. They stop, and their files go, when it is dropped.
pub struct Demo {
    pub address: String,
    handle: Handle,
    mesh: SimulatedMesh,
    _tasks: JoinSet<()>,
    _folder: TempDir,
}

impl Demo {
    /// Whatever the user's files say, it reaches no real agent, database or other service.
    pub async fn start(deployment: Deployment, server: Server, mode: Mode) -> Result<Demo> {
        let folder = tempfile::Builder::new().prefix("stormvane-demo-").tempdir()?;
        let agents = Server::local(ANY_PORT).await?;
        let agent_url = |site| format!("{}/{}", agents.url, usize::from(site)).parse().ok();
        let network = sim::with_simulated_agents(&deployment, agent_url)?;
        let sites = network.sites().len();
        let config = Config { mode, ..sped_up(deployment.config, sites, folder.path()) };
        let daemon = Daemon::open(Deployment::new(config, network)?, None).await?;
        let handle = daemon.handle();

        let field = FieldSettings {
            turn: Duration::from_millis(100),
            // At most 200 reports a second in all.
            report_every: Duration::from_millis(5 * sites.max(40) as u64),
            ..FieldSettings::default()
        };
        let mesh = SimulatedMesh::new(handle.deployment().managed.clone(), field, 0)?;
        let (address, mut tasks) = (server.url.clone(), JoinSet::new());
        tasks.spawn(agents.serve(mesh.routes()));
        tasks.spawn(mesh.clone().run(handle.clone()));
        tasks.spawn(server.serve(api::routes(handle.clone())));
        tasks.spawn(daemon.run(std::future::pending()));
        Ok(Demo { address, handle, mesh, _tasks: tasks, _folder: folder })
    }
}

/// The settings with no outside services, and with timers that fit a map every two seconds.
fn sped_up(config: Config, sites: usize, folder: &Path) -> Config {
    Config {
        database: folder.join("stormvane.db"),
        recover_s: 2.0,
        radar: RadarSettings { dir: None, url: None, max_age_s: 0, ..config.radar },
        rollout: rollout::Settings {
            turn_s: 0.2,
            settle_s: 0.1,
            answer_s: 0.8 + sites as f64 / 50.0,
            back_off_s: 4.0,
            hold_down_s: 0.5,
            max_turns_an_hour: None,
        },
        topology: Default::default(),
        webhooks: Vec::new(),
        ..config
    }
}
