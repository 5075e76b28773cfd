//! The sites, the links that could join them, and the traffic between them.

mod index;
mod renumbering;

use std::collections::HashMap;
use std::hash::{BuildHasherDefault, DefaultHasher};
use std::ops::RangeInclusive;
use std::sync::Arc;

use anyhow::{Result, bail, ensure};
use url::Url;

pub use index::{LinkIx, PerLink, PerSite, SiteIx};
pub use renumbering::Renumbering;

use crate::model::geo::{Aim, LatLon, Plane, Point, Position, Sightline};
use crate::model::units::{Db, Mbps, Metres};

/// The valid range of a demand or a capacity: up to 10 Tbit/s, far above any radio.
pub const RATES_MBPS: RangeInclusive<f64> = 0.0..=1e7;

#[derive(Clone, Debug, PartialEq)]
pub struct Site {
    pub id: String,
    pub position: Position,
    /// The height of the antennas, above a datum that all sites share.
    pub height: Option<Metres>,
    pub gateway: bool,
    pub radios: Option<usize>,
    /// Its traffic towards the nearest gateway.
    pub demand: Option<Mbps>,
    /// Where its agent listens.
    pub url: Option<Url>,
    /// Whether it is only a proposal, and not built yet.
    pub candidate: bool,
    /// The name of its radio profile.
    pub profile: Option<String>,
    /// The fields of view of its first radios, in order. Any further radio turns freely.
    pub sectors: Vec<Sector>,
    /// Whether people are working on it. Its links are then neither changed nor relied on.
    pub maintenance: bool,
    /// Whether it is on a vehicle or a ship, so that its reports may change its position.
    pub mobile: bool,
    /// Other names, such as the addresses by which routing daemons know it.
    pub aliases: Vec<String>,
}

/// The azimuths from `from_deg` clockwise to `to_deg`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sector {
    pub from_deg: f64,
    pub to_deg: f64,
}

impl Sector {
    pub fn contains(self, azimuth_deg: f64) -> bool {
        let clockwise = |to: f64| (to - self.from_deg).rem_euclid(360.0);
        self.to_deg - self.from_deg >= 360.0 || clockwise(azimuth_deg) <= clockwise(self.to_deg)
    }
}

impl Site {
    /// The valid range of a floor-plan coordinate, which has room for UTM northings.
    pub const FLOOR_M: RangeInclusive<f64> = -1e7..=1e7;
    /// Land reaches from 430 m below sea level to 8849 m above.
    pub const HEIGHTS_M: RangeInclusive<f64> = -500.0..=9000.0;
    pub const RADIOS: RangeInclusive<f64> = 0.0..=1024.0;
    /// The number of radios of a site whose file gives no count.
    pub const DEFAULT_RADIOS: usize = 4;

    pub fn new(id: impl Into<String>, position: Position) -> Site {
        Site {
            id: id.into(),
            position,
            height: None,
            gateway: false,
            radios: None,
            demand: None,
            url: None,
            candidate: false,
            profile: None,
            sectors: Vec::new(),
            maintenance: false,
            mobile: false,
            aliases: Vec::new(),
        }
    }

    /// The number of radios that the file states, or else the number of sectors that it lists.
    pub fn radio_count(&self) -> Option<usize> {
        self.radios.or(Some(self.sectors.len()).filter(|&count| count > 0))
    }
}

/// What the operator says about a link.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct LinkSpec {
    /// Whether it is up before the controller starts. `None` where the file does not say.
    pub installed: Option<bool>,
    /// Its antennas cannot move.
    pub fixed: bool,
    /// Every plan has it.
    pub pinned: bool,
    /// No plan has it.
    pub forbidden: bool,
    /// The channel that it is installed on.
    pub channel: Option<u32>,
    /// The radio that it is installed on at each end.
    pub radios: [Option<usize>; 2],
    /// Replaces the rain model.
    pub attenuation: Option<Db>,
    /// Replaces the link budget.
    pub capacity: Option<Mbps>,
    /// The name of a radio profile that replaces those of its sites.
    pub profile: Option<String>,
}

/// A pair of sites with line of sight. `a` is the one whose id sorts first.
#[derive(Clone, Debug, PartialEq)]
pub struct Link {
    pub a: SiteIx,
    pub b: SiteIx,
    pub line: Sightline,
    /// Most links have the same one, so they share it.
    pub spec: Arc<LinkSpec>,
}

impl Link {
    pub fn ends(&self) -> [SiteIx; 2] {
        [self.a, self.b]
    }

