//! When to plan, and the latest plan and forecast.

mod job;
mod throttle;

use std::collections::BTreeSet;
use std::fmt::{self, Write};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;
use std::time::Duration;

pub use job::{Conditions, PlanJob, PlanResult};

use super::records::StoredPlan;
use super::signals::SignalLevels;
use super::{Event, ManagedNetwork, Mode, Now};
use crate::model::network::{LinkIx, Renumbering};
use crate::model::units::Db;
use crate::planning::{self, Alignment, Rules};
use crate::weather::levels::Evidence;
use crate::weather::outlook::{Outlook, RAINY, Warnings};
use job::{CheckedPlan, Forecast, LocalChange};
use throttle::Throttle;

/// A change at more sites than this is no longer local, and the whole network is planned.
const MAX_LOCAL_SITES: usize = 48;

#[derive(Clone, Copy, PartialEq)]
enum Trigger {
    Start,
    Operator,
    Radar,
    LinkStates,
    SignalLevels,
    Rollout,
    Timer,
}

impl Trigger {
    /// As it is stored with a plan.
    fn name(self) -> &'static str {
        match self {
            Trigger::Start => "start",
            Trigger::Operator => "operator",
            Trigger::Radar => "radar",
            Trigger::LinkStates | Trigger::SignalLevels => "reports",
            Trigger::Rollout => "rollout",
            Trigger::Timer => "timer",
        }
    }
}

/// One run of the planner, as it began.
#[derive(Clone)]
struct Cycle {
    trigger: Trigger,
    began: Duration,
    conditions: Conditions,
    evidence: Evidence,
}

/// The mesh as a cycle would start from it.
pub struct Situation<'a> {
    pub conditions: Conditions,
    pub signals: &'a SignalLevels,
    pub in_force: &'a Alignment,
    /// The links that are in force or up.
    pub active: &'a [LinkIx],
    pub is_rolling_out: bool,
}

/// What a finished cycle has to show.
pub struct Finished {
    /// It has the id of the latest stored plan if it says the same as that.
    pub plan: Arc<StoredPlan>,
    pub is_new: bool,
    /// The fingerprint of its conditions, if that differs from the stored one.
    pub planned_for: Option<u64>,
    pub events: Vec<Event>,
}

#[derive(Clone)]
pub struct Plans {
    managed: Arc<ManagedNetwork>,
    network_fingerprint: u64,
    latest: Option<Arc<StoredPlan>>,
    planned_for: Option<u64>,
    forecast: Option<Forecast>,
    warnings: Warnings,
    cycle: Option<Cycle>,
    /// When the whole network was last planned.
    whole_cycle_began: Duration,
    is_running: bool,
    is_requested: bool,
    cycle_time: Option<Duration>,
    /// In a storm links fail and levels move all the time. A plan for each would only restart the
    /// rollout of the last, so these two pace them. Operators and radar maps never wait.
    link_state_throttle: Throttle,
    signal_throttle: Throttle,
}

impl Plans {
    pub fn new(
        managed: &Arc<ManagedNetwork>,
        latest: Option<Arc<StoredPlan>>,
        planned_for: Option<u64>,
    ) -> Plans {
        let (settings, mut hasher) = (&managed.settings, DefaultHasher::new());
        let about = (settings.mode, &settings.outlook, &settings.planner, &managed.network);
        // Writing to a hasher cannot fail.
        let _ = write!(TextHasher(&mut hasher), "{about:?}");
        for budget in &managed.budgets {
            let figures = [budget.margin(Db(0.0)).0, budget.capacity(Db(0.0)).0, budget.rain.alpha];
            figures.map(f64::to_bits).hash(&mut hasher);
            budget.channels().for_each(|channel| channel.hash(&mut hasher));
        }
        // A move takes about two trials' time from its plan to its confirmation.
        let move_time = 2 * settings.rollout.trial();
        Plans {
            managed: managed.clone(),
            network_fingerprint: hasher.finish(),
            latest,
            planned_for,
            forecast: None,
            warnings: Warnings::default(),
            cycle: None,
            whole_cycle_began: Duration::ZERO,
            is_running: false,
            is_requested: false,
            cycle_time: None,
            link_state_throttle: Throttle::new(8, move_time),
            signal_throttle: Throttle::new(3, 4 * move_time),
        }
    }

    /// A cycle that is under way is for the old network, so its result will be ignored.
    pub fn reconfigure(&mut self, managed: &Arc<ManagedNetwork>, renumbering: &Renumbering) {
        let old =
            std::mem::replace(self, Plans::new(managed, self.latest.clone(), self.planned_for));
        self.warnings.sites = renumbering.site_map(&old.warnings.sites);
        self.warnings.links = renumbering.link_map(&old.warnings.links);
        self.cycle_time = old.cycle_time;
    }

