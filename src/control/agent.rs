//! The agent of one site, as a state machine: it takes pushes, runs the driver, and reports.

mod drift;
mod state;

use std::time::Duration;

use super::protocol::{
    Abort, AgentStatus, DriverReport, LinkConfig, Push, Receipt, Report, SiteConfig,
};
use super::{Now, Refusal, Severity};
use drift::Drift;

/// What an agent stores.
pub type AgentState = state::AgentState<Vec<LinkConfig>>;

/// The time between two reports during a trial, which only a report can end.
const TRIAL_REPORT_PERIOD: Duration = Duration::from_secs(1);

/// The wait before a failed report or `apply` is tried again. For `apply` it doubles each time.
const FIRST_RETRY: Duration = Duration::from_secs(2);
const MAX_RETRY: Duration = Duration::from_secs(60);

pub enum Input {
    /// The time of [`Agent::next_timer`] has come.
    Tick,
    /// The controller asks for a report.
    Hello,
    /// Gets exactly one [`Action::Reply`].
    Push(Push),
    /// The outcome of [`Action::Store`].
    Stored(Result<(), String>),
    /// The outcome of [`Action::Apply`].
    Applied(Result<(), String>),
    /// The outcome of [`Action::ReadRadios`].
    RadiosRead(Result<DriverReport, String>),
    /// The outcome of [`Action::SendReport`].
    Reported(Result<Receipt, String>),
}

pub enum Action {
    /// Store it so that it outlasts a power cut. The next input must be [`Input::Stored`].
    Store(AgentState),
    Reply(Result<AgentStatus, Refusal>),
    /// Run `DRIVER apply`.
    Apply(SiteConfig),
    /// Run `DRIVER report`.
    ReadRadios,
    SendReport(Report),
    Log(Severity, String),
}

#[derive(Clone, Copy, PartialEq)]
enum Driver {
    Idle,
    Applying { generation: u64 },
    Reading,
}

#[derive(Clone, Copy)]
struct FailedApply {
    generation: u64,
    wait: Duration,
    retry_at: Duration,
}

/// Delivers the latest report. One that a newer report overtakes is not worth delivering.
#[derive(Default)]
struct Reporter {
    waiting: Option<Report>,
    is_sending: bool,
    error: Option<String>,
}

pub struct Agent {
    site: String,
    /// Names this run to the controller.
    run: String,
    report_every: Duration,
    state: AgentState,
    /// The state that a push asks for, until it is stored.
    pushed: Option<AgentState>,
    sequence: u64,
    /// The run of the controller that last answered a report.
    controller: Option<String>,
    driver: Driver,
    driver_error: Option<String>,
    failed_apply: Option<FailedApply>,
    next_reading: Duration,
    drift: Drift,
    reporter: Reporter,
    actions: Vec<Action>,
}

impl Agent {
    pub fn start(site: String, run: String, report_every: Duration, stored: AgentState) -> Agent {
        let mut state = stored;
        // The site may have rebooted, and the radios with it.
        state.forget_applied();
        Agent {
            site,
            run,
            report_every,
            state,
            pushed: None,
            sequence: 0,
            controller: None,
            driver: Driver::Idle,
            driver_error: None,
            failed_apply: None,
            next_reading: Duration::ZERO,
            drift: Drift::default(),
            reporter: Reporter::default(),
            actions: Vec::new(),
        }
    }

    pub fn handle(&mut self, now: Now, input: Input) -> Vec<Action> {
        match input {
            Input::Tick => {}
            Input::Hello => self.next_reading = Duration::ZERO,
            Input::Push(push) => self.receive_push(push, now),
            Input::Stored(result) => self.finish_storing(result),
            Input::Applied(result) => self.finish_applying(result, now),
            Input::RadiosRead(result) => self.finish_reading(result, now),
            Input::Reported(result) => self.finish_reporting(result, now),
        }
        // Nothing is acted on before it is stored.
        if !self.is_storing() {
            self.run_driver(now);
        }
        if !self.is_storing() {
            self.send_report();
        }
        std::mem::take(&mut self.actions)
    }