    /// The end that is not `site`.
    pub fn peer(&self, site: SiteIx) -> SiteIx {
        if site == self.a { self.b } else { self.a }
    }

    /// Which of the two ends `site` is, as an index into anything that is kept per end.
    pub fn side(&self, site: SiteIx) -> usize {
        usize::from(site != self.a)
    }

    pub fn aim(&self, site: SiteIx) -> Aim {
        self.line.aims[self.side(site)]
    }

    /// A key that sorts links by length. The bits of non-negative floats sort as the numbers do.
    pub fn length_key(&self) -> u64 {
        self.line.length.0.to_bits()
    }

    /// A copy of its spec, to build another network with.
    pub fn to_spec(&self) -> LinkSpec {
        LinkSpec::clone(&self.spec)
    }

    /// A fixed link counts as installed unless the file says otherwise.
    pub fn is_installed(&self) -> bool {
        self.spec.installed.unwrap_or(self.spec.fixed)
    }
}

/// The latest few different specs, for further links to share.
#[derive(Default)]
struct SharedSpecs(Vec<Arc<LinkSpec>>);

impl SharedSpecs {
    const KEPT: usize = 8;

    fn share(&mut self, spec: LinkSpec) -> Arc<LinkSpec> {
        if let Some(known) = self.0.iter().find(|known| ***known == spec) {
            return known.clone();
        }
        self.0.truncate(Self::KEPT - 1);
        self.0.insert(0, Arc::new(spec));
        self.0[0].clone()
    }
}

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
            demands: Vec::new(),
            sites: sites.into(),
        })
    }

    /// Replaces the links. Each pair may come in either order, but only once.
    pub fn with_links(
        mut self,
        links: impl IntoIterator<Item = (SiteIx, SiteIx, LinkSpec)>,
    ) -> Result<Network> {
        let mut specs = SharedSpecs::default();
        let mut links: PerLink<Link> = links
            .into_iter()
            .map(|(x, y, mut spec)| {
                if x > y {
                    spec.radios.reverse();
                }
                let (a, b) = (x.min(y), x.max(y));
                Link { a, b, line: self.sightline(a, b), spec: specs.share(spec) }
            })
            .collect();
        links.sort_by_key(Link::ends);
        self.links_by_site = self.per_site(Vec::new());
        let mut previous_ends = None;
        for (ix, link) in links.iter_enumerated() {
            let (a, b) = (self.id(link.a), self.id(link.b));
            ensure!(link.a != link.b, "a link joins site {a:?} to itself");
            let repeats = previous_ends.replace(link.ends()) == Some(link.ends());
            ensure!(!repeats, "the link between {a:?} and {b:?} is listed twice");
            self.links_by_site[link.a].push(ix);
            self.links_by_site[link.b].push(ix);
        }
        self.links = links;
        Ok(self)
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
        self
    }

    /// The same network without the sites that are not built, and whatever touches them.
    pub fn built(&self) -> Result<Network> {
        let sites: Vec<Site> = self.sites.iter().filter(|s| !s.candidate).cloned().collect();
        ensure!(!sites.is_empty(), "every site is a candidate: none is built");
        let built = Network::new(sites)?;
        let reindexed = |site: SiteIx| built.find(self.id(site));
        let links: Vec<_> = (self.links.iter())
            .filter_map(|link| Some((reindexed(link.a)?, reindexed(link.b)?, link.to_spec())))
            .collect();
        let demands = (self.demands.iter())
            .filter_map(|d| {
                Some(Demand { from: reindexed(d.from)?, to: reindexed(d.to)?, rate: d.rate })
            })
            .collect();
        Ok(built.with_links(links)?.with_demands(demands))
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

    /// A link's name for messages, such as `a–b`.
    pub fn name(&self, link: LinkIx) -> String {
        self.ids(link).join("–")
    }

    /// The site with this id.
    pub fn find(&self, id: &str) -> Option<SiteIx> {
        self.sites_by_id.get(id).copied()
    }

    /// Every link that has the site as an end, in ascending order.
    pub fn links_at(&self, site: SiteIx) -> &[LinkIx] {
        &self.links_by_site[site]
    }

    pub fn link_between(&self, x: SiteIx, y: SiteIx) -> Option<LinkIx> {
        let here = &self.links_by_site[x];
        here.binary_search_by_key(&[x.min(y), x.max(y)], |&link| self.links[link].ends())
            .ok()
            .map(|at| here[at])
    }

    pub fn find_link(&self, x: &str, y: &str) -> Option<LinkIx> {
        self.link_between(self.find(x)?, self.find(y)?)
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
