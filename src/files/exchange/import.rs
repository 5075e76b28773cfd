//! Makes a network from another tool's files, and says what it left out.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use serde::Serialize;

use super::{json, kml};
use crate::files::inventory::{self, Files};
use crate::model::geo::{LatLon, Position, distance};
use crate::model::network::{LinkSpec, Network, Site, SiteIx};
use crate::model::units::Metres;

/// How far a drawn line may end from its site.
const NEAR_M: f64 = 30.0;

#[derive(Default)]
pub(super) struct Node {
    /// What links call it.
    pub key: String,
    pub name: Option<String>,
    /// Longitude, latitude and perhaps height.
    pub at: Vec<f64>,
    pub gateway: bool,
    pub radios: Option<usize>,
    pub aliases: Vec<String>,
    /// Why it is no site, if it is not.
    pub unfit: Option<&'static str>,
}

pub(super) enum End {
    Key(String),
    /// Longitude and latitude.
    At(Vec<f64>),
}

pub(super) struct Line {
    pub ends: [End; 2],
    /// The points that it is drawn through. A site at one of them divides it.
    pub via: Vec<Vec<f64>>,
    pub installed: Option<bool>,
    pub fixed: bool,
    pub unfit: Option<&'static str>,
}

impl Line {
    pub fn between(ends: [End; 2], installed: Option<bool>) -> Line {
        Line { ends, via: Vec::new(), installed, fixed: false, unfit: None }
    }

    pub fn along(points: &[Vec<f64>], installed: Option<bool>) -> Option<Line> {
        let [start, via @ .., end] = points else { return None };
        let ends = [start, end].map(|at| End::At(at.clone()));
        Some(Line { via: via.into(), ..Line::between(ends, installed) })
    }
}

/// What a file holds, as it stands.
#[derive(Default)]
pub(super) struct Sheet {
    pub format: &'static str,
    pub nodes: Vec<Node>,
    pub lines: Vec<Line>,
    /// Shapes that are neither.
    pub others: usize,
}

#[derive(Serialize)]
pub struct Imported {
    pub format: &'static str,
    /// As the files have them.
    pub nodes_read: usize,
    pub links_read: usize,
    pub sites: usize,
    pub links: usize,
    pub gateways: usize,
    /// By the reason.
    pub left_out: BTreeMap<&'static str, Vec<String>>,
    pub notes: Vec<String>,
    #[serde(skip)]
    pub network: Network,
}

