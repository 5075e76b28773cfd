//! Which sites went down together, and the likely cause for each.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::time::Duration;

use super::alarms::Changed;
use super::{Cause, RECENT, Sighting};
use crate::control::Now;
use crate::model::graph::{Components, Mesh};
use crate::model::network::{LinkIx, SiteIx};

/// Sites that went down together, each with its cause. The one that the others hang on comes first.
pub type Group = Vec<(SiteIx, Cause)>;

/// What one site that went down had lost shortly before.
struct Losses {
    links: Vec<LinkIx>,
    /// Those of them that lead to a site which still has a path.
    uplinks: Vec<LinkIx>,
}

pub fn groups(
    sighting: &Sighting,
    gone: &Changed,
    lost_at: &BTreeMap<LinkIx, Duration>,
    is_down: impl Fn(SiteIx) -> bool,
) -> Vec<Group> {
    let network = sighting.network;
    let mesh = Mesh::new(network, (sighting.expected)().into_iter().chain(lost_at.keys().copied()));
    let losses_of = |(&site, since): (&SiteIx, &Now)| {
        let is_lost = |link: &LinkIx| sighting.up.binary_search(link).is_err();
        let is_recent =
            |link: &LinkIx| lost_at.get(link).is_none_or(|&at| at + RECENT >= since.uptime);
        let links: Vec<LinkIx> = mesh.links_at(site).filter(is_lost).filter(is_recent).collect();
        let leads_up = |link: &LinkIx| !is_down(network.links()[*link].peer(site));
        (site, Losses { uplinks: links.iter().copied().filter(leads_up).collect(), links })
    };
    let losses: BTreeMap<SiteIx, Losses> = gone.iter().map(losses_of).collect();

    // Sites belong together if they are linked, or hung on the same sector radio.
    let (mut parts, mut first_on_sector) = (Components::new(network), BTreeMap::new());
    for (&site, lost) in &losses {
        let peers =
            mesh.at(site).iter().map(|&(_, peer)| peer).filter(|peer| gone.contains_key(peer));
        let sectors = lost.uplinks.iter().flat_map(|&link| network.links()[link].sectors());
        for other in
            peers.chain(sectors.map(|sector| *first_on_sector.entry(sector).or_insert(site)))
        {
            parts.join([site, other]);
        }
    }
    let mut groups: BTreeMap<SiteIx, Group> = BTreeMap::new();
    for (&site, lost) in &losses {
        let cause = cause(sighting, site, lost, gone[&site].uptime);
        groups.entry(parts.representative(site)).or_default().push((site, cause));
    }
    for group in groups.values_mut() {
        group.sort_by_key(|&(site, cause)| (cause == Cause::Upstream, Reverse(mesh.degree(site))));
    }
    groups.into_values().collect()
}

fn cause(sighting: &Sighting, site: SiteIx, lost: &Losses, since: Duration) -> Cause {
    let is_gateway = sighting.network.sites()[site].gateway;
    let suspects = if is_gateway { &lost.links } else { &lost.uplinks };
    // A site that reports by some other way is alive, whatever has become of its links.
    let is_alive = (sighting.reported_at)(site).is_some_and(|reported| reported >= since);
    if suspects.is_empty() {
        Cause::Upstream
    } else if suspects.iter().all(|&link| (sighting.is_rainy)(link)) {
        Cause::Rain
    } else if lost.links.len() > 1 && !is_alive {
        Cause::Site
    } else {
        // Nothing tells a dead site from the failure of its only link.
        Cause::Unknown
    }
}
