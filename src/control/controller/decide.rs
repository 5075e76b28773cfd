//! One pass over the whole mesh: observe, roll out, and plan if that is due.

use std::collections::BTreeSet;
use std::time::Duration;

use jiff::Timestamp;

use super::State;
use crate::control::down_sites::LinkStates;
use crate::control::health::LinkHealth;
use crate::control::outages::{LastHeard, Sighting};
use crate::control::plans::{Conditions, Finished, PlanResult, Plans, Situation};
use crate::control::rollout::{LinkEvidence, Outages, Stage, Target};
use crate::control::{Action, Event, Mode, Now};
use crate::model::network::{LinkIx, SiteIx};
use crate::planning::Rules;
use crate::weather::fade_alarm::Alarm;

/// A pass takes about 1 µs for each site and link. In a mesh with more of those than this, passes
/// are 4 µs apart for each, so that under a flood of reports they take a fifth of the time.
const LARGE_MESH: usize = 5_000;
const PAUSE_PER_ELEMENT: Duration = Duration::from_micros(4);

struct Reports<'a>(&'a LinkHealth, Timestamp);

impl LinkEvidence for Reports<'_> {
    fn is_down(&self, link: LinkIx) -> bool {
        self.0.is_up(link, self.1) == Some(false)
    }

    fn is_freshly_up(&self, link: LinkIx) -> bool {
        self.0.is_freshly_up(link, self.1)
    }
}

impl State {
    pub(super) fn decide(&mut self, actions: &mut Vec<Action>) {
        if !self.is_time_to_decide() {
            return;
        }
        self.decided_at = Some(self.now.uptime);
        let radar_news = self.radar.watch_age(self.now.time);
        self.record(radar_news);
        self.observe_mesh();
        self.watch_fades();
        if self.follows_measurements() {
            self.update_measured_costs();
        }
        if self.managed.is_pushing() {
            self.roll_out();
        }
        self.steer_routers();
        self.announce_services();
        self.announce_outages();
        actions.extend(self.start_cycle());
        let moved = self.mobile_sites.take_due(self.now.uptime, self.rollout.is_moving());
        actions.extend(moved.map(Action::MoveSites));
    }

    fn is_time_to_decide(&self) -> bool {
        let elements = self.network().sites().len() + self.network().links().len();
        let has_paused = |last| self.now.uptime >= last + PAUSE_PER_ELEMENT * elements as u32;
        elements < LARGE_MESH || self.decided_at.is_none_or(has_paused)
    }

    fn observe_mesh(&mut self) {
        let State { managed, now, health, contacts, observed, plans, rollout, .. } = self;
        observed.update(&managed.network, health, rollout, *now);
        let is_quiet_since = |site: SiteIx, since: Duration| match contacts.reported_at(site) {
            Some(reported_at) => reported_at <= since || health.is_silent(site, now.time),
            // In observe mode most sites never report, and the plan is to advise on their links.
            None => managed.is_pushing(),
        };
        let links =
            LinkStates { active: observed.active(), up: observed.up(), failed: observed.failed() };
        self.down_sites.update(managed, &links, is_quiet_since, now.uptime);

        let is_rainy = |link: LinkIx| plans.is_rainy(link);
        let would_return = |site, link| rollout.is_committed_at(site, link);
        let released = self.down_sites.released_links(
            managed,
            observed.failed(),
            would_return,
            is_rainy,
            now.uptime,
        );
        let dead_links =
            observed.failed().keys().copied().filter(|&link| !is_rainy(link)).collect();
        rollout.set_outages(Outages {
            dead_links,
            down_sites: self.down_sites.sites().clone(),
            released,
        });
    }

    fn watch_fades(&mut self) {
        let (network, lifetime) = (&self.managed.network, self.managed.settings.report_lifetime);
        let alarms = self.fade_alarms.update(network, lifetime, self.now.uptime);
        let event = |Alarm { link, fade, dry_margin }| Event::FadeWarning {
            link: network.name(link),
            fade,
            dry_margin,
        };
        self.journal.record_events(self.now.time, alarms.into_iter().map(event));
    }

