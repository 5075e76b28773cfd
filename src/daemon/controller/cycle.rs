//! When to plan, the planning itself, and what becomes of the plan.

use std::collections::BTreeSet;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use jiff::Timestamp;

use super::Core;
use crate::control::rollout::Stage;
use crate::daemon::store::{Store, StoredPlan};
use crate::files::config::{Deployment, Mode};
use crate::model::graph::Mesh;
use crate::model::network::LinkIx;
use crate::model::units::counted;
use crate::planning::{self, Alignment, Plan, Rules, Why};
use crate::weather::levels::Evidence;
use crate::weather::outlook::{Horizon, Outlook, RainForecast, Warning, Warnings};
use crate::weather::radar::{Nowcast, RainMap};

const FINGERPRINT_KEY: &str = "planned_for";

/// What a plan answers to. While none of it changes, a rollout is left to finish.
#[derive(Clone)]
struct Conditions {
    /// Empty if the latest is stale.
    maps: Vec<Arc<RainMap>>,
    evidence: Evidence,
    /// When they held, which tells the maps' age.
    time: Timestamp,
    failed: BTreeSet<LinkIx>,
    rules: Rules,
    /// In observe mode, the links that stand. Otherwise those are the rollout's to know.
    standing: Option<Vec<LinkIx>>,
    surprises: u64,
}

impl Conditions {
    /// What has changed since `old`, as the trigger of a cycle.
    fn change(&self, old: &Conditions) -> Option<&'static str> {
        if !self.maps.iter().map(Arc::as_ptr).eq(old.maps.iter().map(Arc::as_ptr)) {
            Some("radar")
        } else if self.failed != old.failed
            || self.standing != old.standing
            || self.surprises != old.surprises
            || self.evidence.differs_from(&old.evidence)
        {
            Some("reports")
        } else if self.rules.avoided != old.rules.avoided || self.rules.frozen != old.rules.frozen {
            Some("rollout")
        } else {
            (self.rules != old.rules).then_some("operator")
        }
    }

    /// Lets a restart tell that the stored plan still holds. A false "no" costs only a cycle.
    fn fingerprint(&self, model: u64) -> u64 {
        let mut hasher = DefaultHasher::new();
        (model, &self.failed, &self.rules, &self.standing).hash(&mut hasher);
        for map in &self.maps {
            map.time.hash(&mut hasher);
            map.rates.iter().for_each(|rate| rate.to_bits().hash(&mut hasher));
        }
        hasher.finish()
    }

    fn sky<'a>(&'a self, model: &Deployment, nowcast: Option<&'a Nowcast>) -> RainForecast<'a> {
        let Some(nowcast) = nowcast else {
            return self.maps.last().map_or(RainForecast::Clear, |map| RainForecast::Map(map));
        };
        let rollout = &model.config.rollout;
        // Maps that never go stale are recorded ones, whose age means nothing.
        RainForecast::Forecast(
            nowcast,
            match model.config.radar.max_age_s {
                0 => Horizon::of_next_map(nowcast),
                _ => Horizon::live(nowcast, self.time, rollout.turn_s + 2.0 * rollout.settle_s),
            },
        )
    }

    fn outlook(&self, model: &Deployment, sky: RainForecast) -> Result<Outlook> {
        let mut outlook = model.forecaster(&self.evidence).outlook(sky)?;
        self.failed.iter().for_each(|&link| outlook.mark_failed(link));
        Ok(outlook)
    }
}

pub struct Cycle {
    /// The latest plan.
    pub plan: Option<Arc<StoredPlan>>,
    pub outlook: Option<Arc<Outlook>>,
    pub warnings: Warnings,
    /// What the latest cycle started from, and when.
    last: Option<(Conditions, Duration)>,
    took: Option<Duration>,
    is_running: bool,
    is_asked_for: bool,
    model_fingerprint: u64,
    planned_for: Option<u64>,
}

impl Cycle {
    pub fn plan_again(&mut self) {
        self.is_asked_for = true;
    }

    pub fn took_as_failed(&self, link: LinkIx) -> bool {
        self.last.as_ref().is_some_and(|(last, _)| last.failed.contains(&link))
    }

