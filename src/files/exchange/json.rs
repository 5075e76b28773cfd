//! Tells the JSON formats apart, and reads Terragraph's topology and Freifunk's meshviewer.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, Result};
use serde_json::Value;

use super::raw::{Doubts, End, RawLink, RawNetwork, RawNode, is_named};
use super::{Dump, geojson, link_state, uisp};
use crate::files::vocabulary::TERRAGRAPH_GHZ;
use crate::model::network::{LinkSpec, Medium, Status};

/// Returns the items of a list. Any other value has none.
pub fn each(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

/// Reads a name, which may be written as a number. An empty string is no name.
pub fn name(value: &Value) -> Option<String> {
    value
        .as_str()
        .filter(|text| !text.is_empty())
        .map(String::from)
        .or(value.as_number().map(ToString::to_string))
}

pub fn first_present<'a>(object: &'a Value, keys: &[&str]) -> &'a Value {
    keys.iter().map(|key| &object[key]).find(|value| !value.is_null()).unwrap_or(&Value::Null)
}

pub fn numbers<'a>(values: impl IntoIterator<Item = &'a Value>) -> Vec<f64> {
    values
        .into_iter()
        .map_while(|value| value.as_f64().or_else(|| value.as_str()?.parse().ok()))
        .collect()
}

/// Reads longitude, latitude and height from an object, for as long as they are present.
pub fn location(object: &Value) -> Vec<f64> {
    let lon = first_present(object, &["lng", "lon", "longitude"]);
    let lat = first_present(object, &["lat", "latitude"]);
    numbers([lon, lat, first_present(object, &["altitude", "alt"])])
}

/// The first of some properties that an object has. Of a list, it takes the first item.
pub fn property(object: &Value, names: &[&str]) -> Option<String> {
    let fields = object.as_object()?;
    names.iter().find_map(|wanted| {
        let (_, value) = fields.iter().find(|(key, _)| is_named(key, wanted))?;
        name(each(value).first().unwrap_or(value))
    })
}

fn end_keys(link: &Value, keys: [&str; 2]) -> [End; 2] {
    keys.map(|key| End::Key(name(&link[key]).unwrap_or_default()))
}

pub(super) fn read(value: &Value) -> Result<RawNetwork> {
    let has_node_ids = !value["nodes"][0]["node_id"].is_null();
    if value["type"] == "FeatureCollection" {
        Ok(geojson::read(value))
    } else if uisp::is_list(value) {
        uisp::read(std::slice::from_ref(value))
    } else if has_node_ids {
        Ok(meshviewer(value))
    } else if value["sites"].is_array() {
        Ok(terragraph(value))
    } else {
        let dump = Dump::read(value).context(
            "it is not GeoJSON, a Terragraph topology or meshviewer's JSON, and as link state",
        )?;
        Ok(link_state::read(dump, if value["type"].is_null() { "link state" } else { "NetJSON" }))
    }
}

/// Reads yes or no in any of the forms that map tools write.
pub fn flag(value: &Value) -> Option<bool> {
    match name(value).unwrap_or_else(|| value.to_string()).to_lowercase().as_str() {
        "true" | "yes" | "y" | "x" | "1" | "1.0" => Some(true),
        "false" | "no" | "n" | "0" | "0.0" => Some(false),
        _ => None,
    }
}

/// What Terragraph calls a node is one radio of a site.
fn terragraph(value: &Value) -> RawNetwork {
    const ETHERNET: u8 = 2;
    let mut radios: BTreeMap<Option<String>, Vec<&Value>> = BTreeMap::new();
    for node in each(&value["nodes"]) {
        radios.entry(name(&node["site_name"])).or_default().push(node);
    }
    let site = |site: &Value| {
        let radios = radios.get(&name(&site["name"])).into_iter().flatten();
        RawNode {
            key: name(&site["name"]).unwrap_or_default(),
            coordinates: location(&site["location"]),
            gateway: radios.clone().any(|node| node["pop_node"] == true),
            aliases: radios
                .flat_map(|node| [&node["name"], &node["mac_addr"]])
                .filter_map(name)
                .collect(),
            ..RawNode::default()
        }
    };
    let site_of: BTreeMap<_, _> = each(&value["nodes"])
        .iter()
        .map(|node| (name(&node["name"]), name(&node["site_name"])))
        .collect();
    let link = |link: &Value| {
        let ends = ["a_node_name", "z_node_name"].map(|end| {
            End::Key(site_of.get(&name(&link[end])).cloned().flatten().unwrap_or_default())
        });
        let medium = if link["link_type"] == ETHERNET { Medium::Cable } else { Medium::Radio };
        let frequency_ghz = medium.is_radio().then_some(TERRAGRAPH_GHZ);
        // A node may hold several radios, and then a link names them by their addresses.
        let radios = [["a_node_mac", "a_node_name"], ["z_node_mac", "z_node_name"]]
            .map(|[mac, node]| name(&link[mac]).or(name(&link[node])));
        RawLink {
            radios,
            ..RawLink::between(ends, LinkSpec { medium, frequency_ghz, ..LinkSpec::default() })
        }
    };
    RawNetwork {
        format: "Terragraph topology",
        nodes: each(&value["sites"]).iter().map(site).collect(),
        links: each(&value["links"]).iter().map(link).collect(),
        ..RawNetwork::default()
    }
}

fn meshviewer(value: &Value) -> RawNetwork {
    let mut doubts = Doubts::default();
    let link = |link: &Value| {
        let spec = match link["type"].as_str() {
            // meshviewer has this word for every interface that is neither Wi-Fi nor a tunnel.
            Some("other") => LinkSpec { medium: Medium::Cable, ..LinkSpec::default() },
            _ => doubts.link_spec(&|names| property(link, names)),
        };
        let radios = ["source_addr", "target_addr"].map(|key| name(&link[key]));
        let spec = LinkSpec { installed: Some(true), ..spec };
        RawLink { radios, ..RawLink::between(end_keys(link, ["source", "target"]), spec) }
    };
    let links: Vec<RawLink> = each(&value["links"]).iter().map(link).collect();

    let tunnels = links.iter().filter(|link| link.spec.medium == Medium::Tunnel);
    let tunnel_ends: BTreeSet<&str> =
        tunnels.flat_map(|link| &link.ends).filter_map(End::key).collect();
    let node = |node: &Value| {
        let key = name(&node["node_id"]).unwrap_or_default();
        // Some files leave the tunnels out, and only say which nodes have one.
        let has_unlisted_tunnel = node["vpn"] == true && !tunnel_ends.contains(key.as_str());
        RawNode {
            name: name(&node["hostname"]),
            coordinates: location(&node["location"]),
            gateway: node["is_gateway"] == true || has_unlisted_tunnel,
            status: if node["is_online"] == false { Status::Inactive } else { Status::Active },
            aliases: [&node["node_id"], &node["mac"]].into_iter().filter_map(name).collect(),
            key,
            ..RawNode::default()
        }
    };
    let nodes = each(&value["nodes"]).iter().map(node).collect();
    RawNetwork { format: "meshviewer", nodes, links, doubts, ..RawNetwork::default() }
}