    /// Whether to track which links are weak. Auto mode sets its costs by that. Routers without an
    /// agent need it in every mode, because their costs are raised only on weak links.
    pub(super) fn follows_measurements(&self) -> bool {
        self.managed.settings.mode == Mode::Auto || !self.routers.is_empty()
    }

    fn update_measured_costs(&mut self) {
        let State { managed, now, health, rollout, .. } = self;
        let down = health.down_links(now.time).map(|(link, _)| link);
        let down = down.filter(|&link| !rollout.is_changing(link));
        self.route_costs.note_down(down, now.uptime, managed.settings.rollout.hold_down());
        self.route_costs.forget_stale(now.uptime, managed.settings.report_lifetime);
        // In approve mode only plans set costs.
        if managed.settings.mode != Mode::Approve {
            let outlook = self.plans.outlook().map(AsRef::as_ref);
            rollout.set_measured_costs(self.route_costs.costs(managed, outlook));
        }
    }

    fn roll_out(&mut self) {
        let State { now, health, rollout, .. } = self;
        let events = rollout.advance(now.uptime, &Reports(health, now.time));
        self.record(events);
        if self.save_rollout() {
            self.observed.update(&self.managed.network, &self.health, &self.rollout, self.now);
        }
    }

    /// Returns whether there was anything to save.
    pub(super) fn save_rollout(&mut self) -> bool {
        let Some(saved) = self.rollout.take_unsaved() else { return false };
        self.journal.batch().state.rollout = Some(saved);
        self.observed.set_in_force(self.rollout.in_force());
        true
    }

    fn announce_services(&mut self) {
        let quiet = self.managed.settings.recover_after;
        let events = self.services.update(self.observed.connectivity(), self.now.uptime, quiet);
        if !events.is_empty() {
            self.journal.batch().state.services = Some(self.services.states());
            self.record(events);
        }
    }

    fn announce_outages(&mut self) {
        let State { managed, observed, health, contacts, plans, fade_alarms, attendance, .. } =
            self;
        let network = &managed.network;
        let last_heard = |site: SiteIx| match contacts.reported_at(site) {
            Some(time) => LastHeard::At(time),
            None if attendance.has_vanished(network.id(site)) => LastHeard::Vanished,
            None => LastHeard::Never,
        };
        let sighting = Sighting {
            network,
            up: observed.up(),
            expected: &|| observed.active().iter().copied().chain(health.last_down()).collect(),
            is_rainy: &|link| plans.is_rainy(link) || fade_alarms.shows_rain(link),
            last_heard: &last_heard,
            has_reported_down: &|site, link| health.has_reported_down(site, link),
            move_time: self.rollout.is_moving().then(|| managed.settings.rollout.trial()),
            recover_after: managed.settings.recover_after,
        };
        let news = self.outages.update(&sighting, self.now);
        self.journal.batch().outages.extend(news.outages);
        if news.exposed_sites.is_some() {
            self.journal.batch().state.exposed_sites = news.exposed_sites;
        }
        self.record(news.events);
    }

    /// The links that a plan must not rely on.
    pub fn failed_links(&self) -> BTreeSet<LinkIx> {
        if !self.managed.is_pushing() {
            // Nothing moves in observe mode, so nothing is gained by a hold-down.
            return self.health.down_links(self.now.time).map(|(link, _)| link).collect();
        }
        // Once its antennas turn, nothing is reported of a link. If no rain took it, it is no
        // better for that, and a plan that wanted it back would undo the move.
        let was_dead = |&link: &LinkIx| {
            let last = self.plans.conditions();
            last.is_some_and(|last| last.failed.contains(&link)) && !self.plans.is_rainy(link)
        };
        let failed = self.observed.failed().keys().copied();
        failed.chain(self.rollout.dropping().filter(was_dead)).collect()
    }

