//! One router: the costs that it has, which of them are the controller's, and when to visit it.

mod outcome;
mod status;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use serde::{Deserialize, Serialize};

pub use status::RouterStatus;

use super::wanted::{self, SteeredLink, Want};
use super::{CostChange, InterfaceCost, Interfaces, SteeringPolicy, Visit, commands};
use crate::control::Event;
use crate::model::network::{Network, PerLink, RouterAddress, RouterKind, SiteIx};

/// The waits after failures in a row. The last goes on for as long as a change is wanted.
const RETRIES_S: [u64; 5] = [1, 2, 4, 8, 15];
const FAILURES_BEFORE_ALARM: usize = 3;

/// Few storms last longer over one link, so by then the silence has another cause.
const BLIND_HOLD: Duration = Duration::from_secs(1800);

/// An interface whose cost the controller has raised, or may have.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Raised {
    own: InterfaceCost,
    /// The costs that it can have without anyone else's doing. There are several from when a change
    /// is sent until it is confirmed, because it may not arrive, or the router may revert.
    possible: BTreeSet<u32>,
}

/// The cost that each interface should have, or `None` for the operator's own. One that is left
/// out stays as it is.
pub type WantedCosts = BTreeMap<String, Option<u32>>;

pub struct DueVisit {
    pub changes: Vec<CostChange>,
    pub is_urgent: bool,
    pub due_at: Duration,
}

#[derive(Clone, Default)]
pub struct Router {
    site_id: String,
    /// `None` once the files no longer name the router.
    site: Option<SiteIx>,
    links: BTreeMap<String, Vec<SteeredLink>>,

    /// `None` until it has been read.
    found: Option<Interfaces>,
    raised: BTreeMap<String, Raised>,
    /// Someone changed these while they were raised. They are theirs until the fade has passed.
    left_alone: BTreeSet<String>,
    blind_since: BTreeMap<String, Duration>,
    /// In observe mode, the changes that would be in force.
    proposed: BTreeMap<String, CostChange>,

    is_visited: bool,
    visited_at: Option<Duration>,
    failures: usize,
    error: Option<String>,
    /// The interfaces of which operators have been told that they cannot be steered.
    unusable: BTreeSet<String>,
}

impl Router {
    pub fn restored(
        site: String,
        raised: BTreeMap<String, Raised>,
        left_alone: Vec<String>,
    ) -> Router {
        Router {
            site_id: site,
            raised,
            left_alone: left_alone.into_iter().collect(),
            ..Router::default()
        }
    }

    pub fn detach(&mut self) {
        (self.site, self.links) = (None, BTreeMap::new());
    }

    pub fn attach(&mut self, network: &Network, site: SiteIx, dry_costs: &PerLink<u32>) {
        let steered = |link| SteeredLink {
            link,
            peer: network.links()[link].peer(site),
            dry_cost: dry_costs[link],
        };
        let interfaces = wanted::steered_interfaces(network, site).into_iter();
        self.links = interfaces
            .map(|(name, links)| (name, links.into_iter().map(steered).collect()))
            .collect();
        (self.site, self.site_id) = (Some(site), network.id(site).into());
    }

    pub fn is_detached(&self) -> bool {
        self.site.is_none()
    }

    pub fn inherit(&mut self, old: Router) {
        self.raised.extend(old.raised);
        self.left_alone.extend(old.left_alone);
    }

    pub fn forget_unlisted(&mut self) {
        self.raised.retain(|name, _| self.links.contains_key(name));
    }

    pub fn site_id(&self) -> &str {
        &self.site_id
    }

    pub fn raised(&self) -> &BTreeMap<String, Raised> {
        &self.raised
    }

    pub fn left_alone(&self) -> Vec<String> {
        self.left_alone.iter().cloned().collect()
    }

    pub fn is_needed(&self) -> bool {
        self.site.is_some() || !self.raised.is_empty() || self.is_visited
    }

    pub fn is_visited(&self) -> bool {
        self.is_visited
    }

    pub fn is_failing(&self) -> bool {
        self.failures >= FAILURES_BEFORE_ALARM
    }

    fn current(&self, name: &str) -> Option<&InterfaceCost> {
        self.found.as_ref()?.get(name)?.as_ref().ok()
    }

    fn own(&self, name: &str) -> Option<&InterfaceCost> {
        self.raised.get(name).map(|raised| &raised.own).or(self.current(name))
    }

    fn names(&self) -> BTreeSet<&String> {
        self.links.keys().chain(self.raised.keys()).collect()
    }

    fn scaled(&self, cost: u32, peer: SiteIx) -> u32 {
        let links =
            self.links.iter().flat_map(|(name, links)| links.iter().map(move |it| (name, it)));
        let pair = links.filter(|(_, link)| link.peer == peer);
        wanted::scaled(cost, pair.filter_map(|(name, link)| Some((link, self.own(name)?.cost))))
    }

    /// OSPF has one cost for all the links of an interface, so it is that of the best. A silent
    /// link has a say only if all are silent.
    fn want(&self, name: &str, policy: &SteeringPolicy) -> Want {
        let of_link = |link: &SteeredLink| match (policy.wants)(link.link) {
            Want::Cost(cost) => Want::Cost(self.scaled(cost, link.peer)),
            other => other,
        };
        let rank = |want: &Want| match *want {
            Want::Hold => (0, 0),
            Want::Dry => (1, 0),
            Want::Cost(cost) => (2, cost),
            Want::Blind => (3, 0),
        };
        let links = self.links.get(name).into_iter().flatten();
        links.map(of_link).min_by_key(rank).unwrap_or(Want::Dry)
    }