/// One file, or a planner's CSV of sites and then of links.
pub fn import(paths: &[PathBuf]) -> Result<Imported> {
    let text = match kml::unzip(&paths[0]) {
        Some(text) => text.with_context(|| paths[0].display().to_string())?,
        None => inventory::read_text(&paths[0])?,
    };
    let sheet = match text.trim_start().chars().next() {
        Some('{' | '[') if paths.len() == 1 => serde_json::from_str(&text)
            .context("it is not JSON")
            .and_then(|value| json::read(&value)),
        Some('<') if paths.len() == 1 => kml::read(&text),
        _ => return planner_csv(paths),
    };
    sheet.and_then(Sheet::assemble).with_context(|| paths[0].display().to_string())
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
        left_out: BTreeMap<&'static str, Vec<String>>,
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

/// Some tools write 0, 0 for "not known".
fn position(at: &[f64]) -> Option<Position> {
    let &[lon, lat, ..] = at else { return None };
    (lat.abs() <= 90.0 && lon.abs() <= 180.0 && [lat, lon] != [0.0; 2])
        .then_some(Position::Map(LatLon { lat, lon }))
}

fn tidy(name: &str) -> String {
    name.replace(char::is_control, " ").chars().take(120).collect::<String>().trim().into()
}

impl Sheet {
    fn assemble(self) -> Result<Imported> {
        ensure!(self.nodes.len() <= 100_000, "it has more than 100,000 nodes");
        let mut left_out: BTreeMap<&'static str, Vec<String>> = BTreeMap::new();
        let mut notes: Vec<String> = (self.others > 0)
            .then(|| {
                format!(
                    "{} shapes are neither a point nor a line, and are passed over",
                    self.others
                )
            })
            .into_iter()
            .collect();
        let is_unplaced = self.nodes.iter().all(|node| node.at.is_empty());
        notes.extend(is_unplaced.then(|| "the file has no positions, so the sites stand in a circle on a floor plan; radar needs real ones".into()));
        let (mut sites, mut id_of, mut taken) = (Vec::new(), BTreeMap::new(), BTreeSet::new());
        for (number, node) in self.nodes.iter().enumerate() {
            let (sin, cos) =
                (std::f64::consts::TAU * number as f64 / self.nodes.len() as f64).sin_cos();
            let in_circle = is_unplaced.then(|| Position::Floor {
                x_m: (500.0 * sin).round(),
                y_m: (500.0 * cos).round(),
            });
            let unfit = node
                .unfit
                .or(id_of.contains_key(&node.key).then_some("nodes that are listed again"));
            let Some(position) = position(&node.at).or(in_circle).filter(|_| unfit.is_none())
            else {
                left_out
                    .entry(unfit.unwrap_or("nodes with no position"))
                    .or_default()
                    .push(tidy(node.name.as_ref().unwrap_or(&node.key)));
                continue;
            };
            let name = node
                .name
                .iter()
                .chain([&node.key])
                .map(|name| tidy(name))
                .find(|name| !name.is_empty())
                .unwrap_or("site".into());
            let id = [name.clone()]
                .into_iter()
                .chain((2..).map(|count| format!("{name}-{count}")))
                .find(|id| !taken.contains(id))
                .unwrap_or_default();
            taken.insert(id.clone());
            id_of.insert(&node.key, id.clone());
            let aliases = node.aliases.iter().filter(|alias| {
                **alias != id
                    && !alias.contains([' ', ',', ';'])
                    && !alias.contains(char::is_control)
            });
            let height = node
                .at
                .get(2)
                .filter(|height| Site::HEIGHTS_M.contains(*height))
                .map(|&height| Metres(height));
            sites.push(Site {
                gateway: node.gateway,
                radios: node.radios,
                height,
                aliases: aliases.cloned().collect::<BTreeSet<_>>().into_iter().collect(),
                ..Site::new(id, position)
            });
        }
        if sites.is_empty() {
            bail!(
                "it holds no site that can be used{}",
                left_out.keys().map(|why| format!(", only {why}")).collect::<String>()
            );
        }
        let network = Network::new(sites)?;
        let index = rstar::RTree::bulk_load(
            network
                .points()
                .iter()
                .zip(network.site_ixs())
                .map(|(&at, site)| rstar::primitives::GeomWithData::new(at, site))
                .collect(),
        );
        let site = |end: &End| -> Option<SiteIx> {
            match end {
                End::Key(key) => network.find(id_of.get(key)?),
                End::At(at) => {
                    let at = network.plane().point(position(at).filter(|_| !is_unplaced)?);
                    index
                        .nearest_neighbor(at)
                        .filter(|near| distance(*near.geom(), at) <= NEAR_M)
                        .map(|near| near.data)
                }
            }
        };
        let mut links = BTreeMap::new();
        // Where the only marks say "not installed", the other lines are.
        let any_is = |mark: bool| self.lines.iter().any(|line| line.installed == Some(mark));
        let unmarked = (any_is(false) && !any_is(true)).then_some(true);
        for Line { ends, via, installed, fixed, unfit } in &self.lines {
            let why = match (unfit, ends.each_ref().map(site)) {
                (Some(why), _) => why,
                (_, [Some(a), Some(b)]) => {
                    let passed = via.iter().filter_map(|at| site(&End::At(at.clone())));
                    let mut stops: Vec<SiteIx> = [a].into_iter().chain(passed).chain([b]).collect();
                    stops.dedup();
                    let (before, installed) = (links.len(), installed.or(unmarked));
                    for hop in stops.windows(2) {
                        let spec = LinkSpec { installed, fixed: *fixed, ..LinkSpec::default() };
                        links.entry((hop[0].min(hop[1]), hop[0].max(hop[1]))).or_insert(spec);
                    }
                    match stops.len() {
                        _ if links.len() > before => continue,
                        1 => "links within one site",
                        _ => "links that repeat a pair",
                    }
                }
                _ => "links with an end that is no site",
            };
            let name = |end: &End| match end {
                End::Key(key) => tidy(key),
                End::At(at) => site(end).map_or_else(
                    || format!("{:?}", &at[..at.len().min(2)]),
                    |site| network.id(site).into(),
                ),
            };
            left_out.entry(why).or_default().push(ends.each_ref().map(name).join("–"));
        }
        let network = network.with_links(links.into_iter().map(|((a, b), spec)| (a, b, spec)))?;
        Ok(Imported::of(
            self.format,
            [self.nodes.len(), self.lines.len()],
            network,
            left_out,
            notes,
        ))
    }
}
