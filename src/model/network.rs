//! The sites, the links that could join them, and the traffic between them.

mod gear;
mod index;
mod link;
mod renumbering;
mod sectors;
mod site;

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasherDefault, DefaultHasher};
use std::ops::RangeInclusive;

use anyhow::{Context, Result, bail, ensure};

pub use gear::{DeviceAddress, EndGear, Mac, RouterAddress, RouterKind, SnmpTarget};
pub use index::{LinkIx, PerLink, PerSector, PerSite, SectorIx, SiteIx};
use link::SharedSpecs;
pub use link::{Link, LinkKey, LinkSpec, Medium, Port, Status};
pub use renumbering::Renumbering;
pub use sectors::Sector;
pub use site::{AzimuthRange, Site};

use crate::model::geo::{LatLon, Plane, Point, Position, Sightline};
use crate::model::units::{Mbps, Metres};

/// The valid range of a demand or a capacity: up to 10 Tbit/s, far above any radio.
pub const RATES_MBPS: RangeInclusive<f64> = 0.0..=1e7;

/// Traffic between two given sites.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Demand {
    pub from: SiteIx,
    pub to: SiteIx,
    pub rate: Mbps,
}

/// Sites, links and demands. They are kept sorted, so that the order of rows in a file never
/// affects a result.
#[derive(Clone, Debug, PartialEq)]
pub struct Network {
    sites: PerSite<Site>,
    /// The hasher has no random seed, so that equal networks print alike.
    sites_by_id: HashMap<String, SiteIx, BuildHasherDefault<DefaultHasher>>,
    plane: Plane,
    points: PerSite<Point>,
    links: PerLink<Link>,
    links_by_site: PerSite<Vec<LinkIx>>,
    sectors: PerSector<Sector>,
    demands: Vec<Demand>,
}

impl Network {
    /// A network with no links yet.
    pub fn new(mut sites: Vec<Site>) -> Result<Network> {
        ensure!(!sites.is_empty(), "there are no sites");
        sites.sort_by(|a, b| a.id.cmp(&b.id));
        for pair in sites.windows(2) {
            let (a, b) = (&pair[0], &pair[1]);
            ensure!(a.id != b.id, "site {:?} is listed twice", a.id);
            if a.position.lat_lon().is_some() != b.position.lat_lon().is_some() {
                bail!(
                    "of sites {:?} and {:?}, one has lat and lon and the other x_m and y_m; use one kind",
                    a.id,
                    b.id
                );
            }
        }
        let positions: Vec<Position> = sites.iter().map(|site| site.position).collect();
        let plane = Plane::around(&positions);
        let ids = sites.iter().map(|site| site.id.clone());
        Ok(Network {
            sites_by_id: ids.zip((0..).map(SiteIx::new)).collect(),
            plane,
            points: positions.iter().map(|&at| plane.point(at)).collect(),
            links: PerLink::new(),
            links_by_site: vec![Vec::new(); sites.len()].into(),
            sectors: PerSector::new(),
            demands: Vec::new(),
            sites: sites.into(),
        })
    }

    /// Replaces the links. A pair may come in either order. Two links of one pair must differ in
    /// id, medium or frequency.
    pub fn with_links(
        mut self,
        links: impl IntoIterator<Item = (SiteIx, SiteIx, LinkSpec)>,
    ) -> Result<Network> {
        let mut specs = SharedSpecs::default();
        let link = |(x, y, spec): (SiteIx, SiteIx, LinkSpec)| {
            let (a, b, spec) = if x > y { (y, x, spec.reversed()) } else { (x, y, spec) };
            Link {
                a,
                b,
                line: self.sightline(a, b),
                spec: specs.share(spec),
                ports: [Port::Radio; 2],
                is_parallel: false,
                has_unlocated_end: !self.sites[a].is_located || !self.sites[b].is_located,
            }
        };
        let mut links: PerLink<Link> = links.into_iter().map(link).collect();
        links.sort_unstable_by_key(Link::ends);
        for pair in links.raw.chunk_by_mut(|one, other| one.ends() == other.ends()) {
            self.check_pair(pair)?;
        }
        self.links_by_site = self.per_site(Vec::new());
        for (ix, link) in links.iter_enumerated() {
            link.ends().into_iter().for_each(|end| self.links_by_site[end].push(ix));
        }
        self.sectors = sectors::connect(&self.sites, &mut links);
        self.links = links;
        Ok(self)
    }

    /// Checks the links between two sites, and puts them in order.
    fn check_pair(&self, links: &mut [Link]) -> Result<()> {
        let (a, b) = (self.id(links[0].a), self.id(links[0].b));
        ensure!(links[0].a != links[0].b, "a link joins site {a:?} to itself");
        if links.len() > 1 {
            links.sort_by_cached_key(|link| link.spec.order());
            let mut labels = HashSet::new();
            for link in links {
                let is_new = labels.insert(link.spec.label());
                ensure!(is_new, "the link between {a:?} and {b:?} is listed twice");
                link.is_parallel = true;
            }
        }
        Ok(())
    }

