//! The tasks that run beside the loop: sources, webhooks and housekeeping.

use std::time::Duration;

use anyhow::Result;
use jiff::{SignedDuration, Timestamp};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep};

use super::Handle;
use super::sources::{Poller, Watcher};
use super::store::{Pruner, Retention};
use crate::files::config::Config;

/// Whether tasks that were started for one set of settings also serve another.
pub fn serve_both(a: &Config, b: &Config) -> bool {
    (&a.radar, &a.topology, &a.webhooks, a.interval_s)
        == (&b.radar, &b.topology, &b.webhooks, b.interval_s)
}

/// They end when the set is dropped.
pub async fn start(handle: &Handle) -> Result<JoinSet<()>> {
    let (mut tasks, deployment) = (JoinSet::new(), handle.deployment());
    let Config { radar, topology, webhooks, interval_s, .. } = &deployment.config;
    if let Some(dir) = &radar.dir {
        tasks.spawn(Watcher::open(dir, handle.clone()).await?.run());
    }
    if radar.url.is_some() {
        let period = Duration::from_secs_f64(radar.poll_s.unwrap_or(interval_s.min(60.0)));
        tasks.spawn(Poller::new(period, handle.clone())?.run());
    }
    if let Some(url) = &topology.url {
        tasks.spawn(
            handle.clone().poll_topology(url.clone(), Duration::from_secs_f64(topology.poll_s)),
        );
    }
    for hook in webhooks {
        tasks.spawn(handle.clone().call_webhook(hook.clone(), handle.store.last_event().await?));
    }
    tasks.spawn(prune(handle.clone()));
    Ok(tasks)
}

async fn prune(handle: Handle) {
    let (started, began) = (Timestamp::now(), Instant::now());
    let mut pruner = Pruner::new(handle.store.clone());
    loop {
        // A clock that jumps ahead must not take the history with it.
        let latest = started + began.elapsed() + SignedDuration::from_hours(1);
        let Config { keep_days, keep_reports, keep_log_mb, .. } = handle.deployment().config;
        let keep = Retention { days: keep_days, rows: keep_reports, log_mb: keep_log_mb };
        if let Err(error) = pruner.prune(Timestamp::now().min(latest), keep).await {
            tracing::warn!("cannot delete old history: {error:#}");
        }
        sleep(Duration::from_secs(60)).await;
    }
}
