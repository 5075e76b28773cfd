//! What the search holds fixed: whom to serve, what a move costs, and which links to try first.

use std::ops::Deref;

use crate::model::graph::{Mesh, Roots};
use crate::model::network::{LinkIx, PerLink, PerSite, SiteIx};
use crate::planning::problem::{Problem, Role};

/// The weight of a site with average demand.
const AVERAGE_WEIGHT: f64 = 1000.0;

/// Every site matters, if only because the controller must reach it.
const MIN_WEIGHT: u64 = 100;

pub struct Goal<'a> {
    problem: &'a Problem<'a>,
    /// The gateways, and a stand-in for each part of the network that has none.
    pub roots: Roots,
    pub candidates: Mesh<'a>,
    pub weight: PerSite<u64>,
    /// What having each link adds to the cost. It is negative for those in force.
    pub price: PerLink<f64>,
    /// The price of one move.
    pub threshold: f64,
    /// For each site, the links that the search may set: the safest first, then the shortest.
    pub choices: PerSite<Vec<LinkIx>>,
}

impl<'a> Deref for Goal<'a> {
    type Target = Problem<'a>;
    fn deref(&self) -> &Problem<'a> {
        self.problem
    }
}

impl<'a> Goal<'a> {
    pub fn new(problem: &'a Problem<'a>) -> Goal<'a> {
        let network = problem.network;
        let candidates = problem.candidates();
        let demand = network.site_demands();
        let asking = demand.iter().filter(|&&mbps| mbps > 0.0).count();
        let average = if asking == 0 { 1.0 } else { demand.iter().sum::<f64>() / asking as f64 };
        let weight = problem.sites().map(|site| match problem.rules.maintenance.contains(&site) {
            true => 0,
            false => MIN_WEIGHT + (AVERAGE_WEIGHT * demand[site] / average) as u64,
        });

        // A first plan moves nothing that works, so it has no threshold to pass.
        let is_first = problem.in_force.keys().all(|&link| problem.is_required(link));
        // A saving that is small beside the forecast's own doubt is likely none.
        let doubts = problem.outlook.links.iter().map(|link| (link.pessimistic_fade - link.fade).0);
        let doubt = doubts.sum::<f64>() / problem.links().len().max(1) as f64;
        let threshold =
            if is_first { 0.0 } else { (problem.settings.min_gain_db.0 + doubt / 2.0) * average };
        let length = |link: LinkIx| network.links()[link].line.length.0;
        let longest = problem.links().map(length).fold(1.0, f64::max);
        let price = problem.links().map(|link| {
            // Too small to outweigh any real gain: it only favours fewer and shorter links.
            let tie_break = 1e-3 * average * (1.0 + length(link) / longest);
            match problem.in_force.contains_key(&link) {
                true => -threshold - tie_break,
                false => threshold + tie_break,
            }
        });

        let choices = problem.sites().map(|site| {
            let links = candidates.at(site).iter().map(|&(link, _)| link);
            let mut links: Vec<LinkIx> =
                links.filter(|&link| problem.roles[link] == Role::Free).collect();
            links.sort_by_key(|&link| (problem.survives(link).missing(), length(link).to_bits()));
            links
        });
        Goal {
            problem,
            roots: problem.roots(&candidates),
            weight: weight.collect(),
            price: price.collect(),
            threshold,
            choices: choices.collect(),
            candidates,
        }
    }

    pub fn problem(&self) -> &'a Problem<'a> {
        self.problem
    }

    pub fn peer(&self, link: LinkIx, site: SiteIx) -> SiteIx {
        self.network.links()[link].peer(site)
    }
}
