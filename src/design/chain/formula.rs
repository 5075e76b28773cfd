//! Delivery and delay in closed form, for nodes that fail independently.

use serde::Serialize;

use super::{Chain, DOWN, Forwarders, TRANSMISSIONS};

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Formula {
    /// Of one transmission over one hop.
    pub link_probability: f64,
    pub range_hops: usize,
    pub delivery_opportunistic: f64,
    pub delivery_etx: f64,
    /// The mean for packets that arrive, on an idle chain.
    pub delay_opportunistic_ms: Option<f64>,
    pub delay_etx_ms: Option<f64>,
}

impl Chain {
    pub fn formula(&self) -> Formula {
        let (delivery_opportunistic, delay_opportunistic_ms) = self.delivery(&self.opportunistic());
        let (delivery_etx, delay_etx_ms) = self.delivery(&self.best_etx());
        Formula {
            link_probability: self.probability(self.spacing_km),
            range_hops: self.probabilities().len(),
            delivery_opportunistic,
            delivery_etx,
            delay_opportunistic_ms,
            delay_etx_ms,
        }
    }

    /// One pass back from the destination, which gives equations 11 to 15 without their matrices.
    fn delivery(&self, routing: &[Forwarders]) -> (f64, Option<f64>) {
        // From each node: the chance of arriving, and that times the mean time that it takes.
        let mut onward = vec![(1.0, 0.0); routing.len()];
        for (sender, forwarders) in routing.iter().enumerate().rev().skip(1) {
            let (mut unheard, mut arrives, mut time) = (1.0, 0.0, 0.0);
            for &(node, chance) in forwarders {
                let takes = unheard * chance * (1.0 - DOWN);
                (unheard, arrives, time) = (
                    unheard - takes,
                    arrives + takes * onward[node].0,
                    time + takes * onward[node].1,
                );
            }
            let (step, tries) = (
                self.step_s(forwarders),
                (0..TRANSMISSIONS)
                    .map(|failed| (f64::from(failed + 1), f64::powi(unheard, failed))),
            );
            onward[sender] = tries.fold((0.0, 0.0), |sum, (steps, chance)| {
                (sum.0 + chance * arrives, sum.1 + chance * (time + steps * step * arrives))
            });
        }
        let (arrives, time) = onward[0];
        (arrives, (arrives > 0.0).then(|| 1000.0 * time / arrives))
    }
}
