//! What a replay needs besides strategies: a mesh of short links, and the measures of any mesh.

use super::Input;
use super::problem::Problem;
use super::routing::{TrafficModel, cost_metric};
use super::settings::Routing;
use crate::model::graph::{Components, Mesh, Paths};
use crate::model::network::{LinkIx, SiteIx};
use crate::weather::outlook::Outlook;

/// What a cautious engineer would build and leave. Within each site's radios it takes the shortest
/// links that join the sites to a gateway, then those that give a site a second link, then any.
pub fn shortest_links(input: Input) -> Vec<LinkIx> {
    let problem = Problem::new(input);
    let (network, links) = (problem.network, problem.network.links());
    let mut by_length: Vec<LinkIx> = problem.candidates().links().collect();
    by_length.sort_by_key(|&link| links[link].line.length.0.to_bits());
    let (mut mesh, mut parts) = (problem.required(), Components::new(network));
    for link in mesh.links() {
        parts.join(links[link].ends());
    }
    parts.join_all(&network.gateways());
    let mut add_those = |is_wanted: &mut dyn FnMut(&Mesh, [SiteIx; 2]) -> bool| {
        for &link in &by_length {
            if !mesh.has(link)
                && problem.has_room(&mesh, link)
                && is_wanted(&mesh, links[link].ends())
            {
                mesh.set(link, true);
            }
        }
    };
    add_those(&mut |_, ends| parts.join(ends));
    add_those(&mut |mesh, ends| ends.iter().any(|&end| mesh.degree(end) < 2));
    add_those(&mut |_, _| true);
    mesh.links().collect()
}

/// How a mesh fares in the rain that really fell.
#[derive(Clone, Copy, Debug, Default)]
pub struct Measures {
    /// Rak's: the mean over the demand of the attenuation along its path, with no link failing.
    pub path_attenuation_db: f64,
    /// Sites with no path to a gateway over working links.
    pub sites_lost: usize,
    /// Summed over the other sites that are no gateway, each by its fewest hops.
    pub hops: u64,
    pub sites_served: usize,
    /// The demand that has a path over working links.
    pub carried_mbps: f64,
    pub overload_mbps: f64,
}

/// Routers know only what the plan expected, and not the rain that `input.outlook` says really fell.
pub fn measure_plan(input: Input, links: &[LinkIx], expected: &Outlook) -> Measures {
    let believed = Problem::new(Input { outlook: expected, ..input });
    match input.settings.routing {
        Routing::Cost => measure(input, links, |link| cost_metric(&believed, link)),
        Routing::Hops => measure_static(input, links),
    }
}

/// Links that nobody steers get no costs either, so routing counts hops.
pub fn measure_static(input: Input, links: &[LinkIx]) -> Measures {
    measure(input, links, |_| 1)
}

fn measure(input: Input, links: &[LinkIx], metric: impl Fn(LinkIx) -> u64) -> Measures {
    let (network, gateways) = (input.network, input.network.gateways());
    let problem = Problem::new(input);
    let mut traffic_model = TrafficModel::new(&problem, &gateways).with_metric(metric);
    let working = Mesh::new(
        network,
        links.iter().copied().filter(|&link| input.outlook.links[link].usable()),
    );
    let (paths, real) = (Paths::hops(&working, &gateways), traffic_model.route(&working));
    let unfailing = traffic_model.route(&Mesh::new(network, links.iter().copied()));
    let attenuation = unfailing.cost - unfailing.hops * input.settings.hop_cost_db.0;
    Measures {
        path_attenuation_db: attenuation.max(0.0) / unfailing.carried_mbps.max(f64::MIN_POSITIVE),
        sites_lost: network.sites().len() - paths.order().len(),
        hops: paths.order().iter().filter_map(|&site| paths.distance(site)).sum(),
        sites_served: paths.order().len() - gateways.len(),
        carried_mbps: real.carried_mbps,
        overload_mbps: real.overload_mbps,
    }
}