    pub fn with_demands(mut self, mut demands: Vec<Demand>) -> Network {
        demands.sort_by(|x, y| {
            let by_pair = (x.from, x.to).cmp(&(y.from, y.to));
            by_pair.then(x.rate.0.total_cmp(&y.rate.0))
        });
        self.demands = demands;
        self
    }

    /// The same network with just these links installed. They must be in ascending order.
    pub fn with_installed(&self, installed: &[LinkIx]) -> Network {
        let (mut network, mut specs) = (self.clone(), SharedSpecs::default());
        for (ix, link) in network.links.iter_mut_enumerated() {
            let installed = Some(installed.binary_search(&ix).is_ok());
            link.spec = specs.share(LinkSpec { installed, ..link.to_spec() });
        }
        network
    }

    /// `change` must leave each site's id, position and height as they are.
    pub fn with_sites(mut self, change: impl Fn(SiteIx, &mut Site)) -> Network {
        self.sites.iter_mut_enumerated().for_each(|(ix, site)| change(ix, site));
        self.sectors = sectors::connect(&self.sites, &mut self.links);
        self
    }

    /// The same network with other heights, and its antennas aimed accordingly.
    pub fn with_heights(mut self, height_of: impl Fn(&Site) -> Option<Metres>) -> Network {
        self.sites.iter_mut().for_each(|site| site.height = height_of(site));
        for link in self.link_ixs() {
            self.links[link].line = self.sightline(self.links[link].a, self.links[link].b);
        }
        self
    }

    /// The same network without the sites that are not built, and whatever touches them.
    pub fn built(&self) -> Result<Network> {
        self.with_only(|site| !site.candidate).context("every site is a candidate: none is built")
    }

    /// The same network without the inactive sites, and whatever touches them.
    pub fn in_service(&self) -> Result<Network> {
        self.with_only(|site| !site.is_inactive).context("every site is inactive")
    }

    fn with_only(&self, is_kept: impl Fn(&Site) -> bool) -> Option<Network> {
        let built =
            Network::new(self.sites.iter().filter(|site| is_kept(site)).cloned().collect()).ok()?;
        let reindexed = |site: SiteIx| built.find(self.id(site));
        let links: Vec<_> = (self.links.iter())
            .filter_map(|link| Some((reindexed(link.a)?, reindexed(link.b)?, link.to_spec())))
            .collect();
        let demands = (self.demands.iter())
            .filter_map(|d| {
                Some(Demand { from: reindexed(d.from)?, to: reindexed(d.to)?, rate: d.rate })
            })
            .collect();
        Some(built.with_links(links).ok()?.with_demands(demands))
    }

    /// The line between any two sites. It is level unless both have a height.
    pub fn sightline(&self, a: SiteIx, b: SiteIx) -> Sightline {
        let (a, b) = (&self.sites[a], &self.sites[b]);
        let rise = a.height.zip(b.height).map_or(0.0, |(a, b)| b.0 - a.0);
        Sightline::between(a.position, b.position, Metres(rise))
    }

    pub fn sites(&self) -> &PerSite<Site> {
        &self.sites
    }

    pub fn links(&self) -> &PerLink<Link> {
        &self.links
    }

    pub fn sectors(&self) -> &PerSector<Sector> {
        &self.sectors
    }

    /// The name of the sector radio that serves a link at one of its ends, if one does.
    pub fn sector_name(&self, link: LinkIx, site: SiteIx) -> Option<&str> {
        let link = &self.links[link];
        let Port::Sector(sector) = link.ports[link.side(site)] else { return None };
        Some(&self.sectors[sector].name)
    }

    /// Every site's index, in ascending order.
    pub fn site_ixs(
        &self,
    ) -> impl DoubleEndedIterator<Item = SiteIx> + ExactSizeIterator + Clone + use<> {
        (0..self.sites.len()).map(SiteIx::new)
    }

    /// Every link's index, in ascending order.
    pub fn link_ixs(
        &self,
    ) -> impl DoubleEndedIterator<Item = LinkIx> + ExactSizeIterator + Clone + use<> {
        (0..self.links.len()).map(LinkIx::new)
    }

    /// A table that holds `value` for every site.
    pub fn per_site<T: Clone>(&self, value: T) -> PerSite<T> {
        vec![value; self.sites.len()].into()
    }

    /// A table that holds `value` for every link.
    pub fn per_link<T: Clone>(&self, value: T) -> PerLink<T> {
        vec![value; self.links.len()].into()
    }

    /// The demands between pairs of sites. Those towards a gateway are in [`Site::demand`].
    pub fn demands(&self) -> &[Demand] {
        &self.demands
    }

    /// Each site's traffic to a gateway. Where the files give no demand at all, each counts as 1.
    pub fn gateway_demands(&self) -> PerSite<f64> {
        let is_unstated =
            self.demands.is_empty() && self.sites.iter().all(|site| site.demand.is_none());
        let default_mbps = if is_unstated { 1.0 } else { 0.0 };
        let demand = |site: &Site| {
            if site.gateway { 0.0 } else { site.demand.map_or(default_mbps, |mbps| mbps.0) }
        };
        self.sites.iter().map(demand).collect()
    }

