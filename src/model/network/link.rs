//! A link between two sites: what the operator says of it, and what follows from that.

use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{DeviceAddress, EndGear, SectorIx, SiteIx};
use crate::model::geo::{Aim, Sightline};
use crate::model::radio::Polarisation;
use crate::model::units::{Db, Mbps};

/// From the one that traffic should prefer to the one that it should take last.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema,
)]
#[serde(rename_all = "lowercase")]
pub enum Medium {
    Cable,
    #[default]
    Radio,
    Tunnel,
}

impl Medium {
    pub fn is_radio(&self) -> bool {
        *self == Medium::Radio
    }
}

impl fmt::Display for Medium {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Medium::Cable => "cable",
            Medium::Radio => "radio",
            Medium::Tunnel => "tunnel",
        })
    }
}

/// Of a link or a site, from best to worst.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Status {
    #[default]
    Active,
    Planned,
    Inactive,
}

/// What the operator says about a link.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct LinkSpec {
    /// Tells it from other links between the same sites.
    pub id: Option<String>,
    pub medium: Medium,
    pub status: Status,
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
    /// The name of the sector radio that serves it at each end.
    pub sectors: [Option<String>; 2],
    pub gear: [Option<Box<EndGear>>; 2],
    /// Replaces the rain model.
    pub attenuation: Option<Db>,
    /// Replaces the link budget.
    pub capacity: Option<Mbps>,
    /// In clear sky. It replaces that of the link budget.
    pub margin: Option<Db>,
    /// The name of a radio profile that replaces those of its sites.
    pub profile: Option<String>,
    /// These two replace the profile's.
    pub frequency_ghz: Option<f64>,
    pub polarisation: Option<Polarisation>,
}

impl LinkSpec {
    /// What a cable or a tunnel is taken to carry, unless its capacity is given.
    const CABLE_CAPACITY: Mbps = Mbps(10_000.0);
    const TUNNEL_CAPACITY: Mbps = Mbps(1_000.0);

    /// Its own id, or else one such as `60GHz` or `cable`. No two links of a pair have the same.
    pub fn label(&self) -> String {
        match (&self.id, self.frequency_ghz) {
            (Some(id), _) => id.clone(),
            (None, Some(ghz)) if self.medium.is_radio() => format!("{ghz}GHz"),
            (None, _) => self.medium.to_string(),
        }
    }

    /// The same link, as seen from its other end.
    pub fn reversed(mut self) -> LinkSpec {
        self.radios.reverse();
        self.sectors.reverse();
        self.gear.reverse();
        self
    }

    /// Only what says which link it is and what carries it, with none of its state.
    pub fn hardware(&self) -> LinkSpec {
        LinkSpec {
            id: self.id.clone(),
            medium: self.medium,
            radios: self.radios,
            sectors: self.sectors.clone(),
            frequency_ghz: self.frequency_ghz,
            ..LinkSpec::default()
        }
    }

    /// The loss in rain, if that is not left to the rain model.
    pub fn given_attenuation(&self) -> Option<Db> {
        if self.medium.is_radio() { self.attenuation } else { Some(Db(0.0)) }
    }

    /// The capacity, if that is not left to the link budget.
    pub fn given_capacity(&self) -> Option<Mbps> {
        self.capacity.or(match self.medium {
            Medium::Radio => None,
            Medium::Cable => Some(Self::CABLE_CAPACITY),
            Medium::Tunnel => Some(Self::TUNNEL_CAPACITY),
        })
    }

    /// Whether the link works, if no fade can change that.
    pub fn works_in_any_weather(&self) -> Option<bool> {
        let has_capacity = self.given_capacity()?.0 > 0.0;
        let can_fade_out = has_capacity && self.medium.is_radio() && self.margin.is_some();
        (!can_fade_out).then_some(has_capacity)
    }

    /// The order of a pair's links: one with no id, and then the highest frequency, comes first.
    pub(super) fn order(&self) -> impl Ord + use<> {
        let frequency = self.frequency_ghz.map_or(u64::MAX, f64::to_bits);
        (self.id.is_some(), !self.medium.is_radio(), std::cmp::Reverse(frequency), self.label())
    }
}

/// What carries a link at one of its ends.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Port {
    /// A point-to-point radio, which serves no other link.
    Radio,
    /// A sector radio, which may serve many.
    Sector(SectorIx),
    /// No radio at all, for a cable or a tunnel.
    Wire,
}

/// `a` is the site whose id sorts first.
#[derive(Clone, Debug, PartialEq)]
pub struct Link {
    pub a: SiteIx,
    pub b: SiteIx,
    pub line: Sightline,
    /// Most links have the same one, so they share it.
    pub spec: Arc<LinkSpec>,
    pub ports: [Port; 2],
    /// Whether another link joins the same two sites.
    pub is_parallel: bool,
    /// Whether the position of an end is only a guess, so that no antenna can be aimed by it.
    pub has_unlocated_end: bool,
}

