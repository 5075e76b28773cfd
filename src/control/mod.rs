//! The controller's and the agent's state machines, and the messages between them.
//!
//! Nothing here reads a clock or does I/O. A shell passes in inputs with the time, and carries
//! out the actions that come back. The daemon, the agent program and the simulator are such shells.

pub mod agent;
mod contacts;
mod controller;
mod costs;
mod down_sites;
mod event;
pub mod health;
mod journal;
mod managed;
mod messages;
mod mobile;
mod observed;
mod operator;
mod outages;
mod plans;
mod polled_ends;
pub mod protocol;
mod radar_maps;
pub mod records;
pub mod rollout;
pub mod routers;
mod safety;
mod signals;

use std::time::Duration;

use jiff::Timestamp;

pub use contacts::{Delivery, Message};
pub use controller::{Controller, State as ControllerState};
pub use event::{Details, Event, Severity};
pub use managed::{ManagedNetwork, Mode, Settings};
pub use messages::{
    Action, Change, CommitFailure, Input, LinkStateDump, Refusal, Reply, Request, RequestId,
};
pub use outages::{Cause, Outage};
pub use plans::PlanJob;
#[cfg(test)]
pub use safety::SafetyRule;

/// One moment, on both of a machine's clocks.
#[derive(Clone, Copy, Debug)]
pub struct Now {
    /// The time of day, for what is stored or compared with a radar map's time.
    pub time: Timestamp,
    /// The time since the program started, for timers. Setting the clock does not disturb it.
    pub uptime: Duration,
}