    /// After a restart or a reload, keeps the stored plan if it was made for what holds now.
    pub fn resume(&mut self, situation: Situation, now: Now) {
        let fingerprint = situation.conditions.fingerprint(self.network_fingerprint);
        if self.latest.is_none() || self.planned_for != Some(fingerprint) {
            return;
        }
        let job = PlanJob { watched: Some(situation.active.to_vec()), ..self.job(&situation, now) };
        // If the forecast fails, so will the cycle that then follows, and that says why.
        if let Ok(forecast) = job.forecast_only() {
            self.begin(Trigger::Start, &job, now);
            self.warnings = forecast.warnings.clone();
            self.forecast = Some(forecast);
        }
    }

    pub fn request_cycle(&mut self) {
        self.is_requested = true;
    }

    /// Triggers that come while a cycle runs are served by the next.
    pub fn is_running(&self) -> bool {
        self.is_running
    }

    /// The work of a cycle, if one is due.
    pub fn start_cycle(&mut self, situation: Situation, now: Now) -> Option<PlanJob> {
        let trigger = self.trigger(&situation, now)?;
        match trigger {
            Trigger::LinkStates | Trigger::Rollout => {
                self.link_state_throttle.take_token(now.uptime)
            }
            Trigger::SignalLevels => self.signal_throttle.take_token(now.uptime),
            Trigger::Start | Trigger::Operator | Trigger::Radar | Trigger::Timer => {}
        }
        let mut job = self.job(&situation, now);
        if matches!(trigger, Trigger::LinkStates | Trigger::SignalLevels | Trigger::Rollout) {
            job.local_change = self.local_change(&job).filter(|_| !self.is_overdue(now));
        }
        self.begin(trigger, &job, now);
        self.is_running = true;
        Some(job)
    }

    fn trigger(&self, situation: &Situation, now: Now) -> Option<Trigger> {
        let Some(last) = &self.cycle else { return Some(Trigger::Start) };
        let (new, old) = (&situation.conditions, &last.conditions);
        let commanded = |rules: &Rules| {
            (rules.pinned.clone(), rules.forbidden.clone(), rules.maintenance.clone())
        };
        let links_changed = || {
            (&new.failed, &new.aligned, new.surprises) != (&old.failed, &old.aligned, old.surprises)
        };
        let levels_changed =
            || situation.signals.evidence(now.time).moved_since(&last.evidence).next().is_some();
        let may_follow_links = self.link_state_throttle.has_token(now.uptime);
        if self.is_requested || commanded(&new.rules) != commanded(&old.rules) {
            Some(Trigger::Operator)
        } else if !new.has_maps_of(old) {
            Some(Trigger::Radar)
        } else if may_follow_links && links_changed() {
            Some(Trigger::LinkStates)
        } else if may_follow_links && new.rules != old.rules {
            Some(Trigger::Rollout)
        } else if self.signal_throttle.has_token(now.uptime) && levels_changed() {
            Some(Trigger::SignalLevels)
        } else {
            (self.is_overdue(now) && !situation.is_rolling_out).then_some(Trigger::Timer)
        }
    }

    fn is_overdue(&self, now: Now) -> bool {
        now.uptime >= self.whole_cycle_began + self.managed.settings.interval
    }

    /// What has changed since the last cycle, if that is little and the network is large.
    fn local_change(&self, job: &PlanJob) -> Option<LocalChange> {
        let (network, last) = (&self.managed.network, self.cycle.as_ref()?);
        if !planning::can_plan_locally(network, &self.managed.settings.planner) {
            return None;
        }
        let mut sites: BTreeSet<_> =
            job.conditions.sites_changed_since(&last.conditions, network)?;
        let faded = job.evidence.moved_since(&last.evidence);
        sites.extend(faded.flat_map(|link| network.links()[link].ends()));
        let is_planned =
            self.planned_for == Some(last.conditions.fingerprint(self.network_fingerprint));
        let plan = self.latest.clone().filter(|plan| is_planned && plan.faults.is_empty())?;
        let forecast = self.forecast.clone()?;
        (sites.len() <= MAX_LOCAL_SITES).then(|| LocalChange {
            sites: sites.into_iter().collect(),
            plan,
            forecast,
        })
    }

    fn job(&self, situation: &Situation, now: Now) -> PlanJob {
        let conditions = situation.conditions.clone();
        let has_same_maps =
            self.cycle.as_ref().is_some_and(|last| last.conditions.has_maps_of(&conditions));
        let last_nowcast = self.forecast.as_ref().and_then(|forecast| forecast.nowcast.clone());
        PlanJob {
            managed: self.managed.clone(),
            time: now.time,
            conditions,
            evidence: situation.signals.evidence(now.time),
            nowcast: last_nowcast.filter(|_| has_same_maps),
            local_change: None,
            in_force: situation.in_force.clone(),
            watched: (self.managed.settings.mode != Mode::Auto).then(|| situation.active.to_vec()),
        }
    }

