//! The shell around the controller. One loop feeds it inputs and carries out its actions.

mod advisor;
pub mod api;
mod background;
mod handle;
mod pusher;
mod reconfigure;
mod scene;
mod sources;
pub mod store;
pub mod systemd;
mod views;
mod webhooks;
mod workers;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use jiff::Timestamp;
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;
use tokio::time::{Instant, MissedTickBehavior, interval};
use tracing::{error, info, warn};

pub use handle::Handle;

use crate::control::records::Batch;
use crate::control::routers::{Visit, VisitOutcome};
use crate::control::{
    Action, Change, CommitFailure, Controller, Event, Input, Now, Refusal, Reply, Request,
    RequestId, Severity,
};
use crate::devices::routers;
use crate::devices::snmp::PolledLinks;
use crate::files::config::Deployment;
use crate::transport::keys::{self, Keys};
use advisor::{Advisor, Findings};
use handle::{Call, Question, Replier};
use pusher::Pusher;
use reconfigure::Setup;
use sources::Devices;
use store::Store;
use views::{Status, View};

/// How often timers are looked at when nothing arrives.
const TICK: Duration = Duration::from_millis(200);

/// Calls that may wait for the loop. Beyond them the API says that it is busy.
const MAX_WAITING_CALLS: usize = 4096;

/// Calls in one turn. More would share a commit, but their answers would then crowd out the status.
const MAX_CALLS_A_TURN: usize = 1024;

pub struct Daemon {
    controller: Controller,
    advisor: Advisor,
    store: Store,
    pusher: Pusher,
    /// Planning and visits to routers, each of which ends in an input for the controller.
    jobs: JoinSet<Input>,
    studying: JoinSet<Result<Findings>>,
    background: JoinSet<()>,
    polling: JoinSet<()>,
    started: Instant,

    handle: Handle,
    calls: mpsc::Receiver<Call>,
    next_request: RequestId,
    repliers: BTreeMap<RequestId, Replier>,
    /// These are answered at the end of the turn, after the status has been brought up to date.
    replies: Vec<(RequestId, Result<Reply, Refusal>)>,
    questions: Vec<Question>,

    setup: watch::Sender<Setup>,
    /// It replaces `setup` once the controller has stored the change.
    proposed_setup: Option<Setup>,
    status: watch::Sender<Arc<Status>>,
    status_made_for: Option<Duration>,
    /// Touched whenever events are stored.
    events: watch::Sender<()>,
}

/// Why the loop woke up.
enum Wakeup {
    Calls(Vec<Call>),
    Input(Box<Input>),
    Studied(Box<Result<Findings>>),
}

impl Daemon {
    /// Opens the database and carries on where the last run left off.
    pub async fn open(deployment: Deployment, keys: Option<Keys>) -> Result<Daemon> {
        workers::start_thread_pool();
        let store = Store::open(&deployment.config.database).await?;
        let setup = Setup::new(reconfigure::with_stored_edits(deployment, &store).await?, keys)?;
        let (managed, stored) = (setup.deployment.managed.clone(), store.load().await?);
        let now = Now { time: Timestamp::now(), uptime: Duration::ZERO };
        let controller = Controller::start(managed, stored, keys::random_hex()?, now)?;
        let (advisor, devices) = (Advisor::default(), Devices::default());

        let view = View {
            controller: controller.state(),
            deployment: &setup.deployment,
            advisor: &advisor,
            devices: &devices,
        };
        let status = watch::Sender::new(Arc::new(view.status()));
        let (setup, events) = (watch::Sender::new(setup), watch::Sender::new(()));
        let (caller, calls) = mpsc::channel(MAX_WAITING_CALLS);
        let handle = Handle::new(
            store.clone(),
            devices,
            caller,
            status.subscribe(),
            setup.subscribe(),
            events.subscribe(),
        );
        Ok(Daemon {
            controller,
            advisor,
            store,
            pusher: Pusher::default(),
            jobs: JoinSet::new(),
            studying: JoinSet::new(),
            background: background::start(&handle).await?,
            polling: sources::poll_radios(&handle, PolledLinks::new(&handle.deployment().network))?,
            started: Instant::now(),
            handle,
            calls,
            next_request: 0,
            repliers: BTreeMap::new(),
            replies: Vec::new(),
            questions: Vec::new(),
            setup,
            proposed_setup: None,
            status,
            status_made_for: None,
            events,
        })
    }

