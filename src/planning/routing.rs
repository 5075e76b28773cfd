//! Where a mesh's routing protocol would send the demand, and what that costs.

use std::collections::BTreeMap;

use super::problem::Problem;
use super::settings::Routing;
use crate::model::graph::{Mesh, Paths};
use crate::model::network::{LinkIx, PerLink, PerSite, SiteIx};

/// Longer than any path of working links, which are always preferred.
const LAST_RESORT: u64 = 1 << 40;

/// A link's cost as a whole number of ten-thousandths of a decibel, and never zero.
pub fn cost_metric(problem: &Problem, link: LinkIx) -> u64 {
    ((problem.cost[link] * 1e4).round() as u64).max(1)
}

/// All the demand that is bound for one place.
pub struct Commodity {
    pub sinks: Vec<SiteIx>,
    pub sources: Vec<(SiteIx, f64)>,
}

/// The demand towards `gateways`, then that between pairs of sites.
pub fn commodities(problem: &Problem, gateways: &[SiteIx]) -> Vec<Commodity> {
    let sources = problem.sites().map(|site| (site, problem.demand[site])).filter(|s| s.1 > 0.0);
    let mut all = vec![Commodity { sinks: gateways.to_vec(), sources: sources.collect() }];
    let mut by_sink: BTreeMap<SiteIx, Vec<(SiteIx, f64)>> = BTreeMap::new();
    for demand in problem.network.demands() {
        by_sink.entry(demand.to).or_default().push((demand.from, demand.rate.0));
    }
    all.extend(by_sink.into_iter().map(|(sink, sources)| Commodity { sinks: vec![sink], sources }));
    all.retain(|commodity| !commodity.sinks.is_empty() && !commodity.sources.is_empty());
    all
}

/// Totals over the demand that has a path.
#[derive(Clone, Copy, Debug, Default)]
pub struct Traffic {
    pub carried_mbps: f64,
    /// Mbit/s times the cost of its path.
    pub cost: f64,
    /// Mbit/s times its hops.
    pub hops: f64,
    /// The load beyond capacity, summed over working links.
    pub overload_mbps: f64,
}

pub struct Router<'a> {
    problem: &'a Problem<'a>,
    commodities: Vec<Commodity>,
    metric: PerLink<u64>,
    paths: Paths,
    supply: PerSite<f64>,
    /// Mbit/s that leave each link's first and second end.
    loads: PerLink<[f64; 2]>,
    loaded: Vec<LinkIx>,
}

impl<'a> Router<'a> {
    pub fn new(problem: &'a Problem<'a>, gateways: &[SiteIx]) -> Router<'a> {
        let metric = problem.links().map(|link| {
            let metric = match problem.settings.routing {
                Routing::Cost => cost_metric(problem, link),
                Routing::Hops => 1,
            };
            metric + if problem.is_live(link) { 0 } else { LAST_RESORT }
        });
        Router {
            problem,
            commodities: commodities(problem, gateways),
            metric: metric.collect(),
            paths: Paths::default(),
            supply: problem.network.per_site(0.0),
            loads: problem.network.per_link([0.0; 2]),
            loaded: Vec::new(),
        }
    }

    /// Routes by these costs, whatever the outlook says of the links.
    pub fn with_costs(self, route_cost: impl Fn(LinkIx) -> u32) -> Router<'a> {
        let metric = self.problem.links().map(|link| route_cost(link).into()).collect();
        Router { metric, ..self }
    }

    /// How many shortest-path searches one routing takes.
    pub fn searches(&self) -> usize {
        self.commodities.len()
    }

    pub fn paths_to(&self, mesh: &Mesh, sinks: &[SiteIx]) -> Paths {
        let mut paths = Paths::default();
        paths.search(mesh, sinks, |link, _| Some(self.metric[link]));
        paths
    }

    /// Sends the demand down the shortest paths. Each site splits evenly between next hops that tie.
    pub fn route(&mut self, mesh: &Mesh) -> Traffic {
        let Router { problem, commodities, metric, paths, supply, loads, loaded } = self;
        loaded.drain(..).for_each(|link| loads[link] = [0.0; 2]);
        let mut traffic = Traffic::default();
        for commodity in commodities.iter() {
            paths.search(mesh, &commodity.sinks, |link, _| Some(metric[link]));
            supply.fill(0.0);
            for &(site, mbps) in commodity.sources.iter().filter(|s| paths.distance(s.0).is_some())
            {
                supply[site] += mbps;
                traffic.carried_mbps += mbps;
            }
            for &site in paths.order().iter().rev() {
                if supply[site] <= 0.0 {
                    continue;
                }
                let onward = mesh.at(site).iter().filter(|&&(link, peer)| {
                    paths.distance(peer).map(|distance| distance + metric[link])
                        == paths.distance(site)
                });
                let share = supply[site] / onward.clone().count() as f64;
                for &(link, peer) in onward {
                    supply[peer] += share;
                    if loads[link] == [0.0; 2] {
                        loaded.push(link);
                    }
                    loads[link][usize::from(site > peer)] += share;
                }
            }
        }
        for &link in loaded.iter() {
            let [out, back] = loads[link];
            traffic.cost += (out + back) * problem.cost[link];
            traffic.hops += out + back;
            if metric[link] < LAST_RESORT {
                let capacity = problem.outlook.links[link].capacity.0;
                traffic.overload_mbps += (out - capacity).max(0.0) + (back - capacity).max(0.0);
            }
        }
        traffic
    }

    /// Kleinrock's mean time that a packet spends queueing and being sent, for `traffic` as last
    /// routed: `Σ f / (c − f)` over the links, divided by the packets a second that enter the mesh.
    /// `None` if a link is full, since its queue then grows without end.
    pub fn mean_delay_ms(&self, traffic: &Traffic) -> Option<f64> {
        let queued = self.loaded.iter().flat_map(|&link| {
            let capacity = self.problem.outlook.links[link].capacity.0;
            self.loads[link].map(|flow| (flow < capacity).then(|| flow / (capacity - flow)))
        });
        let packets_per_ms =
            traffic.carried_mbps * 1e3 / (8.0 * self.problem.settings.packet_bytes);
        Some(queued.sum::<Option<f64>>()? / packets_per_ms).filter(|delay| delay.is_finite())
    }

    /// In the busier direction, as last routed.
    pub fn load(&self, link: LinkIx) -> f64 {
        self.loads[link][0].max(self.loads[link][1])
    }
}
