//! `stormvane serve` and `stormvane demo`.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use clap::Args;
use tokio::signal::unix::{SignalKind, signal};
use tracing::{info, warn};

use super::demo;
use super::inputs::{self, Net};
use super::{print_line, seconds};
use crate::control::Mode;
use crate::daemon::Daemon;
use crate::daemon::api;
use crate::daemon::systemd;
use crate::files::config::{Config, Deployment};
use crate::transport::http::{self, Server};

#[derive(Args)]
pub struct Serve {
    /// The settings; config/stormvane.toml explains each
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
}

impl Serve {
    pub async fn run(self) -> Result<()> {
        let shutdown = http::shutdown_signal()?;
        let mut hangups = signal(SignalKind::hangup())?;
        let deployment = Deployment::load(Config::read(&self.config)?)?;
        let (keys, warnings) = deployment.prepare_to_serve()?;
        warnings.iter().for_each(|warning| warn!("{warning}"));
        let identity =
            keys.as_ref().filter(|_| deployment.config.security.tls).map(|keys| &keys.identity);
        let server = Server::bind(deployment.config.listen, identity).await?;
        let daemon = Daemon::open(deployment, keys).await?;
        info!("listening on {}", server.url);
        tokio::spawn(server.serve(api::routes(daemon.handle())));
        let handle = daemon.handle();
        tokio::spawn(systemd::attend(move || {
            let handle = handle.clone();
            async move { handle.read(|_| ()).await.is_ok() }
        }));
        let handle = daemon.handle();
        tokio::spawn(async move {
            while hangups.recv().await.is_some() {
                let path = self.config.clone();
                handle.reload(move || Config::read(&path)).await;
            }
        });
        daemon.run(shutdown).await;
        Ok(())
    }
}

#[derive(Args)]
pub struct Demo {
    /// A folder of radar maps to play [default: a generated storm]
    #[arg(long, value_name = "DIR")]
    radar: Option<PathBuf>,
    /// Where the API listens [default: 127.0.0.1:8470, or else a free port]
    #[arg(long, value_name = "ADDR")]
    listen: Option<SocketAddr>,
    /// The least time that one map is shown for
    #[arg(long, value_name = "SECONDS", default_value = "2", value_parser = seconds)]
    frame_s: Duration,
    /// Picks the generated network and storm
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Have each plan wait for your approval, on the map
    #[arg(long)]
    approve: bool,
    /// End with the storm, instead of serving until interrupted
    #[arg(long)]
    exit: bool,
    #[command(flatten)]
    net: Net,
}

impl Demo {
    pub async fn run(self, json: bool) -> Result<()> {
        let shutdown = http::shutdown_signal()?;
        let config = self.net.config()?;
        let is_generated = config.network.sites.is_none() && config.network.links.is_none();
        let deployment =
            if is_generated { demo::town(config, self.seed)? } else { inputs::load(config)? };
        let maps = match self.radar {
            Some(folder) => inputs::read_maps(&[folder], &deployment.radar_options()?, usize::MAX)?,
            None => demo::storm(&deployment, self.seed)?,
        };
        let server = match self.listen {
            Some(address) => Server::local(address).await?,
            None => match Server::local(deployment.config.listen).await {
                Ok(server) => server,
                Err(_) => Server::local(demo::ANY_PORT).await?,
            },
        };
        let narrate = |line: &str| if json { eprintln!("{line}") } else { drop(print_line(line)) };
        let show = async {
            let running = demo::Demo::start(
                deployment,
                server,
                if self.approve { Mode::Approve } else { Mode::Auto },
            )
            .await?;
            let summary = running.play(maps, self.frame_s, &narrate).await?;
            if json {
                print_line(&serde_json::to_string_pretty(&summary)?)?;
            }
            if !self.exit {
                narrate(&format!(
                    "\nThe map is still at {}/, and its slider goes back through the storm. Ctrl-C ends it.",
                    running.address
                ));
                std::future::pending::<()>().await;
            }
            Ok(())
        };
        tokio::select! {
            result = show => result,
            () = shutdown => Ok(()),
        }
    }
}
