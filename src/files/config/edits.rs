//! Sites that were added, changed or removed while the daemon ran. They override the files.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Serialize};
use url::Url;
use utoipa::ToSchema;

use crate::model::geo::{LatLon, Position};
use crate::model::network::{Demand, LinkSpec, Network, RATES_MBPS, Site, SiteIx};
use crate::model::units::{Mbps, Metres, ensure_within};

/// What it leaves out stays as it is. A new site needs a position.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct SiteEdit {
    lat: Option<f64>,
    lon: Option<f64>,
    x_m: Option<f64>,
    y_m: Option<f64>,
    height_m: Option<f64>,
    gateway: Option<bool>,
    radios: Option<u16>,
    demand_mbps: Option<f64>,
    url: Option<Url>,
    aliases: Option<Vec<String>>,
    /// Whether its reports may move it.
    mobile: Option<bool>,
    /// Peers that it can see, besides those in the links file. Without them, a new or mobile site can see all within range.
    links: Option<Vec<String>>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Edits {
    sites: BTreeMap<String, SiteEdit>,
    removed: BTreeSet<String>,
    /// Links that link state has shown up, and that the files lack.
    pub found: BTreeSet<[String; 2]>,
}

impl SiteEdit {
    pub fn moving_to(position: Position) -> SiteEdit {
        match position {
            Position::Map(at) => {
                SiteEdit { lat: Some(at.lat), lon: Some(at.lon), ..SiteEdit::default() }
            }
            Position::Floor { x_m, y_m } => {
                SiteEdit { x_m: Some(x_m), y_m: Some(y_m), ..SiteEdit::default() }
            }
        }
    }

    pub fn validate(&self) -> Result<()> {
        for (name, value, range) in [
            ("lat", self.lat, -90.0..=90.0),
            ("lon", self.lon, -180.0..=180.0),
            ("x_m", self.x_m, Site::FLOOR_M),
            ("y_m", self.y_m, Site::FLOOR_M),
            ("height_m", self.height_m, Site::HEIGHTS_M),
            ("radios", self.radios.map(f64::from), Site::RADIOS),
            ("demand_mbps", self.demand_mbps, RATES_MBPS),
        ] {
            value.map_or(Ok(()), |value| ensure_within(name, value, range))?;
        }
        let is_plain = |url: &Url| {
            matches!(url.scheme(), "http" | "https")
                && url.username().is_empty()
                && url.password().is_none()
        };
        ensure!(
            self.url.as_ref().is_none_or(is_plain),
            "url must start with http:// or https://, and hold no user or password"
        );
        self.position().map(drop)
    }

    fn position(&self) -> Result<Option<Position>> {
        Ok(match (self.lat, self.lon, self.x_m, self.y_m) {
            (Some(lat), Some(lon), None, None) => Some(Position::Map(LatLon { lat, lon })),
            (None, None, Some(x_m), Some(y_m)) => Some(Position::Floor { x_m, y_m }),
            (None, None, None, None) => None,
            _ => bail!("a position is lat and lon, or x_m and y_m"),
        })
    }

    fn over(self, old: SiteEdit) -> SiteEdit {
        let place = if self.lat.or(self.x_m).is_some() { &self } else { &old };
        SiteEdit {
            lat: place.lat,
            lon: place.lon,
            x_m: place.x_m,
            y_m: place.y_m,
            height_m: self.height_m.or(old.height_m),
            gateway: self.gateway.or(old.gateway),
            radios: self.radios.or(old.radios),
            demand_mbps: self.demand_mbps.or(old.demand_mbps),
            url: self.url.or(old.url),
            aliases: self.aliases.or(old.aliases),
            mobile: self.mobile.or(old.mobile),
            links: self.links.or(old.links),
        }
    }

    /// A candidate site that is edited counts as built.
    fn applied(&self, id: &str, old: Option<&Site>) -> Result<Site> {
        let position = self
            .position()?
            .or(old.map(|site| site.position))
            .with_context(|| format!("the new site {id:?} needs a position"))?;
        let old = old.cloned().unwrap_or_else(|| Site::new(id, position));
        Ok(Site {
            position,
            height: self.height_m.map(Metres).or(old.height),
            antenna_height: old.antenna_height.filter(|_| self.height_m.is_none()),
            gateway: self.gateway.unwrap_or(old.gateway),
            radios: self.radios.map(usize::from).or(old.radios),
            demand: self.demand_mbps.map(Mbps).or(old.demand),
            url: self.url.clone().or(old.url),
            aliases: self.aliases.clone().unwrap_or(old.aliases),
            mobile: self.mobile.unwrap_or(old.mobile),
            candidate: false,
            is_located: old.is_located || self.position()?.is_some(),
            ..old
        })
    }
}

