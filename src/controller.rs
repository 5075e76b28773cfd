//! The daemon's one loop. Each turn it takes what has arrived, lets [`Core`] decide, stores the
//! result, and only then answers and pushes.

mod core;
mod courier;
mod cycle;
mod folder;
mod handle;
mod levels;
mod operator;
mod poller;
mod reports;
mod resilience;
mod views;

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use jiff::{SignedDuration, Timestamp};
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;
use tokio::time::{Instant, MissedTickBehavior, interval};
use tracing::{error, info, warn};

pub use handle::Handle;

use self::core::{Core, Now};
use crate::config::Model;
use crate::keys::Keys;
use crate::store::Store;
use courier::Courier;
use handle::{Reply, Request};

/// How often timers are looked at when nothing arrives.
const TICK: Duration = Duration::from_millis(200);

/// Requests that may wait for the loop. Beyond them the API says that it is busy.
const QUEUE: usize = 4096;

pub struct Controller {
    core: Core,
    store: Store,
    handle: Handle,
    requests: mpsc::Receiver<Request>,
    status: watch::Sender<Arc<views::Status>>,
    courier: Courier,
    started: Instant,
    /// Sources and housekeeping, which end with the controller.
    chores: JoinSet<()>,
}

impl Controller {
    /// Opens the database and takes up where the last run left off.
    pub async fn open(model: Model, keys: Option<Keys>) -> Result<Controller> {
        let (model, keys) = (Arc::new(model), keys.map(Arc::new));
        let store = Store::open(&model.config.database).await?;
        let now = Now { time: Timestamp::now(), uptime: Duration::ZERO };
        let core = Core::recover(model.clone(), &store, now).await?;
        let (status, latest) = watch::channel(Arc::new(core.status()));
        let (sender, requests) = mpsc::channel(QUEUE);
        let handle = Handle::new(model.clone(), keys.clone(), store.clone(), sender, latest);

        let mut chores = JoinSet::new();
        let radar = &model.config.radar;
        if let Some(dir) = &radar.dir {
            chores.spawn(folder::Watcher::open(dir, handle.clone()).await?.run());
        }
        if radar.url.is_some() {
            let period =
                Duration::from_secs_f64(radar.poll_s.unwrap_or(model.config.interval_s.min(60.0)));
            chores.spawn(poller::Poller::new(period, handle.clone())?.run());
        }
        if model.config.keep_days > 0 {
            chores.spawn(prune(store.clone(), model.config.keep_days));
        }
        let courier = Courier::new(&model, keys)?;
        Ok(Controller {
            core,
            store,
            handle,
            requests,
            status,
            courier,
            started: Instant::now(),
            chores,
        })
    }

    pub fn handle(&self) -> Handle {
        self.handle.clone()
    }

    pub async fn run(mut self, shutdown: impl Future<Output = ()>) {
        let mut shutdown = std::pin::pin!(shutdown);
        let mut tick = interval(TICK);
        tick.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let (mut planning, mut surveying) = (JoinSet::new(), JoinSet::new());
        let mut requests = Vec::new();
        loop {
            let (mut planned, mut surveyed, mut delivered) = (None, None, None);
            tokio::select! {
                () = &mut shutdown => break,
                _ = self.requests.recv_many(&mut requests, QUEUE) => {}
                Some(outcome) = planning.join_next() => planned = Some(outcome),
                Some(findings) = surveying.join_next() => surveyed = Some(findings),
                delivery = self.courier.next() => delivered = Some(delivery),
                _ = tick.tick() => {}
            }
            let core = &mut self.core;
            core.now = Now { time: Timestamp::now(), uptime: self.started.elapsed() };
            if let Some(outcome) = planned {
                core.finish_cycle(outcome.map_err(anyhow::Error::from).and_then(|outcome| outcome));
            }
            if let Some(findings) = surveyed {
                core.finish_survey(
                    findings.map_err(anyhow::Error::from).and_then(|findings| findings),
                );
            }
            for delivery in
                delivered.into_iter().chain(std::iter::from_fn(|| self.courier.try_next()))
            {
                core.delivered(delivery);
            }
            let replies: Vec<Reply> = requests.drain(..).map(|request| request(core)).collect();
            core.advance();
            if let Some(job) = core.start_cycle() {
                planning.spawn_blocking(move || job.run());
            }

            if let Some(job) = core.start_survey() {
                surveying.spawn_blocking(job);
            }

            let stored = self.commit().await;
            self.status.send_replace(Arc::new(self.core.status()));
            replies.into_iter().for_each(|reply| reply(stored));
            // An order that a restart would not remember must not leave.
            if stored && self.core.is_pushing() {
                self.courier.dispatch(&mut self.core);
            }
        }
        self.chores.shutdown().await;
        self.core.event("stopped", None, "the controller is stopping".into());
        self.commit().await;
        self.store.close().await;
    }

    /// What fails to be stored stays in the batch for the next turn.
    async fn commit(&mut self) -> bool {
        let core = &mut self.core;
        if core.batch.is_empty() {
            return true;
        }
        match self.store.commit(&core.batch).await {
            Ok(()) => {
                core.batch = Default::default();
                if let Some(cause) = core.database_error.take() {
                    info!("the database works again");
                    core.event(
                        "database_recovered",
                        None,
                        format!("the database works again after: {cause}"),
                    );
                }
                true
            }
            Err(cause) => {
                core.batch.shed();
                if core.database_error.replace(format!("{cause:#}")).is_none() {
                    error!("cannot write to the database, so nothing is pushed: {cause:#}");
                }
                false
            }
        }
    }
}

async fn prune(store: Store, keep_days: u16) {
    let mut hourly = interval(Duration::from_secs(3600));
    loop {
        hourly.tick().await;
        let cutoff = Timestamp::now() - SignedDuration::from_hours(24 * i64::from(keep_days));
        if let Err(error) = store.prune(cutoff).await {
            warn!("cannot delete old history: {error:#}");
        }
    }
}
