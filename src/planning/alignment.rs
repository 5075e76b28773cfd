//! A set of links with everything that their sites need to set them up.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::problem::Problem;
use super::{Settings, channels, radios, side_by_side};
use crate::model::graph::Mesh;
use crate::model::network::{Link, LinkIx, PerLink};

pub type Alignment = BTreeMap<LinkIx, LinkSetup>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[schema(as = Setup)]
pub struct LinkSetup {
    /// At the link's first and second end.
    pub radios: [usize; 2],
    pub channel: u32,
    pub route_cost: u32,
}

/// Tenths of a decibel.
const ROUTE_COST_PER_DB: f64 = 10.0;

/// Added for a link that is expected to fail, so that traffic leaves it while it still works.
const FAILING_COST: u32 = 10_000;

/// OSPF's costs end at 65,535; those above this one are left for links about to be dropped.
const MAX_ROUTE_COST: u32 = 30_000;

/// A cost within this share of the one in force is not worth a push and a routing update.
const COST_TOLERANCE: f64 = 0.2;

/// Sets up `links`, on `channels` where those are given, and lists the pairs of them that had to share a channel.
pub fn align(
    problem: &Problem,
    links: &[LinkIx],
    channels: &[(LinkIx, u32)],
) -> (Alignment, Vec<[LinkIx; 2]>) {
    let ((channels, conflicts), radios) = side_by_side(
        problem.network,
        || channels::assign(problem, links, channels),
        || radios_of(problem, links),
    );
    let setup = |(&link, channel): (&LinkIx, u32)| {
        (link, LinkSetup { radios: radios[link], channel, route_cost: route_cost(problem, link) })
    };
    (links.iter().zip(channels).map(setup).collect(), conflicts)
}

/// The radio at each end of each of `links`.
fn radios_of(problem: &Problem, links: &[LinkIx]) -> PerLink<[usize; 2]> {
    let mesh = Mesh::new(problem.network, links.iter().copied());
    let mut radios = problem.network.per_link([Link::NO_RADIO; 2]);
    for site in problem.sites() {
        let here: Vec<LinkIx> = mesh.radio_links_at(site).collect();
        for (&link, radio) in here.iter().zip(radios::assign(problem, site, &here)) {
            radios[link][problem.network.links()[link].side(site)] = radio;
        }
    }
    radios
}

/// The cost of a link that has no fade.
pub fn dry_route_cost(settings: &Settings) -> u32 {
    ((settings.hop_cost_db.0 * ROUTE_COST_PER_DB).round() as u32).clamp(1, MAX_ROUTE_COST)
}

pub(super) fn route_cost(problem: &Problem, link: LinkIx) -> u32 {
    let failing = if problem.is_expected_up(link) { 0 } else { FAILING_COST };
    let cost = (problem.cost[link] * ROUTE_COST_PER_DB).round() as u32;
    let cost = cost.saturating_add(failing).clamp(1, MAX_ROUTE_COST);
    let in_force = problem.in_force.get(&link).map(|setup| setup.route_cost);
    let is_close = |old: &u32| f64::from(old.abs_diff(cost)) <= COST_TOLERANCE * f64::from(cost);
    // A dry link returns to exactly its dry cost, so that dry paths tie as they should.
    in_force.filter(|old| is_close(old) && problem.outlook.links[link].fade.0 > 0.0).unwrap_or(cost)
}
