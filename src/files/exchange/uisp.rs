//! Reads the lists of sites, devices and data links that UISP's API gives.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Result, bail, ensure};
use serde_json::Value;

use super::json::{each, location, name};
use super::raw::{End, RawLink, RawNetwork, RawNode};
use crate::files::vocabulary;
use crate::model::network::{DeviceAddress, EndGear, LinkSpec, Medium, Status};

/// The lists that were given, in any order. Each may be missing.
#[derive(Default)]
struct Lists<'a> {
    sites: &'a [Value],
    devices: &'a [Value],
    links: &'a [Value],
}

#[derive(PartialEq)]
enum Kind {
    Sites,
    Devices,
    Links,
}

fn kind_of(list: &Value) -> Option<Kind> {
    let first = each(list).first()?;
    let has = |key: &str| first.get(key).is_some();
    if first["from"].is_object() && first["to"].is_object() {
        Some(Kind::Links)
    } else if !first["identification"].is_object() {
        None
    } else if has("overview") || has("ipAddress") || first["identification"].get("site").is_some() {
        Some(Kind::Devices)
    } else {
        Some(Kind::Sites)
    }
}

pub fn is_list(value: &Value) -> bool {
    kind_of(value).is_some()
}

fn id_of(thing: &Value) -> Option<String> {
    name(&thing["identification"]["id"]).or(name(&thing["id"]))
}

pub fn read(files: &[Value]) -> Result<RawNetwork> {
    let mut lists = Lists::default();
    // An empty list could be any of the three.
    for file in files.iter().filter(|file| file.as_array().is_none_or(|list| !list.is_empty())) {
        let list = match kind_of(file) {
            Some(Kind::Sites) => &mut lists.sites,
            Some(Kind::Devices) => &mut lists.devices,
            Some(Kind::Links) => &mut lists.links,
            None => bail!("one of the files is not UISP's list of sites, devices or data links"),
        };
        ensure!(list.is_empty(), "two of the files are the same one of UISP's lists");
        *list = each(file);
    }
    let devices: BTreeMap<String, &Value> =
        lists.devices.iter().filter_map(|device| Some((id_of(device)?, device))).collect();
    Ok(RawNetwork {
        format: "UISP",
        nodes: lists.nodes(),
        links: lists.links.iter().map(|link| data_link(link, &devices)).collect(),
        ..RawNetwork::default()
    })
}

impl Lists<'_> {
    /// Devices name their sites too, and give a position to a site that has none.
    fn nodes(&self) -> Vec<RawNode> {
        let mut devices_at: BTreeMap<String, Vec<&Value>> = BTreeMap::new();
        for device in self.devices {
            if let Some(site) = name(&device["identification"]["site"]["id"]) {
                devices_at.entry(site).or_default().push(device);
            }
        }
        let listed = self
            .sites
            .iter()
            .map(|site| (id_of(site), &site["identification"], &site["description"]));
        let of_devices = self.devices.iter().map(|device| &device["identification"]["site"]);
        let link_ends = self.links.iter().flat_map(|link| [&link["from"], &link["to"]]);
        let mentioned = of_devices.chain(link_ends.map(|end| &end["site"]["identification"]));
        let mentioned = mentioned.map(|site| (name(&site["id"]), site, &Value::Null));

        let (mut nodes, mut seen) = (Vec::new(), BTreeSet::new());
        for (key, identification, description) in listed.chain(mentioned) {
            let Some(key) = key.filter(|key| seen.insert(key.clone())) else { continue };
            let devices = devices_at.remove(&key).unwrap_or_default();
            nodes.push(RawNode { key, ..node(identification, description, &devices) });
        }
        nodes
    }
}

fn node(identification: &Value, description: &Value, devices: &[&Value]) -> RawNode {
    let places = [description].into_iter().chain(devices.iter().copied());
    let mut positions = places.map(|place| location(&place["location"]));
    let mut coordinates = positions.find(|at| at.len() >= 2).unwrap_or_default();
    // A site's height is above the ground, and its elevation is that of the ground.
    let heights = ["elevation", "height"].map(|key| description[key].as_f64());
    if let (2, Some(height)) =
        (coordinates.len(), heights.into_iter().flatten().reduce(|a, b| a + b))
    {
        coordinates.push(height);
    }
    RawNode {
        name: name(&identification["name"]),
        coordinates,
        gateway: devices.iter().any(|device| device["identification"]["role"] == "gateway"),
        // A site that is "disconnected" is down for now, and still part of the network.
        status: if identification["status"] == "inactive" {
            Status::Inactive
        } else {
            Status::Active
        },
        ..RawNode::default()
    }
}

fn gear_of(device: &Value) -> EndGear {
    let address = |ip: &str| {
        let ip = ip.split('/').next().unwrap_or(ip);
        let host = if ip.contains(':') { format!("[{ip}]") } else { ip.into() };
        format!("snmp://{host}").parse::<DeviceAddress>().ok()
    };
    EndGear {
        device: device["ipAddress"].as_str().and_then(address),
        mac: device["identification"]["mac"].as_str().and_then(|mac| mac.parse().ok()),
        interface: None,
    }
}

/// A link that is "disconnected" is installed too: rain may be the reason.
fn data_link(link: &Value, devices: &BTreeMap<String, &Value>) -> RawLink {
    let ends = [&link["from"], &link["to"]];
    let listed = |end: &Value| devices.get(&id_of(&end["device"])?).copied();
    let devices = ends.map(|end| listed(end).unwrap_or(&end["device"]));
    let site = |side: usize| {
        id_of(&ends[side]["site"]).or(name(&devices[side]["identification"]["site"]["id"]))
    };

    let is_radio = link["type"] == "wireless" || link["type"].is_null();
    let frequencies = [link].into_iter().chain(devices.map(|device| &device["overview"]));
    let mut frequencies =
        frequencies.filter_map(|it| vocabulary::frequency_ghz(&name(&it["frequency"])?).ok());
    let spec = match is_radio {
        true => LinkSpec {
            frequency_ghz: frequencies.next(),
            fixed: true,
            gear: devices.map(|device| gear_of(device).boxed()),
            ..LinkSpec::default()
        },
        false => LinkSpec { medium: Medium::Cable, ..LinkSpec::default() },
    };
    let radio_name = |device: &Value| name(&device["identification"]["name"]).or(id_of(device));
    RawLink {
        name: name(&link["id"]),
        radios: devices.map(radio_name),
        ..RawLink::between([0, 1].map(|side| End::Key(site(side).unwrap_or_default())), spec)
    }
}
