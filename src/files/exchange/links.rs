//! Turns a file's links into links between sites. Both directions are one link, and two radios
//! between one pair are two.

use std::collections::{BTreeMap, BTreeSet};

use rstar::RTree;
use rstar::primitives::GeomWithData;

use super::import::LeftOut;
use super::raw::{End, RawLink, is_same_band, position};
use super::sites::{IdsByKey, claim_id, clean_name};
use crate::model::geo::{Point, distance};
use crate::model::network::{Link, LinkSpec, Network, SiteIx};

/// A drawn line belongs to a site if it ends or bends within this distance of it.
const MAX_SNAP_M: f64 = 30.0;

/// One link, with its ends in the order of their sites.
struct Hop {
    name: Option<String>,
    spec: LinkSpec,
    radios: [Option<String>; 2],
    /// Whether the file has it from its first end, and from its second.
    directions: [bool; 2],
}

/// Why two of a file's links are taken for one, from the strongest reason to the weakest.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Likeness {
    SameName,
    SameFrequency,
    OtherDirection,
}

impl Hop {
    fn likeness(&self, other: &Hop) -> Option<Likeness> {
        let (own, theirs) = (&self.spec, &other.spec);
        let frequencies = own.frequency_ghz.zip(theirs.frequency_ghz);
        let is_in_band = frequencies.is_none_or(|(one, other)| is_same_band(one, other));
        let radios = self.radios.iter().zip(&other.radios);
        let has_same_radios = radios
            .filter_map(|(one, other)| one.as_ref().zip(other.as_ref()))
            .all(|(one, other)| one == other);
        if own.id != theirs.id || own.medium != theirs.medium || !is_in_band || !has_same_radios {
            None
        } else if own.id.is_some() || (self.name.is_some() && self.name == other.name) {
            Some(Likeness::SameName)
        } else if frequencies.is_none_or(|(one, other)| one == other) {
            Some(Likeness::SameFrequency)
        } else {
            let is_opposite = self.directions == other.directions.map(|has| !has);
            is_opposite.then_some(Likeness::OtherDirection)
        }
    }

    /// The link has the better status of its directions, and fades as the worse does.
    fn merge(&mut self, other: Hop) {
        let (own, theirs) = (&mut self.spec, other.spec);
        own.status = own.status.min(theirs.status);
        own.installed = own.installed.max(theirs.installed);
        own.frequency_ghz =
            own.frequency_ghz.into_iter().chain(theirs.frequency_ghz).reduce(f64::max);
        own.polarisation = own.polarisation.into_iter().chain(theirs.polarisation).min();
        for (own, theirs) in own.gear.iter_mut().zip(theirs.gear) {
            *own = own.take().or(theirs);
        }
        for (own, theirs) in self.radios.iter_mut().zip(other.radios) {
            *own = own.take().or(theirs);
        }
        self.directions = [0, 1].map(|side| self.directions[side] || other.directions[side]);
    }
}

type HopsByEnds = BTreeMap<[SiteIx; 2], Vec<Hop>>;

pub fn join(
    links: &[RawLink],
    network: &Network,
    ids: IdsByKey,
    left_out: &mut LeftOut,
) -> Vec<(SiteIx, SiteIx, LinkSpec)> {
    let (finder, mut hops) = (SiteFinder::new(network, ids), HopsByEnds::new());
    for link in links {
        if let Err(reason) =
            finder.sites_along(link).and_then(|path| add_hops(&mut hops, &path, link))
        {
            let name = link.ends.each_ref().map(|end| finder.describe(end)).join("–");
            left_out.entry(reason).or_default().push(name);
        }
    }
    name_sectors(&mut hops);
    hops.values_mut().for_each(|pair| name_links(pair));

    // If a file marks only the links that are not installed, the unmarked ones are installed.
    let any_marked = |mark: bool| links.iter().any(|link| link.spec.installed == Some(mark));
    let installed_by_default = (any_marked(false) && !any_marked(true)).then_some(true);
    let finished = |([a, b], pair): ([SiteIx; 2], Vec<Hop>)| {
        let specs = pair.into_iter().map(|hop| hop.spec);
        specs.map(move |spec| {
            (a, b, LinkSpec { installed: spec.installed.or(installed_by_default), ..spec })
        })
    };
    hops.into_iter().flat_map(finished).collect()
}

