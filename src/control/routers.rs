//! Steers the routers of sites that have no agent, by raising the operator's own costs for a while.
//!
//! Each visit reads a router before it changes anything, and changes a cost only if it is still the
//! one last seen. The operator's cost is stored before a change leaves, so that it can be restored
//! after any crash.

mod commands;
mod router;
#[cfg(test)]
mod tests;
mod wanted;

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

pub use router::RouterStatus;
pub use wanted::{Want, steered_interfaces};

use super::Event;
use crate::model::network::{LinkIx, Network, PerLink, RouterAddress, SiteIx};
use router::{Raised, Router};

/// Each visit is a process or a connection. Routine checks get few of them, so that routers which
/// do not answer cannot hold up a change.
const MAX_VISITS: usize = 64;
const MAX_CHECKS: usize = 16;

/// An interface's cost, as the router gives it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct InterfaceCost {
    pub cost: u32,
    /// Whether the router has this cost when none is set, so that removing ours restores it.
    pub is_automatic: bool,
    /// On RouterOS, the id of the interface template that holds it.
    pub template: Option<String>,
}

/// A router's OSPF interfaces by name, each with its cost or with why that cannot be set.
pub type Interfaces = BTreeMap<String, Result<InterfaceCost, String>>;

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct CostChange {
    pub interface: String,
    pub from: u32,
    pub to: u32,
    /// Whether `to` is the operator's own cost.
    pub restores: bool,
    /// Whether `from`, and whether `to`, is what the router has when no cost is set.
    #[serde(skip)]
    pub was_automatic: bool,
    #[serde(skip)]
    pub is_automatic: bool,
    #[serde(skip)]
    pub template: Option<String>,
}

/// A request to read a router, and perhaps to change it.
#[derive(Clone, Debug)]
pub struct Visit {
    pub site: String,
    pub router: RouterAddress,
    /// If there are any, they include the costs that stay raised, because BIRD takes all at once.
    pub changes: Vec<CostChange>,
}

#[derive(Clone, Debug)]
pub struct Visited {
    pub interfaces: Interfaces,
    /// False if the visit only read, or found other costs than it was to change.
    pub has_changed: bool,
}

pub struct VisitOutcome {
    pub visit: Visit,
    pub result: Result<Visited, String>,
}

/// What a restart needs.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct SavedRouters {
    routers: Vec<SavedRouter>,
    is_restoring: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct SavedRouter {
    address: RouterAddress,
    site: String,
    raised: BTreeMap<String, Raised>,
    left_alone: Vec<String>,
}

/// What the controller may do to the routers now.
pub struct SteeringPolicy<'a> {
    pub wants: &'a dyn Fn(LinkIx) -> Want,
    pub is_in_maintenance: &'a dyn Fn(SiteIx) -> bool,
    /// False in observe mode and during a pause. Changes are then only proposed.
    pub may_change: bool,
    pub check_every: Duration,
}

#[derive(Clone, Default)]
pub struct Routers {
    routers: BTreeMap<RouterAddress, Router>,
    /// Whether an operator has asked for their own costs, until a resume.
    is_restoring: bool,
    /// These leave once what they change has been stored.
    queued: Vec<Visit>,
    is_unsaved: bool,
}

impl Routers {
    pub fn new(network: &Network, dry_costs: &PerLink<u32>, saved: SavedRouters) -> Routers {
        let restored = |saved: SavedRouter| {
            (saved.address, Router::restored(saved.site, saved.raised, saved.left_alone))
        };
        let mut routers = Routers {
            routers: saved.routers.into_iter().map(restored).collect(),
            is_restoring: saved.is_restoring,
            ..Routers::default()
        };
        routers.reconfigure(network, dry_costs);
        routers
    }

    /// A router that the files no longer name stays until its costs are restored.
    pub fn reconfigure(&mut self, network: &Network, dry_costs: &PerLink<u32>) {
        self.routers.values_mut().for_each(Router::detach);
        for site in network.site_ixs() {
            if let Some(address) = network.sites()[site].steered_router() {
                let router = self.routers.entry(address.clone()).or_default();
                router.attach(network, site, dry_costs);
            }
        }
        self.follow_new_addresses(network);
    }

    /// A site's router that has a new address or user still has the costs that were raised on it.
    fn follow_new_addresses(&mut self, network: &Network) {
        let new_address = |(old, router): (&RouterAddress, &Router)| {
            let site = network.find(router.site_id()).filter(|_| router.is_detached())?;
            let new = network.sites()[site].steered_router().filter(|new| new.kind == old.kind)?;
            Some((old.clone(), new.clone()))
        };
        for (old, new) in self.routers.iter().filter_map(new_address).collect::<Vec<_>>() {
            if let (Some(old), Some(new)) = (self.routers.remove(&old), self.routers.get_mut(&new))
            {
                new.inherit(old);
                self.is_unsaved = true;
            }
        }
    }

