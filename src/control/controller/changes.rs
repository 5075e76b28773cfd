//! Requests that change the controller's state at once, and are undone if they cannot be stored.

use std::sync::Arc;

use super::{State, new_rollout};
use crate::control::observed::ObservedMesh;
use crate::control::protocol::{Command, LinkRule};
use crate::control::records::{MapRecord, StoredPlan};
use crate::control::rollout::Target;
use crate::control::{Change, Event, ManagedNetwork, Mode, Refusal, costs};
use crate::model::network::Renumbering;
use crate::planning::{self, Rules};

fn conflict<T>(detail: impl Into<String>) -> Result<T, Refusal> {
    Err(Refusal::Conflict(detail.into()))
}

impl State {
    /// Returns what was done, in words.
    pub(super) fn apply_change(&mut self, change: Change) -> Result<String, Refusal> {
        let event = match change {
            Change::LinkState(dump) => {
                self.take_link_state(&dump);
                return Ok("took the link state".into());
            }
            Change::RadarMap { map, source } => {
                self.radar.add(map.clone(), self.now.time)?;
                let event = Event::MapReceived { map_time: map.time, source: source.clone() };
                self.journal.batch().maps.push(MapRecord { received: self.now.time, source, map });
                event
            }
            Change::Command { command, plan, by } => {
                let event = self.obey(command, plan.as_deref(), by)?;
                self.rollout.set_rules(self.overrides.rules(&self.managed.network));
                self.journal.batch().state.overrides = Some(self.overrides.clone());
                self.save_rollout();
                self.save_routers();
                event
            }
            Change::Reconfigure { managed, edits, event } => {
                self.reconfigure(managed)
                    .map_err(|error| Refusal::Invalid(format!("{error:#}")))?;
                self.journal.batch().state.edits = Some(edits);
                event
            }
        };
        let done = event.describe().message;
        self.record([event]);
        Ok(done)
    }

    fn obey(
        &mut self,
        command: Command,
        plan: Option<&StoredPlan>,
        by: String,
    ) -> Result<Event, Refusal> {
        let named_plan = || plan.ok_or(Refusal::Conflict("there is no such plan".into()));
        match command {
            Command::Link { a, b, id, rule } => {
                self.set_link_rule([&a, &b], id.as_deref(), rule, by)
            }
            Command::Maintenance { site, on } => {
                if self.network().find(&site).is_none() {
                    return Err(Refusal::Invalid(format!("there is no site {site:?}")));
                }
                self.overrides.set_maintenance(site.clone(), on);
                Ok(Event::Maintenance { by, site, on })
            }
            // This works in observe mode too, for costs that an earlier run left raised.
            Command::RestoreCosts if self.routers.is_empty() => {
                conflict("no site has a router to steer")
            }
            Command::RestoreCosts => {
                self.routers.set_restoring(true);
                Ok(Event::RestoringCosts { by })
            }
            Command::Resume if self.routers.is_restoring() && !self.managed.is_pushing() => {
                self.routers.set_restoring(false);
                Ok(Event::Resumed { by })
            }
            _ if !self.managed.is_pushing() => {
                conflict("in observe mode nothing is pushed; set mode to approve or auto")
            }
            Command::Pause => {
                self.rollout.set_paused(true);
                Ok(Event::Paused { by })
            }
            Command::Resume => {
                self.rollout.set_paused(false);
                self.routers.set_restoring(false);
                if self.overrides.resume() {
                    self.plans.request_cycle();
                }
                Ok(Event::Resumed { by })
            }
            Command::Approve { .. } => {
                Ok(Event::PlanApproved { by, id: self.approve(named_plan()?)? })
            }
            Command::Restore { .. } => {
                Ok(Event::PlanRestored { by, id: self.restore(named_plan()?)? })
            }
        }
    }

