//! Reads networks in JSON: NetJSON and other link state, GeoJSON, Terragraph's topology, and
//! Freifunk's meshviewer.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, Result};
use serde_json::Value;

use super::Dump;
use super::import::{End, RawLink, RawNetwork, RawNode};
use crate::model::network::Site;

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

fn first_present<'a>(object: &'a Value, keys: &[&str]) -> &'a Value {
    keys.iter().map(|key| &object[key]).find(|value| !value.is_null()).unwrap_or(&Value::Null)
}

fn numbers<'a>(values: impl IntoIterator<Item = &'a Value>) -> Vec<f64> {
    values
        .into_iter()
        .map_while(|value| value.as_f64().or_else(|| value.as_str()?.parse().ok()))
        .collect()
}

/// Reads longitude, latitude and height from an object, for as long as they are present.
fn location(object: &Value) -> Vec<f64> {
    let lon = first_present(object, &["lng", "lon", "longitude"]);
    let lat = first_present(object, &["lat", "latitude"]);
    numbers([lon, lat, first_present(object, &["altitude", "alt"])])
}

fn end_keys(link: &Value, keys: [&str; 2]) -> [End; 2] {
    keys.map(|key| End::Key(name(&link[key]).unwrap_or_default()))
}

pub(super) fn read(value: &Value) -> Result<RawNetwork> {
    let has_node_ids = !value["nodes"][0]["node_id"].is_null();
    if value["type"] == "FeatureCollection" {
        Ok(geojson(value))
    } else if has_node_ids {
        Ok(meshviewer(value))
    } else if value["sites"].is_array() {
        Ok(terragraph(value))
    } else {
        link_state(value).context(
            "it is not GeoJSON, a Terragraph topology or meshviewer's JSON, and as link state",
        )
    }
}

fn link_state(value: &Value) -> Result<RawNetwork> {
    let dump = Dump::read(value)?;
    let graphs = each(&value["collection"]).iter().chain([value]);
    let described: BTreeMap<String, &Value> = graphs
        .flat_map(|graph| each(&graph["nodes"]))
        .filter_map(|node| Some((name(&node["id"])?, node)))
        .collect();
    let aliases: BTreeMap<&String, Vec<&String>> = dump.unique_aliases().collect();
    // A router that is listed under both its IPv4 and its IPv6 address is one site.
    let main_id_of: BTreeMap<&String, &String> = (aliases.iter())
        .flat_map(|(&id, aliases)| aliases.iter().map(move |&alias| (alias, id)))
        .filter(|(alias, id)| id < alias && aliases.contains_key(alias))
        .collect();
    let node = |id: &String| {
        let entry = described.get(id).copied().unwrap_or(&Value::Null);
        let properties = &entry["properties"];
        let locations = [&entry["location"], &properties["location"], properties].map(location);
        let skip_reason = if main_id_of.contains_key(id) {
            Some("second addresses of a site")
        } else {
            dump.prefixes.contains(id).then_some("prefixes, which are no sites")
        };
        RawNode {
            key: id.clone(),
            name: name(first_present(entry, &["name", "label"])),
            coordinates: locations.into_iter().find(|at| at.len() >= 2).unwrap_or_default(),
            gateway: flag(&properties["gateway"]) == Some(true),
            radios: None,
            aliases: aliases.get(id).into_iter().flatten().copied().chain([id]).cloned().collect(),
            skip_reason,
        }
    };
    let end = |id: &String| End::Key(main_id_of.get(id).copied().unwrap_or(id).clone());
    let link = |(ends, is_up): (&[String; 2], &bool)| {
        RawLink::between(ends.each_ref().map(end), Some(*is_up))
    };
    let format = if value["type"].is_null() { "link state" } else { "NetJSON" };
    Ok(RawNetwork {
        format,
        nodes: dump.nodes.keys().map(node).collect(),
        links: dump.links.iter().map(link).collect(),
        other_shapes: 0,
    })
}

/// Reads yes or no in any of the forms that map tools write.
fn flag(value: &Value) -> Option<bool> {
    match name(value).unwrap_or_else(|| value.to_string()).to_lowercase().as_str() {
        "true" | "yes" | "y" | "x" | "1" | "1.0" => Some(true),
        "false" | "no" | "n" | "0" | "0.0" => Some(false),
        _ => None,
    }
}

