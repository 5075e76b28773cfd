//! The cheapest chain over a distance: which pole, power, spacing and peers.

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

use super::simulation::{Failures, Simulated};
use super::{Chain, MAX_HOPS};
use crate::model::units::{Db, round};

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Prices {
    /// For what every node has: router, enclosure, labour.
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
        let mut costs = prices
            .poles
            .iter()
            .map(|pole| pole.cost)
            .chain(prices.radios.iter().map(|radio| radio.cost))
            .chain([prices.node]);
        ensure!(
            costs.all(|cost| (0.0..1e15).contains(&cost)),
            "a cost must be a number of 0 or more"
        );
        Ok(prices)
    }
}

pub struct Brief {
    /// Gives the standard, the antennas, ω, and whether the horizon counts.
    pub like: Chain,
    pub distance_km: f64,
    pub min_mbps: f64,
    pub min_delivery: f64,
    pub failures: Failures,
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
    /// The cheapest that meets the target, if any does.
    pub design: Option<Design>,
    /// For each pole, the design that costs the least for each Mbit/s, the best first.
    pub best_per_bit: Vec<Design>,
    #[serde(skip)]
    pub(super) all: Vec<Design>,
    #[serde(skip)]
    pub(super) min_mbps: f64,
}

impl Brief {
    /// One pole and radio with ever more hops, until even the link over two is nearly sure.
    fn spacings(&self, like: Chain) -> impl Iterator<Item = Chain> {
        let chains = (1..=MAX_HOPS / 4).map(move |hops| Chain {
            hops,
            spacing_km: self.distance_km / hops as f64,
            ..like
        });
        let usable = chains.filter(|chain| {
            chain.spacing_km >= 0.01
                && (!chain.within_horizon || chain.spacing_km <= chain.horizon_km())
        });
        usable.scan(false, |is_done, chain| {
            (!std::mem::replace(
                is_done,
                chain.probabilities().get(1) > Some(&0.95)
                    || chain.probability(chain.spacing_km) > 0.999_999 && !chain.within_horizon,
            ))
            .then_some(chain)
        })
    }

    pub fn design(&self, prices: &Prices) -> Result<Designs> {
        ensure!(
            (0.01..=2000.0).contains(&self.distance_km),
            "the distance is {} km; it must be from 0.01 to 2000",
            self.distance_km
        );
        ensure!(
            (0.0..=1.0).contains(&self.min_delivery) && self.min_mbps >= 0.0,
            "the delivery wanted must be from 0 to 1, and the Mbit/s 0 or more"
        );
        let mut options = Vec::new();
        for (pole, radio) in prices
            .poles
            .iter()
            .flat_map(|pole| prices.radios.iter().map(move |radio| (pole, radio)))
        {
            let like = Chain {
                height_m: pole.height_m,
                budget_db: Db(radio.eirp_dbm + radio.gain_dbi),
                ..self.like
            };
            like.validate()?;
            let chains = self
                .spacings(like)
                .flat_map(|chain| [0, 1, 2, 4].map(|peer_every| Chain { peer_every, ..chain }));
            options.extend(chains.filter(|chain| chain.peer_every < chain.hops).map(|chain| {
                let cost = chain.node_count() as f64 * (prices.node + pole.cost + radio.cost);
                (chain, radio.eirp_dbm, round(cost, 2))
            }));
        }
        let tried = |&(chain, eirp_dbm, cost): &(Chain, f64, f64)| {
            let simulated = (chain.formula().delivery_opportunistic > 0.2)
                .then(|| chain.simulate(true, self.failures, 1, self.seed))?;
            let design = Design { chain, eirp_dbm, nodes: chain.node_count(), cost, simulated };
            (design.mbps() > 0.0).then_some(design)
        };
        // One trial picks out the likely ones, and fresh trials then judge them.
        let judged = |design: &Design| Design {
            simulated: design.chain.simulate(true, self.failures, 10, !self.seed),
            ..*design
        };
        let meets = |design: &Design, slack: f64| {
            design.mbps() >= self.min_mbps * (1.0 - 2.0 * slack)
                && design.simulated.delivery.mean >= self.min_delivery - slack
        };
        let cheapest = |all: &mut Vec<Design>| {
            all.sort_by(|a, b| a.cost.total_cmp(&b.cost).then(b.mbps().total_cmp(&a.mbps())));
            let likely = all.iter().filter(|design| meets(design, 0.03));
            likely.map(judged).find(|design| meets(design, 0.0))
        };
        // Long chains are slow to simulate. A sample of the counts of hops gives the trade-off
        // and a price to beat, and of the others only those that would beat it are tried.
        let sample: Vec<usize> = std::iter::successors(Some(1), |hops| Some(hops + 1 + hops / 8))
            .take_while(|&hops| hops <= MAX_HOPS)
            .collect();
        let (first, rest): (Vec<_>, Vec<_>) =
            options.into_iter().partition(|(chain, ..)| sample.contains(&chain.hops));
        let mut all: Vec<Design> = first.iter().filter_map(tried).collect();
        let to_beat = cheapest(&mut all).map_or(0.0, |design| design.cost);
        all.extend(rest.iter().filter(|option| option.2 < to_beat).filter_map(tried));
        let design = cheapest(&mut all);
        let per_bit = |a: &Design, b: &Design| a.cost_per_mbps().total_cmp(&b.cost_per_mbps());
        let best_with = |pole: &Pole| {
            all.iter()
                .copied()
                .filter(|design| design.chain.height_m == pole.height_m)
                .min_by(per_bit)
        };
        let mut best_per_bit: Vec<Design> =
            prices.poles.iter().filter_map(best_with).map(|design| judged(&design)).collect();
        best_per_bit.sort_by(per_bit);
        Ok(Designs { design, best_per_bit, all, min_mbps: self.min_mbps })
    }
}