    pub fn wanted_costs(
        &mut self,
        policy: &SteeringPolicy,
        is_restoring: bool,
        now: Duration,
    ) -> WantedCosts {
        let is_in_maintenance = self.site.is_some_and(policy.is_in_maintenance);
        let (mut wanted, mut blind_since) = (WantedCosts::new(), BTreeMap::new());
        for name in self.names() {
            let cost = match self.want(name, policy) {
                _ if is_restoring => None,
                _ if is_in_maintenance => continue,
                Want::Hold => continue,
                Want::Dry => None,
                Want::Cost(cost) => {
                    Some(cost).filter(|&cost| self.own(name).is_none_or(|own| cost > own.cost))
                }
                Want::Blind => {
                    let since = self.blind_since.get(name).copied().unwrap_or(now);
                    blind_since.insert(name.clone(), since);
                    if now < since + BLIND_HOLD {
                        continue;
                    }
                    None
                }
            };
            wanted.insert(name.clone(), cost);
        }
        self.blind_since = blind_since;
        wanted
    }

    /// Returns whether there was any to forget.
    pub fn forget_hand_changes(&mut self, wanted: &WantedCosts) -> bool {
        let before = self.left_alone.len();
        let links = &self.links;
        self.left_alone.retain(|name| links.contains_key(name) && wanted.get(name) != Some(&None));
        self.left_alone.len() != before
    }

    /// `cost` is `None` for the operator's own. There is no change for an interface that is not there.
    fn change(&self, name: &str, cost: Option<u32>) -> Option<CostChange> {
        let (current, own) = (self.current(name)?, self.own(name)?);
        let to = cost.unwrap_or(own.cost);
        Some(CostChange {
            interface: name.into(),
            from: current.cost,
            to,
            restores: to == own.cost,
            was_automatic: current.cost == own.cost && own.is_automatic,
            is_automatic: to == own.cost && own.is_automatic,
            template: current.template.clone(),
        })
    }

    /// In observe mode, tells of each change at the moment at which it would have been made.
    pub fn propose(
        &mut self,
        kind: RouterKind,
        wanted: &WantedCosts,
        may_change: bool,
    ) -> Vec<Event> {
        if may_change {
            self.proposed.clear();
            return Vec::new();
        }
        let mut events = Vec::new();
        for (name, &cost) in wanted {
            let last = self.proposed.get(name).map(|change| change.to);
            let is_news = cost != last;
            let Some(change) = is_news.then(|| self.change(name, cost)).flatten() else { continue };
            let command = commands::in_words(kind, &change);
            events.push(Event::CostProposed { site: self.site_id.clone(), command });
            match cost {
                Some(_) => self.proposed.insert(name.clone(), change),
                None => self.proposed.remove(name),
            };
        }
        events
    }

    /// Empty unless some cost is to change, or a change is still to be confirmed.
    fn changes(&self, wanted: &WantedCosts) -> Vec<CostChange> {
        let mut changes = Vec::new();
        let mut is_needed = false;
        for name in self.names().into_iter().filter(|name| !self.left_alone.contains(*name)) {
            let raised = self.raised.get(name);
            let cost = match wanted.get(name) {
                Some(&cost) => cost,
                None => raised.and(self.current(name)).map(|current| current.cost),
            };
            // An interface that has its own cost and is to keep it needs no change.
            if raised.is_none() && cost.is_none() {
                continue;
            }
            let Some(change) = self.change(name, cost) else { continue };
            let is_settled = raised.is_some_and(|it| it.possible.iter().eq([&change.to]));
            is_needed |= wanted.contains_key(name) && (!is_settled || change.restores);
            changes.push(change);
        }
        if is_needed { changes } else { Vec::new() }
    }

    pub fn next_visit(
        &self,
        wanted: &WantedCosts,
        check_every: Duration,
        now: Duration,
    ) -> Option<DueVisit> {
        if self.is_visited {
            return None;
        }
        let changes = self.changes(wanted);
        let must_read_first = self.found.is_none() && wanted.values().any(Option::is_some);
        let is_urgent = !changes.is_empty() || must_read_first;
        let retry =
            |failures: usize| Duration::from_secs(RETRIES_S[failures.min(RETRIES_S.len()) - 1]);
        let pause = match self.failures {
            0 if is_urgent => Duration::ZERO,
            failures @ 1.. if is_urgent || !self.is_failing() => retry(failures),
            _ => check_every,
        };
        let due_at = self.visited_at.map_or(Duration::ZERO, |visited_at| visited_at + pause);
        (due_at <= now).then_some(DueVisit { changes, is_urgent, due_at })
    }

    pub fn begin_visit(&mut self, address: RouterAddress, changes: Vec<CostChange>) -> Visit {
        for change in &changes {
            let Some(own) = self.own(&change.interface).cloned() else { continue };
            let raised = self.raised.entry(change.interface.clone());
            let raised = raised.or_insert(Raised { own, possible: BTreeSet::new() });
            raised.possible.extend([change.from, change.to]);
        }
        self.is_visited = true;
        Visit { site: self.site_id.clone(), router: address, changes }
    }
}
