//! The program on each site: takes orders, runs the driver, and reports.

mod drift;
mod driver;
mod routes;
mod state_file;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use jiff::Timestamp;
use tokio::sync::{Mutex, Notify, watch};
use tokio::time::{Instant, sleep};
use tracing::{info, warn};
use url::Url;

pub use driver::{Driver, Program};

use crate::control::protocol::{self, AgentStatus, LinkConfig, Receipt, Report, SiteConfig};
use crate::control::rollout::{Keeper, Phase};
use crate::transport::http;
use crate::transport::keys::SiteKey;
use drift::Drift;
use state_file::StateFile;

/// Between two reports during a trial, which only a report can end.
const TRIAL_PERIOD: Duration = Duration::from_secs(1);

/// Before a failed report or `apply` is tried again. For `apply` it doubles up to a minute.
const RETRY: Duration = Duration::from_secs(2);

pub const REPORT_TIMEOUT: Duration = Duration::from_secs(5);

pub struct Options {
    pub site: String,
    pub controller: Url,
    pub state_dir: PathBuf,
    pub report_every: Duration,
    pub client: reqwest::Client,
    pub key: Option<SiteKey>,
}

pub struct Agent {
    options: Options,
    run: String,
    file: StateFile,
    state: Mutex<State>,
    wake: Notify,
}

#[derive(Default)]
struct State {
    keeper: Keeper<Vec<LinkConfig>>,
    sequence: u64,
    error: Option<String>,
    /// The run of the controller that last answered a report.
    controller: Option<String>,
}

impl Agent {
    pub fn open(options: Options) -> Result<Arc<Agent>> {
        let (file, mut keeper) = StateFile::open(&options.state_dir, &options.site)?;
        // The site may have rebooted, and the radios with it.
        keeper.doubt();
        let state = Mutex::new(State { keeper, ..State::default() });
        Ok(Arc::new(Agent {
            options,
            run: protocol::random_hex()?,
            file,
            state,
            wake: Notify::new(),
        }))
    }

    /// Runs until it is dropped. A slow controller never delays the driver, and so never a revert.
    pub async fn run(&self, driver: impl Driver) {
        let (reports, latest) = watch::channel(None);
        tokio::join!(self.drive(driver, reports), self.send(latest));
    }

    fn status(&self, state: &mut State) -> AgentStatus {
        state.sequence += 1;
        let standing = state.keeper.standing().clone();
        AgentStatus {
            run: self.run.clone(),
            sequence: state.sequence,
            standing,
            error: state.error.clone(),
        }
    }

    /// For changes that a restart would repeat by itself, so that failing to store one is no harm.
    async fn update(&self, change: impl FnOnce(&mut Keeper<Vec<LinkConfig>>)) {
        let mut state = self.state.lock().await;
        let before = state.keeper.clone();
        change(&mut state.keeper);
        if let Some(why) =
            state.keeper.standing().abort.filter(|_| before.standing().abort.is_none())
        {
            warn!("going back from generation {}: {why:?}", before.standing().accepted);
        }
        if state.keeper != before
            && let Err(error) = self.file.write(&state.keeper).await
        {
            warn!("{error:#}");
        }
    }

    async fn drive(&self, driver: impl Driver, reports: watch::Sender<Option<Report>>) {
        let mut drift = Drift::default();
        // The generation that failed, how long it was made to wait, and until when.
        let mut failure: Option<(u64, Duration, Instant)> = None;
        loop {
            self.update(|keeper| keeper.tick(Timestamp::now())).await;
            let pending = self.pending().await;
            let failed = failure.filter(|failure| {
                pending.as_ref().is_some_and(|config| config.generation == failure.0)
            });
            if let Some(config) =
                pending.filter(|_| failed.is_none_or(|(.., until)| Instant::now() >= until))
            {
                let wait =
                    failed.map_or(RETRY, |(_, wait, _)| (wait * 2).min(Duration::from_secs(60)));
                let succeeded = self.apply(&driver, &config).await;
                failure = (!succeeded).then(|| (config.generation, wait, Instant::now() + wait));
                // A failed trial is undone before anything else.
                continue;
            }
            reports.send_replace(Some(self.read(&driver, &mut drift).await));

            let state = self.state.lock().await;
            let standing = state.keeper.standing();
            let is_busy = state.keeper.to_apply().is_some()
                || (standing.phase == Phase::Try && standing.abort.is_none());
            drop(state);
            let period = self.options.report_every;
            tokio::select! {
                () = sleep(if is_busy { period.min(TRIAL_PERIOD) } else { period }) => {}
                () = self.wake.notified() => {}
            }
        }
    }