/// Links each site of a path to the next. If that adds no new link, it returns the reason.
fn add_hops(hops: &mut HopsByEnds, path: &[SiteIx], link: &RawLink) -> Result<(), &'static str> {
    const MAX_LINKS_OF_A_PAIR: usize = Link::MAX_OF_A_PAIR;
    let mut outcome =
        Err(if path.len() == 1 { "links within one site" } else { "links that repeat a pair" });
    for step in path.windows(2) {
        let (mut ends, RawLink { name, spec, radios, .. }) = ([step[0], step[1]], link);
        let directions = [ends[0] < ends[1], ends[0] > ends[1]];
        let mut hop =
            Hop { name: name.clone(), spec: spec.clone(), radios: radios.clone(), directions };
        if ends[0] > ends[1] {
            ends.reverse();
            hop.radios.reverse();
            hop.spec = hop.spec.reversed();
        }
        let pair = hops.entry(ends).or_default();
        let alike =
            pair.iter().enumerate().filter_map(|(at, known)| Some((known.likeness(&hop)?, at)));
        if let Some((_, at)) = alike.min() {
            pair[at].merge(hop);
        } else if pair.len() < MAX_LINKS_OF_A_PAIR {
            pair.push(hop);
            outcome = Ok(());
        }
    }
    outcome
}

/// A radio that serves several peers is a sector radio.
fn name_sectors(hops: &mut HopsByEnds) {
    let mut peers: BTreeMap<(SiteIx, String), BTreeSet<SiteIx>> = BTreeMap::new();
    for (ends, pair) in hops.iter() {
        let radio_hops = pair.iter().filter(|hop| hop.spec.medium.is_radio());
        for (side, radio) in radio_hops.flat_map(|hop| hop.radios.iter().enumerate()) {
            if let Some(radio) = radio {
                peers.entry((ends[side], radio.clone())).or_default().insert(ends[1 - side]);
            }
        }
    }
    for (ends, pair) in hops.iter_mut() {
        for hop in pair.iter_mut().filter(|hop| hop.spec.medium.is_radio()) {
            for (side, radio) in hop.radios.iter().enumerate() {
                let is_shared = |radio: &&String| peers[&(ends[side], (*radio).clone())].len() > 1;
                if let Some(radio) = radio.as_ref().filter(is_shared) {
                    hop.spec.sectors[side] = Some(clean_name(radio));
                }
            }
        }
    }
}

/// Gives the links of a pair different names. A pair's only link needs none.
fn name_links(pair: &mut [Hop]) {
    if let [only] = pair {
        only.spec.id = None;
    }
    let mut taken = BTreeSet::new();
    for Hop { spec, .. } in pair {
        let (label, id) = (spec.label(), claim_id(&clean_name(&spec.label()), &mut taken));
        if id != label {
            spec.id = Some(id);
        }
    }
}

/// Finds the site that the end of a link refers to, by its key or by its position.
struct SiteFinder<'a> {
    network: &'a Network,
    ids: IdsByKey<'a>,
    by_position: RTree<GeomWithData<Point, SiteIx>>,
    /// False if the sites were placed on a circle, where a drawn position means nothing.
    is_on_map: bool,
}

impl<'a> SiteFinder<'a> {
    fn new(network: &'a Network, ids: IdsByKey<'a>) -> SiteFinder<'a> {
        let points = network.site_ixs().map(|site| GeomWithData::new(network.points()[site], site));
        let (by_position, is_on_map) =
            (RTree::bulk_load(points.collect()), network.lat_lons().is_some());
        SiteFinder { network, ids, by_position, is_on_map }
    }

    fn site_at(&self, end: &End) -> Option<SiteIx> {
        match end {
            End::Key(key) => self.network.find(self.ids.get(key.as_str())?),
            End::At(coordinates) => self.site_near(coordinates),
        }
    }

    fn site_near(&self, coordinates: &[f64]) -> Option<SiteIx> {
        let point = self.network.plane().point(position(coordinates).filter(|_| self.is_on_map)?);
        let nearest = self.by_position.nearest_neighbor(point)?;
        (distance(*nearest.geom(), point) <= MAX_SNAP_M).then_some(nearest.data)
    }

    /// Returns the sites that a link passes through, in order, or the reason to leave it out.
    fn sites_along(&self, link: &RawLink) -> Result<Vec<SiteIx>, &'static str> {
        if let Some(reason) = link.skip_reason {
            return Err(reason);
        }
        let [Some(first), Some(last)] = link.ends.each_ref().map(|end| self.site_at(end)) else {
            return Err("links with an end that is no site");
        };
        let at_bends = link.via.iter().filter_map(|bend| self.site_near(bend));
        let mut path: Vec<SiteIx> = [first].into_iter().chain(at_bends).chain([last]).collect();
        path.dedup();
        Ok(path)
    }

    fn describe(&self, end: &End) -> String {
        match end {
            End::Key(key) => clean_name(key),
            End::At(coordinates) => match self.site_near(coordinates) {
                Some(site) => self.network.id(site).into(),
                None => format!("{:?}", &coordinates[..coordinates.len().min(2)]),
            },
        }
    }
}
