//! The controller's state as the API shows it.

use jiff::Timestamp;
use serde::Serialize;
use utoipa::ToSchema;

use super::Core;
use crate::control::health::Service;
use crate::control::protocol::{LinkConfig, LinkRule};
use crate::control::rollout::Progress;
use crate::daemon::store::PlanSummary;
use crate::design::siting::Coverage;
use crate::files::config::Mode;
use crate::model::geo::Position;
use crate::model::graph::{Connectivity, Mesh, WeakPoint};
use crate::model::network::{LinkIx, SiteIx};
use crate::model::units::{Dbm, Mbps, Metres, round};
use crate::weather::outlook::Warning;

#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct Status {
    /// Of the observed mesh.
    #[serde(flatten)]
    pub observed: Connectivity,
    /// The same as a service's state, which improves only after `recover_s`.
    pub connectivity: Service,
    /// `None` without service locations.
    pub coverage: Option<Coverage>,
    /// How many steps `/advice` has for the staff.
    pub advice: usize,
    /// Sites whose reports have expired. Their last word stands.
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
    /// Why the database cannot be written, while that lasts.
    pub database_error: Option<String>,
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

impl Core {
    pub fn risks(&self) -> impl FnOnce() -> anyhow::Result<Risks> + use<> {
        let (network, up, outlook) =
            (self.model.network.clone(), self.up.clone(), self.cycle.outlook.clone());
        move || {
            let risk = |mesh: Mesh| Risk {
                connectivity: Connectivity::of(&mesh),
                weak_points: WeakPoint::all(&mesh),
            };
            let spared = up.iter().copied().filter(|&link| {
                outlook.as_ref().is_none_or(|outlook| outlook.links[link].usable())
            });
            Ok(Risks {
                forecast: risk(Mesh::new(&network, spared)),
                now: risk(Mesh::new(&network, up)),
            })
        }
    }

    pub(super) fn status(&self) -> Status {
        Status {
            observed: self.connectivity.clone(),
            connectivity: self.resilience.connectivity.state,
            coverage: (self
                .resilience
                .findings
                .as_ref()
                .and_then(|findings| findings.coverage.clone()))
            .map(|coverage| Coverage { state: self.resilience.coverage.state, ..coverage }),
            advice: self.advice().map_or(0, |advice| advice.instructions.len()),
            silent: self
                .contacts
                .keys()
                .filter(|&site| self.seen.is_silent(site, self.now.time))
                .map(|site| self.model.network.id(site).into())
                .collect(),
            version: env!("CARGO_PKG_VERSION"),
            mode: self.model.config.mode,
            sites: self.model.network.sites().len(),
            links_up: self.up.len(),
            reports_only: self.maps.last().is_none_or(|map| self.is_stale(map)),
            warnings: self.cycle.warnings.named(&self.model.network, 200),
            sites_warned: self.cycle.warnings.sites.len(),
            radar: self.maps.last().map(|map| Radar { time: map.time, stale: self.is_stale(map) }),
            plan: self.cycle.plan.as_ref().map(|plan| plan.summary()),
            rollout: self.is_pushing().then(|| self.rollout.progress()),
            awaiting_approval: self.awaiting_approval(),
            restored_plan: self.overrides.followed.filter(|_| self.overrides.restored),
            database_error: self.database_error.clone(),
        }
    }

    pub fn agents_unreached(&self) -> usize {
        self.contacts.iter().filter(|contact| contact.error.is_some()).count()
    }

    pub(super) fn site_summary(&self, ix: SiteIx) -> SiteSummary {
        let site = &self.model.network.sites()[ix];
        SiteSummary {
            id: site.id.clone(),
            gateway: site.gateway,
            radios: site.radios,
            demand_mbps: site.demand,
            reachable: self.connectivity.unreachable.binary_search(&site.id).is_err(),
            cut_site: self.connectivity.cut_sites.binary_search(&site.id).is_ok(),
            maintenance: self.rules.maintenance.contains(&ix),
            down_in_min: self.cycle.warnings.sites.get(&ix).copied(),
        }
    }

