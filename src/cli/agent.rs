//! `stormvane-agent`.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::Parser;
use tracing::info;
use url::Url;

use super::seconds;
use crate::agent::{Driver, Options, REPORT_TIMEOUT, Shell};
use crate::transport::http::{self, Server};
use crate::transport::keys::SiteKey;

/// Runs on each site: takes the controller's pushes, has a driver apply them, and reports.
#[derive(Parser)]
#[command(name = "stormvane-agent", version)]
pub struct Arguments {
    /// This site's id in the sites file
    #[arg(long, value_name = "ID")]
    site: String,
    /// Where the controller reaches this agent
    #[arg(long, value_name = "ADDR")]
    listen: SocketAddr,
    /// Where this agent reaches the controller
    #[arg(long, value_name = "URL")]
    controller: Url,
    /// A folder for what must survive a restart
    #[arg(long, value_name = "DIR")]
    state_dir: PathBuf,
    /// The program that speaks to the radios
    #[arg(long, value_name = "PROGRAM")]
    driver: PathBuf,
    /// This site's file from `stormvane keys`; needed on any address but loopback
    #[arg(long, value_name = "FILE")]
    key: Option<PathBuf>,
    /// The time between two reports
    #[arg(long, value_name = "N", default_value = "5", value_parser = seconds)]
    report_every_s: Duration,
    /// When to kill a driver that has not finished
    #[arg(long, value_name = "N", default_value = "30", value_parser = seconds)]
    driver_timeout_s: Duration,
}

impl Arguments {
    pub async fn run(self) -> Result<()> {
        let shutdown = http::shutdown_signal()?;
        ensure!(
            matches!(self.controller.scheme(), "http" | "https"),
            "--controller must start with http:// or https://"
        );
        let key = self.key.as_deref().map(SiteKey::read).transpose()?;
        if let Some(key) = &key {
            ensure!(
                key.site == self.site,
                "--key is the key of site {:?}, not {:?}",
                key.site,
                self.site
            );
            ensure!(
                self.controller.scheme() == "https",
                "with --key, --controller must start with https://"
            );
        }
        Server::check(self.listen, key.is_some())?;
        let server = Server::bind(self.listen, key.as_ref().map(|key| &key.identity)).await?;
        let (agent, routes) = Shell::open(Options {
            site: self.site.clone(),
            controller: self.controller,
            state_dir: self.state_dir.clone(),
            report_every: self.report_every_s,
            client: http::mesh_client(
                REPORT_TIMEOUT,
                key.as_ref().map(|key| key.authority.as_str()),
            )?,
            key,
            driver: Driver {
                path: self.driver,
                site: self.site,
                state_dir: self.state_dir,
                timeout: self.driver_timeout_s,
            },
        })?;
        info!("listening on {}", server.url);
        tokio::spawn(server.serve(routes));
        tokio::spawn(crate::daemon::systemd::attend(|| std::future::ready(true)));
        tokio::select! {
            () = agent.run() => {}
            () = shutdown => {}
        }
        Ok(())
    }
}
