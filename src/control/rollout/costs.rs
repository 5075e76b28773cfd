//! Routing costs. A new one breaks no link, so it waits for no move: rain does not wait either.

use super::Rollout;
use super::moves::{Move, Step};
use super::site::{LinkEnd, SiteLinks};
use crate::model::network::{LinkIx, SiteIx};

/// Above any cost that a plan gives, and within OSPF's 16 bits.
const DRAINED_COST: u32 = 65_000;

impl Rollout {
    /// Whether there is a plan to follow, and no pause.
    pub fn is_steering(&self) -> bool {
        self.target.is_some() && !self.paused
    }

    pub fn is_paused(&self) -> bool {
        self.paused
    }

    pub fn measured_cost(&self, link: LinkIx) -> Option<u32> {
        self.measured_costs[link]
    }

    pub fn wanted_cost(&self, link: LinkIx) -> Option<u32> {
        let target = self.target.as_ref().filter(|_| !self.paused)?;
        let planned = || target.links.get(&link).map(|setup| setup.route_cost);
        self.measured_costs[link]
            .or_else(planned)
            .or_else(|| target.leaving_costs.get(&link).copied())
    }

    /// A site's links at the costs that are wanted, or else at those that it was last given.
    pub(super) fn with_costs(&self, site: SiteIx, links: &SiteLinks) -> SiteLinks {
        let with_cost = |(&link, &end): (&LinkIx, &LinkEnd)| {
            let last = || Some(self.sites[site].links().get(&link)?.route_cost);
            let cost =
                self.wanted_cost(link).or_else(|| last().filter(|&cost| cost != DRAINED_COST));
            (link, LinkEnd { route_cost: cost.unwrap_or(end.route_cost), ..end })
        };
        links.iter().map(with_cost).collect()
    }

    /// A site's links before its move, with traffic kept off those that go.
    pub(super) fn drained(&self, active: &Move, site: SiteIx) -> SiteLinks {
        let mut links = self.with_costs(site, &active.sites[&site].before);
        for (_, end) in links.iter_mut().filter(|(link, _)| active.drop.contains(link)) {
            end.route_cost = DRAINED_COST;
        }
        links
    }

    /// Passes new costs to each site that has carried out its last push.
    pub(super) fn update_costs(&mut self) {
        if self.paused {
            return;
        }
        let mut move_of = self.network.per_site(None);
        for (index, active) in self.moves.iter().enumerate() {
            active.sites.keys().for_each(|&site| move_of[site] = Some(index));
        }
        for (site, index) in move_of.into_iter_enumerated() {
            if let Some(links) = self.costs_due(site, index.map(|index| &self.moves[index])) {
                self.unsaved |= self.sites[site].reprice(links);
                self.unconfirmed_since.remove(&site);
            }
        }
    }

    fn costs_due(&self, site: SiteIx, active: Option<&Move>) -> Option<SiteLinks> {
        let state = &self.sites[site];
        if !state.has_agent() || state.hold().is_some() {
            return None;
        }
        let repriced = || {
            let is_outdated = |(&link, end): (&LinkIx, &LinkEnd)| {
                self.wanted_cost(link).is_some_and(|cost| cost != end.route_cost)
            };
            state.links().iter().any(is_outdated).then(|| self.with_costs(site, state.links()))
        };
        let Some(active) = active else {
            return state.is_settled().then(repriced)?;
        };
        match active.step {
            Step::Rerouting if self.now < active.since + self.settings.settle() => {
                state.is_settled().then(|| self.drained(active, site))
            }
            Step::Turning => state.runs_desired().then(repriced)?,
            // These last for one answer, and the push that follows has the new costs.
            Step::Draining | Step::Rerouting | Step::Staging => None,
        }
    }
}
