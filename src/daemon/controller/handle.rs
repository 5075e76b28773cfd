//! How the API and the radar sources reach the loop.

use std::sync::Arc;

use axum::body::Bytes;
use axum::http::StatusCode;
use jiff::{SignedDuration, Timestamp};
use serde::Serialize;
use tokio::sync::{Mutex, Semaphore, mpsc, oneshot, watch};

use super::Core;
use super::setup::Setup;
use super::views::Status;
use crate::daemon::store::Store;
use crate::files::config::Deployment;
use crate::transport::http::ApiError;
use crate::weather::radar::{self, Hints};

/// Runs inside the loop, and gives back what to do once the turn is stored, or has failed to be.
pub type Request = Box<dyn FnOnce(&mut Core) -> Reply + Send>;
pub type Reply = Box<dyn FnOnce(bool) + Send>;

/// How far a map's time may be ahead of the clock. One from further ahead would pass for the
/// latest until that time came.
const CLOCK_TOLERANCE: SignedDuration = SignedDuration::from_hours(1);

#[derive(Clone)]
pub struct Handle {
    pub store: Store,
    setup: watch::Receiver<Setup>,
    events: watch::Receiver<()>,
    pub(super) changing: Arc<Mutex<()>>,
    requests: mpsc::Sender<Request>,
    status: watch::Receiver<Arc<Status>>,
    /// Maps are decoded one at a time, which bounds the memory that they take.
    decoder: Arc<Semaphore>,
    /// So are questions that take planning to answer, which leaves a core to the loop.
    worker: Arc<Semaphore>,
    /// Keeps two sources' maps from overtaking each other.
    intake: Arc<Mutex<()>>,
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
        requests: mpsc::Sender<Request>,
        status: watch::Receiver<Arc<Status>>,
        setup: watch::Receiver<Setup>,
        events: watch::Receiver<()>,
    ) -> Handle {
        Handle {
            setup,
            events,
            changing: Arc::default(),
            store,
            requests,
            status,
            decoder: Arc::new(Semaphore::new(1)),
            worker: Arc::new(Semaphore::new(1)),
            intake: Arc::default(),
        }
    }

    pub fn setup(&self) -> Setup {
        self.setup.borrow().clone()
    }

    pub fn model(&self) -> Arc<Deployment> {
        self.setup.borrow().model.clone()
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

    /// As of the loop's last turn. It never waits.
    pub fn status(&self) -> Arc<Status> {
        self.status.borrow().clone()
    }

    /// Also tells whether the turn was stored.
    pub(super) async fn send<T: Send + 'static>(
        &self,
        act: impl FnOnce(&mut Core) -> T + Send + 'static,
    ) -> Result<(T, bool), ApiError> {
        let (sender, answer) = oneshot::channel();
        let request: Request = Box::new(|core| {
            let value = act(core);
            // An error says only that the caller has gone.
            Box::new(|stored| drop(sender.send((value, stored))))
        });
        self.requests
            .try_send(request)
            .map_err(|_| ApiError::unavailable("the controller is too busy; try again"))?;
        answer.await.map_err(|_| ApiError::unavailable("the controller is stopping"))
    }

    pub async fn read<T: Send + 'static>(
        &self,
        look: impl FnOnce(&Core) -> T + Send + 'static,
    ) -> Result<T, ApiError> {
        Ok(self.send(|core| look(core)).await?.0)
    }

    /// Succeeds only once the change is stored.
    pub async fn write<T: Send + 'static>(
        &self,
        change: impl FnOnce(&mut Core) -> Result<T, ApiError> + Send + 'static,
    ) -> Result<T, ApiError> {
        match self.send(change).await? {
            (Ok(_), false) => {
                Err(ApiError::unavailable("the database cannot be written; see the status"))
            }
            (result, _) => result,
        }
    }

    /// For a source, which has nobody else to tell.
    pub(super) async fn event(&self, kind: &'static str, message: String) {
        let unqueued = message.clone();
        if self.send(move |core| core.event(kind, None, message)).await.is_err() {
            tracing::warn!("{unqueued}");
        }
    }

    /// Runs a long computation apart from the loop.
    pub async fn work<T: Send + 'static>(
        &self,
        job: impl FnOnce() -> anyhow::Result<T> + Send + 'static,
    ) -> Result<T, ApiError> {
        in_turn(&self.worker, job).await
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
            (hints.name, hints.made) =
                (name, Timestamp::from_second(Timestamp::now().as_second()).ok());
            Ok(file)
        };
        self.ingest_with(read, source).await
    }

    pub(super) async fn ingest_with(
        &self,
        read: impl FnOnce(&mut Hints) -> anyhow::Result<Bytes> + Send + 'static,
        source: &str,
    ) -> Result<Ingested, ApiError> {
        let model = self.model();
        let decode = move || {
            let mut options = model.radar_options()?;
            radar::decode(&read(&mut options.hints)?, &options)
        };
        self.take_map(in_turn(&self.decoder, decode).await?, source).await
    }

    /// Stores a map, and has the loop plan with it. One that is no news is a conflict.
    pub async fn take_map(&self, map: radar::RainMap, source: &str) -> Result<Ingested, ApiError> {
        let _one_at_a_time = self.intake.lock().await;
        let now = Timestamp::now();
        let is_ahead =
            |time| self.model().config.radar.max_age_s > 0 && time > now + CLOCK_TOLERANCE;
        if is_ahead(map.time) {
            return Err(ApiError::unprocessable(format!(
                "the map is for {}, but the clock says {now:.0}",
                map.time
            )));
        }
        let not_news =
            |why| ApiError::new(StatusCode::CONFLICT, format!("the map for {} {why}", map.time));
        // One that was taken while the clock ran ahead must not keep the true ones out.
        let latest =
            self.status().radar.as_ref().map(|radar| radar.time).filter(|&time| !is_ahead(time));
        if let Some(latest) = latest.filter(|&latest| latest > map.time) {
            return Err(not_news(format!("is older than the latest, for {latest}")));
        }
        if !self.store.save_map(&map, source, now).await.map_err(ApiError::unavailable)? {
            return Err(not_news("is a duplicate of one that is already stored".into()));
        }
        let ingested = Ingested { time: map.time, rows: map.grid.rows, cols: map.grid.cols };
        let source = source.to_owned();
        self.send(move |core| core.take_map(map, &source)).await?;
        Ok(ingested)
    }
}

async fn in_turn<T: Send + 'static>(
    queue: &Arc<Semaphore>,
    job: impl FnOnce() -> anyhow::Result<T> + Send + 'static,
) -> Result<T, ApiError> {
    let turn =
        tokio::time::timeout(std::time::Duration::from_secs(20), queue.clone().acquire_owned())
            .await;
    let turn = turn
        .map_err(|_| ApiError::unavailable("the controller is too busy; try again"))?
        .map_err(ApiError::unavailable)?;
    // The job holds the turn, since it runs on even if its caller hangs up.
    let done = tokio::task::spawn_blocking(move || (job(), turn).0).await;
    done.map_err(ApiError::unprocessable)?.map_err(ApiError::unprocessable)
}
