//! One cycle's work: the forecast, the plan, its check and the rain warnings.

use std::collections::BTreeSet;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use anyhow::Result;
use jiff::Timestamp;

use crate::control::ManagedNetwork;
use crate::control::records::StoredPlan;
use crate::model::graph::Mesh;
use crate::model::network::{LinkIx, Network, SiteIx};
use crate::planning::{self, Alignment, Plan, Rules};
use crate::weather::levels::Evidence;
use crate::weather::outlook::{Horizon, Outlook, RainForecast, Warnings};
use crate::weather::radar::{Nowcast, RainMap};

/// What a plan is made for, apart from the signal levels. While none of it changes, a rollout is
/// left to finish.
#[derive(Clone)]
pub struct Conditions {
    /// Empty if the latest is stale.
    pub maps: Vec<Arc<RainMap>>,
    pub failed: BTreeSet<LinkIx>,
    pub rules: Rules,
    /// In observe mode, the links that radios point along. Otherwise the rollout knows those.
    pub aligned: Option<Vec<LinkIx>>,
    pub surprises: u64,
}

impl Conditions {
    pub fn has_maps_of(&self, other: &Conditions) -> bool {
        self.maps.iter().map(Arc::as_ptr).eq(other.maps.iter().map(Arc::as_ptr))
    }

    /// The sites at which link states or the rollout's rules differ. `None` after a surprise,
    /// which may have been anywhere.
    pub fn sites_changed_since(
        &self,
        old: &Conditions,
        network: &Network,
    ) -> Option<BTreeSet<SiteIx>> {
        let aligned =
            |of: &Conditions| of.aligned.iter().flatten().copied().collect::<BTreeSet<_>>();
        let (rules, old_rules) = (&self.rules, &old.rules);
        let links = [
            &self.failed ^ &old.failed,
            &aligned(self) ^ &aligned(old),
            &rules.avoided ^ &old_rules.avoided,
            &rules.released ^ &old_rules.released,
        ];
        let ends = links.into_iter().flatten().flat_map(|link| network.links()[link].ends());
        let sites = [&rules.frozen ^ &old_rules.frozen, &rules.down ^ &old_rules.down];
        (self.surprises == old.surprises).then(|| ends.chain(sites.into_iter().flatten()).collect())
    }

    /// Lets a restart tell that the stored plan still holds. A false "no" costs only a cycle.
    pub fn fingerprint(&self, network_fingerprint: u64) -> u64 {
        let mut hasher = DefaultHasher::new();
        (network_fingerprint, &self.failed, &self.rules, &self.aligned).hash(&mut hasher);
        for map in &self.maps {
            map.time.hash(&mut hasher);
            map.rates.iter().for_each(|rate| rate.to_bits().hash(&mut hasher));
        }
        hasher.finish()
    }
}

/// A change at a few sites. Elsewhere the last plan and the last forecast still hold.
pub struct LocalChange {
    pub sites: Vec<SiteIx>,
    pub plan: Arc<StoredPlan>,
    pub forecast: Forecast,
}

pub struct PlanJob {
    pub(super) managed: Arc<ManagedNetwork>,
    pub(super) time: Timestamp,
    pub(super) conditions: Conditions,
    pub(super) evidence: Evidence,
    /// That of the last cycle, if the maps are the same.
    pub(super) nowcast: Option<Arc<Nowcast>>,
    pub(super) local_change: Option<LocalChange>,
    pub(super) in_force: Alignment,
    /// The links to warn about. `None` stands for the plan's, which will soon replace them.
    pub(super) watched: Option<Vec<LinkIx>>,
}

pub struct PlanResult {
    /// The network that the job was for, which may have been edited since.
    pub(super) managed: Arc<ManagedNetwork>,
    pub(super) outcome: Result<(Forecast, CheckedPlan)>,
}

#[derive(Clone)]
pub struct Forecast {
    pub nowcast: Option<Arc<Nowcast>>,
    pub outlook: Arc<Outlook>,
    pub warnings: Warnings,
}

pub struct CheckedPlan {
    pub plan: Plan,
    /// Why it must not be pushed, if anything.
    pub faults: Vec<String>,
}

