//! Sites that have lost every path to a gateway and have stopped reporting, as in a power cut.
//!
//! Nothing can be pushed to such a site, so it returns with its antennas where they were. Its
//! neighbours get their radios back after a while, but one always stays aimed at it: its lifeline.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::ManagedNetwork;
use super::safety::SafetyRule;
use crate::model::graph::{Mesh, Paths};
use crate::model::network::{LinkIx, Network, PerSite, Renumbering, SiteIx};

#[derive(Clone, Default)]
pub struct DownSites {
    /// Since when failed links have cut each site off. It may still report, over another network.
    cut_off_since: BTreeMap<SiteIx, Duration>,
    down: BTreeSet<SiteIx>,
}

/// The links of the mesh at one moment.
pub struct LinkStates<'a> {
    /// Those that are in force or up.
    pub active: &'a [LinkIx],
    pub up: &'a [LinkIx],
    /// Those that have stayed down, each with the time at which its hold-down ended.
    pub failed: &'a BTreeMap<LinkIx, Duration>,
}

impl DownSites {
    pub fn reconfigure(&mut self, renumbering: &Renumbering) {
        self.cut_off_since = renumbering.site_map(&self.cut_off_since);
        self.down = renumbering.site_set(&self.down);
    }

    pub fn sites(&self) -> &BTreeSet<SiteIx> {
        &self.down
    }

    /// `is_quiet_since` tells whether a site has not reported since a time.
    pub fn update(
        &mut self,
        managed: &ManagedNetwork,
        links: &LinkStates,
        is_quiet_since: impl Fn(SiteIx, Duration) -> bool,
        now: Duration,
    ) {
        if links.failed.is_empty() && self.cut_off_since.is_empty() {
            return;
        }
        let network = &managed.network;
        let unfailed = links.active.iter().copied().filter(|link| !links.failed.contains_key(link));
        let [has_path_when_whole, has_path, has_working_path] = [
            served_sites(network, links.active.iter().copied()),
            served_sites(network, unfailed),
            served_sites(network, links.up.iter().copied()),
        ];
        for site in network.site_ixs() {
            if has_working_path[site] {
                self.cut_off_since.remove(&site);
            } else if has_path_when_whole[site] && !has_path[site] {
                self.cut_off_since.entry(site).or_insert(now);
            }
        }
        // A report from just before the links fell may arrive in the first half of their hold-down.
        let half_hold_down = managed.settings.rollout.hold_down() / 2;
        let is_down = |&(&site, &since): &(&SiteIx, &Duration)| {
            is_quiet_since(site, since.saturating_sub(half_hold_down))
        };
        self.down = self.cut_off_since.iter().filter(is_down).map(|(&site, _)| site).collect();
    }

    /// The links that the neighbours of long-down sites may give up.
    ///
    /// `would_return` tells whether the site would have a link when it came back, and
    /// `is_rainy` whether rain explains that a link is down.
    pub fn released_links(
        &self,
        managed: &ManagedNetwork,
        failed: &BTreeMap<LinkIx, Duration>,
        would_return: impl Fn(SiteIx, LinkIx) -> bool,
        is_rainy: impl Fn(LinkIx) -> bool,
        now: Duration,
    ) -> BTreeSet<LinkIx> {
        let (network, timers) = (&managed.network, &managed.settings.rollout);
        let mut released = BTreeSet::new();
        for &site in &self.down {
            if now < self.cut_off_since[&site] + timers.release_after() {
                continue;
            }
            let leads_to_the_mesh = |link: &LinkIx| {
                failed.contains_key(link)
                    && would_return(site, *link)
                    && !self.down.contains(&network.links()[*link].peer(site))
            };
            let mut links: Vec<LinkIx> =
                network.links_at(site).iter().copied().filter(leads_to_the_mesh).collect();
            // After rain, any link may be the first to return.
            if links.iter().any(|&link| is_rainy(link)) {
                continue;
            }
            // Links that fell together fell with the site. An earlier one has a fault of its own,
            // which may be mended first, so it stays too.
            let last_failure = links.iter().map(|link| failed[link]).max().unwrap_or_default();
            links.retain(|link| failed[link] + timers.answer() >= last_failure);
            let strength = |link: &LinkIx| managed.budgets[*link].clear_rssi.0;
            links.sort_by(|one, other| strength(one).total_cmp(&strength(other)));
            if SafetyRule::KeepLifeline.is_on() {
                links.pop();
            }
            released.extend(links);
        }
        released
    }
}

/// Which sites the links join to a gateway. A gateway with no link serves nobody, and is not served.
fn served_sites(network: &Network, links: impl Iterator<Item = LinkIx>) -> PerSite<bool> {
    let mesh = Mesh::new(network, links);
    let paths = Paths::hops(&mesh, &network.gateways());
    let is_served = |site: SiteIx| paths.distance(site).is_some() && mesh.degree(site) > 0;
    network.site_ixs().map(is_served).collect()
}
