//! How a live mesh meets rain: it takes up the links that rain takes last, early and once, and
//! otherwise turns an antenna only to save a site.
//!
//! A forecast is too coarse to say which link a rain cell will take. A plan that follows each
//! one's details turns antennas all the time, and the next cell finds the mesh half-way. The links
//! that survive the heaviest rain are the same whatever the forecast says.

use crate::model::graph::{Components, Mesh};
use crate::model::network::{LinkIx, PerLink, PerSite};
use crate::model::units::{Db, MmPerHour};
use crate::planning::problem::Problem;
use crate::weather::outlook::RAINY;

/// Links are compared by how much of their margin this rain takes.
const HEAVY_RAIN: MmPerHour = MmPerHour(50.0);

/// Prices are in scenarios in which an average site is cut off. A site that is cut off in all of
/// them counts 80, so a link in rain is set up only for a chance of one in eight of saving a site.
const TURN_PRICE: f64 = 10.0;

/// A missing link of the backbone costs more than the turn that sets it up.
const MISSING_BACKBONE_PRICE: f64 = 2.0 * TURN_PRICE;

/// The backbone is taken up where the pessimistic fade is this share of some link's margin.
const TAKE_UP_AT: f64 = 0.25;

/// It is held until the fade is below this share.
const LET_GO_AT: f64 = TAKE_UP_AT / 4.0;

/// What the search is charged in rain, besides outages.
pub struct StormPrices {
    /// Whether having the link means turning antennas in rain.
    is_wet_turn: PerLink<bool>,
    /// The links of the backbone that rain is coming to.
    pub backbone: Vec<LinkIx>,
}

impl StormPrices {
    /// `None` unless the plan is for a live mesh that rain is coming to.
    pub fn new(problem: &Problem, candidates: &Mesh) -> Option<StormPrices> {
        let is_wet = |link: LinkIx| problem.outlook.links[link].pessimistic_fade >= RAINY;
        if !problem.rules.spares_antennas || !problem.links().any(is_wet) {
            return None;
        }
        let is_in_force = |link: LinkIx| problem.is_in_force[link];
        let threats = threats(problem);
        let is_threatened = |&link: &LinkIx| {
            let limit = if is_in_force(link) { LET_GO_AT } else { TAKE_UP_AT };
            problem.network.links()[link].ends().iter().any(|&end| threats[end] >= limit)
        };
        let mut backbone = backbone(problem, candidates);
        backbone.retain(is_threatened);
        let is_wet_turn = problem.links().map(|link| is_wet(link) && !is_in_force(link)).collect();
        Some(StormPrices { is_wet_turn, backbone })
    }

    pub fn of(&self, mesh: &Mesh) -> f64 {
        let turns = mesh.links().filter(|&link| self.is_wet_turn[link]).count();
        let missing = self.backbone.iter().filter(|&&link| !mesh.has(link)).count();
        TURN_PRICE * turns as f64 + MISSING_BACKBONE_PRICE * missing as f64
    }
}

/// For each site, the largest share of its margin that one of its links in force may lose.
fn threats(problem: &Problem) -> PerSite<f64> {
    let mut threats = problem.network.per_site(0.0);
    for &link in problem.in_force.keys() {
        let margin = problem.budgets[link].margin(Db(0.0)).0.max(RAINY.0);
        let share = problem.outlook.links[link].pessimistic_fade.0 / margin;
        for end in problem.network.links()[link].ends() {
            threats[end] = share.max(threats[end]);
        }
    }
    threats
}

/// The tree that joins each site to a gateway through the heaviest uniform rain, as far as the
/// radios allow. By Kruskal's method, that is the one which takes the sturdiest links first.
fn backbone(problem: &Problem, candidates: &Mesh) -> Vec<LinkIx> {
    let network = problem.network;
    let is_dead = |link: &LinkIx| {
        let outlook = &problem.outlook.links[*link];
        !outlook.usable() && outlook.fade < RAINY
    };
    let sturdiness = |link: LinkIx| {
        let budget = &problem.budgets[link];
        if !network.links()[link].spec.medium.is_radio() {
            return f64::INFINITY;
        }
        budget.margin(Db(0.0)).0
            / (budget.rain.db_per_km(HEAVY_RAIN) * network.links()[link].line.length.km())
    };
    let mut links: Vec<(f64, LinkIx)> = candidates
        .links()
        .filter(|link| !is_dead(link))
        .map(|link| (sturdiness(link), link))
        .collect();
    links.sort_unstable_by(|one, other| other.0.total_cmp(&one.0).then(one.1.cmp(&other.1)));

    let (mut mesh, mut parts) = (problem.required(), Components::new(network));
    parts.join_all(&network.gateways());
    let mut tree = Vec::new();
    for (_, link) in links {
        let fits = mesh.has(link) || problem.has_room(&mesh, link);
        if fits && parts.join(network.links()[link].ends()) {
            mesh.set(link, true);
            tree.push(link);
        }
    }
    tree
}
