//! Polls each device by itself, so that a silent one delays no other, and reports what they say.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use anyhow::Result;
use futures_util::future::join_all;
use jiff::Timestamp;
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::{Instant, MissedTickBehavior, interval_at, sleep};

use crate::control::protocol::{LinkReport, Report};
use crate::daemon::Handle;
use crate::devices::snmp::{Connector, Device, Poll, PolledLinks};
use crate::model::network::SnmpTarget;

/// Readings that arrive within this time share one commit.
const GATHER: Duration = Duration::from_millis(250);

/// Polls are spread over their period, but a small mesh need not wait that long for its first.
const MAX_SPACING: Duration = Duration::from_millis(50);

/// It is well below the number of calls that may wait for the loop.
const MAX_POLLS_A_ROUND: usize = 512;

type Outcome = (SnmpTarget, Result<Poll>);

/// The devices' state, which the polling keeps and the API reads.
#[derive(Clone, Default)]
pub struct Devices(Arc<Mutex<PolledLinks>>);

impl Devices {
    pub fn lock(&self) -> MutexGuard<'_, PolledLinks> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The tasks end when the set is dropped.
pub fn poll_radios(handle: &Handle, links: PolledLinks) -> Result<JoinSet<()>> {
    let settings = &handle.deployment().config.snmp;
    let connector = Arc::new(Connector::new(settings, links.targets())?);
    let (period, count) = (settings.period(), links.targets().len().max(1));
    let spacing = (period / count as u32).min(MAX_SPACING);
    let (sender, outcomes) = mpsc::channel(MAX_POLLS_A_ROUND);
    let mut tasks = JoinSet::new();
    for (place, target) in links.targets().enumerate() {
        let (device, first) =
            (Device::new(connector.clone(), target.clone()), spacing * place as u32);
        tasks.spawn(poll(device, Instant::now() + first, period, sender.clone()));
    }
    *handle.devices.lock() = links;
    tasks.spawn(report(handle.clone(), outcomes));
    Ok(tasks)
}

async fn poll(mut device: Device, first: Instant, period: Duration, sender: mpsc::Sender<Outcome>) {
    let mut ticks = interval_at(first, period);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
    loop {
        ticks.tick().await;
        let poll = device.poll().await;
        if sender.send((device.target().clone(), poll)).await.is_err() {
            return;
        }
    }
}

async fn report(handle: Handle, mut outcomes: mpsc::Receiver<Outcome>) {
    let mut round = Vec::new();
    while outcomes.recv_many(&mut round, MAX_POLLS_A_ROUND).await > 0 {
        let is_keeping_up = round.len() < MAX_POLLS_A_ROUND / 2;
        let mut by_site: BTreeMap<String, Vec<LinkReport>> = BTreeMap::new();
        for (target, poll) in round.drain(..) {
            let findings = handle.devices.lock().take(&target, poll, Timestamp::now());
            for (site, link) in findings.reports {
                by_site.entry(site).or_default().push(link);
            }
            for event in findings.events {
                handle.record(event).await;
            }
        }
        // A reading that cannot be stored is soon replaced, and the status tells of the cause.
        let reports = by_site.into_iter().map(|(site, links)| Report::polled(site, links));
        join_all(reports.map(|report| handle.report(report))).await;
        if is_keeping_up {
            sleep(GATHER).await;
        }
    }
}
