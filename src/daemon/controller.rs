//! The daemon's one loop. Each turn it takes what has arrived, lets [`Core`] decide, stores the
//! result, and only then answers and pushes.

mod chores;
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
mod scene;
mod setup;
mod topology;
mod views;
mod webhooks;

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use jiff::Timestamp;
use tokio::sync::{mpsc, watch};
use tokio::task::{JoinError, JoinSet};
use tokio::time::{Instant, MissedTickBehavior, interval};
use tracing::{error, info};

pub use handle::{Handle, Ingested};
pub use operator::RulesView;
pub use scene::Margins;
pub use topology::{MAX_TOPOLOGY_BYTES, Taken};
pub use views::{LinkView, Risks, SiteView, Status};

use self::core::{Core, Now};
use crate::daemon::store::Store;
use crate::files::config::{Deployment, Edits};
use crate::transport::keys::Keys;
use courier::Courier;
use handle::{Reply, Request};
use setup::{EDITS_KEY, Setup};

/// How often timers are looked at when nothing arrives.
const TICK: Duration = Duration::from_millis(200);

/// Requests that may wait for the loop. Beyond them the API says that it is busy.
const QUEUE: usize = 4096;

/// Requests in one turn. More would share a commit, but their answers would then crowd out the status.
const AT_ONCE: usize = 1024;

pub struct Controller {
    core: Core,
    store: Store,
    handle: Handle,
    requests: mpsc::Receiver<Request>,
    status: watch::Sender<Arc<Status>>,
    setup: watch::Sender<Setup>,
    /// Touched whenever events are stored.
    events: watch::Sender<()>,
    courier: Courier,
    planning: JoinSet<Result<cycle::Outcome>>,
    surveying: JoinSet<Result<resilience::Findings>>,
    /// The core's timers count from this.
    started: Instant,
    chores: JoinSet<()>,
}

/// Runs a long job on a thread that gives way to the API's.
fn in_background<T: Send>(job: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    let humbly = || {
        // Only Linux has a priority for each thread. Without it the job runs all the same.
        if cfg!(target_os = "linux") {
            let _ = rustix::process::nice(10);
        }
        job()
    };
    std::thread::scope(|scope| scope.spawn(humbly).join())
        .unwrap_or_else(|_| Err(anyhow::anyhow!("it broke down, which is a bug")))
}

/// A job's panic is one more way for it to fail.
fn joined<T>(result: Result<Result<T>, JoinError>) -> Result<T> {
    result?
}

impl Controller {
    /// Opens the database and takes up where the last run left off.
    pub async fn open(mut model: Deployment, keys: Option<Keys>) -> Result<Controller> {
        let store = Store::open(&model.config.database).await?;
        if let Some(edits) =
            store.state::<Edits>(EDITS_KEY).await?.filter(|edits| *edits != model.edits)
        {
            match model.edited(edits) {
                Ok(edited) => model = edited,
                Err(error) => error!(
                    "the sites that were changed over the API no longer fit the files, and are left out: {error:#}"
                ),
            }
        }
        let setup = Setup { model: Arc::new(model), keys: keys.map(Arc::new) };
        let mut core = Core::recover(setup.model.clone(), &store, Duration::ZERO).await?;
        core.announce();
        let courier = Courier::new(&setup.model, setup.keys.clone())?;
        let (status, setup, events) = (
            watch::Sender::new(Arc::new(core.status())),
            watch::Sender::new(setup),
            watch::Sender::new(()),
        );
        let (sender, requests) = mpsc::channel(QUEUE);
        let handle = Handle::new(
            store.clone(),
            sender,
            status.subscribe(),
            setup.subscribe(),
            events.subscribe(),
        );
        let (planning, surveying, chores) =
            (JoinSet::new(), JoinSet::new(), chores::start(&handle).await?);
        Ok(Controller {
            core,
            store,
            handle,
            requests,
            status,
            setup,
            events,
            courier,
            planning,
            surveying,
            started: Instant::now(),
            chores,
        })
    }

    /// Whatever is under way names sites and links by their places in the old network, so it is dropped.
    async fn take_up(&mut self, setup: Setup) -> Result<()> {
        let mut core =
            Core::recover(setup.model.clone(), &self.store, self.core.now.uptime).await?;
        self.courier = Courier::new(&setup.model, setup.keys.clone())?;
        let keeps_chores = chores::serve_both(&self.core.model.config, &setup.model.config);
        core.inherit(&mut self.core);
        self.core = core;
        (self.planning, self.surveying) = (JoinSet::new(), JoinSet::new());
        self.setup.send_replace(setup);
        if !keeps_chores {
            self.chores = chores::start(&self.handle).await?;
        }
        Ok(())
    }

    pub fn handle(&self) -> Handle {
        self.handle.clone()
    }

    pub async fn run(mut self, shutdown: impl Future<Output = ()>) {
        let mut shutdown = std::pin::pin!(shutdown);
        let mut tick = interval(TICK);
        tick.set_missed_tick_behavior(MissedTickBehavior::Delay);

        let (mut requests, mut decided) = (Vec::new(), Instant::now());
        loop {
            let (mut planned, mut surveyed, mut delivered) = (None, None, None);
            tokio::select! {
                () = &mut shutdown => break,
                _ = self.requests.recv_many(&mut requests, AT_ONCE) => {}
                Some(outcome) = self.planning.join_next() => planned = Some(outcome),
                Some(findings) = self.surveying.join_next() => surveyed = Some(findings),
                delivery = self.courier.next() => delivered = Some(delivery),
                _ = tick.tick() => {}
            }
            let core = &mut self.core;
            core.set_clock(Now { time: Timestamp::now(), uptime: self.started.elapsed() });
            let has_planned = planned.is_some();
            if let Some(outcome) = planned {
                core.finish_cycle(joined(outcome));
            }
            if let Some(findings) = surveyed {
                core.finish_survey(joined(findings));
            }
            for delivery in
                delivered.into_iter().chain(std::iter::from_fn(|| self.courier.try_next()))
            {
                core.delivered(delivery);
            }
            let replies: Vec<Reply> = requests.drain(..).map(|request| request(core)).collect();
            // Deciding looks at every site and link, so under a flood of reports a city does it less often.
            let size = core.network().sites().len() + core.network().links().len();
            let is_due = size < 5000
                || has_planned
                || decided.elapsed() >= Duration::from_micros(4 * size as u64);
            if is_due {
                core.advance();
                if let Some(job) = core.start_cycle() {
                    self.planning.spawn_blocking(move || in_background(|| job.run()));
                }
                if let Some(job) = core.start_survey() {
                    self.surveying.spawn_blocking(move || in_background(job));
                }
            }

            let stored = self.commit().await;
            let next = self.core.next.take_if(|_| stored);
            let is_renewed = next.is_some();
            if let Some(setup) = next
                && let Err(error) = self.take_up(setup).await
            {
                self.core.event(
                    "reload_failed",
                    None,
                    format!("cannot take up the change: {error:#}"),
                );
            }
            if is_due || is_renewed || !stored {
                self.status.send_replace(Arc::new(self.core.status()));
                decided = Instant::now();
            }
            replies.into_iter().for_each(|reply| reply(stored));
            // An order that a restart would not remember must not leave.
            if is_due && !is_renewed && stored && self.core.is_pushing() {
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
                if std::mem::take(&mut core.batch).has_events() {
                    self.events.send_replace(());
                }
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