    async fn pending(&self) -> Option<SiteConfig> {
        let state = self.state.lock().await;
        let (generation, links) = state.keeper.to_apply()?;
        Some(SiteConfig { site: self.options.site.clone(), generation, links: links.clone() })
    }

    async fn apply(&self, driver: &impl Driver, config: &SiteConfig) -> bool {
        self.state.lock().await.keeper.doubt();
        let result = driver.apply(config).await;
        match &result {
            Ok(()) => info!("applied generation {}", config.generation),
            Err(error) => warn!("cannot apply generation {}: {error:#}", config.generation),
        }
        let mut state = self.state.lock().await;
        // Going back from a failed trial must not hide why it failed.
        let earlier = state.error.take().filter(|_| state.keeper.standing().abort.is_some());
        state.error = result.as_ref().err().map(|error| format!("apply: {error:#}")).or(earlier);
        drop(state);
        self.update(|keeper| keeper.applied(config.generation, result.is_ok())).await;
        result.is_ok()
    }

    async fn read(&self, driver: &impl Driver, drift: &mut Drift) -> Report {
        let reading = driver.report().await;
        let mut state = self.state.lock().await;
        let mut status = self.status(&mut state);
        let site = self.options.site.clone();
        match reading {
            Ok(reading) => {
                let running = state.keeper.wanted().filter(|_| state.keeper.to_apply().is_none());
                if let Some(difference) = running
                    .and_then(|(generation, links)| drift.check(generation, links, &reading.links))
                {
                    warn!("applying the configuration again: {difference}");
                    status.error = Some(format!("drift: {difference}"));
                    state.keeper.doubt();
                }
                Report {
                    site,
                    links: reading.links,
                    complete: true,
                    agent: Some(status),
                    position: reading.position,
                }
            }
            Err(error) => {
                warn!("cannot read the radios: {error:#}");
                status.error.get_or_insert(format!("report: {error:#}"));
                Report {
                    site,
                    links: Vec::new(),
                    complete: false,
                    agent: Some(status),
                    position: None,
                }
            }
        }
    }

    /// Delivers the latest report; one that a newer overtakes is not worth delivering.
    async fn send(&self, mut latest: watch::Receiver<Option<Report>>) {
        let url = protocol::route(&self.options.controller, protocol::REPORTS_ROUTE);
        let mut last_error = None;
        loop {
            tokio::select! {
                _ = latest.changed() => {}
                () = sleep(RETRY), if last_error.is_some() => {}
            }
            let mut request =
                self.options.client.post(url.clone()).json(&*latest.borrow_and_update());
            if let Some(key) = &self.options.key {
                request = request.bearer_auth(key.token().expose());
            }
            let receipt =
                async { Ok(protocol::from_json::<Receipt>(&http::exchange(request).await?)?) };
            let error = match receipt.await {
                anyhow::Result::<Receipt>::Ok(receipt) => {
                    self.state.lock().await.controller = Some(receipt.controller);
                    None
                }
                Err(error) => Some(format!("{error:#}")),
            };
            match &error {
                _ if error == last_error => {}
                Some(error) => warn!("cannot report to the controller: {error}"),
                None => info!("the controller takes reports again"),
            }
            last_error = error;
        }
    }
}
