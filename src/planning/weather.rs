//! Rak's Algorithm 1: each demand takes its cheapest path, and only those links are set up.
//!
//! Like the paper's simulations it ranks by attenuation alone. It ignores the count of radios,
//! redundancy, and whether a link survives its fade.

use super::problem::Problem;
use super::routing::{Commodity, commodities, cost_metric};
use crate::model::graph::{Mesh, Paths};
use crate::model::network::{LinkIx, PerLink, SiteIx};

pub fn choose<'a>(problem: &Problem<'a>) -> Mesh<'a> {
    let network = problem.network;
    let candidates = problem.candidates();
    // Between equally cheap paths, the one with fewer new links wins.
    let tie = problem.sites().len() as u64;
    let metric = |link: LinkIx| {
        cost_metric(problem, link) * tie + u64::from(!problem.in_force.contains_key(&link))
    };

    let mut all = commodities(problem, &network.gateways());
    // A site that asks for nothing still gets a path, unless only demands between pairs are given.
    let is_idle = |&site: &SiteIx| {
        problem.demand[site] <= 0.0
            && (network.demands().is_empty() || network.sites()[site].demand.is_some())
    };
    let idle = problem.sites().filter(is_idle).map(|site| (site, 0.0));
    all.push(Commodity { sinks: network.gateways(), sources: idle.collect() });

    let mut spare: PerLink<[f64; 2]> =
        problem.outlook.links.iter().map(|l| [l.clear_capacity.0; 2]).collect();
    let mut mesh = problem.required();
    let (mut cheapest, mut detour) = (Paths::default(), Paths::default());
    for Commodity { sinks, mut sources } in all {
        cheapest.search(&candidates, &sinks, |link, _| Some(metric(link)));
        // Large demands go first, while there is room for them.
        sources.sort_by(|a, b| b.1.total_cmp(&a.1));
        // Room only shrinks, so a detour found for the same rate is still the best if it still fits.
        let mut searched_for = None;
        for (source, mbps) in sources {
            let has_room =
                |link: LinkIx, from: SiteIx| spare[link][network.links()[link].side(from)] >= mbps;
            let fits = |paths: &Paths| paths.path(source).all(|(link, from)| has_room(link, from));
            let mut paths = &cheapest;
            if !fits(paths) {
                if searched_for != Some(mbps) || !fits(&detour) {
                    detour.search(&candidates, &sinks, |link, from| {
                        has_room(link, from).then(|| metric(link))
                    });
                    searched_for = Some(mbps);
                }
                // Where nothing has room, an overloaded path is better than none.
                if detour.distance(source).is_some() {
                    paths = &detour;
                }
            }
            for (link, from) in paths.path(source) {
                spare[link][network.links()[link].side(from)] -= mbps;
                mesh.set(link, true);
            }
        }
    }
    mesh
}
