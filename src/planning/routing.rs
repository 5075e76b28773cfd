//! Where a mesh's routing protocol would send the demand, and what that costs.

use std::collections::BTreeMap;

use super::problem::Problem;
use super::settings::Routing;
use crate::model::graph::{Mesh, Paths};
use crate::model::network::{LinkIx, PerLink, PerSite, Sector, SiteIx};

/// Added to the metric of a link that is expected down. It exceeds any path of working links.
const LAST_RESORT: u64 = 1 << 40;

/// Metrics are whole numbers, so that ties are exact. This is their resolution.
const METRIC_PER_DB: f64 = 1e4;

/// A link's cost as a metric for shortest paths. It is never zero.
pub fn cost_metric(problem: &Problem, link: LinkIx) -> u64 {
    ((problem.cost[link] * METRIC_PER_DB).round() as u64).max(1)
}

/// All the demand that is bound for one place.
pub struct Commodity {
    pub sinks: Vec<SiteIx>,
    /// Each source with its rate in Mbit/s.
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

pub struct TrafficModel<'a> {
    problem: &'a Problem<'a>,
    commodities: Vec<Commodity>,
    metric: PerLink<u64>,
    paths: Paths,
    /// The Mbit/s of the current commodity that each site has to pass on.
    supply: PerSite<f64>,
    loads: Loads,
}

/// The traffic on each link. Clearing it costs only as much as there were loaded links.
struct Loads {
    /// Mbit/s that leave each link's first and second end.
    mbps: PerLink<[f64; 2]>,
    loaded: Vec<LinkIx>,
}

impl Loads {
    fn clear(&mut self) {
        for link in self.loaded.drain(..) {
            self.mbps[link] = [0.0; 2];
        }
    }

    fn add(&mut self, link: LinkIx, from: SiteIx, to: SiteIx, mbps: f64) {
        if self.mbps[link] == [0.0; 2] {
            self.loaded.push(link);
        }
        // A link's first end is the one with the lower index.
        self.mbps[link][usize::from(from > to)] += mbps;
    }

    fn iter(&self) -> impl Iterator<Item = (LinkIx, [f64; 2])> {
        self.loaded.iter().map(|&link| (link, self.mbps[link]))
    }
}

impl<'a> TrafficModel<'a> {
    pub fn new(problem: &'a Problem<'a>, gateways: &[SiteIx]) -> TrafficModel<'a> {
        let metric = problem.links().map(|link| {
            let metric = match problem.settings.routing {
                Routing::Cost => cost_metric(problem, link),
                Routing::Hops => 1,
            };
            metric + if problem.is_expected_up(link) { 0 } else { LAST_RESORT }
        });
        TrafficModel {
            problem,
            commodities: commodities(problem, gateways),
            metric: metric.collect(),
            paths: Paths::default(),
            supply: problem.network.per_site(0.0),
            loads: Loads { mbps: problem.network.per_link([0.0; 2]), loaded: Vec::new() },
        }
    }

    /// Routes by this metric, whatever the outlook says of the links.
    pub fn with_metric(self, metric: impl Fn(LinkIx) -> u64) -> TrafficModel<'a> {
        let metric = self.problem.links().map(metric).collect();
        TrafficModel { metric, ..self }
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
        self.loads.clear();
        let mut traffic = Traffic::default();
        for index in 0..self.commodities.len() {
            let Commodity { sinks, sources } = &self.commodities[index];
            self.paths.search(mesh, sinks, |link, _| Some(self.metric[link]));
            self.supply.fill(0.0);
            for &(site, mbps) in sources {
                if self.paths.distance(site).is_some() {
                    self.supply[site] += mbps;
                    traffic.carried_mbps += mbps;
                }
            }
            self.forward_supply(mesh);
        }
        let has_sectors = !self.problem.network.sectors().is_empty();
        for (link, [out, back]) in self.loads.iter() {
            traffic.cost += (out + back) * self.problem.cost[link];
            traffic.hops += out + back;
            let is_on_a_sector =
                has_sectors && self.problem.network.links()[link].sectors().next().is_some();
            if self.metric[link] < LAST_RESORT && !is_on_a_sector {
                let capacity = self.problem.outlook.links[link].capacity.0;
                traffic.overload_mbps += (out - capacity).max(0.0) + (back - capacity).max(0.0);
            }
        }
        let sectors = self.problem.network.sectors().iter();
        traffic.overload_mbps += sectors.map(|sector| self.overload_of(sector)).sum::<f64>();
        traffic
    }

    /// A sector's links share its airtime in each direction, so a slow link takes more of it.
    fn overload_of(&self, sector: &Sector) -> f64 {
        let overload = |is_inward: bool| {
            let (mut mbps, mut airtime) = (0.0, 0.0);
            for &link in sector.links.iter().filter(|&&link| self.metric[link] < LAST_RESORT) {
                let side = self.problem.network.links()[link].side(sector.site);
                let load = self.loads.mbps[link][side ^ usize::from(is_inward)];
                mbps += load;
                airtime +=
                    load / self.problem.outlook.links[link].capacity.0.max(f64::MIN_POSITIVE);
            }
            if airtime > 1.0 { mbps - mbps / airtime } else { 0.0 }
        };
        overload(true) + overload(false)
    }

    /// Passes each site's supply to its next hops, starting with the site furthest from a sink.
    fn forward_supply(&mut self, mesh: &Mesh) {
        let TrafficModel { metric, paths, supply, loads, .. } = self;
        for &site in paths.order().iter().rev() {
            if supply[site] <= 0.0 {
                continue;
            }
            let next_hops = mesh.at(site).iter().filter(|&&(link, peer)| {
                paths.distance(peer).map(|distance| distance + metric[link]) == paths.distance(site)
            });
            let share = supply[site] / next_hops.clone().count() as f64;
            for &(link, peer) in next_hops {
                supply[peer] += share;
                loads.add(link, site, peer, share);
            }
        }
    }

    /// Kleinrock's mean time that a packet spends queueing and being sent, for `traffic` as last
    /// routed: `Σ f / (c − f)` over the links, divided by the packets a second that enter the mesh.
    /// `None` if a link is full, since its queue then grows without end.
    pub fn mean_delay_ms(&self, traffic: &Traffic) -> Option<f64> {
        let queued = self.loads.iter().flat_map(|(link, flows)| {
            let capacity = self.problem.outlook.links[link].capacity.0;
            flows.map(|flow| (flow < capacity).then(|| flow / (capacity - flow)))
        });
        let bits_per_ms = traffic.carried_mbps * 1e3;
        let packets_per_ms = bits_per_ms / (8.0 * self.problem.settings.packet_bytes);
        Some(queued.sum::<Option<f64>>()? / packets_per_ms).filter(|delay| delay.is_finite())
    }

    /// The link's Mbit/s in its busier direction, as last routed.
    pub fn load(&self, link: LinkIx) -> f64 {
        let [out, back] = self.loads.mbps[link];
        out.max(back)
    }
}