    /// The uptime at which the agent next has something to do, if no input comes before.
    pub fn next_timer(&self) -> Option<Duration> {
        (self.driver == Driver::Idle).then_some(self.next_reading)
    }

    fn is_storing(&self) -> bool {
        matches!(self.actions.last(), Some(Action::Store(_)))
    }

    fn receive_push(&mut self, push: Push, now: Now) {
        // After a refusal too, because a report tells the controller whom it is speaking to.
        self.next_reading = Duration::ZERO;
        match self.state_after(push, now) {
            Err(refusal) => self.actions.push(Action::Reply(Err(refusal))),
            Ok(state) if state == self.state => self.accept_push(),
            Ok(state) => {
                self.pushed = Some(state.clone());
                self.actions.push(Action::Store(state));
            }
        }
    }

    fn state_after(&self, push: Push, now: Now) -> Result<AgentState, Refusal> {
        let conflict = |detail: &str| Err(Refusal::Conflict(detail.into()));
        if push.config.site != self.site {
            let site = &self.site;
            return conflict(&format!("this is the agent of site {site:?}; check the url column"));
        }
        if self.controller.as_ref() != Some(&push.controller) {
            return conflict("this agent obeys only the controller that answers its reports");
        }
        if push.agent != self.run {
            return conflict("the push is for an earlier run of this agent");
        }
        let revert_after = Duration::try_from_secs_f64(push.revert_after_s)
            .map_err(|error| Refusal::Invalid(error.to_string()))?;
        let SiteConfig { generation, links, .. } = push.config;
        let mut state = self.state.clone();
        state
            .receive(generation, push.phase, links, revert_after, now.time)
            .map_err(Refusal::Conflict)?;
        Ok(state)
    }

    fn accept_push(&mut self) {
        let status = self.status();
        self.actions.push(Action::Reply(Ok(status)));
    }

    fn finish_storing(&mut self, result: Result<(), String>) {
        match (self.pushed.take(), result) {
            (Some(state), Ok(())) => {
                self.state = state;
                self.accept_push();
            }
            (Some(_), Err(cause)) => {
                self.actions.push(Action::Reply(Err(Refusal::Unavailable(cause))));
            }
            // A restart would make any other change again by itself, so losing it does no harm.
            (None, Err(cause)) => self.log(Severity::Warning, cause),
            (None, Ok(())) => {}
        }
    }

    fn change_state(&mut self, change: impl FnOnce(&mut AgentState)) {
        let before = self.state.clone();
        change(&mut self.state);
        let held = self.state.generations();
        if let Some(abort) = held.abort.filter(|_| before.generations().abort.is_none()) {
            let reason = match abort {
                Abort::NotConfirmed => "the controller did not confirm it in time",
                Abort::DriverFailed => "the driver failed",
            };
            let message = format!("going back from generation {}: {reason}", held.accepted);
            self.log(Severity::Warning, message);
        }
        if self.state != before {
            self.actions.push(Action::Store(self.state.clone()));
        }
    }

    /// A revert is the next thing that the driver does. It waits for no report and no controller.
    fn run_driver(&mut self, now: Now) {
        if self.state.is_on_trial() {
            self.change_state(|state| state.end_overdue_trial(now.time));
        }
        if self.driver != Driver::Idle || self.is_storing() {
            return;
        }
        if let Some(config) = self.config_to_apply(now) {
            self.state.forget_applied();
            self.driver = Driver::Applying { generation: config.generation };
            self.actions.push(Action::Apply(config));
        } else if now.uptime >= self.next_reading {
            // A hello or a push that comes during the reading asks for another.
            self.next_reading = Duration::MAX;
            self.driver = Driver::Reading;
            self.actions.push(Action::ReadRadios);
        }
    }

    fn config_to_apply(&self, now: Now) -> Option<SiteConfig> {
        let (generation, links) = self.state.to_apply()?;
        let is_backing_off = self
            .failed_apply
            .is_some_and(|failed| failed.generation == generation && now.uptime < failed.retry_at);
        let config = || SiteConfig { site: self.site.clone(), generation, links: links.clone() };
        (!is_backing_off).then(config)
    }

