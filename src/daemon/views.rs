//! The controller's state as the API shows it.

use std::collections::BTreeSet;
use std::sync::Arc;

use anyhow::Result;
use jiff::Timestamp;
use serde::Serialize;
use utoipa::ToSchema;

use super::advisor::Advisor;
use super::sources::Devices;
use crate::control::health::Service;
use crate::control::protocol::{LinkConfig, LinkRule};
use crate::control::records::PlanSummary;
use crate::control::rollout::Progress;
use crate::control::{ControllerState, Mode, Outage};
use crate::design::siting::Coverage;
use crate::files::config::Deployment;
use crate::model::geo::Position;
use crate::model::graph::{Connectivity, Mesh, WeakPoint};
use crate::model::network::{LinkIx, LinkKey, Medium, SiteIx};
use crate::model::units::{Dbm, Mbps, Metres, round};
use crate::planning::Why;
use crate::weather::outlook::Warning;

/// The status has this many warnings for sites, and as many for links.
const MAX_WARNINGS: usize = 200;

/// The daemon between two turns of its loop.
pub struct View<'a> {
    pub controller: &'a ControllerState,
    pub deployment: &'a Arc<Deployment>,
    pub advisor: &'a Advisor,
    pub(super) devices: &'a Devices,
}

#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct Status {
    /// Of the observed mesh.
    #[serde(flatten)]
    pub observed: Connectivity,
    /// The same as a service's state, which improves only after `recover_s`.
    pub connectivity: Service,
    /// `None` without service locations.
    pub coverage: Option<Coverage>,
    /// The number of steps in `/advice`.
    pub advice: usize,
    /// Sites that have lost their last path, and have not been back for `recover_s`.
    pub sites_down: Vec<String>,
    /// Sites whose reports have expired. Their links keep their last reported state.
    pub silent: Vec<String>,
    pub version: &'static str,
    pub mode: Mode,
    pub sites: usize,
    pub links_up: usize,
    pub radar: Option<Radar>,
    /// Whether plans rest on reports alone, for want of a fresh map.
    pub reports_only: bool,
    /// The soonest 200 for sites, and as many for links. The lists of sites and links have all.
    pub warnings: Vec<Warning>,
    pub sites_warned: usize,
    /// The latest, without its links.
    pub plan: Option<PlanSummary>,
    /// `None` in observe mode.
    pub rollout: Option<Progress>,
    /// The latest plan, while it waits for an operator.
    pub awaiting_approval: Option<i64>,
    /// The plan that an operator went back to, while newer ones wait for a resume.
    pub restored_plan: Option<i64>,
    /// `None` if no radio is polled.
    pub devices: Option<DeviceCounts>,
    /// `None` if no router is steered without an agent.
    pub routers: Option<RouterCounts>,
    /// Why the database cannot be written, while that lasts.
    pub database_error: Option<String>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct DeviceCounts {
    pub polled: usize,
    pub silent: usize,
    /// Those that answer, but give no reading for one of their links.
    pub with_problems: usize,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct RouterCounts {
    pub steered: usize,
    pub failing: usize,
    pub costs_raised: usize,
    /// Whether an operator has asked for the routers' own costs, and not resumed.
    pub restoring: bool,
}

#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct Radar {
    pub time: Timestamp,
    pub stale: bool,
}

/// A mesh's state with its cut sites and bridges, the worst first.
#[derive(Serialize, ToSchema)]
pub struct Risk {
    #[serde(flatten)]
    connectivity: Connectivity,
    weak_points: Vec<WeakPoint>,
}

#[derive(Serialize, ToSchema)]
pub struct Risks {
    now: Risk,
    /// Of those of the same links that the rain is expected to spare.
    forecast: Risk,
}

#[derive(Serialize, ToSchema)]
pub struct RulesView {
    pinned: Vec<LinkKey>,
    forbidden: Vec<LinkKey>,
    /// For a while, after they failed to come up.
    avoided: Vec<LinkKey>,
    maintenance: Vec<String>,
}