    /// The operators' rules, and those that follow from how the rollout has fared.
    pub(super) fn planning_rules(&self) -> Rules {
        let outages = self.rollout.outages();
        let mut rules = Rules { spares_antennas: true, ..self.rules().clone() };
        if self.managed.is_pushing() {
            rules.avoided = self.rollout.avoided();
            rules.frozen = self.rollout.out_of_reach();
            // With no site in reach there is nothing to plan around, and the plan may as well advise.
            if rules.frozen.len() == self.network().sites().len() {
                rules.frozen.clear();
            }
        }
        rules.frozen.extend(&outages.down_sites);
        rules.down.clone_from(&outages.down_sites);
        rules.released.clone_from(&outages.released);
        rules
    }

    fn conditions(&self) -> Conditions {
        let is_aligned = |link: &LinkIx| {
            self.health.is_aligned(*link).unwrap_or(self.observed.is_in_force(*link))
        };
        let aligned = || self.network().link_ixs().filter(is_aligned).collect();
        Conditions {
            maps: self.radar.usable(self.now.time).to_vec(),
            failed: self.failed_links(),
            rules: self.planning_rules(),
            aligned: (!self.managed.is_pushing()).then(aligned),
            surprises: self.rollout.surprises(),
        }
    }

    fn with_situation<T>(&mut self, act: impl FnOnce(&mut Plans, Situation, Now) -> T) -> T {
        let situation = Situation {
            conditions: self.conditions(),
            signals: &self.signals,
            in_force: self.observed.in_force(),
            active: self.observed.active(),
            is_rolling_out: self.rollout.stage() == Stage::Running,
        };
        act(&mut self.plans, situation, self.now)
    }

    pub(super) fn resume_planning(&mut self) {
        self.observe_mesh();
        self.with_situation(Plans::resume);
        if let Some(outlook) = self.plans.outlook() {
            self.rollout.set_fading(outlook.fading().collect());
        }
    }

    fn start_cycle(&mut self) -> Option<Action> {
        if self.plans.is_running() {
            return None;
        }
        self.with_situation(Plans::start_cycle).map(|job| Action::Plan(Box::new(job)))
    }

    pub(super) fn take_plan(&mut self, result: PlanResult) {
        self.decided_at = None;
        let Finished { plan, is_new, planned_for, events } =
            match self.plans.finish_cycle(result, self.now) {
                Some(Ok(finished)) => finished,
                Some(Err(failure)) => return self.record([failure]),
                None => return,
            };
        self.record(events);
        self.take_forecast();
        let batch = self.journal.batch();
        batch.state.planned_for = planned_for.or(batch.state.planned_for);
        batch.plans.extend(is_new.then(|| plan.clone()));

        let is_automatic =
            self.managed.settings.mode == Mode::Auto && self.overrides.restored_plan().is_none();
        if is_automatic && plan.faults.is_empty() {
            self.rollout.set_target(Target::of(&plan.plan, &self.managed.network));
            self.overrides.follow(plan.id);
            batch.state.overrides = Some(self.overrides.clone());
        }
    }

    /// Once a cycle is often enough to store signal levels, and what they teach over hours.
    fn take_forecast(&mut self) {
        let Some(outlook) = self.plans.outlook() else { return };
        self.rollout.set_fading(outlook.fading().collect());
        let batch = self.journal.batch();
        for &link in self.observed.active() {
            batch.signals.extend(self.signals.sample(link, &self.health, outlook, self.now.time));
        }
        batch.state.levels = self.signals.save();
    }

    /// The latest plan, if it would change anything and waits for an operator.
    pub fn awaiting_approval(&self) -> Option<i64> {
        let latest = self.plans.latest().filter(|_| self.managed.settings.mode == Mode::Approve)?;
        let is_waiting = latest.faults.is_empty()
            && self.overrides.followed_plan() != Some(latest.id)
            && !self.rollout.has_target(&Target::of(&latest.plan, self.network()));
        is_waiting.then_some(latest.id)
    }
}
