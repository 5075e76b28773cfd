//! Searches for the cheapest chain over a distance, by its pole, radio, spacing and peers.

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

use super::simulation::{FailureModel, Simulated};
use super::{Chain, MAX_HOPS, Routing};
use crate::model::units::{Db, round};

/// The search tries no peers, and a peer at every relay, every second and every fourth.
const PEER_OPTIONS: [usize; 4] = [0, 1, 2, 4];

/// A chain that delivers no more than this share of packets by formula is not worth simulating.
const MIN_DELIVERY_TO_SIMULATE: f64 = 0.2;

/// One trial is noisy, so a design that misses the target by this much still gets a full
/// evaluation.
const SCREENING_TOLERANCE: f64 = 0.03;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Prices {
    /// The cost of what every node has: router, enclosure and labour.
    node: f64,
    poles: Vec<Pole>,
    radios: Vec<Radio>,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Pole {
    height_m: f64,
    cost: f64,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Radio {
    eirp_dbm: f64,
    gain_dbi: f64,
    cost: f64,
}

impl Prices {
    pub const EXAMPLE: &str = include_str!("../../../config/prices.toml");

    pub fn parse(text: &str) -> Result<Prices> {
        let prices: Prices = toml::from_str(text)?;
        ensure!(
            [prices.poles.len(), prices.radios.len()].iter().all(|count| (1..=20).contains(count)),
            "give from 1 to 20 poles, and as many radios"
        );
        let pole_costs = prices.poles.iter().map(|pole| pole.cost);
        let radio_costs = prices.radios.iter().map(|radio| radio.cost);
        let mut costs = pole_costs.chain(radio_costs).chain([prices.node]);
        ensure!(
            costs.all(|cost| (0.0..1e15).contains(&cost)),
            "a cost must be a number of 0 or more"
        );
        Ok(prices)
    }
}

pub struct Requirements {
    /// Every design takes its standard, antennas, ω and `within_horizon` from this chain.
    pub template: Chain,
    pub distance_km: f64,
    pub min_mbps: f64,
    pub min_delivery: f64,
    pub failures: FailureModel,
    pub seed: u64,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Design {
    #[serde(flatten)]
    pub chain: Chain,
    pub eirp_dbm: f64,
    pub nodes: usize,
    pub cost: f64,
    #[serde(flatten)]
    pub simulated: Simulated,
}

impl Design {
    pub fn mbps(&self) -> f64 {
        self.simulated.throughput_mbps.mean
    }

    pub fn cost_per_mbps(&self) -> f64 {
        self.cost / self.mbps()
    }
}

#[derive(Debug, Serialize)]
pub struct Designs {
    /// The cheapest design that meets the requirements, if any does.
    pub design: Option<Design>,
    /// For each pole, the design that costs the least for each Mbit/s, the best first.
    pub best_per_bit: Vec<Design>,
    /// Every design that was simulated, the cheapest first.
    #[serde(skip)]
    pub(super) all: Vec<Design>,
    #[serde(skip)]
    pub(super) min_mbps: f64,
}

/// A design that has been priced, but not yet simulated.
struct Candidate {
    chain: Chain,
    eirp_dbm: f64,
    cost: f64,
}

impl Requirements {
    /// Long chains are slow to simulate. The search therefore starts with a sample of the hop
    /// counts, which shows the trade-off and sets a price to beat. Of the other candidates, it
    /// simulates only those that are cheaper than that.
    pub fn search(&self, prices: &Prices) -> Result<Designs> {
        self.validate()?;
        let sampled_hops = sampled_hop_counts();
        let (sample, others): (Vec<_>, Vec<_>) = (self.candidates(prices)?.into_iter())
            .partition(|candidate| sampled_hops.contains(&candidate.chain.hops));

        let mut all: Vec<Design> = sample.iter().filter_map(|it| self.screen(it)).collect();
        sort_by_cost(&mut all);
        let cost_to_beat = self.first_adequate(&all).map_or(0.0, |design| design.cost);

        let cheaper = others.iter().filter(|candidate| candidate.cost < cost_to_beat);
        all.extend(cheaper.filter_map(|candidate| self.screen(candidate)));
        sort_by_cost(&mut all);
        Ok(Designs {
            design: self.first_adequate(&all),
            best_per_bit: self.best_for_each_pole(&all, &prices.poles),
            all,
            min_mbps: self.min_mbps,
        })
    }

    fn validate(&self) -> Result<()> {
        ensure!(
            (0.01..=2000.0).contains(&self.distance_km),
            "the distance is {} km; it must be from 0.01 to 2000",
            self.distance_km
        );
        ensure!(
            (0.0..=1.0).contains(&self.min_delivery) && self.min_mbps >= 0.0,
            "the delivery wanted must be from 0 to 1, and the Mbit/s 0 or more"
        );
        Ok(())
    }

    /// Lists every combination of pole, radio, spacing and peers.
    fn candidates(&self, prices: &Prices) -> Result<Vec<Candidate>> {
        let mut candidates = Vec::new();
        for pole in &prices.poles {
            for radio in &prices.radios {
                let budget_db = Db(radio.eirp_dbm + radio.gain_dbi);
                let equipped = Chain { height_m: pole.height_m, budget_db, ..self.template };
                equipped.validate()?;
                let cost_per_node = prices.node + pole.cost + radio.cost;
                let chains = (self.spacings(equipped).into_iter())
                    .flat_map(|chain| PEER_OPTIONS.map(|peer_every| Chain { peer_every, ..chain }))
                    .filter(|chain| chain.peer_every < chain.hops);
                candidates.extend(chains.map(|chain| Candidate {
                    chain,
                    eirp_dbm: radio.eirp_dbm,
                    cost: round(chain.node_count() as f64 * cost_per_node, 2),
                }));
            }
        }
        Ok(candidates)
    }

    /// Divides the distance into more and more hops, until shorter hops could gain nothing.
    fn spacings(&self, equipped: Chain) -> Vec<Chain> {
        let mut chains = Vec::new();
        for hops in 1..=MAX_HOPS / 4 {
            let spacing_km = self.distance_km / hops as f64;
            let chain = Chain { hops, spacing_km, ..equipped };
            if spacing_km < 0.01 || (chain.within_horizon && spacing_km > chain.horizon_km()) {
                continue;
            }
            chains.push(chain);
            let can_skip_a_node = chain.probabilities_in_range().get(1) > Some(&0.95);
            let is_lossless = chain.link_probability(spacing_km) > 0.999_999;
            // If the horizon applies, shorter hops may still bring a second node into view.
            if can_skip_a_node || (is_lossless && !chain.within_horizon) {
                break;
            }
        }
        chains
    }

    /// Simulates a single trial. Returns `None` for a chain that delivers next to nothing.
    fn screen(&self, &Candidate { chain, eirp_dbm, cost }: &Candidate) -> Option<Design> {
        if chain.formula().delivery_opportunistic <= MIN_DELIVERY_TO_SIMULATE {
            return None;
        }
        let simulated = chain.simulate(Routing::Opportunistic, self.failures, 1, self.seed);
        let design = Design { chain, eirp_dbm, nodes: chain.node_count(), cost, simulated };
        (design.mbps() > 0.0).then_some(design)
    }

    /// Replaces the result of a design's single trial with a full evaluation.
    fn evaluate(&self, design: &Design) -> Design {
        let simulated = design.chain.evaluate(Routing::Opportunistic, self.failures, self.seed);
        Design { simulated, ..*design }
    }

    fn is_met_by(&self, design: &Design, tolerance: f64) -> bool {
        design.mbps() >= self.min_mbps * (1.0 - 2.0 * tolerance)
            && design.simulated.delivery.mean >= self.min_delivery - tolerance
    }

    fn first_adequate(&self, screened: &[Design]) -> Option<Design> {
        (screened.iter())
            .filter(|design| self.is_met_by(design, SCREENING_TOLERANCE))
            .map(|design| self.evaluate(design))
            .find(|design| self.is_met_by(design, 0.0))
    }

    fn best_for_each_pole(&self, screened: &[Design], poles: &[Pole]) -> Vec<Design> {
        let by_value = |a: &Design, b: &Design| a.cost_per_mbps().total_cmp(&b.cost_per_mbps());
        let best_with = |pole: &Pole| {
            let with_pole = screened.iter().filter(|design| design.chain.height_m == pole.height_m);
            with_pole.min_by(|a, b| by_value(a, b))
        };
        let mut best: Vec<Design> =
            poles.iter().filter_map(best_with).map(|design| self.evaluate(design)).collect();
        best.sort_by(by_value);
        best
    }
}

/// Returns every count up to 8, and then counts that are about an eighth apart.
fn sampled_hop_counts() -> Vec<usize> {
    std::iter::successors(Some(1), |hops| Some(hops + 1 + hops / 8))
        .take_while(|&hops| hops <= MAX_HOPS)
        .collect()
}

/// Of two designs with the same cost, the faster comes first.
fn sort_by_cost(designs: &mut [Design]) {
    designs.sort_by(|a, b| a.cost.total_cmp(&b.cost).then(b.mbps().total_cmp(&a.mbps())));
}