impl Edits {
    /// `network` is the one in use, with its candidate sites.
    pub fn put(&mut self, id: &str, mut edit: SiteEdit, network: &Network) -> Result<()> {
        ensure!(
            (1..=Site::MAX_ID_CHARS).contains(&id.chars().count())
                && !id.contains(char::is_control),
            "an id is 1 to 128 characters, and none a control character"
        );
        edit.validate()?;
        for peer in edit.links.iter().flatten() {
            ensure!(
                peer != id && network.find(peer).is_some(),
                "links names {peer:?}, which is no other site"
            );
        }
        if let Some(other) = network
            .sites()
            .iter()
            .find(|site| site.id != id && site.url.is_some() && site.url == edit.url)
        {
            bail!("that url is the agent of {:?}", other.id);
        }
        let is_on_map = network.lat_lons().is_some();
        ensure!(
            edit.position()?.is_none_or(|at| at.lat_lon().is_some() == is_on_map),
            "sites here have {}",
            if is_on_map { "lat and lon" } else { "x_m and y_m" }
        );
        edit = edit.over(self.sites.remove(id).unwrap_or_default());
        ensure!(
            network.find(id).is_some() || edit.position()?.is_some(),
            "the new site {id:?} needs a position"
        );
        self.removed.remove(id);
        self.sites.insert(id.into(), edit);
        Ok(())
    }

    pub fn removed(&self) -> &BTreeSet<String> {
        &self.removed
    }

    pub fn remove(&mut self, id: &str) {
        self.sites.remove(id);
        self.removed.insert(id.into());
        self.found.retain(|ends| ends.iter().all(|end| end != id));
    }

    /// The network of the files as edited, and the sites that can see all within range.
    pub(super) fn apply(&self, files: &Network) -> Result<(Network, Vec<SiteIx>)> {
        let kept = files
            .sites()
            .iter()
            .filter(|site| !self.removed.contains(&site.id) && !self.sites.contains_key(&site.id));
        let mut sites: Vec<Site> = kept.cloned().collect();
        for (id, edit) in &self.sites {
            let old = files.find(id).map(|site| &files.sites()[site]);
            // An edit with no position of its own goes with its site, if the files lose that.
            if old.is_some() || edit.position()?.is_some() {
                sites.push(edit.applied(id, old)?);
            }
        }
        let network = Network::new(sites)?;
        let pair = |a: &str, b: &str| {
            network.find(a).zip(network.find(b)).map(|(a, b)| (a.min(b), a.max(b)))
        };
        let mut links: Vec<(_, LinkSpec)> = files
            .links()
            .iter()
            .filter_map(|link| Some((pair(files.id(link.a), files.id(link.b))?, link.to_spec())))
            .collect();
        let mut linked: BTreeSet<_> = links.iter().map(|&(pair, _)| pair).collect();
        let named = self
            .sites
            .iter()
            .flat_map(|(id, edit)| edit.links.iter().flatten().map(move |peer| (id, peer, false)));
        for (a, b, installed) in self.found.iter().map(|[a, b]| (a, b, true)).chain(named) {
            if let Some(pair) = pair(a, b).filter(|&pair| linked.insert(pair)) {
                links.push((pair, LinkSpec { installed: Some(installed), ..LinkSpec::default() }));
            }
        }
        let demand = |old: &Demand| {
            Some(Demand {
                from: network.find(files.id(old.from))?,
                to: network.find(files.id(old.to))?,
                rate: old.rate,
            })
        };
        let demands = files.demands().iter().filter_map(demand).collect();
        let roams = |site: &Site| {
            self.sites.get(&site.id).is_none_or(|edit| edit.links.is_none())
                && (site.mobile || files.find(&site.id).is_none())
        };
        let roaming = network.site_ixs().filter(|&site| roams(&network.sites()[site])).collect();
        Ok((
            network
                .with_links(links.into_iter().map(|((a, b), spec)| (a, b, spec)))?
                .with_demands(demands),
            roaming,
        ))
    }
}