impl View<'_> {
    pub fn status(&self) -> Status {
        let controller = self.controller;
        let (network, time) = (controller.network(), controller.now().time);
        let (radar, plans) = (controller.radar(), controller.plans());
        let [connectivity, coverage_state] = controller.services();
        let coverage = self.advisor.findings().and_then(|findings| findings.coverage.clone());
        let silent = network.site_ixs().filter(|&site| controller.health().is_silent(site, time));
        Status {
            observed: controller.observed().connectivity().clone(),
            connectivity,
            coverage: coverage.map(|coverage| Coverage { state: coverage_state, ..coverage }),
            advice: self.advisor.advice().map_or(0, |advice| advice.instructions.len()),
            sites_down: controller
                .outages()
                .open()
                .values()
                .map(|outage| outage.site.clone())
                .collect(),
            silent: silent.map(|site| network.id(site).into()).collect(),
            version: env!("CARGO_PKG_VERSION"),
            mode: controller.managed().settings.mode,
            sites: network.sites().len(),
            links_up: controller.observed().up().len(),
            radar: radar.latest().map(|map| Radar { time: map.time, stale: radar.is_stale(time) }),
            reports_only: radar.usable(time).is_empty(),
            warnings: plans.warnings().named(network, MAX_WARNINGS),
            sites_warned: plans.warnings().sites.len(),
            plan: plans.latest().map(|plan| plan.summary()),
            rollout: controller.managed().is_pushing().then(|| controller.rollout().progress()),
            awaiting_approval: controller.awaiting_approval(),
            restored_plan: controller.overrides().restored_plan(),
            devices: self.device_counts(),
            routers: self.router_counts(),
            database_error: controller.database_error().map(String::from),
        }
    }

    fn device_counts(&self) -> Option<DeviceCounts> {
        let devices = self.devices.lock();
        let polled = devices.targets().len();
        (polled > 0).then(|| DeviceCounts {
            polled,
            silent: devices.count_silent(),
            with_problems: devices.count_with_problems(),
        })
    }

    fn router_counts(&self) -> Option<RouterCounts> {
        let routers = self.controller.routers();
        (!routers.is_empty()).then(|| RouterCounts {
            steered: routers.count(),
            failing: routers.count_failing(),
            costs_raised: routers.count_raised(),
            restoring: routers.is_restoring(),
        })
    }

    /// The work of finding the cut sites and bridges, now and in the forecast.
    pub fn risks(&self) -> impl FnOnce() -> Result<Risks> + use<> {
        let network = self.deployment.network.clone();
        let up = self.controller.observed().up().to_vec();
        let outlook = self.controller.plans().outlook().cloned();
        move || {
            let risk = |mesh: Mesh| Risk {
                connectivity: Connectivity::of(&mesh),
                weak_points: WeakPoint::all(&mesh),
            };
            let is_spared = |&link: &LinkIx| {
                outlook.as_ref().is_none_or(|outlook| outlook.links[link].usable())
            };
            let spared = Mesh::new(&network, up.iter().copied().filter(is_spared));
            Ok(Risks { forecast: risk(spared), now: risk(Mesh::new(&network, up)) })
        }
    }

    /// The work of saying why the latest plan has the link between two sites, or has not.
    pub fn why(&self, link: LinkKey) -> Option<impl FnOnce() -> Result<Why> + use<>> {
        let (managed, plans) = (self.controller.managed().clone(), self.controller.plans());
        let (stored, outlook) = (plans.latest()?.clone(), plans.outlook()?.clone());
        let rules = plans.conditions()?.rules.clone();
        let in_force = self.controller.observed().in_force().clone();
        Some(move || {
            let planned = stored.plan.alignment(&managed.network);
            Why::of(managed.input(&outlook, &rules, &in_force), &planned, link.ends(), link.id())
        })
    }

    pub fn rules(&self) -> RulesView {
        let (network, rules) = (self.controller.network(), self.controller.rules());
        let ids = |links: &BTreeSet<LinkIx>| links.iter().map(|&link| network.key(link)).collect();
        RulesView {
            pinned: ids(&rules.pinned),
            forbidden: ids(&rules.forbidden),
            avoided: ids(&self.controller.rollout().avoided()),
            maintenance: rules.maintenance.iter().map(|&site| network.id(site).into()).collect(),
        }
    }

    pub fn site_summary(&self, ix: SiteIx) -> SiteSummary {
        let controller = self.controller;
        let (site, observed) =
            (&controller.network().sites()[ix], controller.observed().connectivity());
        SiteSummary {
            id: site.id.clone(),
            gateway: site.gateway,
            radios: site.radios,
            demand_mbps: site.demand,
            reachable: observed.unreachable.binary_search(&site.id).is_err(),
            protected: controller.outages().is_protected(ix),
            protected_by_tunnel: observed.protected_by_tunnels.binary_search(&site.id).is_ok(),
            located: site.is_located,
            outage: controller.outages().open().get(&ix).cloned(),
            cut_site: observed.cut_sites.binary_search(&site.id).is_ok(),
            maintenance: controller.rules().maintenance.contains(&ix),
            down_in_min: controller.plans().warnings().sites.get(&ix).copied(),
        }
    }

    pub fn site(&self, ix: SiteIx) -> SiteView {
        let site = &self.controller.network().sites()[ix];
        let (contacts, rollout) = (self.controller.contacts(), self.controller.rollout());
        let held = contacts.status(ix).map(|status| &status.generations);
        SiteView {
            summary: self.site_summary(ix),
            position: site.position,
            height_m: site.height,
            aliases: site.aliases.clone(),
            last_report: self.controller.health().last_report(ix),
            links: rollout.link_configs(ix),
            agent: site.url.as_ref().map(|url| AgentView {
                url: url.to_string(),
                desired: rollout.desired(ix).generation,
                accepted: held.map(|held| held.accepted),
                applied: held.map(|held| held.applied),
                confirmed: held.map(|held| held.confirmed),
                error: contacts.error(ix).or(rollout.hold(ix)).map(String::from),
            }),
        }
    }

    pub fn site_summaries(&self) -> Vec<SiteSummary> {
        self.controller.network().site_ixs().map(|site| self.site_summary(site)).collect()
    }

    /// The links that are in force or up.
    pub fn active_links(&self) -> Vec<LinkView> {
        self.controller.observed().active().iter().map(|&link| self.link(link)).collect()
    }

    fn link_rule(&self, link: LinkIx) -> LinkRule {
        let rules = self.controller.rules();
        if rules.pinned.contains(&link) {
            LinkRule::Pinned
        } else if rules.forbidden.contains(&link) {
            LinkRule::Forbidden
        } else {
            LinkRule::Free
        }
    }

    pub fn link(&self, ix: LinkIx) -> LinkView {
        let controller = self.controller;
        let (observed, plans) = (controller.observed(), controller.plans());
        let (link, ends) = (&controller.network().links()[ix], controller.network().ids(ix));
        let outlook = plans.outlook().map(|outlook| &outlook.links[ix]);
        let bridge =
            observed.is_up(ix) && observed.connectivity().bridges.binary_search(&ends).is_ok();
        let ([a, b], id) = (ends, link.id());
        let rounded = |level: Option<Dbm>| level.map(|level| round(level.0, 1));
        LinkView {
            length_m: round(link.line.length.0, 1),
            fixed: link.is_fixed(),
            rule: self.link_rule(ix),
            in_force: observed.is_in_force(ix),
            planned: plans
                .latest()
                .is_some_and(|stored| stored.plan.has_link([&a, &b], id.as_deref())),
            up: observed.is_up(ix),
            reported_down: controller.health().was_last_down(ix),
            bridge,
            route_cost: observed.in_force().get(&ix).map(|setup| setup.route_cost),
            raised_costs: link
                .ends()
                .map(|end| controller.routers().raised_cost(controller.network(), ix, end)),
            rssi_dbm: controller.health().fresh(ix, controller.now().time).map(|end| end?.rssi),
            attenuation_db: outlook.and_then(|outlook| outlook.seen).map(|loss| round(loss.0, 3)),
            pessimistic_db: outlook.map(|outlook| round(outlook.pessimistic_fade.0, 1)),
            dry_rssi_dbm: controller.signals().dry_levels(ix).map(|ends| ends.map(rounded)),
            down_in_min: plans.warnings().links.get(&ix).copied(),
            fade_warning: controller.fade_alarms().is_raised(ix),
            margin_db: outlook.and_then(|outlook| outlook.margin).map(|margin| round(margin.0, 1)),
            capacity_mbps: outlook.map(|outlook| outlook.capacity),
            medium: link.spec.medium,
            frequency_ghz: link
                .spec
                .medium
                .is_radio()
                .then(|| controller.managed().budgets[ix].frequency_ghz()),
            sectors: link
                .ends()
                .map(|end| controller.network().sector_name(ix, end).map(String::from)),
            a,
            b,
            id,
        }
    }
}

