//! Delivery and delay in closed form, for nodes that fail independently.

use serde::Serialize;

use super::{Chain, DOWN_PROBABILITY, Forwarder, MAX_ATTEMPTS, Routing};

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Formula {
    /// The probability that one transmission crosses one hop.
    pub link_probability: f64,
    pub range_hops: usize,
    pub delivery_opportunistic: f64,
    pub delivery_etx: f64,
    /// The mean delay of the packets that arrive, on an otherwise idle chain.
    pub delay_opportunistic_ms: Option<f64>,
    pub delay_etx_ms: Option<f64>,
}

/// What will become of a packet that a node holds.
#[derive(Clone, Copy, Default)]
struct Prospect {
    /// The probability that it reaches the destination.
    delivery: f64,
    /// Its mean delay if it does, multiplied by `delivery`. In this form, alternatives add up.
    weighted_delay_s: f64,
}

impl Prospect {
    fn delay_ms(self) -> Option<f64> {
        (self.delivery > 0.0).then(|| 1000.0 * self.weighted_delay_s / self.delivery)
    }
}

impl Chain {
    pub fn formula(&self) -> Formula {
        let opportunistic = self.prospect_at_source(Routing::Opportunistic);
        let etx = self.prospect_at_source(Routing::BestEtx);
        Formula {
            link_probability: self.link_probability(self.spacing_km),
            range_hops: self.range_hops(),
            delivery_opportunistic: opportunistic.delivery,
            delivery_etx: etx.delivery,
            delay_opportunistic_ms: opportunistic.delay_ms(),
            delay_etx_ms: etx.delay_ms(),
        }
    }

    /// Works back from the destination, which solves equations 11 to 15 without their matrices.
    fn prospect_at_source(&self, routing: Routing) -> Prospect {
        let table = self.forwarding_table(routing);
        let destination = table.len() - 1;
        let mut prospects = vec![Prospect { delivery: 1.0, weighted_delay_s: 0.0 }; table.len()];
        for sender in (0..destination).rev() {
            prospects[sender] = self.prospect_of_sender(&table[sender], &prospects);
        }
        prospects[0]
    }

    fn prospect_of_sender(&self, forwarders: &[Forwarder], prospects: &[Prospect]) -> Prospect {
        // In one attempt, a forwarder takes the packet if it is up and hears it, and no forwarder
        // before it has done so.
        let (mut missed_by_all, mut onward) = (1.0, Prospect::default());
        for &Forwarder { node, probability } in forwarders {
            let taken = missed_by_all * probability * (1.0 - DOWN_PROBABILITY);
            missed_by_all -= taken;
            onward.delivery += taken * prospects[node].delivery;
            onward.weighted_delay_s += taken * prospects[node].weighted_delay_s;
        }

        let slot_s = self.slot_s(forwarders);
        let mut total = Prospect::default();
        for failed_attempts in 0..MAX_ATTEMPTS {
            let attempted = f64::powi(missed_by_all, failed_attempts);
            let spent_s = f64::from(failed_attempts + 1) * slot_s;
            total.delivery += attempted * onward.delivery;
            total.weighted_delay_s +=
                attempted * (onward.weighted_delay_s + spent_s * onward.delivery);
        }
        total
    }
}
