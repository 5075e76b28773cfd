//! Link state for the whole mesh, from a routing daemon.

use std::time::Duration;

use anyhow::{Result, anyhow};
use axum::body::Bytes;
use serde::Serialize;
use url::Url;

use super::{Core, Handle};
use crate::control::health::{Condition, Sighting};
use crate::files::config::Mode;
use crate::files::exchange::Dump;
use crate::model::units::counted;
use crate::transport::http::{self, ApiError};

pub const MAX_TOPOLOGY_BYTES: usize = 32 << 20;

#[derive(Serialize, utoipa::ToSchema)]
pub struct Taken {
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

impl Core {
    /// A link that should be up is down if the dump has one of its ends and not the link.
    fn take_dump(&mut self, dump: &Dump) -> Taken {
        let network = self.model.network.clone();
        let found = dump.resolve(&network);
        for (ix, link) in network.links().iter_enumerated() {
            let up = found.up.contains(&link.ends());
            let was_down =
                self.seen.words(ix).iter().flatten().any(|word| word.condition == Condition::Down);
            let is_missed = (was_down || self.up.binary_search(&ix).is_ok())
                && link.ends().iter().any(|end| found.sites.contains(end));
            // An agent knows its radios better than routing does.
            for site in link
                .ends()
                .into_iter()
                .filter(|&site| (up || is_missed) && self.contacts[site].status.is_none())
                .collect::<Vec<_>>()
            {
                self.record(site, &[Sighting { link: ix, up, rssi: None }], false);
            }
        }
        let ignored = found.up.iter().filter(|[a, b]| network.link_between(*a, *b).is_none());
        Taken {
            nodes: dump.nodes.len(),
            links: dump.links.len(),
            sites: found.sites.len(),
            links_up: found.up.len(),
            ignored: ignored.map(|ends| ends.map(|end| network.id(end).into())).collect(),
            unknown: found.unknown,
        }
    }
}

impl Handle {
    pub async fn take_topology(&self, body: Bytes) -> Result<Taken, ApiError> {
        let value: serde_json::Value = http::parse_json(&body)?;
        let dump = std::sync::Arc::new(Dump::read(&value).map_err(ApiError::unprocessable)?);
        let take = async || {
            let dump = dump.clone();
            self.write(move |core| Ok(core.take_dump(&dump))).await
        };
        let taken = take().await?;
        if taken.ignored.is_empty() || self.model().config.mode != Mode::Observe {
            return Ok(taken);
        }
        let message = format!(
            "link state shows {} that the files lack",
            counted(taken.ignored.len(), "link")
        );
        self.edit(message, |edits, _| {
            edits.found.extend(taken.ignored);
            Ok(())
        })
        .await?;
        take().await
    }

    pub(super) async fn poll_topology(self, url: Url, period: Duration) {
        let (host, mut is_failing) = (url.host_str().unwrap_or_default().to_owned(), false);
        let client = http::web_client(Duration::from_secs(20), false);
        let poll = async || -> Result<Taken> {
            let response = client
                .as_ref()
                .map_err(|error| anyhow!("{error:#}"))?
                .get(url.clone())
                .send()
                .await;
            let response = response
                .and_then(reqwest::Response::error_for_status)
                .map_err(reqwest::Error::without_url)?;
            self.take_topology(http::body(response, MAX_TOPOLOGY_BYTES).await?.into())
                .await
                .map_err(|problem| anyhow!(problem.detail))
        };
        loop {
            let result = poll().await;
            match (std::mem::replace(&mut is_failing, result.is_err()), result) {
                (false, Err(error)) => {
                    self.event(
                        "topology_failed",
                        format!("cannot get link state from {host}: {error:#}"),
                    )
                    .await
                }
                (true, Ok(_)) => {
                    self.event("topology_recovered", format!("{host} serves link state again"))
                        .await
                }
                _ => {}
            }
            tokio::time::sleep(period).await;
        }
    }
}
