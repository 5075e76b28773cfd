//! The network that a controller manages, and the settings that it decides by.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::rollout;
use crate::model::network::{LinkIx, Network, PerLink};
use crate::model::radio::Budget;
use crate::planning::{self, Alignment, Rules};
use crate::weather::levels::Evidence;
use crate::weather::outlook::{self, Forecaster, Outlook, RainForecast};

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    /// Plans, but pushes nothing.
    #[default]
    Observe,
    /// Carries out each plan that an operator approves.
    Approve,
    Auto,
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Mode::Observe => "observe",
            Mode::Approve => "approve",
            Mode::Auto => "auto",
        })
    }
}

#[derive(Clone, Debug)]
pub struct Settings {
    pub mode: Mode,
    /// The longest time between two plans.
    pub interval: Duration,
    /// How long a report describes the present.
    pub report_lifetime: Duration,
    /// How long the mesh's state must have been better before that is announced.
    pub recover_after: Duration,
    /// `None` if maps never go stale, as recorded ones do not.
    pub max_map_age: Option<Duration>,
    /// Whether a source of radar maps is set, so that getting none is a fault.
    pub expects_maps: bool,
    /// How often a router without an agent is read when there is nothing to change.
    pub router_check: Duration,
    pub outlook: outlook::Settings,
    pub planner: planning::Settings,
    pub rollout: rollout::Settings,
}

impl Default for Settings {
    fn default() -> Settings {
        Settings {
            mode: Mode::default(),
            interval: Duration::from_secs(300),
            report_lifetime: Duration::from_secs(120),
            recover_after: Duration::from_secs(30),
            max_map_age: Some(Duration::from_secs(1800)),
            expects_maps: false,
            router_check: Duration::from_secs(60),
            outlook: outlook::Settings::default(),
            planner: planning::Settings::default(),
            rollout: rollout::Settings::default(),
        }
    }
}

#[derive(Clone)]
pub struct ManagedNetwork {
    /// The sites that are built, and their candidate links.
    pub network: Arc<Network>,
    pub budgets: PerLink<Budget>,
    pub settings: Settings,
    /// The sites that an operator has removed. A link to one of them may be dropped.
    pub removed_sites: BTreeSet<String>,
}

impl ManagedNetwork {
    pub fn is_pushing(&self) -> bool {
        self.settings.mode != Mode::Observe
    }

    pub fn forecaster<'a>(&'a self, evidence: &'a Evidence) -> Forecaster<'a> {
        Forecaster {
            network: &self.network,
            budgets: &self.budgets,
            settings: &self.settings.outlook,
            evidence,
        }
    }

    /// The outlook from the rain alone, with no measured signal levels.
    pub fn outlook(&self, forecast: RainForecast) -> Result<Outlook> {
        self.forecaster(&Evidence::default()).outlook(forecast)
    }

    pub fn input<'a>(
        &'a self,
        outlook: &'a Outlook,
        rules: &'a Rules,
        in_force: &'a Alignment,
    ) -> planning::Input<'a> {
        planning::Input {
            network: &self.network,
            budgets: &self.budgets,
            outlook,
            settings: &self.settings.planner,
            rules,
            in_force,
        }
    }

    /// The radios and channels that `links` are taken to have before the controller touches them.
    pub fn assumed_alignment(&self, links: &[LinkIx]) -> Result<Alignment> {
        let (outlook, rules) = (self.outlook(RainForecast::Clear)?, Rules::default());
        Ok(planning::assumed_alignment(self.input(&outlook, &rules, &Alignment::new()), links))
    }
}
