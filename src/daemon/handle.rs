//! How the API and the background tasks reach the loop.

use std::ops::Deref;
use std::sync::Arc;

use axum::body::Bytes;
use jiff::Timestamp;
use serde::Serialize;
use tokio::sync::{Mutex, OwnedMutexGuard, mpsc, oneshot, watch};

use super::reconfigure::Setup;
use super::sources::Devices;
use super::store::Store;
use super::views::{Status, View};
use super::workers::{Worker, too_busy};
use crate::control::protocol::{Receipt, Report};
use crate::control::{Change, Event, Refusal, Reply, Request};
use crate::files::config::Deployment;
use crate::transport::http::ApiError;
use crate::transport::keys::Keys;
use crate::weather::radar::{Hints, RainMap, Series, Warnings};

pub type Replier = oneshot::Sender<Result<Reply, Refusal>>;
pub type Question = Box<dyn FnOnce(&View) + Send + Sync>;

pub enum Call {
    Request(Request, Replier),
    Reconfigure(Box<Setup>, Event, Replier),
    Event(Event),
    Read(Question),
}

/// Each request clones it several times, so it is a single pointer.
#[derive(Clone)]
pub struct Handle(Arc<Channels>);

impl Deref for Handle {
    type Target = Channels;
    fn deref(&self) -> &Channels {
        &self.0
    }
}

pub struct Channels {
    pub store: Store,
    pub(super) devices: Devices,
    calls: mpsc::Sender<Call>,
    status: watch::Receiver<Arc<Status>>,
    setup: watch::Receiver<Setup>,
    events: watch::Receiver<()>,
    reconfiguring: Arc<Mutex<()>>,
    /// The warnings that are already logged. A service's maps would repeat them every few minutes.
    map_warnings: Mutex<Warnings>,
    /// Maps are decoded one at a time, which bounds the memory that they take.
    decoder: Worker,
    /// Questions that take planning are answered one at a time, which leaves a core to the loop.
    worker: Worker,
}

#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct Ingested {
    pub time: Timestamp,
    /// Of the part around the network.
    pub rows: usize,
    pub cols: usize,
}

impl Handle {
    pub(super) fn new(
        store: Store,
        devices: Devices,
        calls: mpsc::Sender<Call>,
        status: watch::Receiver<Arc<Status>>,
        setup: watch::Receiver<Setup>,
        events: watch::Receiver<()>,
    ) -> Handle {
        let (reconfiguring, map_warnings, decoder, worker) = Default::default();
        Handle(Arc::new(Channels {
            store,
            devices,
            calls,
            status,
            setup,
            events,
            reconfiguring,
            map_warnings,
            decoder,
            worker,
        }))
    }

    pub fn setup(&self) -> Setup {
        self.setup.borrow().clone()
    }

    pub fn keys(&self) -> Option<Arc<Keys>> {
        self.setup.borrow().keys.clone()
    }

    pub fn deployment(&self) -> Arc<Deployment> {
        self.setup.borrow().deployment.clone()
    }

    /// As of the loop's last turn. It never waits.
    pub fn status(&self) -> Arc<Status> {
        self.status.borrow().clone()
    }

    /// Waits until there are any.
    pub async fn events_after(&self, id: i64) -> anyhow::Result<Vec<serde_json::Value>> {
        let mut stored = self.events.clone();
        loop {
            stored.mark_unchanged();
            let events = self.store.events_after(id).await?;
            if !events.is_empty() {
                return Ok(events);
            }
            stored.changed().await?;
        }
    }

    async fn call<T>(&self, call: impl FnOnce(oneshot::Sender<T>) -> Call) -> Result<T, ApiError> {
        let (sender, answer) = oneshot::channel();
        self.calls.try_send(call(sender)).map_err(|_| too_busy())?;
        answer.await.map_err(|_| ApiError::unavailable("the controller is stopping"))
    }

