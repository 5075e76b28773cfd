//! Makes a network from another tool's files, and says what it left out.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use rstar::RTree;
use rstar::primitives::GeomWithData;
use serde::Serialize;

use super::{json, kml};
use crate::files::inventory::{self, Files};
use crate::model::geo::{LatLon, Point, Position, distance};
use crate::model::network::{LinkSpec, Network, Site, SiteIx};
use crate::model::units::Metres;

/// A drawn line belongs to a site if it ends or bends within this distance of it.
const MAX_SNAP_M: f64 = 30.0;

#[derive(Default)]
pub(super) struct RawNode {
    /// The name by which the file's links refer to it.
    pub key: String,
    pub name: Option<String>,
    /// Longitude, latitude and perhaps height. It is empty if the file gives no position.
    pub coordinates: Vec<f64>,
    pub gateway: bool,
    pub radios: Option<usize>,
    pub aliases: Vec<String>,
    /// If this is set, the node is left out and listed under this reason.
    pub skip_reason: Option<&'static str>,
}

pub(super) enum End {
    Key(String),
    /// A drawn position, as longitude and latitude.
    At(Vec<f64>),
}

pub(super) struct RawLink {
    pub ends: [End; 2],
    /// The bends of a drawn line. A site at one of them splits the line into two links.
    pub via: Vec<Vec<f64>>,
    pub installed: Option<bool>,
    pub fixed: bool,
    pub skip_reason: Option<&'static str>,
}

impl RawLink {
    pub fn between(ends: [End; 2], installed: Option<bool>) -> RawLink {
        RawLink { ends, via: Vec::new(), installed, fixed: false, skip_reason: None }
    }

    pub fn along(points: &[Vec<f64>], installed: Option<bool>) -> Option<RawLink> {
        let [start, via @ .., end] = points else { return None };
        let ends = [start, end].map(|at| End::At(at.clone()));
        Some(RawLink { via: via.into(), ..RawLink::between(ends, installed) })
    }
}

/// The nodes and links of a file, before they are checked and joined into a network.
#[derive(Default)]
pub(super) struct RawNetwork {
    pub format: &'static str,
    pub nodes: Vec<RawNode>,
    pub links: Vec<RawLink>,
    /// The number of shapes that are neither a point nor a line.
    pub other_shapes: usize,
}

type LeftOut = BTreeMap<&'static str, Vec<String>>;

#[derive(Serialize)]
pub struct Imported {
    pub format: &'static str,
    /// The number of nodes in the file, including those that were left out.
    pub nodes_read: usize,
    pub links_read: usize,
    pub sites: usize,
    pub links: usize,
    pub gateways: usize,
    /// The names of the nodes and links that were left out, grouped by the reason.
    pub left_out: LeftOut,
    pub notes: Vec<String>,
    #[serde(skip)]
    pub network: Network,
}

/// Imports one file, or a planner's CSV of sites followed by its CSV of links.
pub fn import(paths: &[PathBuf]) -> Result<Imported> {
    let text = match kml::unzip(&paths[0]) {
        Some(text) => text.with_context(|| paths[0].display().to_string())?,
        None => inventory::read_text(&paths[0])?,
    };
    let raw = match text.trim_start().chars().next() {
        Some('{' | '[') if paths.len() == 1 => serde_json::from_str(&text)
            .context("it is not JSON")
            .and_then(|value| json::read(&value)),
        Some('<') if paths.len() == 1 => kml::read(&text),
        _ => return planner_csv(paths),
    };
    raw.and_then(RawNetwork::assemble).with_context(|| paths[0].display().to_string())
}

fn planner_csv(paths: &[PathBuf]) -> Result<Imported> {
    let files = Files { sites: paths[0].clone(), links: paths.get(1).cloned(), demands: None };
    let inventory::Inventory { network, mut warnings } = inventory::read(&files)?;
    // Terragraph's planner calls a gateway a POP.
    let pops = inventory::sites_of_type(&files.sites, "POP")?;
    warnings
        .retain(|warning| pops.is_empty() || !warning.to_lowercase().contains("column \"type\""));
    let network = network.with_sites(|_, site| site.gateway |= pops.contains(&site.id));
    let link_rows = files.links.as_deref().map_or(Ok(0), inventory::count_links)?;
    let read = [network.sites().len(), link_rows];
    Ok(Imported::of("CSV", read, network, BTreeMap::new(), warnings))
}

impl Imported {
    fn of(
        format: &'static str,
        [nodes_read, links_read]: [usize; 2],
        network: Network,
        left_out: LeftOut,
        mut notes: Vec<String>,
    ) -> Imported {
        let (sites, links, gateways) =
            (network.sites().len(), network.links().len(), network.gateways().len());
        notes.extend((gateways == 0).then(|| "no site is a gateway; mark one in sites.csv".into()));
        Imported {
            format,
            nodes_read,
            links_read,
            sites,
            links,
            gateways,
            left_out,
            notes,
            network,
        }
    }
}

/// Some tools write 0, 0 for an unknown position, so that counts as none.
fn position(at: &[f64]) -> Option<Position> {
    let &[lon, lat, ..] = at else { return None };
    (lat.abs() <= 90.0 && lon.abs() <= 180.0 && [lat, lon] != [0.0; 2])
        .then_some(Position::Map(LatLon { lat, lon }))
}

/// Makes a name fit to be a site's id, with room left for a suffix that makes it unique.
fn clean_name(name: &str) -> String {
    name.replace(char::is_control, " ").chars().take(120).collect::<String>().trim().into()
}

