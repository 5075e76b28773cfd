//! What the controller wants of the routers that it steers without an agent.

use super::State;
use crate::control::Mode;
use crate::control::records::{PushRecord, Row};
use crate::control::routers::{SteeringPolicy, VisitOutcome, Want};
use crate::model::network::{LinkIx, PerLink, SiteIx};
use crate::model::units::Db;

/// A smaller loss is no reason to touch an operator's costs.
const MIN_FADE_TO_STEER: Db = Db(1.0);

impl State {
    pub(super) fn steer_routers(&mut self) {
        let mut routers = std::mem::take(&mut self.routers);
        if !routers.is_empty() {
            let wants = self.link_wants();
            let is_in_maintenance = |site: SiteIx| self.rules().maintenance.contains(&site);
            let policy = SteeringPolicy {
                wants: &|link| wants[link],
                is_in_maintenance: &is_in_maintenance,
                may_change: self.managed.is_pushing() && !self.rollout.is_paused(),
                check_every: self.managed.settings.router_check,
            };
            let events = routers.advance(&policy, self.now.uptime);
            self.record(events);
        }
        self.routers = routers;
        self.save_routers();
    }

    pub(super) fn save_routers(&mut self) {
        if let Some(saved) = self.routers.take_unsaved() {
            self.journal.batch().state.routers = Some(saved);
        }
    }

    fn link_wants(&self) -> PerLink<Want> {
        let has_interface = |link: LinkIx| {
            let mut gear = self.network().links()[link].spec.gear.iter().flatten();
            gear.any(|gear| gear.interface.is_some())
        };
        let want = |link| if has_interface(link) { self.want(link) } else { Want::Hold };
        self.network().link_ixs().map(want).collect()
    }

    fn want(&self, link: LinkIx) -> Want {
        // As for the agents, nothing changes before a plan has passed the checker, or during a pause.
        let is_steering = match self.managed.settings.mode {
            Mode::Observe => self.plans.latest().is_some_and(|plan| plan.faults.is_empty()),
            Mode::Approve | Mode::Auto => self.rollout.is_steering(),
        };
        if !is_steering {
            return Want::Hold;
        }
        match self.rollout.wanted_cost(link).or_else(|| self.cost_in_observe_mode(link)) {
            Some(cost) if cost > self.dry_costs[link] && self.is_weakened(link) => Want::Cost(cost),
            _ if self.is_blind(link) => Want::Blind,
            _ => Want::Dry,
        }
    }

    fn cost_in_observe_mode(&self, link: LinkIx) -> Option<u32> {
        let plan = &self.plans.latest().filter(|_| !self.managed.is_pushing())?.plan;
        let [a, b] = self.network().ids(link);
        let id = self.network().links()[link].id();
        let planned = || Some(plan.link([&a, &b], id.as_deref())?.setup.route_cost);
        self.rollout.measured_cost(link).or_else(planned)
    }

    /// A radio profile that fits badly makes a plan expect a link to fail in clear sky. An operator's
    /// cost is raised only for a fade or a failure, of the link or of another to the same peer.
    fn is_weakened(&self, link: LinkIx) -> bool {
        let about = &self.network().links()[link];
        let has_fade = |&link: &LinkIx| {
            self.plans
                .outlook()
                .is_some_and(|outlook| outlook.links[link].fade >= MIN_FADE_TO_STEER)
        };
        self.route_costs.is_weak(link)
            || self.network().links_between(about.a, about.b).iter().any(has_fade)
    }

    /// Whether the link is polled, and has given no reading lately or since the start.
    fn is_blind(&self, link: LinkIx) -> bool {
        let about = &self.network().links()[link];
        let is_polled = about.ends().into_iter().any(|end| about.device(end).is_some());
        let is_up_with_no_level = self.health.is_freshly_up(link, self.now.time)
            && self.now.uptime > self.managed.settings.report_lifetime;
        is_polled && !self.route_costs.is_measured(link) && !is_up_with_no_level
    }

    pub(super) fn take_visit(&mut self, outcome: VisitOutcome) {
        let VisitOutcome { visit, result } = &outcome;
        if !visit.changes.is_empty() {
            let error = match result {
                Ok(visited) if visited.has_changed => None,
                Ok(_) => Some("the router had other costs than expected, so none was set".into()),
                Err(cause) => Some(cause.clone()),
            };
            let body = PushRecord { costs: visit.changes.clone(), error, ..PushRecord::default() };
            let row = Row { time: self.now.time, site: visit.site.clone(), body };
            self.journal.batch().pushes.push(row);
        }
        let events = self.routers.take_outcome(outcome, self.now.uptime);
        self.record(events);
        self.save_routers();
    }
}
