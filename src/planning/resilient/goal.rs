//! What stays fixed during a search: how much each site matters, what a move costs, and which
//! links to try first.

use std::ops::Deref;

use super::side_by_side;
use super::storm::StormPrices;
use crate::model::graph::{Mesh, Roots};
use crate::model::network::{LinkIx, PerLink, PerSite, SiteIx};
use crate::planning::problem::{Problem, Role};

/// The weight that average demand adds to a site.
const AVERAGE_WEIGHT: f64 = 1000.0;

/// Every site matters, if only because the controller must reach it.
const MIN_WEIGHT: u64 = 100;

/// What merely having a link costs, in dB on an average site's demand. It is too small to outweigh
/// any real gain, and only favours fewer and shorter links.
const TIE_BREAK_DB: f64 = 1e-3;

pub struct Goal<'a> {
    problem: &'a Problem<'a>,
    /// The gateways, and one site of each part of the network that has none.
    pub roots: Roots,
    pub candidates: Mesh<'a>,
    /// How much it matters if a site is cut off or exposed.
    pub weight: PerSite<u64>,
    /// What having each link adds to the cost. It is negative for links in force, so that dropping
    /// one costs as much as setting one up.
    pub price: PerLink<f64>,
    /// What a mesh is charged in rain, if the plan is for a live mesh.
    pub storm: Option<StormPrices>,
    /// What a move must save to be made for cost alone.
    pub move_price: f64,
    /// The links that the search may set up at each site: the safest first, then the shortest.
    pub options: PerSite<Vec<LinkIx>>,
}

impl<'a> Deref for Goal<'a> {
    type Target = Problem<'a>;
    fn deref(&self) -> &Problem<'a> {
        self.problem
    }
}

impl<'a> Goal<'a> {
    pub fn new(problem: &'a Problem<'a>) -> Goal<'a> {
        let candidates = problem.candidates();
        let demand = problem.network.site_demands();
        let average_demand = mean_of_positive(&demand).unwrap_or(1.0);
        let weight = |site: SiteIx| {
            if problem.rules.maintenance.contains(&site) {
                0
            } else {
                MIN_WEIGHT + (AVERAGE_WEIGHT * demand[site] / average_demand) as u64
            }
        };
        let move_price = min_gain_db(problem) * average_demand;
        let options =
            || problem.sites().map(|site| options_at(problem, &candidates, site)).collect();
        let (storm, options) =
            side_by_side(problem.network, || StormPrices::new(problem, &candidates), options);
        Goal {
            problem,
            roots: problem.roots(&candidates),
            weight: problem.sites().map(weight).collect(),
            price: link_prices(problem, move_price, average_demand),
            storm,
            move_price,
            options,
            candidates,
        }
    }

    pub fn problem(&self) -> &'a Problem<'a> {
        self.problem
    }

    /// False for a first plan, which has no working mesh to disturb.
    pub fn charges_for_moves(&self) -> bool {
        self.move_price > 0.0
    }

    /// Whether the search may set up or drop the link.
    pub fn is_free(&self, link: LinkIx) -> bool {
        self.roles[link] == Role::Free
    }

    pub fn ends(&self, link: LinkIx) -> [SiteIx; 2] {
        self.network.links()[link].ends()
    }

    pub fn peer(&self, link: LinkIx, site: SiteIx) -> SiteIx {
        self.network.links()[link].peer(site)
    }

    /// What the mesh is charged in rain, in the unit of outages.
    pub fn storm_price_of(&self, mesh: &Mesh) -> u64 {
        self.storm.as_ref().map_or(0, |prices| (AVERAGE_WEIGHT * prices.of(mesh)) as u64)
    }

    pub fn price_of(&self, mesh: &Mesh) -> f64 {
        mesh.links().map(|link| self.price[link]).sum()
    }
}

fn mean_of_positive(demand: &PerSite<f64>) -> Option<f64> {
    let count = demand.iter().filter(|&&mbps| mbps > 0.0).count();
    (count > 0).then(|| demand.iter().sum::<f64>() / count as f64)
}

/// What a move must save on an average site's demand.
fn min_gain_db(problem: &Problem) -> f64 {
    let is_first_plan = problem.in_force.keys().all(|&link| problem.is_required(link));
    if is_first_plan {
        return 0.0;
    }
    // A saving that is small beside the forecast's own uncertainty is probably no saving.
    let uncertainty =
        problem.outlook.links.iter().map(|link| (link.pessimistic_fade - link.fade).0);
    let mean_uncertainty = uncertainty.sum::<f64>() / problem.links().len().max(1) as f64;
    problem.settings.min_gain_db.0 + mean_uncertainty / 2.0
}

fn link_prices(problem: &Problem, move_price: f64, average_demand: f64) -> PerLink<f64> {
    let length = |link: LinkIx| problem.network.links()[link].line.length.0;
    let max_length = problem.links().map(length).fold(1.0, f64::max);
    let price = |link: LinkIx| {
        let tie_break = TIE_BREAK_DB * average_demand * (1.0 + length(link) / max_length);
        let price = move_price + tie_break;
        if problem.is_in_force[link] { -price } else { price }
    };
    problem.links().map(price).collect()
}

fn options_at(problem: &Problem, candidates: &Mesh, site: SiteIx) -> Vec<LinkIx> {
    let mut links: Vec<LinkIx> =
        candidates.links_at(site).filter(|&link| problem.roles[link] == Role::Free).collect();
    links.sort_by_cached_key(|&link| {
        (problem.survives(link).missing(), problem.network.links()[link].length_key())
    });
    links
}