fn geojson(value: &Value) -> RawNetwork {
    let (points, shapes): (Vec<_>, Vec<_>) =
        each(&value["features"]).iter().partition(|feature| feature["geometry"]["type"] == "Point");
    let nodes: Vec<RawNode> = points.into_iter().zip(1..).map(geojson_node).collect();
    // A line may refer to its ends by their ids or by their names.
    let by_name = nodes.iter().filter_map(|node| Some((node.name.as_ref()?, &node.key)));
    let by_id = nodes.iter().map(|node| (&node.key, &node.key));
    let node_keys = by_name.chain(by_id).collect();

    let (mut links, mut other_shapes) = (Vec::new(), 0);
    for feature in shapes {
        let found = geojson_links(feature, &node_keys);
        other_shapes += usize::from(found.is_empty());
        links.extend(found);
    }
    RawNetwork { format: "GeoJSON", nodes, links, other_shapes }
}

fn geojson_node((feature, number): (&Value, usize)) -> RawNode {
    let properties = &feature["properties"];
    let id = name(&properties["id"]).or(name(&feature["id"]));
    let mut coordinates = numbers(each(&feature["geometry"]["coordinates"]));
    if let Some(height) = properties["height_m"].as_f64().filter(|_| coordinates.len() >= 2) {
        coordinates.splice(2.., [height]);
    }
    let radios = properties["radios"].as_f64().filter(|count| Site::RADIOS.contains(count));
    RawNode {
        key: id.clone().unwrap_or(format!("site-{number}")),
        name: name(first_present(properties, &["name", "Name", "label"])).or(id),
        coordinates,
        gateway: flag(&properties["gateway"]) == Some(true),
        radios: radios.map(|count| count as usize),
        ..RawNode::default()
    }
}

/// If a line's properties name two known nodes, those are its ends, wherever it is drawn.
fn geojson_links(feature: &Value, node_keys: &BTreeMap<&String, &String>) -> Vec<RawLink> {
    let (properties, geometry) = (&feature["properties"], &feature["geometry"]);
    let lines = match geometry["type"].as_str() {
        Some("LineString") => std::slice::from_ref(&geometry["coordinates"]),
        Some("MultiLineString") => each(&geometry["coordinates"]),
        _ => &[],
    };
    let installed = flag(&properties["installed"]);
    let fixed = flag(&properties["fixed"]) == Some(true);

    let end =
        |property: &str| Some(End::Key(node_keys.get(&name(&properties[property])?)?.to_string()));
    let named_ends =
        [["a", "b"], ["source", "target"]].into_iter().find_map(|[a, b]| Some([end(a)?, end(b)?]));
    let points = |line| each(line).iter().map(|point| numbers(each(point))).collect::<Vec<_>>();
    let links = match named_ends {
        Some(ends) if !lines.is_empty() => vec![RawLink::between(ends, installed)],
        _ => lines.iter().filter_map(|line| RawLink::along(&points(line), installed)).collect(),
    };
    links.into_iter().map(|link| RawLink { fixed, ..link }).collect()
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
        RawLink {
            skip_reason: (link["link_type"] == ETHERNET).then_some("wired links"),
            ..RawLink::between(ends, None)
        }
    };
    RawNetwork {
        format: "Terragraph topology",
        nodes: each(&value["sites"]).iter().map(site).collect(),
        links: each(&value["links"]).iter().map(link).collect(),
        other_shapes: 0,
    }
}

/// A node with a tunnel to a gateway counts as a gateway, because its way out needs no radio.
fn meshviewer(value: &Value) -> RawNetwork {
    let (nodes, links) = (each(&value["nodes"]), each(&value["links"]));
    let gateways: BTreeSet<_> = nodes
        .iter()
        .filter(|node| node["is_gateway"] == true)
        .map(|node| name(&node["node_id"]))
        .collect();
    let tunnels = links
        .iter()
        .filter(|link| link["type"] != "wifi")
        .map(|link| ["source", "target"].map(|end| name(&link[end])));
    let tunnelled: BTreeSet<_> =
        tunnels.filter(|ends| ends.iter().any(|end| gateways.contains(end))).flatten().collect();
    let node = |node: &Value| RawNode {
        radios: None,
        key: name(&node["node_id"]).unwrap_or_default(),
        name: name(&node["hostname"]),
        coordinates: location(&node["location"]),
        gateway: node["is_gateway"] == true
            || node["vpn"] == true
            || tunnelled.contains(&name(&node["node_id"])),
        aliases: [&node["node_id"], &node["mac"]].into_iter().filter_map(name).collect(),
        skip_reason: (node["is_online"] == false).then_some("nodes that are offline"),
    };
    let link = |link: &Value| RawLink {
        skip_reason: (link["type"] != "wifi").then_some("cables and tunnels"),
        ..RawLink::between(end_keys(link, ["source", "target"]), Some(true))
    };
    RawNetwork {
        format: "meshviewer",
        nodes: nodes.iter().map(node).collect(),
        links: links.iter().map(link).collect(),
        other_shapes: 0,
    }
}
