//! Makes a network from another tool's files, and says what it left out.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use serde::Serialize;

use super::raw::{End, RawLink, RawNetwork, RawNode};
use super::{Dump, cnml, json, kml, link_state, links, uisp, xml};
use crate::files::inventory::{self, Files, LinkRow};
use crate::model::geo::LatLon;
use crate::model::network::{LinkSpec, Network, Site};
use crate::model::units::counted;

/// Ends of one name that are this close, about 200 m, are one site.
const SAME_SITE_DEG: f64 = 0.002;

pub(super) type LeftOut = BTreeMap<&'static str, Vec<String>>;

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

/// Imports one file, UISP's lists, or a CSV of sites followed by a CSV of links.
pub fn import(paths: &[PathBuf]) -> Result<Imported> {
    let [path] = paths else { return several_files(paths) };
    let in_file = || path.display().to_string();
    let text = match kml::unzip(path) {
        Some(text) => text.with_context(in_file)?,
        None => inventory::read_text(path)?,
    };
    let mut warnings = Vec::new();
    let raw = match text.trim_start().chars().next() {
        Some('{' | '[') => serde_json::from_str(&text)
            .context("it is not JSON")
            .and_then(|value| json::read(&value)),
        Some('<') => read_xml(&text),
        _ if Dump::is_txtinfo(&text) => {
            Dump::read_txtinfo(&text).map(|dump| link_state::read(dump, "OLSR txtinfo"))
        }
        _ => match inventory::read_link_table(path, &mut warnings)? {
            Some(rows) => Ok(link_table(rows)),
            None => return tables(paths),
        },
    };
    raw.and_then(|raw| assemble(raw, warnings)).with_context(in_file)
}

fn several_files(paths: &[PathBuf]) -> Result<Imported> {
    let is_json =
        |path| inventory::read_text(path).is_ok_and(|text| text.trim_start().starts_with('['));
    if !paths.iter().map(PathBuf::as_path).any(is_json) {
        ensure!(paths.len() <= 2, "only UISP's lists come as three files");
        return tables(paths);
    }
    let read_list = |path: &PathBuf| {
        let list = serde_json::from_str(&inventory::read_text(path)?);
        list.with_context(|| format!("{} is not JSON", path.display()))
    };
    let lists = paths.iter().map(read_list).collect::<Result<Vec<_>>>()?;
    assemble(uisp::read(&lists)?, Vec::new())
}

fn read_xml(text: &str) -> Result<RawNetwork> {
    let document = xml::parse(text)?;
    match document.root_element().tag_name().name() {
        "kml" => kml::read(&document),
        "cnml" => Ok(cnml::read(&document)),
        _ => bail!("it is XML, but neither KML nor CNML"),
    }
}

fn tables(paths: &[PathBuf]) -> Result<Imported> {
    let files = Files { sites: paths[0].clone(), links: paths.get(1).cloned(), demands: None };
    let inventory::Inventory { network, warnings } = inventory::read(&files)?;
    let link_rows = files.links.as_deref().map_or(Ok(0), inventory::count_links)?;
    let read = [network.sites().len(), link_rows];
    Ok(Imported::of("CSV", read, network, BTreeMap::new(), warnings))
}

/// Such a table lists links that exist, between dishes that do not turn.
fn link_table(rows: Vec<LinkRow>) -> RawNetwork {
    let mut raw =
        RawNetwork { format: "a table of links", merges_roofs: true, ..RawNetwork::default() };
    let (mut by_position, mut by_name) = (BTreeMap::new(), BTreeMap::new());
    for LinkRow { name, ends, spec } in rows {
        let ends = ends.map(|end| {
            let LatLon { lat, lon } = end.position;
            let first_named =
                end.name.clone().map(|name| *by_name.entry(name).or_insert([lon, lat]));
            let is_near =
                |at: &[f64; 2]| (at[0] - lon).abs().max((at[1] - lat).abs()) < SAME_SITE_DEG;
            let at = first_named.filter(is_near).unwrap_or([lon, lat]);
            let key = by_position.entry(at.map(f64::to_bits)).or_insert_with(|| {
                let key = format!("site-{}", raw.nodes.len() + 1);
                raw.nodes.push(RawNode {
                    key: key.clone(),
                    name: end.name,
                    coordinates: at.into_iter().chain(end.altitude_m).collect(),
                    ..RawNode::default()
                });
                key
            });
            End::Key(key.clone())
        });
        let spec = LinkSpec { fixed: true, installed: spec.installed.or(Some(true)), ..spec };
        raw.links.push(RawLink { name, ..RawLink::between(ends, spec) });
    }
    raw
}

fn assemble(mut raw: RawNetwork, mut notes: Vec<String>) -> Result<Imported> {
    if raw.nodes.is_empty() && !raw.links.is_empty() {
        raw.add_nodes_at_line_ends();
        notes.push("the file has no points, so the ends of its lines are the sites".into());
    }
    ensure!(raw.nodes.len() <= 100_000, "it has more than 100,000 nodes");
    let mut left_out = LeftOut::new();
    let (mut sites, ids) = raw.sites(&mut left_out);
    if sites.is_empty() {
        let reasons: String = left_out.keys().map(|reason| format!(", only {reason}")).collect();
        bail!("it holds no site that can be used{reasons}");
    }
    let options = raw.options(&sites, &ids);
    notes.extend(inventory::take_plan_as_built(&mut sites, &options));
    notes.extend(remarks(&raw, &sites));
    let network = Network::new(sites)?;
    let links = links::join(&raw.links, &network, ids, &mut left_out);
    let counts = [raw.nodes.len(), raw.links.len()];
    notes.extend(raw.doubts.into_notes());
    Ok(Imported::of(raw.format, counts, network.with_links(links)?, left_out, notes))
}

fn remarks(raw: &RawNetwork, sites: &[Site]) -> Vec<String> {
    let mut notes = Vec::new();
    if raw.other_shapes > 0 {
        let count = raw.other_shapes;
        notes.push(format!("{count} shapes are neither a point nor a line, and are passed over"));
    }
    if !raw.has_positions() {
        let note = "the file has no positions, so the sites stand in a circle on a floor plan; \
                    radar needs real ones";
        notes.push(note.into());
    }
    let unlocated = sites.iter().filter(|site| !site.is_located).count();
    if unlocated > 0 {
        let count = counted(unlocated, "site");
        notes.push(format!("the file has no position for {count}; each is drawn at a neighbour, and has located = no"));
    }
    notes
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