    pub fn handle(&self) -> Handle {
        self.handle.clone()
    }

    pub async fn run(mut self, shutdown: impl Future<Output = ()>) {
        let mut shutdown = std::pin::pin!(shutdown);
        let mut ticks = interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                () = &mut shutdown => break,
                wakeup = self.next_wakeup() => self.take(wakeup).await,
                _ = ticks.tick() => {}
            }
            while let Some(delivery) = self.pusher.try_next() {
                self.feed(Input::Delivered(delivery)).await;
            }
            self.feed(Input::Tick).await;
            self.start_study();
            self.publish_status();
            self.answer_callers();
        }
        self.background.shutdown().await;
        self.polling.shutdown().await;
        self.feed(Input::Stop).await;
        self.store.close().await;
    }

    async fn next_wakeup(&mut self) -> Wakeup {
        let mut calls = Vec::new();
        tokio::select! {
            _ = self.calls.recv_many(&mut calls, MAX_CALLS_A_TURN) => Wakeup::Calls(calls),
            Some(Ok(input)) = self.jobs.join_next() => Wakeup::Input(Box::new(input)),
            Some(Ok(findings)) = self.studying.join_next() => Wakeup::Studied(Box::new(findings)),
            delivery = self.pusher.next() => Wakeup::Input(Box::new(Input::Delivered(delivery))),
        }
    }

    async fn take(&mut self, wakeup: Wakeup) {
        match wakeup {
            Wakeup::Calls(calls) => {
                for call in calls {
                    self.take_call(call).await;
                }
            }
            Wakeup::Input(input) => self.feed(*input).await,
            Wakeup::Studied(findings) => {
                for input in self.advisor.finish_study(*findings, self.started.elapsed()) {
                    self.feed(input).await;
                }
            }
        }
    }

    async fn take_call(&mut self, call: Call) {
        match call {
            Call::Request(request, replier) => self.submit(request, replier).await,
            Call::Reconfigure(setup, event, replier) => {
                self.reconfigure(*setup, event, replier).await
            }
            Call::Event(event) => self.feed(Input::Event(event)).await,
            Call::Read(question) => self.questions.push(question),
        }
    }

    async fn submit(&mut self, request: Request, replier: Replier) {
        self.next_request += 1;
        self.repliers.insert(self.next_request, replier);
        self.feed(Input::Request(self.next_request, request)).await;
    }

    async fn reconfigure(&mut self, setup: Setup, event: Event, replier: Replier) {
        let (old, new) = (self.handle.deployment(), setup.deployment.clone());
        let (managed, edits) = (new.managed.clone(), serde_json::json!(new.edits));
        let is_reload = event == Event::Reloaded;
        self.proposed_setup = Some(setup);
        self.submit(Request::Change(Change::Reconfigure { managed, edits, event }), replier).await;
        self.proposed_setup = None;
        if !Arc::ptr_eq(&self.handle.deployment(), &new) {
            return;
        }
        // A study names links by their indexes in the old network.
        (self.advisor, self.studying) = (Advisor::default(), JoinSet::new());
        self.restart_polling(is_reload).await;
        if !background::serve_both(&old.config, &new.config) {
            match background::start(&self.handle).await {
                Ok(tasks) => self.background = tasks,
                Err(error) => {
                    self.feed(Input::Event(Event::RadarFailed { cause: format!("{error:#}") }))
                        .await
                }
            }
        }
    }

    /// A reload may bring new secrets, which the settings do not show.
    async fn restart_polling(&mut self, is_reload: bool) {
        let links = PolledLinks::new(&self.handle.deployment().network);
        if !is_reload && self.handle.devices.lock().is_like(&links) {
            return;
        }
        match sources::poll_radios(&self.handle, links) {
            Ok(tasks) => self.polling = tasks,
            Err(error) => {
                self.feed(Input::Event(Event::ReloadFailed { cause: format!("{error:#}") })).await
            }
        }
    }

    fn start_visit(&mut self, visit: Visit) {
        let settings = self.handle.deployment().config.routers.clone();
        self.jobs.spawn(async move {
            let result = routers::visit(&visit.router, &visit.changes, &settings).await;
            let result = result.map_err(|error| format!("{error:#}"));
            Input::Visited(Box::new(VisitOutcome { visit, result }))
        });
    }

    /// Gives the controller one input, and carries out all that follows from it.
    async fn feed(&mut self, input: Input) {
        let mut actions = VecDeque::from(self.controller.handle(self.now(), input));
        while let Some(action) = actions.pop_front() {
            match action {
                Action::Commit(batch) => {
                    let outcome = Input::Committed(self.commit(*batch).await);
                    actions.extend(self.controller.handle(self.now(), outcome));
                }
                Action::Reply(id, reply) => self.replies.push((id, reply)),
                Action::Send(message) => self.pusher.send(*message, &self.setup.borrow()),
                Action::Visit(visit) => self.start_visit(*visit),
                Action::Plan(job) => {
                    self.jobs.spawn_blocking(move || {
                        let result = workers::at_low_priority(|| job.run());
                        Input::Planned(Box::new(result.unwrap_or_else(|panic| job.failed(panic))))
                    });
                }
                Action::MoveSites(positions) => {
                    drop(tokio::spawn(self.handle().move_sites(positions)))
                }
                Action::Log(event) => log(&event),
            }
        }
    }

    fn now(&self) -> Now {
        Now { time: Timestamp::now(), uptime: self.started.elapsed() }
    }

    async fn commit(&mut self, batch: Batch) -> Result<(), Box<CommitFailure>> {
        if let Err(error) = self.store.commit(&batch).await {
            if self.controller.state().database_error().is_none() {
                error!("cannot write to the database, so nothing is pushed: {error:#}");
            }
            self.status_made_for = None;
            return Err(Box::new(CommitFailure { batch, cause: format!("{error:#}") }));
        }
        if let Some(setup) = self.proposed_setup.take() {
            self.setup.send_replace(setup);
        }
        if !batch.events.is_empty() {
            self.events.send_replace(());
        }
        Ok(())
    }

    fn start_study(&mut self) {
        if let Some(study) =
            self.advisor.start_study(self.controller.state(), &self.handle.deployment())
        {
            self.studying.spawn_blocking(move || workers::at_low_priority(|| study.run())?);
        }
    }

    fn with_view<T>(&self, look: impl FnOnce(&View) -> T) -> T {
        let deployment = &self.handle.deployment();
        look(&View {
            controller: self.controller.state(),
            deployment,
            advisor: &self.advisor,
            devices: &self.handle.devices,
        })
    }

    fn publish_status(&mut self) {
        let decided_at = self.controller.state().decided_at();
        if std::mem::replace(&mut self.status_made_for, decided_at)
            .is_none_or(|made| Some(made) != decided_at)
        {
            self.status.send_replace(Arc::new(self.with_view(|view| view.status())));
        }
    }

    fn answer_callers(&mut self) {
        for (id, reply) in self.replies.drain(..) {
            // An error says only that the caller has gone.
            let _ = self.repliers.remove(&id).map(|replier| replier.send(reply));
        }
        for question in std::mem::take(&mut self.questions) {
            self.with_view(question);
        }
    }
}

fn log(event: &Event) {
    let description = event.describe();
    let (site, message) = (description.site.as_deref(), description.message);
    match description.severity {
        Severity::Info => info!(site, "{message}"),
        Severity::Warning => warn!(site, "{message}"),
    }
}