    pub async fn recover(model: &Deployment, store: &Store) -> Result<Cycle> {
        let mut hasher = DefaultHasher::new();
        let config = &model.config;
        let settings = (
            config.mode,
            &config.outlook,
            &config.planner,
            &config.profiles,
            &config.network.profile,
        );
        format!("{:?}", (settings, &model.network)).hash(&mut hasher);
        Ok(Cycle {
            plan: store.plan(None).await?.map(Arc::new),
            outlook: None,
            warnings: Warnings::default(),
            last: None,
            took: None,
            is_running: false,
            is_asked_for: false,
            model_fingerprint: hasher.finish(),
            planned_for: store.state(FINGERPRINT_KEY).await?,
        })
    }
}

/// One cycle's work, which runs apart from the loop.
pub struct Job {
    model: Arc<Deployment>,
    conditions: Conditions,
    in_force: Alignment,
    /// The links to warn about, unless the plan's will soon replace them.
    watched: Option<Vec<LinkIx>>,
    trigger: &'static str,
}

pub struct Outcome {
    plan: Plan,
    faults: Vec<String>,
    outlook: Outlook,
    warnings: Warnings,
    trigger: &'static str,
}

impl Job {
    pub fn run(mut self) -> Result<Outcome> {
        let model = &self.model;
        if let Some(links) =
            self.conditions.standing.as_ref().filter(|links| !links.iter().eq(self.in_force.keys()))
        {
            self.in_force = model.standing(links)?;
        }
        let nowcast = Nowcast::new(&self.conditions.maps)?;
        let sky = self.conditions.sky(model, nowcast.as_ref());
        let outlook = self.conditions.outlook(model, sky)?;
        let input = model.input(&outlook, &self.conditions.rules, &self.in_force);
        let (plan, alignment) = planning::plan(input)?;
        let mut faults = planning::check(input, &plan);
        let shortages = plan.short_of_radios.iter();
        faults.extend(shortages.map(|short| {
            format!("{} needs {} radios and has {}", short.site, short.needed, short.radios)
        }));
        let watched = Mesh::new(
            &model.network,
            self.watched.unwrap_or_else(|| alignment.keys().copied().collect()),
        );
        let warnings = model.forecaster(&self.conditions.evidence).warnings(sky, &watched)?;
        Ok(Outcome { plan, faults, outlook, warnings, trigger: self.trigger })
    }
}

impl Core {
    fn conditions(&self) -> Conditions {
        let network = &self.model.network;
        let mut rules = self.rules.clone();
        let mut standing = None;
        if self.is_pushing() {
            rules.avoided = self.rollout.avoided();
            // With no site in reach there is nothing to plan around, and the plan may as well advise.
            rules.frozen = Some(self.rollout.out_of_reach())
                .filter(|sites| sites.len() < network.sites().len())
                .unwrap_or_default();
        } else {
            let stands = |&link: &LinkIx| {
                self.seen.stands(link).unwrap_or(self.in_force.contains_key(&link))
            };
            standing = Some(network.link_ixs().filter(stands).collect());
        }
        Conditions {
            maps: if self.maps.last().is_some_and(|map| self.is_stale(map)) {
                Vec::new()
            } else {
                self.maps.clone()
            },
            evidence: self.evidence(),
            time: self.now.time,
            failed: self.failed_links(),
            rules,
            standing,
            surprises: self.rollout.surprises(),
        }
    }

    /// The work of saying why the latest plan has the link between two sites, or has not.
    pub fn why(&self, a: String, b: String) -> Option<impl FnOnce() -> Result<Why> + use<>> {
        let (model, stored, outlook) =
            (self.model.clone(), self.cycle.plan.clone()?, self.cycle.outlook.clone()?);
        let (rules, in_force) = (self.cycle.last.as_ref()?.0.rules.clone(), self.in_force.clone());
        Some(move || {
            Why::of(
                model.input(&outlook, &rules, &in_force),
                &stored.plan.alignment(&model.network),
                &a,
                &b,
            )
        })
    }

    /// After a restart, keeps the stored plan if it was made for what holds now.
    pub(super) fn resume_cycle(&mut self) -> Result<()> {
        let conditions = self.conditions();
        if self.cycle.plan.is_some()
            && self.cycle.planned_for == Some(conditions.fingerprint(self.cycle.model_fingerprint))
        {
            let (model, nowcast) = (&self.model, Nowcast::new(&conditions.maps)?);
            let sky = conditions.sky(model, nowcast.as_ref());
            let outlook = conditions.outlook(model, sky)?;
            self.cycle.warnings = model
                .forecaster(&conditions.evidence)
                .warnings(sky, &Mesh::new(&model.network, self.standing_links()))?;
            self.cycle.last = Some((conditions, self.now.uptime));
            self.take_outlook(outlook);
        }
        Ok(())
    }