    fn set_link_rule(
        &mut self,
        ends: [&str; 2],
        id: Option<&str>,
        rule: LinkRule,
        by: String,
    ) -> Result<Event, Refusal> {
        let network = &self.managed.network;
        let link =
            network.named_link(ends, id).map_err(|error| Refusal::Invalid(error.to_string()))?;
        self.overrides.set_link_rule(network.key(link), rule);
        let link = network.name(link);
        Ok(match rule {
            LinkRule::Pinned => Event::LinkPinned { by, link },
            LinkRule::Forbidden => Event::LinkForbidden { by, link },
            LinkRule::Free => Event::LinkReleased { by, link },
        })
    }

    /// A map may well arrive while an operator reads a plan. The approval holds for the latest plan
    /// if that has the same links, aimed the same way. Returns its id.
    fn approve(&mut self, read: &StoredPlan) -> Result<i64, Refusal> {
        if self.managed.settings.mode != Mode::Approve {
            return conflict("in auto mode plans need no approval");
        }
        let Some(latest) = self.plans.latest().cloned() else {
            return conflict("there is no plan yet");
        };
        let target = Target::of(&latest.plan, self.network());
        if !target.has_same_links_as(&Target::of(&read.plan, self.network())) {
            return conflict(format!(
                "plan {} has been overtaken by plan {}, which has other links or aims",
                read.id, latest.id
            ));
        }
        if let Some(fault) = latest.faults.first() {
            return conflict(format!("plan {} cannot be pushed: {fault}", latest.id));
        }
        self.rollout.set_target(target);
        self.overrides.follow(latest.id);
        Ok(latest.id)
    }

    /// The files and the rules may have changed since the plan was made, so it is checked again.
    fn restore(&mut self, old: &StoredPlan) -> Result<i64, Refusal> {
        let Some(outlook) = self.plans.outlook() else {
            return Err(Refusal::Unavailable("the first plan is not made yet".into()));
        };
        let alignment = old.plan.alignment(self.network());
        // Its state was worked out with the sites that were down at the time.
        let down = old.plan.sites_down.iter().filter_map(|id| self.network().find(id)).collect();
        let rules = Rules { down, ..self.rules().clone() };
        let faults = planning::check(self.managed.input(outlook, &rules, &alignment), &old.plan);
        if let Some(fault) = old.faults.iter().chain(&faults).next() {
            return conflict(format!("plan {} cannot be pushed: {fault}", old.id));
        }
        self.rollout.set_target(Target::of(&old.plan, &self.managed.network));
        self.overrides.restore(old.id);
        Ok(old.id)
    }

    /// Every part keeps what it knows of the sites and links that are still there.
    fn reconfigure(&mut self, managed: Arc<ManagedNetwork>) -> anyhow::Result<()> {
        let renumbering = Renumbering::new(self.network(), &managed.network);
        let mut rollout = new_rollout(&managed, &self.overrides, self.now)?;
        rollout.inherit(&self.rollout, &renumbering);
        self.contacts.reconfigure(&managed.network, &renumbering);
        for site in managed.network.site_ixs().filter(|_| managed.is_pushing()) {
            if let Some(status) = self.contacts.status(site) {
                let report = self.contacts.last_agent_report(site);
                rollout.hear(site, &status.generations, report, &managed.removed_sites);
            }
        }
        self.radar.reconfigure(&managed);
        self.health = self.health.reconfigured(&managed, &renumbering);
        self.signals.reconfigure(&managed, &renumbering);
        self.fade_alarms.reconfigure(&renumbering);
        self.down_sites.reconfigure(&renumbering);
        let ended = self.outages.reconfigure(&managed.network, &renumbering, self.now.time);
        self.journal.batch().outages.extend(ended);
        self.route_costs.reconfigure(&renumbering);
        self.polled_ends.reconfigure(&renumbering);
        self.dry_costs = Arc::new(costs::dry_costs(&managed));
        self.routers.reconfigure(&managed.network, &self.dry_costs);
        self.plans.reconfigure(&managed, &renumbering);
        self.observed = ObservedMesh::new(&managed.network, &rollout);
        (self.rollout, self.managed) = (rollout, managed);
        self.resume_planning();
        Ok(())
    }
}
