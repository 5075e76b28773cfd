//! Throughput and delivery by simulation: a source that always has a packet, and nodes that fail.

use fastrand::Rng;
use serde::Serialize;

use super::{Chain, DOWN, Forwarders, Node, PACKET_BITS, TRANSMISSIONS};
use crate::model::units::round;

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Failures {
    Independent,
    /// A node that is down tends to stay so.
    Time,
    /// And so does its neighbour downstream.
    TimeAndSpace,
}

impl std::str::FromStr for Failures {
    type Err = &'static str;
    fn from_str(text: &str) -> Result<Failures, Self::Err> {
        Failures::ALL
            .into_iter()
            .find(|model| model.name() == text)
            .ok_or("it must be independent, time or time-and-space")
    }
}

impl Failures {
    pub const ALL: [Failures; 3] = [Failures::Independent, Failures::Time, Failures::TimeAndSpace];

    pub fn name(self) -> &'static str {
        ["independent", "time", "time-and-space"][self as usize]
    }

    fn chance(self, was_down: bool, upstream_is_down: bool) -> f64 {
        match (
            was_down && self != Failures::Independent,
            upstream_is_down && self == Failures::TimeAndSpace,
        ) {
            (false, false) => DOWN,
            (true, false) => 0.6,
            (false, true) => 0.5,
            (true, true) => 0.7,
        }
    }
}

/// The mean of the trials, and its standard error.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Estimate {
    pub mean: f64,
    pub error: f64,
}

impl Estimate {
    fn of(values: &[f64]) -> Estimate {
        let count = values.len() as f64;
        let mean = values.iter().sum::<f64>() / count;
        let variance =
            values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (count - 1.0).max(1.0);
        Estimate { mean: round(mean, 5), error: round((variance / count).sqrt(), 5) }
    }
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Simulated {
    pub failures: Failures,
    pub is_opportunistic: bool,
    pub delivery: Estimate,
    pub throughput_mbps: Estimate,
}

impl Chain {
    pub fn simulate(
        &self,
        is_opportunistic: bool,
        failures: Failures,
        trials: usize,
        seed: u64,
    ) -> Simulated {
        let routing = if is_opportunistic { self.opportunistic() } else { self.best_etx() };
        let (nodes, mut rng) = (self.nodes(), Rng::with_seed(seed));
        // The paper's thousand, but fewer on a chain so long that each takes much work.
        let packets = (100_000 / nodes.len()).min(1000);
        let (delivery, throughput): (Vec<f64>, Vec<f64>) =
            (0..trials).map(|_| self.trial(&nodes, &routing, failures, packets, &mut rng)).unzip();
        Simulated {
            failures,
            is_opportunistic,
            delivery: Estimate::of(&delivery),
            throughput_mbps: Estimate::of(&throughput),
        }
    }

    fn trial(
        &self,
        nodes: &[Node],
        routing: &[Forwarders],
        failures: Failures,
        packets: usize,
        rng: &mut Rng,
    ) -> (f64, f64) {
        let (destination, apart) = (nodes.len() - 1, 2 * self.probabilities().len());
        let (mut held, mut tries, mut down) =
            (vec![0; nodes.len()], vec![0; nodes.len()], vec![false; nodes.len()]);
        held[0] = packets;
        let (mut lost, mut seconds) = (0, 0.0);
        while held[destination] + lost < packets {
            let mut upstream = false;
            for (node, down) in nodes.iter().zip(&mut down) {
                *down = rng.f64() < failures.chance(*down, upstream);
                upstream = if node.is_peer { upstream } else { *down };
            }
            // Those nearer the destination go first, and silence all within two ranges.
            let (mut last_hop, mut step) = (usize::MAX, self.step_s(&Vec::new()));
            for sender in (0..destination).rev() {
                if held[sender] == 0 || down[sender] || last_hop - nodes[sender].hop <= apart {
                    continue;
                }
                (last_hop, step) = (nodes[sender].hop, step.max(self.step_s(&routing[sender])));
                tries[sender] += 1;
                match routing[sender]
                    .iter()
                    .find(|&&(node, chance)| !down[node] && rng.f64() < chance)
                {
                    Some(&(node, _)) => held[node] += 1,
                    None if tries[sender] == TRANSMISSIONS => lost += 1,
                    None => continue,
                }
                (held[sender], tries[sender]) = (held[sender] - 1, 0);
            }
            seconds += step;
        }
        let delivered = held[destination] as f64;
        (delivered / packets as f64, delivered * PACKET_BITS / seconds / 1e6)
    }
}