#[derive(Serialize, ToSchema)]
pub struct SiteSummary {
    pub id: String,
    /// False if its position is only a guess.
    located: bool,
    gateway: bool,
    radios: Option<usize>,
    demand_mbps: Option<Mbps>,
    pub reachable: bool,
    /// Whether no single failure would cut it off.
    pub protected: bool,
    /// Whether that is so only thanks to a tunnel.
    protected_by_tunnel: bool,
    /// While one lasts.
    pub outage: Option<Outage>,
    cut_site: bool,
    maintenance: bool,
    /// Until rain is likely to cut it off.
    down_in_min: Option<u32>,
}

#[derive(Serialize, ToSchema)]
pub struct SiteView {
    #[serde(flatten)]
    summary: SiteSummary,
    #[serde(flatten)]
    position: Position,
    height_m: Option<Metres>,
    aliases: Vec<String>,
    last_report: Option<Timestamp>,
    /// As they are pushed.
    links: Vec<LinkConfig>,
    agent: Option<AgentView>,
}

/// The generations of a site's configuration.
#[derive(Serialize, ToSchema)]
struct AgentView {
    url: String,
    desired: u64,
    accepted: Option<u64>,
    applied: Option<u64>,
    confirmed: Option<u64>,
    error: Option<String>,
}

