//! The shell around a site's agent: it stores its state, runs the driver, and speaks HTTP.

mod driver;
mod routes;
mod state_file;

use std::collections::VecDeque;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use axum::Router;
use jiff::Timestamp;
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};
use tracing::{info, warn};
use url::Url;

pub use driver::Driver;

use crate::control::agent::{Action, Agent, Input};
use crate::control::protocol::{self, AgentStatus, Receipt, Report};
use crate::control::{Now, Refusal, Severity};
use crate::transport::http;
use crate::transport::keys::{self, SiteKey};
use state_file::StateFile;

pub const REPORT_TIMEOUT: Duration = Duration::from_secs(5);

/// Requests that may wait for the loop. A controller sends one at a time.
const MAX_WAITING_CALLS: usize = 16;

/// An input from the controller, and where to send the reply if it gets one.
type Call = (Input, oneshot::Sender<Result<AgentStatus, Refusal>>);

pub struct Options {
    pub site: String,
    pub controller: Url,
    pub state_dir: PathBuf,
    pub report_every: Duration,
    pub client: reqwest::Client,
    pub key: Option<SiteKey>,
    pub driver: Driver,
}

pub struct Shell {
    agent: Agent,
    options: Arc<Options>,
    file: StateFile,
    started: Instant,
    calls: mpsc::Receiver<Call>,
    /// The driver and the report that are under way. A slow controller never delays the driver,
    /// and so never delays a revert.
    tasks: JoinSet<Input>,
}

impl Shell {
    /// Also returns the routes that the controller calls.
    pub fn open(options: Options) -> Result<(Shell, Router)> {
        let (file, stored) = StateFile::open(&options.state_dir, &options.site)?;
        let agent =
            Agent::start(options.site.clone(), keys::random_hex()?, options.report_every, stored);
        let (options, (caller, calls)) = (Arc::new(options), mpsc::channel(MAX_WAITING_CALLS));
        let routes = routes::routes(options.clone(), caller);
        Ok((
            Shell { agent, options, file, started: Instant::now(), calls, tasks: JoinSet::new() },
            routes,
        ))
    }

    /// Runs until it is dropped.
    pub async fn run(mut self) {
        loop {
            let timer = self.agent.next_timer().map(|uptime| self.started + uptime);
            tokio::select! {
                Some((input, replier)) = self.calls.recv() => {
                    if let Some(reply) = self.feed(input).await {
                        // An error in sending says only that the caller has gone.
                        let _ = replier.send(reply);
                    }
                }
                Some(Ok(input)) = self.tasks.join_next() => drop(self.feed(input).await),
                () = sleep_until(timer.unwrap_or(self.started)), if timer.is_some() => {
                    self.feed(Input::Tick).await;
                }
            }
        }
    }

    /// Gives the agent one input, carries out all that follows, and returns the reply if there is one.
    async fn feed(&mut self, input: Input) -> Option<Result<AgentStatus, Refusal>> {
        let mut actions = VecDeque::from(self.agent.handle(self.now(), input));
        let mut reply = None;
        while let Some(action) = actions.pop_front() {
            let options = self.options.clone();
            match action {
                Action::Store(state) => {
                    let outcome = Input::Stored(as_text(self.file.write(state).await));
                    actions.extend(self.agent.handle(self.now(), outcome));
                }
                Action::Reply(answer) => reply = Some(answer),
                Action::Apply(config) => {
                    self.tasks.spawn(async move {
                        Input::Applied(as_text(options.driver.apply(&config).await))
                    });
                }
                Action::ReadRadios => {
                    self.tasks.spawn(async move {
                        Input::RadiosRead(as_text(options.driver.report().await))
                    });
                }
                Action::SendReport(report) => {
                    self.tasks.spawn(async move {
                        Input::Reported(as_text(send(&options, &report).await))
                    });
                }
                Action::Log(Severity::Info, message) => info!("{message}"),
                Action::Log(Severity::Warning, message) => warn!("{message}"),
            }
        }
        reply
    }

    fn now(&self) -> Now {
        Now { time: Timestamp::now(), uptime: self.started.elapsed() }
    }
}

async fn send(options: &Options, report: &Report) -> Result<Receipt> {
    let url = protocol::route(&options.controller, protocol::REPORTS_ROUTE);
    let mut request = options.client.post(url).json(report);
    if let Some(key) = &options.key {
        request = request.bearer_auth(key.token().expose());
    }
    Ok(protocol::from_json(&http::exchange(request).await?)?)
}

fn as_text<T>(result: Result<T>) -> Result<T, String> {
    result.map_err(|error| format!("{error:#}"))
}