/// Appends `-2`, `-3` and so on if the name is already taken.
fn unique_id(name: &str, taken: &BTreeSet<String>) -> String {
    let numbered = (2..).map(|number| format!("{name}-{number}"));
    let mut ids = [name.to_owned()].into_iter().chain(numbered);
    ids.find(|id| !taken.contains(id)).unwrap_or_default()
}

fn position_on_circle(index: usize, count: usize) -> Position {
    const RADIUS_M: f64 = 500.0;
    let (sin, cos) = (std::f64::consts::TAU * index as f64 / count as f64).sin_cos();
    Position::Floor { x_m: (RADIUS_M * sin).round(), y_m: (RADIUS_M * cos).round() }
}

impl RawNode {
    fn preferred_id(&self) -> String {
        let mut names = self.name.iter().chain([&self.key]).map(|name| clean_name(name));
        names.find(|name| !name.is_empty()).unwrap_or("site".into())
    }

    fn to_site(&self, id: String, position: Position) -> Site {
        // The sites file separates aliases by spaces, commas or semicolons.
        let is_separator = |c: char| matches!(c, ' ' | ',' | ';') || c.is_control();
        let aliases: BTreeSet<&String> = self
            .aliases
            .iter()
            .filter(|alias| **alias != id && !alias.contains(is_separator))
            .collect();
        let height = self.coordinates.get(2).filter(|height| Site::HEIGHTS_M.contains(*height));
        Site {
            gateway: self.gateway,
            radios: self.radios,
            height: height.copied().map(Metres),
            aliases: aliases.into_iter().cloned().collect(),
            ..Site::new(id, position)
        }
    }
}

/// The id that each node's site was given, by the node's key.
type IdsByKey<'a> = BTreeMap<&'a str, String>;

impl RawNetwork {
    fn assemble(self) -> Result<Imported> {
        ensure!(self.nodes.len() <= 100_000, "it has more than 100,000 nodes");
        let mut left_out = LeftOut::new();
        let (sites, ids) = self.sites(&mut left_out);
        if sites.is_empty() {
            let reasons: String =
                left_out.keys().map(|reason| format!(", only {reason}")).collect();
            bail!("it holds no site that can be used{reasons}");
        }
        let network = Network::new(sites)?;
        let links = self.links(&SiteFinder::new(&network, ids), &mut left_out);
        let network = network.with_links(links.into_iter().map(|((a, b), spec)| (a, b, spec)))?;
        let counts = [self.nodes.len(), self.links.len()];
        Ok(Imported::of(self.format, counts, network, left_out, self.notes()))
    }

    fn has_positions(&self) -> bool {
        self.nodes.iter().any(|node| !node.coordinates.is_empty())
    }

    fn notes(&self) -> Vec<String> {
        let mut notes = Vec::new();
        if self.other_shapes > 0 {
            let count = self.other_shapes;
            notes.push(format!(
                "{count} shapes are neither a point nor a line, and are passed over"
            ));
        }
        if !self.has_positions() {
            let note = "the file has no positions, so the sites stand in a circle on a floor plan; \
                        radar needs real ones";
            notes.push(note.into());
        }
        notes
    }

    fn sites(&self, left_out: &mut LeftOut) -> (Vec<Site>, IdsByKey<'_>) {
        let has_positions = self.has_positions();
        let (mut sites, mut ids, mut taken) = (Vec::new(), IdsByKey::new(), BTreeSet::new());
        for (index, node) in self.nodes.iter().enumerate() {
            let position = match node.skip_reason {
                Some(reason) => Err(reason),
                None if ids.contains_key(node.key.as_str()) => Err("nodes that are listed again"),
                None if has_positions => {
                    position(&node.coordinates).ok_or("nodes with no position")
                }
                None => Ok(position_on_circle(index, self.nodes.len())),
            };
            match position {
                Ok(position) => {
                    let id = unique_id(&node.preferred_id(), &taken);
                    taken.insert(id.clone());
                    ids.insert(&node.key, id.clone());
                    sites.push(node.to_site(id, position));
                }
                Err(reason) => {
                    let name = clean_name(node.name.as_ref().unwrap_or(&node.key));
                    left_out.entry(reason).or_default().push(name);
                }
            }
        }
        (sites, ids)
    }

    fn links(&self, finder: &SiteFinder, left_out: &mut LeftOut) -> LinksByEnds {
        // If a file marks only the links that are not installed, the unmarked ones are installed.
        let any_marked = |mark: bool| self.links.iter().any(|link| link.installed == Some(mark));
        let installed_by_default = (any_marked(false) && !any_marked(true)).then_some(true);
        let mut links = LinksByEnds::new();
        for link in &self.links {
            let installed = link.installed.or(installed_by_default);
            let spec = LinkSpec { installed, fixed: link.fixed, ..LinkSpec::default() };
            let added =
                finder.sites_along(link).and_then(|path| add_hops(&mut links, &path, &spec));
            if let Err(reason) = added {
                let name = link.ends.each_ref().map(|end| finder.describe(end)).join("–");
                left_out.entry(reason).or_default().push(name);
            }
        }
        links
    }
}

type LinksByEnds = BTreeMap<(SiteIx, SiteIx), LinkSpec>;

/// Links each site of a path to the next. If that adds no new link, it returns the reason.
fn add_hops(links: &mut LinksByEnds, path: &[SiteIx], spec: &LinkSpec) -> Result<(), &'static str> {
    let count_before = links.len();
    for hop in path.windows(2) {
        links.entry((hop[0].min(hop[1]), hop[0].max(hop[1]))).or_insert_with(|| spec.clone());
    }
    match path.len() {
        1 => Err("links within one site"),
        _ if links.len() == count_before => Err("links that repeat a pair"),
        _ => Ok(()),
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