/// Pairs of figures are at `a` and at `b`.
#[derive(Serialize, ToSchema)]
pub struct LinkView {
    pub a: String,
    pub b: String,
    /// Only where the pair has several links.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id: Option<String>,
    medium: Medium,
    frequency_ghz: Option<f64>,
    /// The name of the sector radio at each end.
    #[schema(value_type = Vec<Option<String>>)]
    sectors: [Option<String>; 2],
    length_m: f64,
    fixed: bool,
    rule: LinkRule,
    in_force: bool,
    planned: bool,
    pub up: bool,
    /// Whether the last report of either end had it down.
    reported_down: bool,
    bridge: bool,
    /// As it is pushed to agents.
    route_cost: Option<u32>,
    /// On each end's router, if that has no agent, while it is above the operator's own.
    #[schema(value_type = Vec<Option<u32>>)]
    raised_costs: [Option<u32>; 2],
    #[schema(value_type = Vec<Option<f64>>)]
    pub rssi_dbm: [Option<Dbm>; 2],
    attenuation_db: Option<f64>,
    pessimistic_db: Option<f64>,
    #[schema(value_type = Option<Vec<Option<f64>>>)]
    dry_rssi_dbm: Option<[Option<f64>; 2]>,
    down_in_min: Option<u32>,
    /// Whether its signal levels say that it may fail within minutes.
    fade_warning: bool,
    pub margin_db: Option<f64>,
    capacity_mbps: Option<Mbps>,
}
