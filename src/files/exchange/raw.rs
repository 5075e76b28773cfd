//! What each format's reader makes: nodes and links, before they are checked and joined.

use super::sites::clean_name;
use crate::files::vocabulary;
use crate::model::geo::{LatLon, Position};
use crate::model::network::{LinkSpec, Status};

#[derive(Default)]
pub struct RawNode {
    /// The name by which the file's links refer to it.
    pub key: String,
    pub name: Option<String>,
    /// Longitude, latitude and perhaps height. It is empty if the file gives no position.
    pub coordinates: Vec<f64>,
    pub gateway: bool,
    pub status: Status,
    /// Whether it is planned only in the sense that a design has considered it.
    pub is_option: bool,
    pub radios: Option<usize>,
    pub aliases: Vec<String>,
    /// If this is set, the node is left out and listed under this reason.
    pub skip_reason: Option<&'static str>,
}

pub enum End {
    Key(String),
    /// A drawn position, as longitude and latitude.
    At(Vec<f64>),
}

impl End {
    pub fn key(&self) -> Option<&str> {
        match self {
            End::Key(key) => Some(key),
            End::At(_) => None,
        }
    }
}

pub struct RawLink {
    /// What the file calls it. Its other direction may have the same name, or another.
    pub name: Option<String>,
    pub ends: [End; 2],
    /// The bends of a drawn line. A site at one of them splits the line into two links.
    pub via: Vec<Vec<f64>>,
    pub spec: LinkSpec,
    /// What the file calls the radio at each end. One that serves several links is a sector radio.
    pub radios: [Option<String>; 2],
    pub skip_reason: Option<&'static str>,
}

impl RawLink {
    pub fn between(ends: [End; 2], spec: LinkSpec) -> RawLink {
        RawLink { name: None, ends, via: Vec::new(), spec, radios: [None, None], skip_reason: None }
    }

    pub fn along(points: &[Vec<f64>], spec: LinkSpec) -> Option<RawLink> {
        let [start, via @ .., end] = points else { return None };
        let ends = [start, end].map(|at| End::At(at.clone()));
        Some(RawLink { via: via.into(), ..RawLink::between(ends, spec) })
    }
}

#[derive(Default)]
pub struct RawNetwork {
    pub format: &'static str,
    pub nodes: Vec<RawNode>,
    pub links: Vec<RawLink>,
    /// Whether nodes that are drawn on one roof are one site. They are not if each is a router.
    pub merges_roofs: bool,
    /// The number of shapes that are neither a point nor a line.
    pub other_shapes: usize,
    pub doubts: Doubts,
}

/// Some tools write 0, 0 for an unknown position, so that counts as none.
pub fn position(at: &[f64]) -> Option<Position> {
    let &[lon, lat, ..] = at else { return None };
    (lat.abs() <= 90.0 && lon.abs() <= 180.0 && [lat, lon] != [0.0; 2])
        .then_some(Position::Map(LatLon { lat, lon }))
}

/// Whether two frequencies could be the two directions of one link. The widest spacing is that of
/// E-band, at 71 and 81 GHz.
pub fn is_same_band(one: f64, other: f64) -> bool {
    one.max(other) / one.min(other) < 1.15
}

pub const STATUS: &[&str] = &["status", "linkstatus", "operationalstatus"];
pub const MEDIUM: &[&str] = &["medium", "linktype", "transmissionmedium", "type"];
pub const FREQUENCY: &[&str] = &["frequencyghz", "frequencymhz", "frequency", "freq", "band"];

/// Looks up the first of some properties, which are named in lower case with no spaces or punctuation.
pub type Properties<'a> = &'a dyn Fn(&[&str]) -> Option<String>;

/// Reads the properties that many formats have, and remembers the values that it did not understand.
#[derive(Debug, Default)]
pub struct Doubts(Vec<String>);

impl Doubts {
    const MAX_NOTES: usize = 10;

    pub fn into_notes(self) -> Vec<String> {
        self.0
    }

    fn read<T>(&mut self, text: Option<String>, parse: fn(&str) -> anyhow::Result<T>) -> Option<T> {
        let error = match parse(&text?) {
            Ok(value) => return Some(value),
            Err(error) => format!("{error}; it is passed over"),
        };
        if self.0.len() < Self::MAX_NOTES && !self.0.contains(&error) {
            self.0.push(error);
        }
        None
    }

    pub fn status(&mut self, properties: Properties) -> Option<Status> {
        self.read(properties(STATUS), vocabulary::status)
    }

    /// A link's status, medium, frequency, polarisation and sector radios.
    pub fn link_spec(&mut self, properties: Properties) -> LinkSpec {
        let link_type = properties(MEDIUM);
        let wifi_ghz = link_type.as_deref().and_then(vocabulary::wifi_ghz);
        let (medium, band) = self.read(link_type, vocabulary::medium).unwrap_or_default();
        let frequency = properties(FREQUENCY);
        let status = self.status(properties);
        LinkSpec {
            medium,
            status: status.unwrap_or_default(),
            installed: status.map(|status| status == Status::Active),
            frequency_ghz: self.read(frequency, vocabulary::frequency_ghz).or(band).or(wifi_ghz),
            sectors: [properties(&["sectora"]), properties(&["sectorb"])]
                .map(|name| name.map(|name| clean_name(&name))),
            polarisation: self
                .read(properties(&["polarisation", "polarization"]), vocabulary::polarisation),
            ..LinkSpec::default()
        }
    }
}

/// Whether a property's name is `wanted`, apart from letter case, spaces and punctuation.
pub fn is_named(name: &str, wanted: &str) -> bool {
    name.chars()
        .filter(char::is_ascii_alphanumeric)
        .map(|c| c.to_ascii_lowercase())
        .eq(wanted.chars())
}
