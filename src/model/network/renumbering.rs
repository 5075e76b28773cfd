//! Finds the sites and links of a network again after it was edited, which changes their indexes.

use std::collections::{BTreeMap, BTreeSet};

use super::{Link, LinkIx, Network, PerLink, PerSite, SiteIx};

pub struct Renumbering {
    sites: PerSite<Option<SiteIx>>,
    links: PerLink<Option<LinkIx>>,
}

impl Renumbering {
    pub fn new(old: &Network, new: &Network) -> Renumbering {
        let sites: PerSite<_> = old.sites().iter().map(|site| new.find(&site.id)).collect();
        let same_link = |link: &Link| {
            let (a, b) = (sites[link.a]?, sites[link.b]?);
            new.link_between(a, b, link.id().as_deref())
        };
        let links = old.links().iter().map(same_link);
        Renumbering { links: links.collect(), sites }
    }

    /// The old and the new index of each site that both networks have.
    pub fn sites(&self) -> impl Iterator<Item = (SiteIx, SiteIx)> {
        self.sites.iter_enumerated().filter_map(|(old, new)| Some((old, (*new)?)))
    }

    /// The old and the new index of each link that both networks have.
    pub fn links(&self) -> impl Iterator<Item = (LinkIx, LinkIx)> {
        self.links.iter_enumerated().filter_map(|(old, new)| Some((old, (*new)?)))
    }

    pub fn site_map<T: Clone>(&self, old: &BTreeMap<SiteIx, T>) -> BTreeMap<SiteIx, T> {
        old.iter().filter_map(|(&site, value)| Some((self.sites[site]?, value.clone()))).collect()
    }

    pub fn link_map<T: Clone>(&self, old: &BTreeMap<LinkIx, T>) -> BTreeMap<LinkIx, T> {
        old.iter().filter_map(|(&link, value)| Some((self.links[link]?, value.clone()))).collect()
    }

    pub fn site_set(&self, old: &BTreeSet<SiteIx>) -> BTreeSet<SiteIx> {
        old.iter().filter_map(|&site| self.sites[site]).collect()
    }

    pub fn link_set(&self, old: &BTreeSet<LinkIx>) -> BTreeSet<LinkIx> {
        old.iter().filter_map(|&link| self.links[link]).collect()
    }
}
