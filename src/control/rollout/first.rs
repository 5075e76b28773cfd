//! Taking over a mesh as it is found.

use super::{Phase, Rollout};
use crate::model::network::{LinkIx, Site, SiteIx};

impl Rollout {
    /// A site's first order is for what it already has, so that it has something to revert to.
    pub(super) fn give_first_orders(&mut self) {
        if self.paused || self.target.is_none() {
            return;
        }
        for site in self.network.site_ixs() {
            if !self.ledgers[site].awaits_first_order() {
                continue;
            }
            let network = &self.network;
            let channel = |link: LinkIx| {
                let peer = &self.ledgers[network.links()[link].peer(site)];
                peer.order
                    .links
                    .get(&link)
                    .map(|end| end.channel)
                    .or(network.links()[link].spec.channel)
            };
            let radios = network.sites()[site].radio_count().unwrap_or(Site::DEFAULT_RADIOS);
            let links = self.ledgers[site].as_found(radios, channel);
            self.surprises += u64::from(links != self.ledgers[site].order.links);
            self.expect_up(links.keys().copied());
            self.ledgers[site].issue(links, Phase::Keep);
            self.tell_peers(site);
            self.unsaved = true;
        }
    }

    /// A site with no agent never says what it has, and one that is away not yet. Its peers do.
    pub(super) fn tell_peers(&mut self, site: SiteIx) {
        for (link, end) in self.ledgers[site].order.links.clone() {
            self.ledgers[self.network.links()[link].peer(site)].take_for_granted(link, end);
        }
    }
}
