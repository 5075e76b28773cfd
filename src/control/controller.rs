//! The whole controller, as one state machine. It passes each input to the parts that it concerns.
//!
//! ```text
//! Request(Report) ─> queued ─┐
//! Request(Change) ─> applied ┼─> Commit ─> Committed(Ok)  ─> reports apply; replies and pushes leave
//! Tick ────────────> decided ┘           └> Committed(Err) ─> the change is undone; both are refused
//! ```

mod agents;
mod changes;
mod decide;
mod link_state;
mod routers;

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;

use super::contacts::Contacts;
use super::costs::{self, RouteCosts};
use super::down_sites::DownSites;
use super::health::{LinkHealth, Service, ServiceStates};
use super::journal::{self, Journal};
use super::mobile::MobileSites;
use super::observed::ObservedMesh;
use super::operator::Overrides;
use super::outages::SiteOutages;
use super::plans::Plans;
use super::polled_ends::PolledEnds;
use super::radar_maps::RadarMaps;
use super::records::Stored;
use super::rollout::Rollout;
use super::routers::Routers;
use super::safety::SafetyRule;
use super::signals::SignalLevels;
use super::{
    Action, Change, CommitFailure, Event, Input, ManagedNetwork, Now, Reply, Request, RequestId,
};
use crate::model::network::{LinkIx, Network, PerLink, SiteIx};
use crate::planning::Rules;
use crate::weather::fade_alarm::FadeAlarms;

/// The two clocks drift apart by far less than this between two inputs, unless one was set.
const CLOCK_JUMP_S: f64 = 60.0;

pub struct Controller {
    state: State,
    /// The state from before the change that is being committed, and the request that asked for it.
    undo: Option<(RequestId, Box<State>)>,
}

/// The parts. Each owns its own state, and none knows this struct.
#[derive(Clone)]
pub struct State {
    managed: Arc<ManagedNetwork>,
    /// Names this run to the agents.
    run: String,
    now: Now,
    /// When it last decided. `None` if it is to do so at the next tick.
    decided_at: Option<Duration>,
    journal: Journal,

    radar: RadarMaps,
    health: LinkHealth,
    polled_ends: PolledEnds,
    signals: SignalLevels,
    fade_alarms: FadeAlarms,
    contacts: Contacts,
    attendance: Arc<link_state::Attendance>,
    mobile_sites: MobileSites,
    overrides: Overrides,

    observed: ObservedMesh,
    down_sites: DownSites,
    outages: SiteOutages,
    services: ServiceStates,
    plans: Plans,
    route_costs: RouteCosts,
    dry_costs: Arc<PerLink<u32>>,
    rollout: Rollout,
    routers: Routers,
}

impl Controller {
    /// Carries on from what the last run stored. `run` must differ from that of every other run.
    pub fn start(
        managed: Arc<ManagedNetwork>,
        stored: Stored,
        run: String,
        now: Now,
    ) -> Result<Controller> {
        let Stored { state: saved, observations, open_outages, maps, latest_plan } = stored;
        let (mut outages, ended) = SiteOutages::new(&managed.network, open_outages, now.time);
        outages.restore_exposed(&managed.network, &saved.exposed_sites.unwrap_or_default());
        let overrides = saved.overrides.unwrap_or_default();
        let mut rollout = new_rollout(&managed, &overrides, now)?;
        saved.rollout.iter().for_each(|saved| rollout.restore(saved));
        let dry_costs = Arc::new(costs::dry_costs(&managed));
        let mut state = State {
            run,
            now,
            decided_at: None,
            journal: Journal::default(),
            radar: RadarMaps::new(&managed, maps),
            health: LinkHealth::new(&managed, &observations),
            polled_ends: PolledEnds::default(),
            signals: SignalLevels::new(&managed, &saved.levels.unwrap_or_default()),
            fade_alarms: FadeAlarms::default(),
            contacts: Contacts::new(&managed.network),
            attendance: Arc::default(),
            mobile_sites: MobileSites::default(),
            overrides,
            observed: ObservedMesh::new(&managed.network, &rollout),
            down_sites: DownSites::default(),
            outages,
            services: ServiceStates::new(saved.services),
            plans: Plans::new(&managed, latest_plan, saved.planned_for),
            route_costs: RouteCosts::default(),
            routers: Routers::new(&managed.network, &dry_costs, saved.routers.unwrap_or_default()),
            dry_costs,
            rollout,
            managed,
        };
        let (sites, links) = (state.network().sites().len(), state.network().links().len());
        state.record([Event::Started { mode: state.managed.settings.mode, sites, links }]);
        state.journal.batch().outages = ended;
        state.resume_planning();
        Ok(Controller { state, undo: None })
    }

