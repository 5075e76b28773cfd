//! What a replay needs besides strategies: a mesh of short links, and the measures of any mesh.

use super::problem::Problem;
use super::routing::Router;
use super::settings::Routing;
use super::{Input, Settings};
use crate::model::graph::{Components, Mesh, Paths};
use crate::model::network::LinkIx;
use crate::weather::outlook::Scenarios;

/// What a cautious engineer would build and leave: the shortest links that join the sites, then
/// the shortest that the remaining radios allow.
pub fn shortest_links(input: Input) -> Vec<LinkIx> {
    let problem = Problem::new(input);
    let links = problem.network.links();
    let mut by_length: Vec<LinkIx> = problem.candidates().links().collect();
    by_length.sort_by_key(|&link| links[link].line.length.0.to_bits());
    let (mut mesh, mut parts) = (problem.required(), Components::new(problem.network));
    for link in mesh.links() {
        parts.join(links[link].ends());
    }
    for must_join in [true, false] {
        for &link in &by_length {
            if !mesh.has(link)
                && problem.has_room(&mesh, link)
                && (parts.join(links[link].ends()) || !must_join)
            {
                mesh.set(link, true);
            }
        }
    }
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

/// `input.outlook` is the truth. Links that nobody steers get no costs either, so routing counts hops.
pub fn measure(input: Input, links: &[LinkIx], is_steered: bool) -> Measures {
    let (network, gateways) = (input.network, input.network.gateways());
    let settings = Settings {
        routing: if is_steered { input.settings.routing } else { Routing::Hops },
        ..input.settings.clone()
    };
    let route = |input: Input, mesh: &Mesh| {
        Router::new(&Problem::new(Input { settings: &settings, ..input }), &gateways).route(mesh)
    };

    let working = Mesh::new(
        network,
        links.iter().copied().filter(|&link| input.outlook.links[link].usable()),
    );
    let (paths, real) = (Paths::hops(&working, &gateways), route(input, &working));
    let mut unfailing = input.outlook.clone();
    unfailing.links.iter_mut().for_each(|link| link.survives = Scenarios::ALL);
    let ideal =
        route(Input { outlook: &unfailing, ..input }, &Mesh::new(network, links.iter().copied()));
    Measures {
        path_attenuation_db: (ideal.cost - ideal.hops * settings.hop_cost_db.0).max(0.0)
            / ideal.carried_mbps.max(f64::MIN_POSITIVE),
        sites_lost: network.sites().len() - paths.order().len(),
        hops: paths.order().iter().filter_map(|&site| paths.distance(site)).sum(),
        sites_served: paths.order().len() - gateways.len(),
        carried_mbps: real.carried_mbps,
        overload_mbps: real.overload_mbps,
    }
}
