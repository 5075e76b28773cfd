//! The core node: the real controller, with a database in memory.

use std::collections::VecDeque;
use std::sync::Arc;

use anyhow::Result;

use crate::control::records::{Batch, Stored};
use crate::control::{
    Action, CommitFailure, Controller, ControllerState, Event, Input, ManagedNetwork, Message, Now,
    PlanJob, Refusal, Reply, Request, RequestId,
};
use crate::weather::radar::MAPS_USED;

/// What leaves the core node.
pub enum Output {
    Reply(RequestId, Result<Reply, Refusal>),
    Send(Message),
}

pub struct CoreNode {
    /// What its files say.
    files: Arc<ManagedNetwork>,
    /// `None` while it is not running.
    controller: Option<Controller>,
    starts: u32,
    database: Stored,
    is_database_failing: bool,
    /// It finishes at the next step.
    planning: Vec<PlanJob>,
    events: Vec<Event>,
    outputs: Vec<Output>,
}

impl CoreNode {
    pub fn new(files: Arc<ManagedNetwork>, now: Now) -> Result<CoreNode> {
        let mut node = CoreNode {
            files,
            controller: None,
            starts: 0,
            database: Stored::default(),
            is_database_failing: false,
            planning: Vec::new(),
            events: Vec::new(),
            outputs: Vec::new(),
        };
        node.start(now)?;
        Ok(node)
    }

    /// Starts the controller from the database, unless it runs.
    pub fn start(&mut self, now: Now) -> Result<()> {
        if self.controller.is_none() {
            self.starts += 1;
            let (files, stored) = (self.files.clone(), self.database.clone());
            self.controller = Some(Controller::start(files, stored, self.starts.to_string(), now)?);
        }
        Ok(())
    }

    pub fn controller(&self) -> Option<&ControllerState> {
        self.controller.as_ref().map(Controller::state)
    }

    pub fn request(&mut self, id: RequestId, request: Request, now: Now) {
        self.feed(Input::Request(id, request), now);
    }

    pub fn finish_planning(&mut self, now: Now) {
        for job in std::mem::take(&mut self.planning) {
            self.feed(Input::Planned(Box::new(job.run())), now);
        }
    }

    pub fn take_outputs(&mut self) -> Vec<Output> {
        std::mem::take(&mut self.outputs)
    }

    /// The events that were stored since the last call.
    pub fn take_events(&mut self) -> Vec<Event> {
        std::mem::take(&mut self.events)
    }

    /// Gives the controller one input, if it runs, and carries out all that follows from it.
    pub fn feed(&mut self, input: Input, now: Now) {
        let Some(mut controller) = self.controller.take() else { return };
        let mut actions = VecDeque::from(controller.handle(now, input));
        while let Some(action) = actions.pop_front() {
            match action {
                Action::Commit(batch) => {
                    let outcome = Input::Committed(self.commit(*batch));
                    actions.extend(controller.handle(now, outcome));
                }
                Action::Reply(id, reply) => self.outputs.push(Output::Reply(id, reply)),
                Action::Send(message) => self.outputs.push(Output::Send(*message)),
                Action::Plan(job) => self.planning.push(*job),
                // Simulated drivers report no positions.
                Action::Visit(_) | Action::MoveSites(_) | Action::Log(_) => {}
            }
        }
        self.files = controller.state().managed().clone();
        self.controller = Some(controller);
    }

    /// Keeps what a restart needs, and no history.
    fn commit(&mut self, batch: Batch) -> Result<(), Box<CommitFailure>> {
        if self.is_database_failing {
            return Err(Box::new(CommitFailure { batch, cause: "the disk is full".into() }));
        }
        let Batch { events, maps, mut plans, outages, observations, state: new, .. } = batch;
        let stored = &mut self.database;
        stored.observations.extend(observations);
        for outage in outages {
            stored.open_outages.retain(|open| open.site != outage.site);
            stored.open_outages.extend(outage.until.is_none().then_some(outage));
        }
        stored.latest_plan = plans.pop().or(stored.latest_plan.take());
        stored.maps.extend(maps.into_iter().map(|record| record.map));
        stored.maps.drain(..stored.maps.len().saturating_sub(MAPS_USED));
        let state = &mut stored.state;
        state.rollout = new.rollout.or(state.rollout.take());
        state.overrides = new.overrides.or(state.overrides.take());
        state.levels = new.levels.or(state.levels.take());
        state.planned_for = new.planned_for.or(state.planned_for);
        state.services = new.services.or(state.services);
        state.exposed_sites = new.exposed_sites.or(state.exposed_sites.take());
        self.events.extend(events.into_iter().map(|(_, event)| event));
        Ok(())
    }
}

/// Mishaps.
#[cfg(test)]
impl CoreNode {
    pub fn crash(&mut self) {
        self.controller = None;
        self.planning.clear();
    }

    pub fn set_database_failing(&mut self, is_failing: bool) {
        self.is_database_failing = is_failing;
    }

    pub fn database(&self) -> &Stored {
        &self.database
    }

    pub fn restore_backup(&mut self, backup: Stored) {
        self.database = backup;
    }
}
