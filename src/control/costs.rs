//! Raises a link's routing cost on its own reports, without waiting for a plan.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::model::network::{LinkIx, Renumbering};

/// The highest cost that a plan gives, so traffic takes any other path.
const DOWN_COST: u32 = 30_000;

#[derive(Clone, Default)]
pub struct CostFloors {
    /// The links that are down or were lately, and when each may carry traffic again.
    distrusted_until: BTreeMap<LinkIx, Duration>,
}

impl CostFloors {
    pub fn reconfigure(&mut self, renumbering: &Renumbering) {
        self.distrusted_until = renumbering.link_map(&self.distrusted_until);
    }

    /// The least cost of each link that needs one. A link that was down keeps its high cost until
    /// it has been up for `hold_down`, so that a flapping link attracts no traffic.
    pub fn update(
        &mut self,
        down: impl Iterator<Item = LinkIx>,
        now: Duration,
        hold_down: Duration,
    ) -> BTreeMap<LinkIx, u32> {
        self.distrusted_until.extend(down.map(|link| (link, now + hold_down)));
        self.distrusted_until.retain(|_, until| now <= *until);
        self.distrusted_until.keys().map(|&link| (link, DOWN_COST)).collect()
    }
}