    pub fn handle(&mut self, now: Now, input: Input) -> Vec<Action> {
        self.state.set_clock(now);
        let mut actions = Vec::new();
        match input {
            Input::Tick => self.tick(&mut actions),
            Input::Request(id, Request::Report(report)) => {
                match self.state.queue_report(id, report) {
                    Ok(()) => {}
                    Err(refusal) => actions.push(Action::Reply(id, Err(refusal))),
                }
            }
            Input::Request(id, Request::Change(change)) => {
                self.try_change(id, change, &mut actions)
            }
            Input::Committed(Ok(())) => self.after_commit(&mut actions),
            Input::Committed(Err(failure)) => self.after_failed_commit(*failure, &mut actions),
            Input::Delivered(delivery) => self.state.take_delivery(*delivery),
            Input::Visited(outcome) => self.state.take_visit(*outcome),
            Input::Planned(result) => self.state.take_plan(*result),
            Input::Coverage(state, summary) => self.state.services.assess_coverage(state, summary),
            Input::Event(event) => self.state.record([event]),
            Input::Stop => {
                self.state.record([Event::Stopped]);
                actions.push(self.state.journal.begin_commit());
            }
        }
        // The events of a change that may yet be undone are not logged.
        if self.undo.is_none() {
            actions.splice(..0, self.state.journal.take_log());
        }
        actions
    }

    /// For reading only.
    pub fn state(&self) -> &State {
        &self.state
    }

    fn tick(&mut self, actions: &mut Vec<Action>) {
        // Queued reports are decided on as soon as they are stored.
        if !self.state.journal.has_queued_reports() {
            self.state.decide(actions);
        }
        let must_commit = !self.state.journal.is_empty();
        self.commit_or_push(must_commit, actions);
    }

    /// A configuration that a restart would not remember must not leave.
    fn commit_or_push(&mut self, must_commit: bool, actions: &mut Vec<Action>) {
        if !must_commit || !SafetyRule::StoreBeforePush.is_on() {
            actions.extend(self.state.messages_to_send());
            let visits = self.state.routers.take_visits().into_iter();
            actions.extend(visits.map(|visit| Action::Visit(Box::new(visit))));
        }
        if must_commit {
            actions.push(self.state.journal.begin_commit());
        }
    }

    fn try_change(&mut self, id: RequestId, change: Change, actions: &mut Vec<Action>) {
        let before = Box::new(self.state.clone());
        match self.state.apply_change(change) {
            Ok(done) => {
                self.undo = Some((id, before));
                self.state.decided_at = None;
                self.state.journal.reply_after_commit(id, Reply::Done(done));
                actions.push(self.state.journal.begin_commit());
            }
            Err(refusal) => {
                self.state = *before;
                actions.push(Action::Reply(id, Err(refusal)));
            }
        }
    }

    fn after_commit(&mut self, actions: &mut Vec<Action>) {
        let state = &mut self.state;
        let has_changed = self.undo.take().is_some();
        let reports = state.journal.commit_succeeded(state.now.time);
        actions.extend(state.journal.take_replies());
        if has_changed || !reports.is_empty() {
            actions.extend(
                reports.into_iter().filter_map(|(id, report)| state.apply_report(id, report)),
            );
            state.decide(actions);
        }
        let must_commit = state.journal.needs_commit();
        self.commit_or_push(must_commit, actions);
    }