    pub fn is_empty(&self) -> bool {
        self.routers.is_empty()
    }

    pub fn is_restoring(&self) -> bool {
        self.is_restoring
    }

    /// The end of a restore also gives up on what it could not reach and the files no longer name.
    pub fn set_restoring(&mut self, is_restoring: bool) {
        if self.is_restoring && !is_restoring {
            self.routers.values_mut().for_each(Router::forget_unlisted);
        }
        self.is_unsaved |= std::mem::replace(&mut self.is_restoring, is_restoring) != is_restoring;
    }

    /// Queues the visits that are due.
    pub fn advance(&mut self, policy: &SteeringPolicy, now: Duration) -> Vec<Event> {
        self.routers.retain(|_, router| router.is_needed());
        let (mut events, mut due) = (Vec::new(), Vec::new());
        for (address, router) in &mut self.routers {
            let wanted = router.wanted_costs(policy, self.is_restoring, now);
            self.is_unsaved |= router.forget_hand_changes(&wanted);
            let may_change = policy.may_change || self.is_restoring;
            events.extend(router.propose(address.kind, &wanted, may_change));
            let wanted = if may_change { wanted } else { BTreeMap::new() };
            due.extend(
                router.next_visit(&wanted, policy.check_every, now).map(|it| (it, address.clone())),
            );
        }
        due.sort_by_key(|(visit, _)| (!visit.is_urgent, visit.due_at));
        let mut under_way = self.routers.values().filter(|router| router.is_visited()).count();
        for (visit, address) in due {
            let limit = if visit.is_urgent { MAX_VISITS } else { MAX_CHECKS };
            if let Some(router) = self.routers.get_mut(&address).filter(|_| under_way < limit) {
                under_way += 1;
                self.is_unsaved |= !visit.changes.is_empty();
                self.queued.push(router.begin_visit(address, visit.changes));
            }
        }
        events
    }

    pub fn take_visits(&mut self) -> Vec<Visit> {
        if self.is_unsaved { Vec::new() } else { std::mem::take(&mut self.queued) }
    }

    pub fn take_outcome(&mut self, outcome: VisitOutcome, now: Duration) -> Vec<Event> {
        let Some(router) = self.routers.get_mut(&outcome.visit.router) else { return Vec::new() };
        let before = (router.raised().clone(), router.left_alone());
        let events = router.end_visit(outcome, now);
        self.is_unsaved |= (&before.0, before.1) != (router.raised(), router.left_alone());
        events
    }

    pub fn take_unsaved(&mut self) -> Option<SavedRouters> {
        let saved = |(address, router): (&RouterAddress, &Router)| SavedRouter {
            address: address.clone(),
            site: router.site_id().into(),
            raised: router.raised().clone(),
            left_alone: router.left_alone(),
        };
        let has_state = |it: &SavedRouter| !(it.raised.is_empty() && it.left_alone.is_empty());
        std::mem::take(&mut self.is_unsaved).then(|| SavedRouters {
            routers: self.routers.iter().map(saved).filter(has_state).collect(),
            is_restoring: self.is_restoring,
        })
    }

    /// The cost of the link's interface at the site, while that is not the operator's own.
    pub fn raised_cost(&self, network: &Network, link: LinkIx, site: SiteIx) -> Option<u32> {
        let interface = network.links()[link].gear(site)?.interface.as_ref()?;
        self.routers.get(network.sites()[site].steered_router()?)?.raised_cost(interface)
    }

    pub fn statuses(&self) -> Vec<RouterStatus> {
        self.routers.iter().map(|(address, router)| router.status(address)).collect()
    }

    pub fn count(&self) -> usize {
        self.routers.len()
    }

    pub fn count_raised(&self) -> usize {
        self.routers.values().map(|router| router.raised().len()).sum()
    }

    pub fn count_failing(&self) -> usize {
        self.routers.values().filter(|router| router.is_failing()).count()
    }
}

/// The cost of a link's interface, or why it has none that can be set.
pub fn find_interface<'a>(found: &'a Interfaces, name: &str) -> Result<&'a InterfaceCost, String> {
    const MAX_NAMED: usize = 12;
    match found.get(name) {
        Some(cost) => cost.as_ref().map_err(|why| format!("{name:?} cannot be steered: {why}")),
        None => {
            let names: Vec<&String> = found.keys().take(MAX_NAMED).collect();
            Err(format!("OSPF has no cost for an interface {name:?}; it has one for {names:?}"))
        }
    }
}
