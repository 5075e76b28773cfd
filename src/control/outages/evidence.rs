//! What a site's silence says, once links to it have gone down.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::{LastHeard, Sighting};
use crate::model::network::{LinkIx, SiteIx};

/// A site has missed a report after this long, even if it reports only every 10 s.
const OVERDUE: Duration = Duration::from_secs(11);

pub struct Evidence<'a> {
    pub sighting: &'a Sighting<'a>,
    /// When each link that is down was first seen so.
    pub lost_at: &'a BTreeMap<LinkIx, Duration>,
    pub now: Duration,
}

impl Evidence<'_> {
    pub fn is_up(&self, link: LinkIx) -> bool {
        self.sighting.up.binary_search(&link).is_ok()
    }

    pub fn has_no_link_up(&self, site: SiteIx) -> bool {
        !self.sighting.network.links_at(site).iter().any(|&link| self.is_up(link))
    }

    /// Whether the site has reported, but only from before it lost the link.
    pub fn has_yet_to_report(&self, site: SiteIx, link: LinkIx) -> bool {
        let LastHeard::At(reported_at) = (self.sighting.last_heard)(site) else { return false };
        self.lost_at.get(&link).is_some_and(|&lost_at| reported_at <= lost_at)
            && !(self.sighting.has_reported_down)(site, link)
    }

    /// A gateway needs no link to be up. It is down if it has lost them all and gives no sign of life.
    pub fn is_dead_gateway(
        &self,
        gateway: SiteIx,
        was_down: bool,
        has_path: impl Fn(SiteIx) -> bool,
    ) -> bool {
        if !self.has_no_link_up(gateway) {
            return false;
        }
        let network = self.sighting.network;
        let links = network.links_at(gateway).iter().copied();
        let lost: Vec<LinkIx> = links.filter(|link| self.lost_at.contains_key(link)).collect();
        let peers: BTreeSet<SiteIx> =
            lost.iter().map(|&link| network.links()[link].peer(gateway)).collect();
        let is_only_suspect =
            peers.len() > 1 && !lost.iter().any(|&link| (self.sighting.is_rainy)(link));
        match (self.sighting.last_heard)(gateway) {
            LastHeard::Vanished => was_down || !lost.is_empty(),
            // Peers that have no path themselves may be the ones at fault.
            LastHeard::Never => was_down || (is_only_suspect && peers.into_iter().any(has_path)),
            LastHeard::At(reported_at) => {
                lost.iter().any(|&link| self.has_yet_to_report(gateway, link))
                    && (is_only_suspect || reported_at + OVERDUE <= self.now)
            }
        }
    }
}