    fn take_outlook(&mut self, outlook: Outlook) {
        self.rollout.expect_down(outlook.fading().collect());
        self.cycle.outlook = Some(Arc::new(outlook));
    }

    /// The work of a cycle, if one is due. Triggers that come while it runs are served by the next.
    pub(super) fn start_cycle(&mut self) -> Option<Job> {
        if self.cycle.is_running {
            return None;
        }
        let conditions = self.conditions();
        let trigger = match &self.cycle.last {
            _ if std::mem::take(&mut self.cycle.is_asked_for) => "operator",
            None => "start",
            Some((last, began)) => conditions.change(last).or_else(|| {
                let is_due = self.now.uptime
                    >= *began + Duration::from_secs_f64(self.model.config.interval_s);
                (is_due && self.rollout.progress().stage != Stage::Running).then_some("timer")
            })?,
        };
        self.cycle.last = Some((conditions.clone(), self.now.uptime));
        self.cycle.is_running = true;
        let watched = (self.model.config.mode != Mode::Auto).then(|| self.standing_links());
        Some(Job {
            model: self.model.clone(),
            conditions,
            in_force: self.in_force.clone(),
            watched,
            trigger,
        })
    }

    /// Those in force or up, in order.
    pub(super) fn standing_links(&self) -> Vec<LinkIx> {
        let mut links: Vec<LinkIx> = self.in_force.keys().chain(&self.up).copied().collect();
        links.sort_unstable();
        links.dedup();
        links
    }

    /// What the latest cycle took.
    pub fn cycle_time(&self) -> Option<Duration> {
        self.cycle.took
    }

    fn warn(&mut self, warnings: Warnings) {
        let old = std::mem::replace(&mut self.cycle.warnings, warnings.clone());
        for (&site, &down_in_min) in
            warnings.sites.iter().filter(|(site, _)| !old.sites.contains_key(site))
        {
            let warning = Warning::Site { site: self.model.network.id(site).into(), down_in_min };
            self.event("rain_warning", Some(site), warning.to_string());
        }
        for &site in old.sites.keys().filter(|site| !warnings.sites.contains_key(site)) {
            self.event(
                "rain_passed",
                Some(site),
                format!("rain is no longer expected to cut off {}", self.model.network.id(site)),
            );
        }
    }

    pub(super) fn finish_cycle(&mut self, outcome: Result<Outcome>) {
        self.cycle.is_running = false;
        self.cycle.took =
            self.cycle.last.as_ref().map(|last| self.now.uptime.saturating_sub(last.1));
        let Outcome { plan, faults, outlook, warnings, trigger } = match outcome {
            Ok(outcome) => outcome,
            Err(error) => {
                return self.event("planning_failed", None, format!("cannot plan: {error:#}"));
            }
        };
        self.sample_signals(&outlook);
        self.take_outlook(outlook);
        self.warn(warnings);
        self.save_levels();
        let fingerprint = self
            .cycle
            .last
            .as_ref()
            .map(|(last, _)| last.fingerprint(self.cycle.model_fingerprint));
        if std::mem::replace(&mut self.cycle.planned_for, fingerprint) != fingerprint {
            self.batch.state(FINGERPRINT_KEY, &fingerprint);
        }
        let latest = self.cycle.plan.as_deref();
        let is_news = latest
            .is_none_or(|latest| !latest.plan.says_the_same_as(&plan) || latest.faults != faults);
        let id = latest.map_or(0, |latest| latest.id) + i64::from(is_news);
        if faults.is_empty() && self.model.config.mode == Mode::Auto && !self.overrides.restored {
            self.follow(id, &plan);
        }
        if !is_news {
            return;
        }
        let added = counted(plan.links.iter().filter(|link| link.new).count(), "link");
        let message = format!(
            "plan {id} sets up {added} and drops {}; it is {}",
            plan.dropped.len(),
            plan.connectivity.state
        );
        self.event("plan_made", None, message);
        if let Some(fault) = faults.first() {
            self.event(
                "plan_refused",
                None,
                format!(
                    "plan {id} is not pushed; it has {}, such as: {fault}",
                    counted(faults.len(), "fault")
                ),
            );
        }
        let stored =
            Arc::new(StoredPlan { id, time: self.now.time, trigger: trigger.into(), faults, plan });
        self.batch.plan(stored.clone());
        self.cycle.plan = Some(stored);
    }
}