impl Link {
    /// The radio number of an end that takes no point-to-point radio. No site has so many.
    pub const NO_RADIO: usize = 1024;

    /// The most links that a file may give one pair of sites.
    pub const MAX_OF_A_PAIR: usize = 64;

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

    pub fn gear(&self, site: SiteIx) -> Option<&EndGear> {
        self.spec.gear[self.side(site)].as_deref()
    }

    /// The radio to poll at that end.
    pub fn device(&self, site: SiteIx) -> Option<&DeviceAddress> {
        self.gear(site)?.device.as_ref()
    }

    /// Whether it takes one of the site's point-to-point radios.
    pub fn takes_radio(&self, site: SiteIx) -> bool {
        self.ports[self.side(site)] == Port::Radio
    }

    /// `radio` if it takes one at the site, and otherwise [`Link::NO_RADIO`].
    pub fn radio_at(&self, site: SiteIx, radio: usize) -> usize {
        if self.takes_radio(site) { radio } else { Link::NO_RADIO }
    }

    /// The sector radios at its ends.
    pub fn sectors(&self) -> impl Iterator<Item = SectorIx> + use<> {
        self.ports.into_iter().filter_map(|port| match port {
            Port::Sector(sector) => Some(sector),
            Port::Radio | Port::Wire => None,
        })
    }

    pub fn shares_a_sector_with(&self, other: &Link) -> bool {
        self.sectors().any(|sector| other.ports.contains(&Port::Sector(sector)))
    }

    /// What names it beside its two ends. Only a link that has a parallel one needs that.
    pub fn id(&self) -> Option<String> {
        self.is_parallel.then(|| self.spec.label())
    }

    /// A key that sorts links by length. The bits of non-negative floats sort as the numbers do.
    pub fn length_key(&self) -> u64 {
        self.line.length.0.to_bits()
    }

    /// A copy of its spec, to build another network with.
    pub fn to_spec(&self) -> LinkSpec {
        LinkSpec::clone(&self.spec)
    }

    fn cannot_turn(&self) -> bool {
        self.spec.fixed || !self.spec.medium.is_radio() || self.has_unlocated_end
    }

    /// Why no controller can bring the link up, if none can.
    pub fn why_out_of_service(&self) -> Option<&'static str> {
        let spec = &self.spec;
        let is_unbuilt =
            spec.status == Status::Planned || (spec.installed == Some(false) && !spec.fixed);
        match spec.status {
            Status::Inactive => Some("its status is inactive"),
            _ if is_unbuilt && self.cannot_turn() => Some("it has yet to be built"),
            _ => None,
        }
    }

    /// Whether the link is there, and nothing about it can be moved.
    pub fn is_fixed(&self) -> bool {
        self.cannot_turn() && self.why_out_of_service().is_none()
    }

    /// A fixed link counts as installed unless the file says otherwise.
    pub fn is_installed(&self) -> bool {
        self.spec.installed.unwrap_or(self.is_fixed())
    }
}

/// Names a link by the ids of its sites, and then its own id if the pair has several links.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
pub struct LinkKey(Vec<String>);

impl LinkKey {
    pub fn new([a, b]: [String; 2], id: Option<String>) -> LinkKey {
        LinkKey([a, b].into_iter().chain(id).collect())
    }

    pub fn ends(&self) -> [&str; 2] {
        [0, 1].map(|side| self.0.get(side).map_or("", String::as_str))
    }

    pub fn id(&self) -> Option<&str> {
        self.0.get(2).map(String::as_str)
    }

    /// Its second site and its id as one text, for a table that has one column for both. No id
    /// holds a tab.
    pub fn far_end(&self) -> String {
        self.0.get(1..).unwrap_or_default().join("\t")
    }

    /// The reverse of [`LinkKey::far_end`].
    pub fn with_far_end(site: &str, far_end: &str) -> LinkKey {
        LinkKey([site].into_iter().chain(far_end.split('\t')).map(String::from).collect())
    }
}

/// As in `a–b`, or `a–b (60GHz)`.
impl fmt::Display for LinkKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [a, b] = self.ends();
        match self.id() {
            Some(id) => write!(f, "{a}–{b} ({id})"),
            None => write!(f, "{a}–{b}"),
        }
    }
}

/// The latest few different specs, for further links to share.
#[derive(Default)]
pub(super) struct SharedSpecs(Vec<Arc<LinkSpec>>);

impl SharedSpecs {
    const KEPT: usize = 8;

    pub fn share(&mut self, spec: LinkSpec) -> Arc<LinkSpec> {
        if let Some(known) = self.0.iter().find(|known| ***known == spec) {
            return known.clone();
        }
        self.0.truncate(Self::KEPT - 1);
        self.0.insert(0, Arc::new(spec));
        self.0[0].clone()
    }
}
