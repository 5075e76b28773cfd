//! What goes into the controller, and what comes out.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::sync::Arc;

use super::health::Service;
use super::plans::PlanResult;
use super::protocol::{Command, Receipt, Report};
use super::records::{Batch, StoredPlan};
use super::routers::{Visit, VisitOutcome};
use super::{Delivery, Event, ManagedNetwork, Message, PlanJob};
use crate::model::geo::Position;
use crate::model::network::LinkKey;
use crate::weather::radar::RainMap;

/// The shell's own number for a request, which comes back with the reply.
pub type RequestId = u64;

pub enum Input {
    /// Act on the inputs so far and on the timers. A shell sends it after each group of inputs,
    /// and a few times a second when there are none.
    Tick,
    /// Gets exactly one [`Action::Reply`].
    Request(RequestId, Request),
    /// The outcome of [`Action::Commit`].
    Committed(Result<(), Box<CommitFailure>>),
    /// The outcome of [`Action::Send`].
    Delivered(Box<Delivery>),
    /// The outcome of [`Action::Visit`].
    Visited(Box<VisitOutcome>),
    /// The outcome of [`Action::Plan`].
    Planned(Box<PlanResult>),
    /// How well the service locations are covered, as a state and in words.
    Coverage(Service, String),
    /// Something that happened in the shell, for the history.
    Event(Event),
    /// The shell is about to stop.
    Stop,
}

pub enum Request {
    Report(Report),
    Change(Change),
}

pub enum Change {
    RadarMap {
        map: Arc<RainMap>,
        source: String,
    },
    LinkState(LinkStateDump),
    Command {
        command: Command,
        /// The stored plan that the command names, if it names one.
        plan: Option<Arc<StoredPlan>>,
        by: String,
    },
    /// The settings were read again, or a site was added, moved or removed.
    Reconfigure {
        managed: Arc<ManagedNetwork>,
        /// The edits that made this network from the files. They are stored, and not read here.
        edits: serde_json::Value,
        event: Event,
    },
}

/// A routing daemon's view of the whole mesh, by site id.
#[derive(Clone, Debug, Default)]
pub struct LinkStateDump {
    pub sites: BTreeSet<String>,
    /// False if it lists only the links that routes use, so that a missing one may well be up.
    pub is_complete: bool,
    pub links_up: Vec<[String; 2]>,
    /// Whether each is up, for the pairs whose several links the dump tells apart.
    pub parallel_links: BTreeMap<LinkKey, bool>,
}

pub enum Action {
    /// Store all of it or none. The next input must be [`Input::Committed`].
    Commit(Box<Batch>),
    Reply(RequestId, Result<Reply, Refusal>),
    /// Send a push or a hello to an agent.
    Send(Box<Message>),
    /// Read a router that has no agent, and perhaps set its costs.
    Visit(Box<Visit>),
    /// Run the job, on another thread if it must not hold up other inputs.
    Plan(Box<PlanJob>),
    /// Mobile sites have reported these positions. Answer with [`Change::Reconfigure`].
    MoveSites(Vec<(String, Position)>),
    Log(Event),
}

pub struct CommitFailure {
    pub batch: Batch,
    pub cause: String,
}

#[derive(Clone, Debug)]
pub enum Reply {
    Receipt(Receipt),
    /// What was done, in words.
    Done(String),
}

/// Why a request had no effect.
#[derive(Clone, Debug, PartialEq)]
pub enum Refusal {
    /// It is wrong in itself.
    Invalid(String),
    /// It does not fit the present state.
    Conflict(String),
    /// It may succeed later.
    Unavailable(String),
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Refusal::Invalid(detail) | Refusal::Conflict(detail) | Refusal::Unavailable(detail)) =
            self;
        f.write_str(detail)
    }
}
