//! Simulates throughput and delivery, with a source that always has a packet and nodes that fail.

use fastrand::Rng;
use serde::Serialize;

use super::{Chain, DOWN_PROBABILITY, ForwardingTable, MAX_ATTEMPTS, Node, PACKET_BITS, Routing};
use crate::model::units::round;

/// The number of trials behind a figure that is shown to the user.
pub const TRIALS: usize = 10;

/// The paper sends this many packets in a trial.
const MAX_PACKETS: usize = 1000;

/// A chain of more than 100 nodes gets fewer packets, so that its trials do not take too long.
const MAX_PACKETS_TIMES_NODES: usize = 100 * MAX_PACKETS;

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum FailureModel {
    Independent,
    /// A node that is down tends to stay down.
    Time,
    /// A node that is down tends to stay down, and to take down the next node too.
    TimeAndSpace,
}

impl std::str::FromStr for FailureModel {
    type Err = &'static str;
    fn from_str(text: &str) -> Result<FailureModel, Self::Err> {
        FailureModel::ALL
            .into_iter()
            .find(|model| model.name() == text)
            .ok_or("it must be independent, time or time-and-space")
    }
}

impl FailureModel {
    pub const ALL: [FailureModel; 3] =
        [FailureModel::Independent, FailureModel::Time, FailureModel::TimeAndSpace];

    pub fn name(self) -> &'static str {
        match self {
            FailureModel::Independent => "independent",
            FailureModel::Time => "time",
            FailureModel::TimeAndSpace => "time-and-space",
        }
    }

    fn down_probability(self, was_down: bool, upstream_is_down: bool) -> f64 {
        let persists = was_down && self != FailureModel::Independent;
        let spreads = upstream_is_down && self == FailureModel::TimeAndSpace;
        match (persists, spreads) {
            (false, false) => DOWN_PROBABILITY,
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
    pub failures: FailureModel,
    #[serde(
        rename = "is_opportunistic",
        serialize_with = "Routing::serialize_as_is_opportunistic"
    )]
    pub routing: Routing,
    pub delivery: Estimate,
    pub throughput_mbps: Estimate,
}

impl Chain {
    /// Simulates [`TRIALS`] trials. They use the complement of `seed`, so that they are independent
    /// of the trial by which a search with the same seed picked this chain.
    pub fn evaluate(&self, routing: Routing, failures: FailureModel, seed: u64) -> Simulated {
        self.simulate(routing, failures, TRIALS, !seed)
    }

    pub(super) fn simulate(
        &self,
        routing: Routing,
        failures: FailureModel,
        trials: usize,
        seed: u64,
    ) -> Simulated {
        let simulator = Simulator {
            chain: self,
            nodes: self.nodes(),
            table: self.forwarding_table(routing),
            failures,
            interference_hops: 2 * self.range_hops(),
        };
        let mut rng = Rng::with_seed(seed);
        let (delivery, mbps): (Vec<f64>, Vec<f64>) =
            (0..trials).map(|_| simulator.run_trial(&mut rng)).unzip();
        Simulated {
            failures,
            routing,
            delivery: Estimate::of(&delivery),
            throughput_mbps: Estimate::of(&mbps),
        }
    }
}

struct Simulator<'a> {
    chain: &'a Chain,
    nodes: Vec<Node>,
    table: ForwardingTable,
    failures: FailureModel,
    /// Two nodes cannot send in the same slot if they are this many hops apart or fewer.
    interference_hops: usize,
}

#[derive(Clone, Copy, Default)]
struct NodeState {
    queued_packets: usize,
    /// How often it has sent the packet at the head of its queue.
    attempts: i32,
    is_down: bool,
}

impl Simulator<'_> {
    /// Returns the share of packets that were delivered, and the throughput in Mbit/s.
    fn run_trial(&self, rng: &mut Rng) -> (f64, f64) {
        let packets = (MAX_PACKETS_TIMES_NODES / self.nodes.len()).min(MAX_PACKETS);
        let destination = self.nodes.len() - 1;
        let mut states = vec![NodeState::default(); self.nodes.len()];
        states[0].queued_packets = packets;
        let (mut dropped, mut elapsed_s) = (0, 0.0);
        while states[destination].queued_packets + dropped < packets {
            self.draw_failures(&mut states, rng);
            elapsed_s += self.run_slot(&mut states, &mut dropped, rng);
        }
        let delivered = states[destination].queued_packets as f64;
        (delivered / packets as f64, delivered * PACKET_BITS / elapsed_s / 1e6)
    }

    fn draw_failures(&self, states: &mut [NodeState], rng: &mut Rng) {
        let mut upstream_is_down = false;
        for (node, state) in self.nodes.iter().zip(states) {
            state.is_down =
                rng.f64() < self.failures.down_probability(state.is_down, upstream_is_down);
            if !node.is_peer {
                upstream_is_down = state.is_down;
            }
        }
    }

    /// Lets every node send that can do so without interference, starting nearest the destination.
    /// Returns the length of the slot in seconds, which is that of its longest transmission.
    fn run_slot(&self, states: &mut [NodeState], dropped: &mut usize, rng: &mut Rng) -> f64 {
        let destination = self.nodes.len() - 1;
        let (mut last_sending_hop, mut slot_s) = (usize::MAX, self.chain.slot_s(&[]));
        for sender in (0..destination).rev() {
            let NodeState { queued_packets, is_down, .. } = states[sender];
            let hop = self.nodes[sender].hop;
            if queued_packets == 0 || is_down || last_sending_hop - hop <= self.interference_hops {
                continue;
            }
            let forwarders = &self.table[sender];
            last_sending_hop = hop;
            slot_s = slot_s.max(self.chain.slot_s(forwarders));
            states[sender].attempts += 1;
            let receiver = forwarders
                .iter()
                .find(|next| !states[next.node].is_down && rng.f64() < next.probability);
            match receiver {
                Some(receiver) => states[receiver.node].queued_packets += 1,
                None if states[sender].attempts == MAX_ATTEMPTS => *dropped += 1,
                None => continue,
            }
            states[sender].queued_packets -= 1;
            states[sender].attempts = 0;
        }
        slot_s
    }
}
