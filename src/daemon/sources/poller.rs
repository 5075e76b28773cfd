//! Radar maps from a URL.

use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use jiff::Timestamp;
use reqwest::StatusCode;
use reqwest::header::{self, HeaderMap, HeaderName, HeaderValue};
use tokio::time::sleep;
use url::Url;

use crate::control::Event;
use crate::daemon::Handle;
use crate::files::config::RadarSettings;
use crate::files::inventory::MAX_RADAR_BYTES;
use crate::transport::http;
use crate::transport::keys::Secret;

/// Failures double the wait up to this, or to the period if that is longer.
const MAX_WAIT: Duration = Duration::from_secs(600);

/// How many of a URL's times are tried, from now back. Services publish some minutes late.
const TIMES_TRIED: i64 = 12;

const MAX_REFUSAL_BYTES: usize = 64 << 10;

pub struct Poller {
    period: Duration,
    settings: RadarSettings,
    handle: Handle,
    client: reqwest::Client,
    /// With the API key, if there is one.
    key: HeaderMap,
    /// Of the last file that a URL with times in it gave.
    latest: Option<Timestamp>,
    /// Ask the server to skip the file that was last taken in (RFC 9110, section 13.1).
    conditions: HeaderMap,
    /// What the server last asked to be left alone for.
    retry_after: Duration,
}

impl Poller {
    pub fn new(period: Duration, handle: Handle) -> Result<Poller> {
        let (settings, mut key) = (handle.deployment().config.radar.clone(), HeaderMap::new());
        if let Some((name, file)) = settings.header.as_ref().zip(settings.header_file.as_ref()) {
            let value = HeaderValue::from_str(Secret::read(file)?.expose()).ok();
            let mut value = value
                .with_context(|| format!("{} must hold one line of plain text", file.display()))?;
            value.set_sensitive(true);
            key.insert(
                HeaderName::try_from(name).context("[radar] header is not the name of a header")?,
                value,
            );
        }
        let client =
            http::web_client(Duration::from_secs_f64(settings.timeout_s), !key.is_empty())?;
        Ok(Poller {
            period,
            settings,
            handle,
            client,
            key,
            latest: None,
            conditions: HeaderMap::new(),
            retry_after: Duration::ZERO,
        })
    }

    fn url(&self, time: Timestamp) -> Result<Url> {
        self.settings.url_at(time)?.context("no URL is set")
    }

    pub async fn run(mut self) {
        // Only the host is ever shown: a key may be anywhere in the rest.
        let host = self
            .url(Timestamp::now())
            .ok()
            .and_then(|url| url.host_str().map(String::from))
            .unwrap_or_default();
        let mut failures: u32 = 0;
        loop {
            match self.poll(&host).await {
                Ok(()) if std::mem::take(&mut failures) > 0 => {
                    self.handle.record(Event::RadarRecovered { host: host.clone() }).await;
                }
                Ok(()) => {}
                Err(error) => {
                    if failures == 0 {
                        let cause = format!("cannot get a radar map from {host}: {error:#}");
                        self.handle.record(Event::RadarFailed { cause }).await;
                    }
                    failures = failures.saturating_add(1);
                }
            }
            let backed_off = self.period * (1 << failures.saturating_sub(1).min(10));
            let wait = backed_off.max(std::mem::take(&mut self.retry_after));
            sleep(wait.min(MAX_WAIT).max(self.period)).await;
        }
    }

    async fn poll(&mut self, host: &str) -> Result<()> {
        let (settings, now) = (&self.settings, Timestamp::now());
        if !settings.url.as_ref().is_some_and(|url| url.contains('{')) {
            ensure!(self.fetch(self.url(now)?, host).await?, "it has no such file (403 or 404)");
            return Ok(());
        }
        let step = 60 * i64::from(settings.step_min);
        for back in 0..TIMES_TRIED {
            let time = Timestamp::from_second((now.as_second() / step - back) * step)?;
            if self.latest == Some(time) {
                return Ok(());
            }
            self.conditions.clear();
            if self.fetch(self.url(time)?, host).await? {
                self.latest = Some(time);
                return Ok(());
            }
        }
        Err(anyhow!("it has no file for any of the last {TIMES_TRIED} times (403 or 404)"))
    }

    /// Returns whether there is such a file.
    async fn fetch(&mut self, url: Url, host: &str) -> Result<bool> {
        let name = url[url::Position::BeforePath..url::Position::AfterPath].to_owned();
        let request =
            self.client.get(url).headers(self.key.clone()).headers(self.conditions.clone());
        let response = request.send().await.map_err(reqwest::Error::without_url)?;
        let (status, headers) = (response.status(), response.headers().clone());
        let seconds =
            headers.get(header::RETRY_AFTER).and_then(|value| value.to_str().ok()?.parse().ok());
        self.retry_after = Duration::from_secs(seconds.unwrap_or(0));
        match status {
            StatusCode::NOT_MODIFIED => return Ok(true),
            StatusCode::NOT_FOUND => return Ok(false),
            StatusCode::FORBIDDEN => {
                let answer = http::body(response, MAX_REFUSAL_BYTES).await.unwrap_or_default();
                return ensure_only_absent(&answer, !self.key.is_empty()).map(|()| false);
            }
            _ => ensure!(status.is_success(), "it answers {status}"),
        }
        let mut file = http::body(response, MAX_RADAR_BYTES).await?;
        if let Some(field) = &self.settings.follow {
            let answer: serde_json::Value = serde_json::from_slice(&file).unwrap_or_default();
            let address = answer[field]
                .as_str()
                .with_context(|| format!("its answer has no field {field:?}"))?;
            // The key is not for that server.
            let response =
                self.client.get(address).send().await.and_then(reqwest::Response::error_for_status);
            file =
                http::body(response.map_err(reqwest::Error::without_url)?, MAX_RADAR_BYTES).await?;
        }
        let name = name.rsplit('/').next().unwrap_or_default().into();
        // A server that ignores the conditions gives the same map until it has the next.
        if let Err(error) = self.handle.ingest(file.into(), name, host).await {
            ensure!(error.status == StatusCode::CONFLICT, error.detail);
        }

        let validators = [
            (header::ETAG, header::IF_NONE_MATCH),
            (header::LAST_MODIFIED, header::IF_MODIFIED_SINCE),
        ];
        let known = validators
            .into_iter()
            .filter_map(|(given, asked)| Some((asked, headers.get(given)?.clone())));
        self.conditions = known.collect();
        Ok(true)
    }
}

/// Judges an answer of 403. An object store says that, in XML, of a file that is not there yet. An
/// API such as KNMI's says it, in JSON, of a bad key or a spent quota. The answer is not quoted,
/// because it may repeat the key.
fn ensure_only_absent(answer: &[u8], has_key: bool) -> Result<()> {
    let answer = String::from_utf8_lossy(answer).to_lowercase();
    ensure!(
        !answer.contains("quota"),
        "it answers 403, because the key's quota is spent; raise poll_s, or use a key of your own"
    );
    let is_from_an_api =
        answer.trim_start().starts_with('{') || (has_key && !answer.contains("<error>"));
    ensure!(
        !is_from_an_api,
        "it answers 403, so the key is wrong or its quota is spent; check header_file"
    );
    Ok(())
}
