//! What the controller has stored: history, and the state that a restart needs.
//!
//! Sites and links go by their ids here, so that records outlive edits to the network files.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::health::{LinkObservation, Service};
use super::operator::Overrides;
use super::protocol::{LinkConfig, LinkReport, Phase};
use super::rollout::SavedRollout;
use super::routers::{CostChange, SavedRouters};
use super::{Event, Outage};
use crate::model::graph::State;
use crate::model::network::LinkKey;
use crate::model::units::Dbm;
use crate::planning::{Plan, Strategy};
use crate::weather::levels::Level;
use crate::weather::radar::RainMap;

/// Records that are committed together or not at all.
#[derive(Clone, Default)]
pub struct Batch {
    pub events: Vec<(Timestamp, Event)>,
    pub reports: Vec<Row<ReportRecord>>,
    pub pushes: Vec<Row<PushRecord>>,
    pub maps: Vec<MapRecord>,
    pub plans: Vec<Arc<StoredPlan>>,
    pub signals: Vec<SignalRecord>,
    /// Those that began or ended, in order.
    pub outages: Vec<Outage>,
    pub observations: Observations,
    pub state: SavedState,
}

/// The last report on each link end, with the reporting site first.
pub type Observations = BTreeMap<LinkKey, LinkObservation>;

pub type SavedLevels = Vec<(LinkKey, [Level; 2])>;

/// In a batch, `None` stands for no change.
#[derive(Clone, Default)]
pub struct SavedState {
    pub rollout: Option<SavedRollout>,
    pub routers: Option<SavedRouters>,
    pub overrides: Option<Overrides>,
    pub levels: Option<SavedLevels>,
    /// A fingerprint of what the latest plan was made for.
    pub planned_for: Option<u64>,
    /// The states of connectivity and of coverage.
    pub services: Option<[Service; 2]>,
    /// The sites whose loss of redundancy has been told.
    pub exposed_sites: Option<Vec<String>>,
    pub edits: Option<serde_json::Value>,
}

/// Everything that a controller starts from.
#[derive(Clone, Default)]
pub struct Stored {
    pub state: SavedState,
    pub observations: Observations,
    pub open_outages: Vec<Outage>,
    /// The latest few, oldest first.
    pub maps: Vec<Arc<RainMap>>,
    pub latest_plan: Option<Arc<StoredPlan>>,
}

/// How many rows of a log wait for a database that is failing, before the oldest are given up.
const MAX_WAITING_ROWS: usize = 10_000;
const MAX_WAITING_PLANS: usize = 10;

impl Batch {
    pub fn is_empty(&self) -> bool {
        !self.is_urgent() && self.pushes.is_empty() && self.observations.is_empty()
    }

    /// Whether it holds more than what can ride along with the next commit.
    pub fn is_urgent(&self) -> bool {
        !(self.events.is_empty()
            && self.reports.is_empty()
            && self.maps.is_empty()
            && self.plans.is_empty()
            && self.signals.is_empty()
            && self.outages.is_empty()
            && self.state.is_empty())
    }

    /// After a failed commit, forgets the reports, which are refused, and bounds the rest.
    pub fn shed(&mut self) {
        fn keep_latest<T>(rows: &mut Vec<T>, count: usize) {
            rows.drain(..rows.len().saturating_sub(count));
        }
        self.reports.clear();
        self.signals.clear();
        keep_latest(&mut self.events, MAX_WAITING_ROWS);
        keep_latest(&mut self.pushes, MAX_WAITING_ROWS);
        keep_latest(&mut self.plans, MAX_WAITING_PLANS);
    }
}

impl SavedState {
    fn is_empty(&self) -> bool {
        matches!(
            self,
            SavedState {
                rollout: None,
                routers: None,
                overrides: None,
                levels: None,
                planned_for: None,
                services: None,
                exposed_sites: None,
                edits: None
            }
        )
    }
}

#[derive(Clone, Debug)]
pub struct Row<T> {
    pub time: Timestamp,
    pub site: String,
    pub body: T,
}

#[derive(Clone, Debug, Serialize)]
pub struct ReportRecord {
    pub links: Vec<LinkReport>,
    pub complete: bool,
}

/// A push to a router without an agent has `costs`, generation 0 and no `links`.
#[derive(Clone, Debug, Default, Serialize)]
pub struct PushRecord {
    pub generation: u64,
    pub phase: Phase,
    pub links: Vec<LinkConfig>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub costs: Vec<CostChange>,
    pub error: Option<String>,
}

#[derive(Clone)]
pub struct MapRecord {
    pub received: Timestamp,
    pub source: String,
    pub map: Arc<RainMap>,
}

#[derive(Clone, Debug)]
pub struct SignalRecord {
    pub link: LinkKey,
    pub signal: Signal,
    /// Whether it is the link's first of the hour, which is kept longer.
    pub hourly: bool,
}

#[derive(Clone, Copy, Debug, Serialize, utoipa::ToSchema)]
pub struct Signal {
    pub time: Timestamp,
    /// The mean of the two ends. `None` while the link is down.
    pub measured_dbm: Option<Dbm>,
    /// From the link budget and the radar alone.
    pub expected_dbm: Dbm,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct StoredPlan {
    pub id: i64,
    pub time: Timestamp,
    /// What started the cycle.
    pub trigger: String,
    /// Why it must not be pushed, if anything.
    pub faults: Vec<String>,
    #[serde(flatten)]
    pub plan: Plan,
}

/// A plan without its links.
#[derive(Clone, Debug, Serialize, utoipa::ToSchema)]
pub struct PlanSummary {
    pub id: i64,
    time: Timestamp,
    trigger: String,
    strategy: Strategy,
    pub map_time: Option<Timestamp>,
    state: State,
    forecast_state: State,
    cost: f64,
    link_count: usize,
    added_count: usize,
    dropped_count: usize,
    faults: Vec<String>,
}

impl StoredPlan {
    pub fn summary(&self) -> PlanSummary {
        let plan = &self.plan;
        PlanSummary {
            id: self.id,
            time: self.time,
            trigger: self.trigger.clone(),
            strategy: plan.strategy,
            map_time: plan.map_time,
            state: plan.connectivity.state,
            forecast_state: plan.forecast.state,
            cost: plan.cost,
            link_count: plan.links.len(),
            added_count: plan.links.iter().filter(|link| link.new).count(),
            dropped_count: plan.dropped.len(),
            faults: self.faults.clone(),
        }
    }
}
