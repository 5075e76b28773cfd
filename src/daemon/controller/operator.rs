//! What operators command, which outranks what the controller would do.

use std::collections::BTreeMap;

use axum::http::StatusCode;
use serde::{Deserialize, Serialize};

use super::Core;
use crate::control::protocol::{Command, LinkRule};
use crate::daemon::store::StoredPlan;
use crate::files::config::Mode;
use crate::model::network::{LinkIx, Network};
use crate::planning::{self, Rules};
use crate::transport::http::ApiError;

pub const OPERATOR_KEY: &str = "operator";

/// What has been commanded and still holds. It overrides the network files.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Overrides {
    links: Vec<([String; 2], LinkRule)>,
    maintenance: BTreeMap<String, bool>,
    /// The plan that the rollout was last given.
    pub followed: Option<i64>,
    /// Whether an operator went back to that plan, so that newer ones wait for a resume.
    pub restored: bool,
}

impl Overrides {
    pub fn rules(&self, network: &Network) -> Rules {
        let mut rules = Rules::of(network);
        fn set<T: Ord>(set: &mut std::collections::BTreeSet<T>, item: T, on: bool) -> bool {
            if on { set.insert(item) } else { set.remove(&item) }
        }
        for (link, rule) in
            self.links.iter().filter_map(|([a, b], rule)| Some((network.find_link(a, b)?, *rule)))
        {
            set(&mut rules.pinned, link, rule == LinkRule::Pinned);
            set(&mut rules.forbidden, link, rule == LinkRule::Forbidden);
        }
        for (site, &on) in
            self.maintenance.iter().filter_map(|(id, on)| Some((network.find(id)?, on)))
        {
            set(&mut rules.maintenance, site, on);
        }
        rules
    }
}

fn conflict(detail: impl std::fmt::Display) -> ApiError {
    ApiError::new(StatusCode::CONFLICT, detail)
}

impl Core {
    /// `plan` is the one that the command names, if it names one. Returns what was done, in words.
    pub fn command(
        &mut self,
        command: Command,
        plan: Option<StoredPlan>,
        by: &str,
    ) -> Result<String, ApiError> {
        let network = self.model.network.clone();
        let (mut site, named) = (None, || plan.as_ref().ok_or(conflict("there is no such plan")));
        let (kind, done) = match command {
            Command::Link { a, b, rule } => {
                let link = network.find_link(&a, &b).ok_or_else(|| {
                    ApiError::unprocessable(format!(
                        "there is no candidate link between {a:?} and {b:?}"
                    ))
                })?;
                self.overrides.links.retain(|(ids, _)| *ids != network.ids(link));
                self.overrides.links.push((network.ids(link), rule));
                let (kind, verb) = match rule {
                    LinkRule::Pinned => ("link_pinned", "pinned"),
                    LinkRule::Forbidden => ("link_forbidden", "forbade"),
                    LinkRule::Free => ("link_released", "released"),
                };
                (kind, format!("{verb} {}", network.name(link)))
            }
            Command::Maintenance { site: id, on } => {
                site =
                    Some(network.find(&id).ok_or_else(|| {
                        ApiError::unprocessable(format!("there is no site {id:?}"))
                    })?);
                let done = format!("{} maintenance at {id}", if on { "began" } else { "ended" });
                self.overrides.maintenance.insert(id, on);
                ("maintenance", done)
            }
            _ if !self.is_pushing() => {
                return Err(conflict(
                    "in observe mode nothing is pushed; set mode to approve or auto",
                ));
            }
            Command::Pause => {
                self.rollout.set_paused(true);
                ("paused", "paused the rollout".into())
            }
            Command::Resume => {
                self.rollout.set_paused(false);
                if std::mem::take(&mut self.overrides.restored) {
                    self.cycle.plan_again();
                }
                ("resumed", "resumed the rollout".into())
            }
            Command::Approve { .. } => ("plan_approved", self.approve(named()?)?),
            Command::Restore { .. } => ("plan_restored", self.restore(named()?)?),
        };
        self.rules = self.overrides.rules(&network);
        self.rollout.obey(self.rules.clone());
        self.batch.state(OPERATOR_KEY, &self.overrides);
        let message = format!("{by} {done}");
        self.event(kind, site, message.clone());
        Ok(message)
    }

    /// A map may well arrive while an operator reads a plan. The approval holds if the links are the same.
    fn approve(&mut self, seen: &StoredPlan) -> Result<String, ApiError> {
        if self.model.config.mode != Mode::Approve {
            return Err(conflict("in auto mode plans need no approval"));
        }
        let latest = self.cycle.plan.clone().ok_or(conflict("there is no plan yet"))?;
        let alignment = latest.plan.alignment(&self.model.network);
        if !seen.plan.alignment(&self.model.network).keys().eq(alignment.keys()) {
            return Err(conflict(format!(
                "plan {} has been overtaken by plan {}, which has other links",
                seen.id, latest.id
            )));
        }
        if let Some(fault) = latest.faults.first() {
            return Err(conflict(format!("plan {} cannot be pushed: {fault}", latest.id)));
        }
        self.overrides.restored = false;
        self.follow(latest.id, &latest.plan);
        Ok(format!("approved plan {}", latest.id))
    }

    /// The files and the rules may have changed since, so the plan is checked again.
    fn restore(&mut self, old: &StoredPlan) -> Result<String, ApiError> {
        let alignment = old.plan.alignment(&self.model.network);
        let outlook = self
            .cycle
            .outlook
            .clone()
            .ok_or(ApiError::unavailable("the first plan is not made yet"))?;
        let faults =
            planning::check(self.model.input(&outlook, &self.rules, &alignment), &old.plan);
        if let Some(fault) = old.faults.iter().chain(&faults).next() {
            return Err(conflict(format!("plan {} cannot be pushed: {fault}", old.id)));
        }
        self.overrides.restored = true;
        self.follow(old.id, &old.plan);
        Ok(format!("went back to plan {}; newer plans wait for a resume", old.id))
    }

    pub(super) fn follow(&mut self, id: i64, plan: &planning::Plan) {
        let network = &self.model.network;
        self.rollout.aim(plan.alignment(network), plan.leaving_costs(network));
        self.overrides.followed = Some(id);
        self.batch.state(OPERATOR_KEY, &self.overrides);
    }

    /// The latest plan, if it would change anything and waits for an operator.
    pub(super) fn awaiting_approval(&self) -> Option<i64> {
        let latest = self
            .cycle
            .plan
            .as_ref()
            .filter(|plan| self.model.config.mode == Mode::Approve && plan.faults.is_empty())?;
        let is_news = || !self.rollout.aims_at(&latest.plan.alignment(&self.model.network));
        (self.overrides.followed != Some(latest.id) && is_news()).then_some(latest.id)
    }

    pub fn rules_view(&self) -> RulesView {
        let network = &self.model.network;
        let links = |links: &std::collections::BTreeSet<LinkIx>| {
            links.iter().map(|&link| network.ids(link)).collect()
        };
        RulesView {
            pinned: links(&self.rules.pinned),
            forbidden: links(&self.rules.forbidden),
            avoided: links(&self.rollout.avoided()),
            maintenance: self
                .rules
                .maintenance
                .iter()
                .map(|&site| network.id(site).into())
                .collect(),
        }
    }
}

#[derive(Serialize, utoipa::ToSchema)]
pub struct RulesView {
    pinned: Vec<[String; 2]>,
    forbidden: Vec<[String; 2]>,
    /// For a while, after they failed to come up.
    avoided: Vec<[String; 2]>,
    maintenance: Vec<String>,
}