    pub fn site_view(&self, ix: SiteIx) -> SiteView {
        let network = &self.model.network;
        let (site, contact, order) =
            (&network.sites()[ix], &self.contacts[ix], self.rollout.order(ix));
        let standing = contact.status.as_ref().map(|status| &status.standing);
        SiteView {
            summary: self.site_summary(ix),
            position: site.position,
            height_m: site.height,
            aliases: site.aliases.clone(),
            last_report: self.seen.last_report(ix),
            links: LinkConfig::list(network, ix, &order.links),
            agent: site.url.as_ref().map(|url| AgentView {
                url: url.to_string(),
                desired: order.generation,
                accepted: standing.map(|standing| standing.accepted),
                applied: standing.map(|standing| standing.applied),
                confirmed: standing.map(|standing| standing.confirmed),
                error: contact.error.clone().or(contact.driver_error.clone()),
            }),
        }
    }

    pub fn standing_views(&self) -> Vec<LinkView> {
        self.standing_links().into_iter().map(|link| self.link_view(link)).collect()
    }

    pub fn link_view(&self, ix: LinkIx) -> LinkView {
        let network = &self.model.network;
        let (link, ends) = (&network.links()[ix], network.ids(ix));
        let outlook = self.cycle.outlook.as_ref().map(|outlook| &outlook.links[ix]);
        let (bridge, [a, b]) = (self.connectivity.bridges.binary_search(&ends).is_ok(), ends);
        let rule = if self.rules.pinned.contains(&ix) {
            LinkRule::Pinned
        } else if self.rules.forbidden.contains(&ix) {
            LinkRule::Forbidden
        } else {
            LinkRule::Free
        };
        LinkView {
            length_m: round(link.line.length.0, 1),
            fixed: link.spec.fixed,
            rule,
            in_force: self.in_force.contains_key(&ix),
            planned: self
                .cycle
                .plan
                .as_ref()
                .is_some_and(|stored| stored.plan.link(&a, &b).is_some()),
            up: self.up.binary_search(&ix).is_ok(),
            bridge,
            route_cost: self.in_force.get(&ix).map(|setup| setup.route_cost),
            rssi_dbm: self.seen.fresh_words(ix, self.now.time).map(|word| word?.rssi),
            attenuation_db: outlook.and_then(|outlook| outlook.seen).map(|loss| round(loss.0, 3)),
            pessimistic_db: outlook.map(|outlook| round(outlook.pessimistic_fade.0, 1)),
            dry_rssi_dbm: self
                .levels
                .get(&ix)
                .map(|ends| ends.map(|end| end.baseline().map(|level| round(level.0, 1)))),
            down_in_min: self.cycle.warnings.links.get(&ix).copied(),
            margin_db: outlook.and_then(|outlook| outlook.margin).map(|margin| round(margin.0, 1)),
            capacity_mbps: outlook.map(|outlook| outlook.capacity),
            a,
            b,
        }
    }
}

#[derive(Serialize, ToSchema)]
pub struct SiteSummary {
    id: String,
    gateway: bool,
    radios: Option<usize>,
    demand_mbps: Option<Mbps>,
    reachable: bool,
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
    /// As it is ordered.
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
    length_m: f64,
    fixed: bool,
    rule: LinkRule,
    in_force: bool,
    planned: bool,
    pub up: bool,
    bridge: bool,
    route_cost: Option<u32>,
    #[schema(value_type = Vec<Option<f64>>)]
    pub rssi_dbm: [Option<Dbm>; 2],
    attenuation_db: Option<f64>,
    pessimistic_db: Option<f64>,
    #[schema(value_type = Option<Vec<Option<f64>>>)]
    dry_rssi_dbm: Option<[Option<f64>; 2]>,
    down_in_min: Option<u32>,
    pub margin_db: Option<f64>,
    capacity_mbps: Option<Mbps>,
}
