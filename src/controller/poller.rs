//! Radar maps from a URL.

use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use reqwest::StatusCode;
use reqwest::header::{self, HeaderMap};
use tokio::time::sleep;
use url::Url;

use super::Handle;
use crate::http;
use crate::inventory::MOST_RADAR_BYTES;

const TIMEOUT: Duration = Duration::from_secs(60);

/// Failures double the wait up to this, or to the period if that is longer.
const LONGEST_WAIT: Duration = Duration::from_secs(600);

pub struct Poller {
    url: Url,
    period: Duration,
    handle: Handle,
    client: reqwest::Client,
    /// Ask the server to skip the file that was last taken in (RFC 9110, section 13.1).
    conditions: HeaderMap,
    /// What the server last asked to be left alone for.
    retry_after: Duration,
}

impl Poller {
    pub fn new(url: Url, period: Duration, handle: Handle) -> Result<Poller> {
        let client = http::web_client(TIMEOUT)?;
        Ok(Poller {
            url,
            period,
            handle,
            client,
            conditions: HeaderMap::new(),
            retry_after: Duration::ZERO,
        })
    }

    pub async fn run(mut self) {
        // Only the host is ever shown: a key may be anywhere in the rest.
        let host = self.url.host_str().unwrap_or_default().to_owned();
        let mut failures: u32 = 0;
        loop {
            match self.poll(&host).await {
                Ok(()) if std::mem::take(&mut failures) > 0 => {
                    self.handle
                        .event("radar_recovered", format!("{host} serves radar maps again"))
                        .await;
                }
                Ok(()) => {}
                Err(error) => {
                    if failures == 0 {
                        self.handle
                            .event(
                                "radar_failed",
                                format!("cannot get a radar map from {host}: {error:#}"),
                            )
                            .await;
                    }
                    failures = failures.saturating_add(1);
                }
            }
            let backed_off = self.period * (1 << failures.saturating_sub(1).min(10));
            let wait = backed_off.max(std::mem::take(&mut self.retry_after));
            sleep(wait.min(LONGEST_WAIT).max(self.period)).await;
        }
    }

    async fn poll(&mut self, host: &str) -> Result<()> {
        let request = self.client.get(self.url.clone()).headers(self.conditions.clone());
        let response = request.send().await.map_err(reqwest::Error::without_url)?;
        let (status, headers) = (response.status(), response.headers().clone());
        if status == StatusCode::NOT_MODIFIED {
            return Ok(());
        }
        let seconds =
            headers.get(header::RETRY_AFTER).and_then(|value| value.to_str().ok()?.parse().ok());
        self.retry_after = Duration::from_secs(seconds.unwrap_or(0));
        ensure!(status.is_success(), "it answers {status}");
        let file = http::body(response, MOST_RADAR_BYTES).await?;
        self.handle.ingest(file.into(), host).await.map_err(|problem| anyhow!(problem.detail))?;

        let validators = [
            (header::ETAG, header::IF_NONE_MATCH),
            (header::LAST_MODIFIED, header::IF_MODIFIED_SINCE),
        ];
        let known = validators
            .into_iter()
            .filter_map(|(given, asked)| Some((asked, headers.get(given)?.clone())));
        self.conditions = known.collect();
        Ok(())
    }
}
