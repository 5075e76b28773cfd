//! Link state for the whole mesh, from a routing daemon.

use std::time::Duration;

use anyhow::{Result, anyhow};
use axum::body::Bytes;
use serde::Serialize;
use url::Url;

use crate::control::{Change, Event, LinkStateDump, Mode};
use crate::daemon::Handle;
use crate::files::exchange::Dump;
use crate::model::network::{Network, SiteIx};
use crate::model::units::counted;
use crate::transport::http::{self, ApiError};

pub const MAX_TOPOLOGY_BYTES: usize = 32 << 20;

const POLL_TIMEOUT: Duration = Duration::from_secs(20);

#[derive(Serialize, utoipa::ToSchema)]
#[schema(as = Taken)]
pub struct TopologySummary {
    /// As the dump has them, prefixes included.
    nodes: usize,
    links: usize,
    sites: usize,
    links_up: usize,
    /// Nodes that are no site's id or alias.
    unknown: Vec<String>,
    /// Links that the files lack. In observe mode they are added instead.
    ignored: Vec<[String; 2]>,
}

fn resolve(dump: &Dump, network: &Network) -> (LinkStateDump, TopologySummary) {
    let found = dump.resolve(network);
    let id = |site: SiteIx| network.id(site).to_owned();
    let unlisted = found.up.iter().filter(|[a, b]| network.links_between(*a, *b).is_empty());
    let link_state = LinkStateDump {
        sites: found.sites.iter().copied().map(id).collect(),
        is_complete: !dump.has_only_best_routes,
        links_up: found.up.iter().map(|ends| ends.map(id)).collect(),
        parallel_links: found.parallel.iter().map(|(&link, &up)| (network.key(link), up)).collect(),
    };
    let summary = TopologySummary {
        nodes: dump.nodes.len(),
        links: dump.links.len(),
        sites: found.sites.len(),
        links_up: found.up.len(),
        ignored: unlisted.map(|ends| ends.map(id)).collect(),
        unknown: found.unknown,
    };
    (link_state, summary)
}

impl Handle {
    pub async fn take_topology(&self, body: Bytes) -> Result<TopologySummary, ApiError> {
        let dump = match str::from_utf8(&body).ok().filter(|text| Dump::is_txtinfo(text)) {
            Some(text) => Dump::read_txtinfo(text),
            None => Dump::read(&http::parse_json(&body)?),
        };
        let dump = dump.map_err(ApiError::unprocessable)?;
        let deployment = self.deployment();
        let (link_state, mut summary) = resolve(&dump, &deployment.network);
        if deployment.config.mode == Mode::Observe && !summary.ignored.is_empty() {
            let unlisted = std::mem::take(&mut summary.ignored);
            let count = counted(unlisted.len(), "link");
            self.edit(format!("link state shows {count} that the files lack"), |edits, _| {
                edits.found.extend(unlisted);
                Ok(())
            })
            .await?;
            summary = resolve(&dump, &self.deployment().network).1;
        }
        self.change(Change::LinkState(link_state)).await?;
        Ok(summary)
    }

    async fn fetch_topology(&self, client: &reqwest::Client, url: &Url) -> Result<()> {
        let response = client.get(url.clone()).send().await;
        let response = response
            .and_then(reqwest::Response::error_for_status)
            .map_err(reqwest::Error::without_url)?;
        let body = http::body(response, MAX_TOPOLOGY_BYTES).await?;
        self.take_topology(body.into()).await.map(drop).map_err(|error| anyhow!(error.detail))
    }

    pub async fn poll_topology(self, url: Url, period: Duration) {
        let host = url.host_str().unwrap_or_default().to_owned();
        let client = http::link_state_client(POLL_TIMEOUT, &url);
        let mut is_failing = false;
        loop {
            let result = match &client {
                Ok(client) => self.fetch_topology(client, &url).await,
                Err(error) => Err(anyhow!("{error:#}")),
            };
            let host = host.clone();
            match (std::mem::replace(&mut is_failing, result.is_err()), result) {
                (false, Err(error)) => {
                    self.record(Event::TopologyFailed { host, cause: format!("{error:#}") }).await
                }
                (true, Ok(())) => self.record(Event::TopologyRecovered { host }).await,
                _ => {}
            }
            tokio::time::sleep(period).await;
        }
    }
}
