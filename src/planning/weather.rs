//! Rak's Algorithm 1: each demand takes its cheapest path, and only those links are set up.
//!
//! Like the paper's simulations it ranks by attenuation alone. It ignores the number of radios,
//! redundancy, and whether a link survives its fade.

use super::problem::Problem;
use super::routing::{Commodity, commodities, cost_metric};
use crate::model::graph::{Mesh, Paths};
use crate::model::network::{LinkIx, Network, PerLink, SiteIx};

pub fn choose<'a>(problem: &Problem<'a>) -> Mesh<'a> {
    let candidates = problem.candidates();
    let mut all = commodities(problem, &problem.network.gateways());
    all.push(idle_sites(problem));

    let mut spare = SpareCapacity::new(problem);
    let mut mesh = problem.required();
    let (mut cheapest, mut detour) = (Paths::default(), Paths::default());
    for Commodity { sinks, mut sources } in all {
        cheapest.search(&candidates, &sinks, |link, _| Some(metric(problem, link)));
        // Large demands go first, while there is room for them.
        sources.sort_by(|a, b| b.1.total_cmp(&a.1));
        let mut detour_mbps = None;
        for (source, mbps) in sources {
            let mut paths = &cheapest;
            if !spare.fits_path(&cheapest, source, mbps) {
                // Room only shrinks, so a detour for the same rate is still the best if it fits.
                if detour_mbps != Some(mbps) || !spare.fits_path(&detour, source, mbps) {
                    detour.search(&candidates, &sinks, |link, from| {
                        spare.fits(link, from, mbps).then(|| metric(problem, link))
                    });
                    detour_mbps = Some(mbps);
                }
                // Where nothing has room, an overloaded path is better than none.
                if detour.distance(source).is_some() {
                    paths = &detour;
                }
            }
            for (link, from) in paths.path(source) {
                spare.take(link, from, mbps);
                mesh.set(link, true);
            }
        }
    }
    mesh
}

/// A link's cost, such that of two equally cheap paths the one with fewer new links wins. No path
/// has as many links as there are sites, so that never outweighs a difference in cost.
fn metric(problem: &Problem, link: LinkIx) -> u64 {
    let is_new = !problem.is_in_force[link];
    cost_metric(problem, link) * problem.sites().len() as u64 + u64::from(is_new)
}

/// A site with no demand still gets a path to a gateway, unless the files give only demands
/// between pairs.
fn idle_sites(problem: &Problem) -> Commodity {
    let network = problem.network;
    let is_idle = |&site: &SiteIx| {
        problem.demand[site] <= 0.0
            && (network.demands().is_empty() || network.sites()[site].demand.is_some())
    };
    let sources = problem.sites().filter(is_idle).map(|site| (site, 0.0)).collect();
    Commodity { sinks: network.gateways(), sources }
}

/// The clear-air capacity that is left on each link, in the direction away from each end.
struct SpareCapacity<'a> {
    network: &'a Network,
    mbps: PerLink<[f64; 2]>,
}

impl<'a> SpareCapacity<'a> {
    fn new(problem: &Problem<'a>) -> Self {
        let mbps = problem.outlook.links.iter().map(|link| [link.clear_capacity.0; 2]).collect();
        SpareCapacity { network: problem.network, mbps }
    }

    fn fits(&self, link: LinkIx, from: SiteIx, mbps: f64) -> bool {
        self.mbps[link][self.network.links()[link].side(from)] >= mbps
    }

    fn fits_path(&self, paths: &Paths, source: SiteIx, mbps: f64) -> bool {
        paths.path(source).all(|(link, from)| self.fits(link, from, mbps))
    }

    fn take(&mut self, link: LinkIx, from: SiteIx, mbps: f64) {
        self.mbps[link][self.network.links()[link].side(from)] -= mbps;
    }
}