    fn after_failed_commit(&mut self, mut failure: CommitFailure, actions: &mut Vec<Action>) {
        let undo = self.undo.take();
        let refused = undo.as_ref().map(|(id, _)| *id);
        if let Some((_, before)) = undo.filter(|_| SafetyRule::UndoRefusedRequests.is_on()) {
            self.state = State { now: self.state.now, ..*before };
            failure.batch = std::mem::take(self.state.journal.batch());
        }
        let journal = &mut self.state.journal;
        actions.extend(refused.map(|id| Action::Reply(id, Err(journal::cannot_store()))));
        actions.extend(journal.commit_failed(failure));
        // These answer reports that an earlier commit has stored.
        actions.extend(
            journal
                .take_replies()
                .filter(|reply| !matches!(reply, Action::Reply(id, _) if Some(*id) == refused)),
        );
    }
}

fn new_rollout(managed: &ManagedNetwork, overrides: &Overrides, now: Now) -> Result<Rollout> {
    let network = &managed.network;
    let assumed = managed.assumed_alignment(&assumed_links(network))?;
    let mut rollout = Rollout::new(network.clone(), managed.settings.rollout, &assumed, now.uptime);
    rollout.set_rules(overrides.rules(network));
    Ok(rollout)
}

/// The installed links. Where the files do not say which those are, agents do. Between two sites
/// that have none, in a mesh that has some, each listed link is assumed to be there.
fn assumed_links(network: &Network) -> Vec<LinkIx> {
    let has_agent = |site: SiteIx| network.sites()[site].url.is_some();
    let has_any_agent = network.site_ixs().any(has_agent);
    let is_assumed = |&link: &LinkIx| {
        let link = &network.links()[link];
        link.is_installed() || (has_any_agent && !link.ends().into_iter().any(has_agent))
    };
    network.presumed_up().into_iter().filter(is_assumed).collect()
}

impl State {
    fn set_clock(&mut self, now: Now) {
        let before = std::mem::replace(&mut self.now, now);
        let elapsed = now.uptime.saturating_sub(before.uptime).as_secs_f64();
        let seconds = now.time.duration_since(before.time).as_secs_f64() - elapsed;
        if seconds.abs() > CLOCK_JUMP_S {
            self.record([Event::ClockJumped { seconds }]);
        }
    }

    fn record(&mut self, events: impl IntoIterator<Item = Event>) {
        self.journal.record_events(self.now.time, events);
    }

    pub fn managed(&self) -> &Arc<ManagedNetwork> {
        &self.managed
    }

    pub fn network(&self) -> &Network {
        &self.managed.network
    }

    pub fn now(&self) -> Now {
        self.now
    }

    /// When it last looked at the whole mesh. A view of it need be rebuilt only when this changes.
    pub fn decided_at(&self) -> Option<Duration> {
        self.decided_at
    }

    pub fn database_error(&self) -> Option<&str> {
        self.journal.database_error()
    }

    pub fn radar(&self) -> &RadarMaps {
        &self.radar
    }

    pub fn health(&self) -> &LinkHealth {
        &self.health
    }

    pub fn signals(&self) -> &SignalLevels {
        &self.signals
    }

    pub fn fade_alarms(&self) -> &FadeAlarms {
        &self.fade_alarms
    }

    pub fn contacts(&self) -> &Contacts {
        &self.contacts
    }

    pub fn overrides(&self) -> &Overrides {
        &self.overrides
    }

    /// The rules of the files, with the operators' commands applied.
    pub fn rules(&self) -> &Rules {
        self.rollout.rules()
    }

    pub fn observed(&self) -> &ObservedMesh {
        &self.observed
    }

    pub fn outages(&self) -> &SiteOutages {
        &self.outages
    }

    /// The announced states of connectivity and of coverage.
    pub fn services(&self) -> [Service; 2] {
        self.services.states()
    }

    pub fn plans(&self) -> &Plans {
        &self.plans
    }

    pub fn routers(&self) -> &Routers {
        &self.routers
    }

    pub fn rollout(&self) -> &Rollout {
        &self.rollout
    }
}