    fn finish_applying(&mut self, result: Result<(), String>, now: Now) {
        let Driver::Applying { generation } = self.driver else { return };
        (self.driver, self.next_reading) = (Driver::Idle, Duration::ZERO);
        let earlier = self.failed_apply.take().filter(|failed| failed.generation == generation);
        match &result {
            Ok(()) => {
                self.log(Severity::Info, format!("applied generation {generation}"));
                // Going back from a failed trial must not hide why it failed.
                if self.state.generations().abort.is_none() {
                    self.driver_error = None;
                }
            }
            Err(cause) => {
                let message = format!("cannot apply generation {generation}: {cause}");
                self.log(Severity::Warning, message);
                self.driver_error = Some(format!("apply: {cause}"));
                let wait = earlier.map_or(FIRST_RETRY, |failed| (2 * failed.wait).min(MAX_RETRY));
                let retry_at = now.uptime + wait;
                self.failed_apply = Some(FailedApply { generation, wait, retry_at });
            }
        }
        self.change_state(|state| state.applied(generation, result.is_ok()));
    }

    fn finish_reading(&mut self, result: Result<DriverReport, String>, now: Now) {
        self.driver = Driver::Idle;
        let (mut status, complete) = (self.status(), result.is_ok());
        let DriverReport { links, position } = match result {
            Ok(reading) => {
                status.error = self.repair_drift(&reading).or(status.error);
                reading
            }
            Err(cause) => {
                self.log(Severity::Warning, format!("cannot read the radios: {cause}"));
                status.error.get_or_insert(format!("report: {cause}"));
                DriverReport { links: Vec::new(), position: None }
            }
        };
        let site = self.site.clone();
        let report =
            Report { site, links, complete, agent: Some(status), position, is_polled: false };
        self.reporter.waiting = Some(report);

        let is_busy = self.state.to_apply().is_some() || self.state.is_on_trial();
        let period = match is_busy {
            true => self.report_every.min(TRIAL_REPORT_PERIOD),
            false => self.report_every,
        };
        self.next_reading = self.next_reading.min(now.uptime + period);
    }

    /// Has the configuration applied again if the radios have drifted from it, and says how they have.
    fn repair_drift(&mut self, reading: &DriverReport) -> Option<String> {
        let (generation, links) =
            self.state.wanted().filter(|_| self.state.to_apply().is_none())?;
        let difference = self.drift.check(generation, links, &reading.links)?;
        self.log(Severity::Warning, format!("applying the configuration again: {difference}"));
        self.state.forget_applied();
        Some(format!("drift: {difference}"))
    }

    fn send_report(&mut self) {
        if !self.reporter.is_sending
            && let Some(report) = self.reporter.waiting.take()
        {
            self.reporter.is_sending = true;
            self.actions.push(Action::SendReport(report));
        }
    }

    fn finish_reporting(&mut self, result: Result<Receipt, String>, now: Now) {
        self.reporter.is_sending = false;
        let error = result.as_ref().err().cloned();
        match result {
            Ok(receipt) => self.controller = Some(receipt.controller),
            // A report that arrived much later would pass for news of the present, so the radios
            // are read again for the next try.
            Err(_) => self.next_reading = self.next_reading.min(now.uptime + FIRST_RETRY),
        }
        match &error {
            _ if error == self.reporter.error => {}
            Some(cause) => {
                self.log(Severity::Warning, format!("cannot report to the controller: {cause}"));
            }
            None => self.log(Severity::Info, "the controller takes reports again".into()),
        }
        self.reporter.error = error;
    }

    fn status(&mut self) -> AgentStatus {
        self.sequence += 1;
        AgentStatus {
            run: self.run.clone(),
            sequence: self.sequence,
            generations: self.state.generations().clone(),
            error: self.driver_error.clone(),
        }
    }

    fn log(&mut self, severity: Severity, message: String) {
        self.actions.push(Action::Log(severity, message));
    }
}
