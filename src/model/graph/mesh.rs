//! A changeable subset of a network's links.

use smallvec::SmallVec;

use crate::model::network::{LinkIx, Network, PerLink, PerSite, SiteIx};

/// Few sites have more links than this holds without an allocation.
type Neighbours = SmallVec<[(LinkIx, SiteIx); 4]>;

#[derive(Clone, Debug)]
pub struct Mesh<'a> {
    network: &'a Network,
    is_member: PerLink<bool>,
    /// Sorted by link, so that a traversal does not depend on the order of earlier changes.
    adjacent: PerSite<Neighbours>,
    radios_in_use: PerSite<u32>,
}

impl<'a> Mesh<'a> {
    pub fn new(network: &'a Network, links: impl IntoIterator<Item = LinkIx>) -> Mesh<'a> {
        let mut mesh = Mesh {
            network,
            is_member: network.per_link(false),
            adjacent: network.per_site(Neighbours::new()),
            radios_in_use: network.per_site(0),
        };
        links.into_iter().for_each(|link| mesh.set(link, true));
        mesh
    }

    pub fn network(&self) -> &'a Network {
        self.network
    }

    pub fn has(&self, link: LinkIx) -> bool {
        self.is_member[link]
    }

    /// Adds the link or removes it.
    pub fn set(&mut self, link: LinkIx, on: bool) {
        if std::mem::replace(&mut self.is_member[link], on) == on {
            return;
        }
        let about = &self.network.links()[link];
        for (site, peer) in [(about.a, about.b), (about.b, about.a)] {
            if about.takes_radio(site) {
                let in_use = &mut self.radios_in_use[site];
                *in_use = if on { *in_use + 1 } else { *in_use - 1 };
            }
            let list = &mut self.adjacent[site];
            if on && list.last().is_none_or(|&(last, _)| last < link) {
                list.push((link, peer));
                continue;
            }
            let at = list.partition_point(|&(other, _)| other < link);
            if on {
                list.insert(at, (link, peer));
            } else {
                list.remove(at);
            }
        }
    }

    /// Adds the link if the mesh lacks it, and removes it otherwise.
    pub fn toggle(&mut self, link: LinkIx) {
        self.set(link, !self.has(link));
    }

    /// A site's links, in ascending order.
    pub fn links_at(&self, site: SiteIx) -> impl Iterator<Item = LinkIx> + '_ {
        self.adjacent[site].iter().map(|&(link, _)| link)
    }

    /// A site's links, each with the site at its other end.
    pub fn at(&self, site: SiteIx) -> &[(LinkIx, SiteIx)] {
        &self.adjacent[site]
    }

    pub fn degree(&self, site: SiteIx) -> usize {
        self.adjacent[site].len()
    }

    /// How many of the site's links take a point-to-point radio.
    pub fn radios_in_use(&self, site: SiteIx) -> usize {
        self.radios_in_use[site] as usize
    }

    /// Those links, in ascending order.
    pub fn radio_links_at(&self, site: SiteIx) -> impl Iterator<Item = LinkIx> + '_ {
        self.links_at(site).filter(move |&link| self.network.links()[link].takes_radio(site))
    }

    /// The first of its links between two sites.
    pub fn link_between(&self, x: SiteIx, y: SiteIx) -> Option<LinkIx> {
        self.network.links_between(x, y).iter().copied().find(|&link| self.has(link))
    }

    /// The highest degree of any site.
    pub fn max_degree(&self) -> usize {
        self.adjacent.iter().map(Neighbours::len).max().unwrap_or(0)
    }

    /// All links of the mesh, in ascending order.
    pub fn links(&self) -> impl Iterator<Item = LinkIx> + '_ {
        self.adjacent.iter_enumerated().flat_map(|(site, list)| {
            list.iter().filter(move |&&(_, peer)| site < peer).map(|&(link, _)| link)
        })
    }
}