    /// Looks at the controller between two turns of the loop.
    pub async fn read<T: Send + 'static>(
        &self,
        look: impl FnOnce(&View) -> T + Send + Sync + 'static,
    ) -> Result<T, ApiError> {
        // An error in sending says only that the caller has gone.
        self.call(|sender| Call::Read(Box::new(|view| drop(sender.send(look(view)))))).await
    }

    /// Succeeds only once the report is stored.
    pub async fn report(&self, report: Report) -> Result<Receipt, ApiError> {
        match self.call(|replier| Call::Request(Request::Report(report), replier)).await?? {
            Reply::Receipt(receipt) => Ok(receipt),
            Reply::Done(_) => {
                Err(ApiError::unavailable("the report got no receipt, which is a bug"))
            }
        }
    }

    /// Succeeds only once the change is stored, and returns what was done in words.
    pub async fn change(&self, change: Change) -> Result<String, ApiError> {
        match self.call(|replier| Call::Request(Request::Change(change), replier)).await?? {
            Reply::Done(done) => Ok(done),
            Reply::Receipt(_) => Ok(String::new()),
        }
    }

    /// Setups are replaced one at a time, each made from the last.
    pub(super) async fn replace_setup(
        &self,
        event: Event,
        make: impl FnOnce(Setup) -> anyhow::Result<Setup> + Send + 'static,
    ) -> Result<(), ApiError> {
        let turn = self.reconfiguring.clone().lock_owned().await;
        let old = self.setup();
        let new = Box::new(self.work(move || make(old)).await?);
        // On a task of its own, so that a caller who hangs up does not end the turn early.
        let handle = self.clone();
        let submit = async move |_turn: OwnedMutexGuard<()>| {
            Ok(handle.call(|replier| Call::Reconfigure(new, event, replier)).await?.map(drop)?)
        };
        tokio::spawn(submit(turn)).await.map_err(ApiError::unavailable)?
    }

    /// For a background task, which has nobody else to tell.
    pub(super) async fn record(&self, event: Event) {
        // An error says only that the daemon is stopping.
        let _ = self.calls.send(Call::Event(event)).await;
    }

    /// Runs a long computation apart from the loop.
    pub async fn work<T: Send + 'static>(
        &self,
        job: impl FnOnce() -> anyhow::Result<T> + Send + 'static,
    ) -> Result<T, ApiError> {
        self.worker.run(job).await
    }

    /// Decodes a radar file and takes in its map.
    /// Its `name` may hold its time; failing that, it counts as made on arrival.
    pub async fn ingest(
        &self,
        file: Bytes,
        name: String,
        source: &str,
    ) -> Result<Ingested, ApiError> {
        let read = move |hints: &mut Hints| {
            hints.name = name;
            hints.made = Timestamp::from_second(Timestamp::now().as_second()).ok();
            Ok(file)
        };
        self.ingest_with(read, source).await
    }

    pub(super) async fn ingest_with(
        &self,
        read: impl FnOnce(&mut Hints) -> anyhow::Result<Bytes> + Send + 'static,
        source: &str,
    ) -> Result<Ingested, ApiError> {
        let deployment = self.deployment();
        let decode = move || {
            let mut options = deployment.radar_options()?;
            Series::latest_in(&read(&mut options.hints)?, &options)
        };
        let (map, warnings) = self.decoder.run(decode).await?;
        for cause in warnings {
            if self.map_warnings.lock().await.insert(cause) {
                self.record(Event::MapWarning { cause }).await;
            }
        }
        self.take_map(Arc::new(map), source).await
    }

    /// Stores a map, and has the controller plan with it. One that is no news is a conflict.
    pub async fn take_map(&self, map: Arc<RainMap>, source: &str) -> Result<Ingested, ApiError> {
        let ingested = Ingested { time: map.time, rows: map.grid.rows, cols: map.grid.cols };
        self.change(Change::RadarMap { map, source: source.into() }).await?;
        Ok(ingested)
    }
}
