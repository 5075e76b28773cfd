//! How far a rollout has come, and what it is waiting for.

use serde::Serialize;
use utoipa::ToSchema;

use super::Rollout;
use super::moves::MoveSummary;
use crate::control::Event;
use crate::model::network::{LinkKey, SiteIx};
use crate::model::units::counted;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Stage {
    /// The sites have confirmed the plan, or there is none.
    Done,
    Running,
    /// Nothing more can be done for now.
    Blocked,
    Paused,
}

/// A change that the plan asks for and that is not under way.
#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
#[schema(as = Leftover)]
pub struct PendingChange {
    pub a: String,
    pub b: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id: Option<String>,
    pub change: LinkChange,
    pub reason: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[schema(as = Change)]
pub enum LinkChange {
    /// Set the link up, or aim it anew.
    Add,
    Drop,
}

#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
pub struct HeldSite {
    pub site: String,
    pub reason: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
pub struct Progress {
    pub stage: Stage,
    pub moves: Vec<MoveSummary>,
    pub left: Vec<PendingChange>,
    /// The sites that have not confirmed their latest configuration.
    pub waiting_for: Vec<String>,
    /// Those of them that are overdue.
    #[serde(skip)]
    overdue: Vec<String>,
    /// The sites that nothing is pushed to.
    pub held: Vec<HeldSite>,
    /// The links that work although their aim disagrees with their sites' positions.
    pub positions_disputed: Vec<LinkKey>,
}

impl Progress {
    /// What keeps the rollout from finishing, in one line.
    pub fn obstacles(&self) -> String {
        let links = self.left.first().map(|PendingChange { a, b, reason, .. }| {
            format!("{} left, such as {a}–{b}: {reason}", counted(self.left.len(), "change"))
        });
        let waiting = self.overdue.first().map(|site| {
            format!("waiting for {}, such as {site}", counted(self.overdue.len(), "site"))
        });
        let held = self.held.first().map(|HeldSite { site, reason }| {
            format!("{} held, such as {site}: {reason}", counted(self.held.len(), "site"))
        });
        [links, waiting, held].into_iter().flatten().collect::<Vec<_>>().join("; ")
    }
}

/// What the events so far have told of the rollout.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Announced {
    Done,
    Running { was_blocked: bool },
    Blocked,
}

impl Rollout {
    pub(super) fn announce_stage(&mut self) {
        let was_blocked =
            matches!(self.announced, Announced::Blocked | Announced::Running { was_blocked: true });
        // A new cost is confirmed within moments, and is not worth an event.
        let is_only_repricing = self.is_idle() && self.pending.is_empty();
        self.announced = match (self.announced, self.stage()) {
            (Announced::Done, Stage::Done) | (Announced::Blocked, Stage::Blocked) => return,
            (Announced::Done, Stage::Running) if is_only_repricing => return,
            (_, Stage::Running | Stage::Paused) => Announced::Running { was_blocked },
            (_, Stage::Blocked) => {
                self.events.push(Event::RolloutBlocked { obstacles: self.progress().obstacles() });
                Announced::Blocked
            }
            (_, Stage::Done) => {
                self.events.extend(was_blocked.then_some(Event::RolloutRecovered));
                self.events.push(Event::RolloutDone);
                Announced::Done
            }
        };
    }

    fn unsettled_sites(&self) -> impl Iterator<Item = SiteIx> {
        let is_unsettled = |&site: &SiteIx| self.target.is_some() && !self.sites[site].is_settled();
        self.network.site_ixs().filter(is_unsettled)
    }

    pub fn stage(&self) -> Stage {
        // A site that has only just been given a new cost blocks nothing.
        let has_obstacle = || {
            !self.pending.is_empty()
                || self.unconfirmed_since.keys().any(|&site| self.is_unresponsive(site))
        };
        if self.paused {
            Stage::Paused
        } else if self.is_idle()
            && self.pending.is_empty()
            && self.unsettled_sites().next().is_none()
        {
            Stage::Done
        } else if self.is_stalled() && has_obstacle() {
            Stage::Blocked
        } else {
            Stage::Running
        }
    }

    pub fn progress(&self) -> Progress {
        let network = &self.network;
        let held = |site: SiteIx| {
            let reason = self.hold(site)?.into();
            Some(HeldSite { site: network.id(site).into(), reason })
        };
        let overdue = self.unconfirmed_since.keys().filter(|&&site| self.is_unresponsive(site));
        Progress {
            stage: self.stage(),
            moves: self.moves.iter().map(|active| active.summary(network)).collect(),
            left: self.pending.clone(),
            waiting_for: self.unsettled_sites().map(|site| network.id(site).into()).collect(),
            overdue: overdue.map(|&site| network.id(site).into()).collect(),
            held: network.site_ixs().filter_map(held).collect(),
            positions_disputed: self.disputed.iter().map(|&link| network.key(link)).collect(),
        }
    }
}