impl PlanJob {
    pub fn run(&self) -> PlanResult {
        PlanResult { managed: self.managed.clone(), outcome: self.forecast_and_plan() }
    }

    /// The result for a job that the shell could not run to its end.
    pub fn failed(&self, cause: anyhow::Error) -> PlanResult {
        PlanResult { managed: self.managed.clone(), outcome: Err(cause) }
    }

    fn forecast_and_plan(&self) -> Result<(Forecast, CheckedPlan)> {
        let mut forecast = self.forecast_links()?;
        let realigned = match &self.conditions.aligned {
            Some(links) if !links.iter().eq(self.in_force.keys()) => {
                Some(self.managed.assumed_alignment(links)?)
            }
            _ => None,
        };
        let in_force = realigned.as_ref().unwrap_or(&self.in_force);
        let input = self.managed.input(&forecast.outlook, &self.conditions.rules, in_force);
        let plan = || match &self.local_change {
            Some(LocalChange { sites, plan: last, .. }) => {
                planning::plan_around(input, &last.plan.alignment(input.network), sites)
            }
            None => planning::plan(input),
        };
        // Unless the warnings are about the plan's own links, they need not wait for it.
        let warn_early = || self.watched.clone().map(|watched| self.warnings(&forecast, watched));
        let (planned, early_warnings) = planning::side_by_side(input.network, plan, warn_early);
        let (plan, alignment) = planned?;
        let warn_late = || self.warnings(&forecast, alignment.into_keys().collect());
        let (faults, warnings) = planning::side_by_side(
            input.network,
            || faults(input, &plan),
            || early_warnings.unwrap_or_else(warn_late),
        );
        forecast.warnings = warnings?;
        Ok((forecast, CheckedPlan { plan, faults }))
    }

    /// The forecast alone, for a plan that is already made.
    pub(super) fn forecast_only(&self) -> Result<Forecast> {
        let mut forecast = self.forecast_links()?;
        forecast.warnings = self.warnings(&forecast, self.watched.clone().unwrap_or_default())?;
        Ok(forecast)
    }

    fn forecast_links(&self) -> Result<Forecast> {
        let nowcast = match &self.nowcast {
            Some(known) => Some(known.clone()),
            None => Nowcast::new(&self.conditions.maps)?.map(Arc::new),
        };
        let forecaster = self.managed.forecaster(&self.evidence);
        let rain = self.rain(nowcast.as_deref());
        let mut outlook = match &self.local_change {
            Some(change) => forecaster.amended(&change.forecast.outlook, rain, &change.sites)?,
            None => forecaster.outlook(rain)?,
        };
        self.conditions.failed.iter().for_each(|&link| outlook.mark_failed(link));
        Ok(Forecast { nowcast, outlook: Arc::new(outlook), warnings: Warnings::default() })
    }

    fn warnings(&self, forecast: &Forecast, watched: Vec<LinkIx>) -> Result<Warnings> {
        if let Some(change) = &self.local_change {
            return Ok(change.forecast.warnings.clone());
        }
        let mesh = Mesh::new(&self.managed.network, watched);
        let rain = self.rain(forecast.nowcast.as_deref());
        self.managed.forecaster(&self.evidence).warnings(rain, &mesh)
    }

    fn rain<'a>(&'a self, nowcast: Option<&'a Nowcast>) -> RainForecast<'a> {
        let Some(nowcast) = nowcast else {
            let latest = self.conditions.maps.last();
            return latest.map_or(RainForecast::Clear, |map| RainForecast::Map(map));
        };
        let settings = &self.managed.settings;
        let rollout_s = settings.rollout.turn_s + 2.0 * settings.rollout.settle_s;
        let horizon = match settings.max_map_age {
            // Maps that never go stale are recorded ones, whose age means nothing.
            None => Horizon::of_next_map(nowcast),
            Some(_) => Horizon::live(nowcast, self.time, rollout_s),
        };
        RainForecast::Forecast(nowcast, horizon)
    }
}

fn faults(input: planning::Input, plan: &Plan) -> Vec<String> {
    let mut faults = planning::check(input, plan);
    faults.extend(plan.short_of_radios.iter().map(|short| {
        format!("{} needs {} radios and has {}", short.site, short.needed, short.radios)
    }));
    faults
}