    /// Each site's traffic, to a gateway and to other sites.
    pub fn site_demands(&self) -> PerSite<f64> {
        let mut demands = self.gateway_demands();
        for Demand { from, to, rate } in &self.demands {
            demands[*from] += rate.0;
            demands[*to] += rate.0;
        }
        demands
    }

    pub fn plane(&self) -> Plane {
        self.plane
    }

    /// Each site's position on the plane.
    pub fn points(&self) -> &PerSite<Point> {
        &self.points
    }

    /// Each site's position on the map, unless the network is on a floor plan.
    pub fn lat_lons(&self) -> Option<PerSite<LatLon>> {
        self.sites.iter().map(|site| site.position.lat_lon()).collect()
    }

    pub fn segment(&self, link: LinkIx) -> [Point; 2] {
        self.links[link].ends().map(|site| self.points[site])
    }

    pub fn id(&self, site: SiteIx) -> &str {
        &self.sites[site].id
    }

    /// The ids of a link's two ends.
    pub fn ids(&self, link: LinkIx) -> [String; 2] {
        self.links[link].ends().map(|site| self.id(site).to_owned())
    }

    pub fn key(&self, link: LinkIx) -> LinkKey {
        LinkKey::new(self.ids(link), self.links[link].id())
    }

    /// The same, with `site` first.
    pub fn key_from(&self, site: SiteIx, link: LinkIx) -> LinkKey {
        let link = &self.links[link];
        LinkKey::new([site, link.peer(site)].map(|end| self.id(end).into()), link.id())
    }

    /// A link's name for messages, such as `a–b`.
    pub fn name(&self, link: LinkIx) -> String {
        self.key(link).to_string()
    }

    /// The site with this id.
    pub fn find(&self, id: &str) -> Option<SiteIx> {
        self.sites_by_id.get(id).copied()
    }

    /// Every link that has the site as an end, in ascending order.
    pub fn links_at(&self, site: SiteIx) -> &[LinkIx] {
        &self.links_by_site[site]
    }

    pub fn links_between(&self, x: SiteIx, y: SiteIx) -> &[LinkIx] {
        let (here, ends) = (&self.links_by_site[x], [x.min(y), x.max(y)]);
        let from_first = &here[here.partition_point(|&link| self.links[link].ends() < ends)..];
        let count = from_first.iter().take_while(|&&link| self.links[link].ends() == ends).count();
        &from_first[..count]
    }

    /// The link with this id. With no id it is the pair's first, because whatever was stored
    /// before the pair got a backup is about that one.
    pub fn link_between(&self, x: SiteIx, y: SiteIx, id: Option<&str>) -> Option<LinkIx> {
        let has_id = |link: &LinkIx| id.is_none_or(|id| self.links[*link].spec.label() == id);
        self.links_between(x, y).iter().copied().find(has_id)
    }

    /// The same, by the ids of the sites.
    pub fn find_link(&self, [x, y]: [&str; 2], id: Option<&str>) -> Option<LinkIx> {
        self.link_between(self.find(x)?, self.find(y)?, id)
    }

    pub fn find_key(&self, key: &LinkKey) -> Option<LinkIx> {
        self.find_link(key.ends(), key.id())
    }

    /// The link that a report is about. It must give an id where the pair has several.
    pub fn reported_link(&self, site: SiteIx, peer: &str, id: Option<&str>) -> Option<LinkIx> {
        let link = self.link_between(site, self.find(peer)?, id)?;
        (id.is_some() || !self.links[link].is_parallel).then_some(link)
    }

    /// The link that an operator means, or why there is none.
    pub fn named_link(&self, [a, b]: [&str; 2], id: Option<&str>) -> Result<LinkIx> {
        let ends = self.find(a).zip(self.find(b));
        let links = ends.map_or(&[][..], |(a, b)| self.links_between(a, b));
        ensure!(!links.is_empty(), "there is no candidate link between {a:?} and {b:?}");
        ends.and_then(|(site, _)| self.reported_link(site, b, id)).with_context(|| {
            let ids: Vec<String> =
                links.iter().map(|&link| self.links[link].spec.label()).collect();
            format!("name the link between {a:?} and {b:?} by its id: {}", ids.join(" or "))
        })
    }

    pub fn gateways(&self) -> Vec<SiteIx> {
        self.site_ixs().filter(|&site| self.sites[site].gateway).collect()
    }

    /// The links that a planner finds in force before it has changed anything.
    pub fn installed(&self) -> Vec<LinkIx> {
        self.link_ixs().filter(|&link| self.links[link].is_installed()).collect()
    }

    /// The links taken as up until a report says otherwise: those not marked as not installed.
    pub fn presumed_up(&self) -> Vec<LinkIx> {
        self.link_ixs().filter(|&link| self.links[link].spec.installed != Some(false)).collect()
    }
}
