//! Which sites went down together, and the likely cause for each.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::time::Duration;

use super::alarms::Changed;
use super::evidence::Evidence;
use super::{Cause, LastHeard};
use crate::control::Now;
use crate::model::graph::{Components, Mesh};
use crate::model::network::{LinkIx, SiteIx};

/// Links that went down within this time of an outage may be to blame for it. It covers several
/// rounds of reports.
const RECENT: Duration = Duration::from_secs(30);

/// Sites that went down together.
#[derive(Default)]
pub struct Failure {
    /// The one that the others hang on comes first.
    pub sites: Vec<(SiteIx, Cause)>,
    /// Whether a site that they hung on has yet to report, so that it may have failed too.
    pub awaits_a_report: bool,
}

/// What one site that went down had lost shortly before.
struct Losses {
    links: Vec<LinkIx>,
    /// Those of them that lead to a site which still has a path.
    uplinks: Vec<LinkIx>,
}

pub fn failures(
    evidence: &Evidence,
    gone: &Changed,
    is_down: impl Fn(SiteIx) -> bool,
) -> Vec<Failure> {
    let Evidence { sighting, lost_at, .. } = evidence;
    let network = sighting.network;
    let mesh = Mesh::new(network, (sighting.expected)().into_iter().chain(lost_at.keys().copied()));
    let losses_of = |(&site, since): (&SiteIx, &Now)| {
        let is_lost = |link: &LinkIx| !evidence.is_up(*link);
        let is_recent =
            |link: &LinkIx| lost_at.get(link).is_none_or(|&at| at + RECENT >= since.uptime);
        let links: Vec<LinkIx> = mesh.links_at(site).filter(is_lost).filter(is_recent).collect();
        let leads_up = |link: &LinkIx| !is_down(network.links()[*link].peer(site));
        (site, Losses { uplinks: links.iter().copied().filter(leads_up).collect(), links })
    };
    let losses: BTreeMap<SiteIx, Losses> = gone.iter().map(losses_of).collect();

    let parts = parts(evidence, &mesh, &losses);
    let mut failures: BTreeMap<SiteIx, Failure> = BTreeMap::new();
    for (&site, lost) in &losses {
        let failure = failures.entry(parts.representative(site)).or_default();
        failure.sites.push((site, cause(evidence, site, lost, gone[&site].uptime)));
        let is_unconfirmed =
            |&link: &LinkIx| evidence.has_yet_to_report(network.links()[link].peer(site), link);
        failure.awaits_a_report |= lost.uplinks.iter().any(is_unconfirmed);
    }
    for Failure { sites, .. } in failures.values_mut() {
        sites.sort_by_key(|&(site, cause)| (cause == Cause::Upstream, Reverse(mesh.degree(site))));
    }
    failures.into_values().collect()
}

/// Sites belong together if they are linked, hung on the same sector radio, or hung on a gateway
/// that has no link left.
fn parts(evidence: &Evidence, mesh: &Mesh, losses: &BTreeMap<SiteIx, Losses>) -> Components {
    let network = evidence.sighting.network;
    let (mut parts, mut first_on_sector) = (Components::new(network), BTreeMap::new());
    for (&site, lost) in losses {
        for &(_, peer) in mesh.at(site).iter().filter(|(_, peer)| losses.contains_key(peer)) {
            parts.join([site, peer]);
        }
        for uplink in lost.uplinks.iter().map(|&link| &network.links()[link]) {
            for sector in uplink.sectors() {
                parts.join([site, *first_on_sector.entry(sector).or_insert(site)]);
            }
            if evidence.has_no_link_up(uplink.peer(site)) {
                parts.join(uplink.ends());
            }
        }
    }
    parts
}

fn cause(evidence: &Evidence, site: SiteIx, lost: &Losses, since: Duration) -> Cause {
    let sighting = evidence.sighting;
    // A site that reports by some other way is alive, whatever has become of its links.
    let is_alive = matches!((sighting.last_heard)(site), LastHeard::At(time) if time >= since);
    if sighting.network.sites()[site].gateway {
        Cause::Site
    } else if lost.uplinks.is_empty() {
        Cause::Upstream
    } else if lost.uplinks.iter().all(|&link| (sighting.is_rainy)(link)) {
        Cause::Rain
    } else if lost.links.len() > 1 && !is_alive {
        Cause::Site
    } else {
        // Nothing tells a dead site from the failure of its only link.
        Cause::Unknown
    }
}
