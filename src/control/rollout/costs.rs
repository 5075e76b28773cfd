//! Routing costs. A new one breaks no link, so it waits for no move: rain does not wait either.

use super::moves::{Move, Step};
use super::{End, Ends, Rollout};
use crate::model::network::{LinkIx, SiteIx};

/// Above any cost that a plan gives, and within OSPF's 16 bits.
pub const DRAINED_COST: u32 = 65_000;

impl Rollout {
    /// Links of a site at the plan's costs, or else at those that it was last given.
    pub(super) fn priced(&self, site: SiteIx, links: &Ends) -> Ends {
        let priced = |(&link, &end): (&LinkIx, &End)| {
            let planned = self.costs.get(&link).copied().filter(|_| !self.paused);
            let ordered = self.ledgers[site].order.links.get(&link).map(|end| end.route_cost);
            let cost = planned.or(ordered.filter(|&cost| cost != DRAINED_COST));
            (link, End { route_cost: cost.unwrap_or(end.route_cost), ..end })
        };
        links.iter().map(priced).collect()
    }

    /// A site's links before its move, with traffic kept off those that go.
    pub(super) fn drained(&self, active: &Move, site: SiteIx) -> Ends {
        let mut links = self.priced(site, &active.sites[&site][0]);
        let leaving = links.iter_mut().filter(|(link, _)| active.drop.contains(link));
        leaving.for_each(|(_, end)| end.route_cost = DRAINED_COST);
        links
    }

    /// Passes new costs to each site that has carried out its last order.
    pub(super) fn update_costs(&mut self) {
        if self.paused {
            return;
        }
        let mut move_of = self.network.per_site(None);
        for (at, active) in self.moves.iter().enumerate() {
            active.sites.keys().for_each(|&site| move_of[site] = Some(at));
        }
        for (site, at) in move_of.into_iter_enumerated() {
            if let Some(links) = self.costs_due(site, at.map(|at| &self.moves[at])) {
                self.unsaved |= self.ledgers[site].reprice(links);
                self.owing.remove(&site);
            }
        }
    }

    fn costs_due(&self, site: SiteIx, active: Option<&Move>) -> Option<Ends> {
        let ledger = Some(&self.ledgers[site]).filter(|it| it.has_agent && it.hold.is_none())?;
        let Some(active) = active else {
            return ledger.is_settled().then(|| self.priced(site, &ledger.order.links));
        };
        match active.step {
            Step::Rerouting if self.now < active.since + self.settings.settle() => {
                ledger.is_settled().then(|| self.drained(active, site))
            }
            Step::Turning => {
                ledger.runs_its_order().then(|| self.priced(site, &ledger.order.links))
            }
            // These last for one answer, and the order that follows has the new costs.
            Step::Draining | Step::Rerouting | Step::Staging => None,
        }
    }
}