    fn begin(&mut self, trigger: Trigger, job: &PlanJob, now: Now) {
        let (conditions, evidence) = (job.conditions.clone(), job.evidence.clone());
        self.cycle = Some(Cycle { trigger, began: now.uptime, conditions, evidence });
        self.is_requested = false;
        if job.local_change.is_none() {
            self.whole_cycle_began = now.uptime;
        }
        if let Some(forecast) = &mut self.forecast {
            forecast.nowcast.clone_from(&job.nowcast);
        }
    }

    /// `None` if the result is for a network that has been edited since.
    pub fn finish_cycle(
        &mut self,
        result: PlanResult,
        now: Now,
    ) -> Option<Result<Finished, Event>> {
        let cycle = self.cycle.as_ref().filter(|_| Arc::ptr_eq(&result.managed, &self.managed))?;
        let (trigger, fingerprint) =
            (cycle.trigger, cycle.conditions.fingerprint(self.network_fingerprint));
        self.cycle_time = Some(now.uptime.saturating_sub(cycle.began));
        self.is_running = false;
        let (forecast, CheckedPlan { plan, faults }) = match result.outcome {
            Ok(outcome) => outcome,
            Err(error) => return Some(Err(Event::PlanningFailed { cause: format!("{error:#}") })),
        };
        let mut events = self.replace_warnings(forecast.warnings.clone());
        self.forecast = Some(forecast);

        let latest = self.latest.as_deref();
        let is_new =
            latest.is_none_or(|old| !old.plan.is_equivalent_to(&plan) || old.faults != faults);
        let id = latest.map_or(0, |latest| latest.id) + i64::from(is_new);
        let plan = Arc::new(StoredPlan {
            id,
            time: now.time,
            trigger: trigger.name().into(),
            faults,
            plan,
        });
        if is_new {
            events.extend(announce(&plan));
            self.latest = Some(plan.clone());
        }
        let is_stored = self.planned_for.replace(fingerprint) == Some(fingerprint);
        Some(Ok(Finished {
            plan,
            is_new,
            planned_for: (!is_stored).then_some(fingerprint),
            events,
        }))
    }

    fn replace_warnings(&mut self, new: Warnings) -> Vec<Event> {
        let old = std::mem::replace(&mut self.warnings, new);
        let (new, network) = (&self.warnings, &self.managed.network);
        let threatened = new.sites.iter().filter(|(site, _)| !old.sites.contains_key(site));
        let spared = old.sites.keys().filter(|site| !new.sites.contains_key(site));
        threatened
            .map(|(&site, &down_in_min)| Event::RainWarning {
                site: network.id(site).into(),
                down_in_min,
            })
            .chain(spared.map(|&site| Event::RainPassed { site: network.id(site).into() }))
            .collect()
    }

    pub fn latest(&self) -> Option<&Arc<StoredPlan>> {
        self.latest.as_ref()
    }

    pub fn outlook(&self) -> Option<&Arc<Outlook>> {
        self.forecast.as_ref().map(|forecast| &forecast.outlook)
    }

    pub fn warnings(&self) -> &Warnings {
        &self.warnings
    }

    /// What the latest cycle started from.
    pub fn conditions(&self) -> Option<&Conditions> {
        self.cycle.as_ref().map(|cycle| &cycle.conditions)
    }

    /// How long the latest cycle took.
    pub fn cycle_time(&self) -> Option<Duration> {
        self.cycle_time
    }

    /// The loss that the radar gave the link at the latest cycle, if it covers the link.
    pub fn radar_loss(&self, link: LinkIx) -> Option<Db> {
        self.outlook()?.links[link].radar_now
    }

    /// Whether the radar sees enough rain on a link to explain its being down.
    pub fn is_rainy(&self, link: LinkIx) -> bool {
        self.radar_loss(link).is_some_and(|loss| loss >= RAINY)
    }
}

/// Hashes text as it is written. A city's description would take tens of megabytes.
struct TextHasher<'a>(&'a mut DefaultHasher);

impl Write for TextHasher<'_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.0.write(text.as_bytes());
        Ok(())
    }
}

fn announce(stored: &StoredPlan) -> impl Iterator<Item = Event> + use<> {
    let StoredPlan { id, faults, plan, .. } = stored;
    let made = Event::PlanMade {
        id: *id,
        added: plan.links.iter().filter(|link| link.new).count(),
        dropped: plan.dropped.len(),
        state: plan.connectivity.state,
    };
    let refusal =
        |first: &String| Event::PlanRefused { id: *id, faults: faults.len(), first: first.clone() };
    [made].into_iter().chain(faults.first().map(refusal))
}
