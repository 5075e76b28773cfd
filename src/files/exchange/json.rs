//! Networks in JSON: NetJSON and other link state, GeoJSON, Terragraph's topology, and Freifunk's meshviewer.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, Result};
use serde_json::Value;

use super::Dump;
use super::import::{End, Line, Node, Sheet};
use crate::model::network::Site;

/// The items of a list, or none.
pub fn each(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

/// Text that is not empty, or a number as text.
pub fn name(value: &Value) -> Option<String> {
    value
        .as_str()
        .filter(|text| !text.is_empty())
        .map(String::from)
        .or(value.as_number().map(ToString::to_string))
}

fn first<'a>(object: &'a Value, keys: &[&str]) -> &'a Value {
    keys.iter().map(|key| &object[key]).find(|value| !value.is_null()).unwrap_or(&Value::Null)
}

fn numbers<'a>(values: impl IntoIterator<Item = &'a Value>) -> Vec<f64> {
    values
        .into_iter()
        .map_while(|value| value.as_f64().or_else(|| value.as_str()?.parse().ok()))
        .collect()
}

fn location(at: &Value) -> Vec<f64> {
    numbers(
        [&["lng", "lon", "longitude"][..], &["lat", "latitude"], &["altitude", "alt"]]
            .map(|keys| first(at, keys)),
    )
}

fn keys(link: &Value, keys: [&str; 2]) -> [End; 2] {
    keys.map(|key| End::Key(name(&link[key]).unwrap_or_default()))
}

pub(super) fn read(value: &Value) -> Result<Sheet> {
    Ok(match &value["nodes"][0] {
        _ if value["type"] == "FeatureCollection" => geojson(value),
        node if value["sites"].is_array() && node["node_id"].is_null() => terragraph(value),
        node if !node["node_id"].is_null() => meshviewer(value),
        _ => link_state(value).context(
            "it is not GeoJSON, a Terragraph topology or meshviewer's JSON, and as link state",
        )?,
    })
}

fn link_state(value: &Value) -> Result<Sheet> {
    let dump = Dump::read(value)?;
    let graphs = each(&value["collection"]).iter().chain([value]);
    let described: BTreeMap<String, &Value> = graphs
        .flat_map(|graph| each(&graph["nodes"]))
        .filter_map(|node| Some((name(&node["id"])?, node)))
        .collect();
    let own: BTreeMap<&String, Vec<&String>> = dump.own_names().collect();
    // A router that is listed under both its IPv4 and its IPv6 address is one site.
    let twins = own.iter().flat_map(|(&id, others)| others.iter().map(move |&other| (other, id)));
    let twins: BTreeMap<&String, &String> =
        twins.filter(|(other, id)| id < other && own.contains_key(other)).collect();
    let node = |id: &String| {
        let about = described.get(id).copied().unwrap_or(&Value::Null);
        let places = [&about["location"], &about["properties"]["location"], &about["properties"]];
        let unfit = if twins.contains_key(id) {
            Some("second addresses of a site")
        } else {
            dump.prefixes.contains(id).then_some("prefixes, which are no sites")
        };
        Node {
            key: id.clone(),
            name: name(first(about, &["name", "label"])),
            at: places.map(location).into_iter().find(|at| at.len() >= 2).unwrap_or_default(),
            gateway: flag(&about["properties"]["gateway"]) == Some(true),
            radios: None,
            aliases: own.get(id).into_iter().flatten().copied().chain([id]).cloned().collect(),
            unfit,
        }
    };
    let line = |(ends, is_up): (&[String; 2], &bool)| {
        let ends =
            ends.each_ref().map(|end| End::Key(twins.get(end).copied().unwrap_or(end).clone()));
        Line::between(ends, Some(*is_up))
    };
    let format = if value["type"].is_null() { "link state" } else { "NetJSON" };
    Ok(Sheet {
        format,
        nodes: dump.nodes.keys().map(node).collect(),
        lines: dump.links.iter().map(line).collect(),
        others: 0,
    })
}

/// Map tools write yes and no as their tables have them.
fn flag(value: &Value) -> Option<bool> {
    match name(value).unwrap_or_else(|| value.to_string()).to_lowercase().as_str() {
        "true" | "yes" | "y" | "x" | "1" | "1.0" => Some(true),
        "false" | "no" | "n" | "0" | "0.0" => Some(false),
        _ => None,
    }
}

fn geojson(value: &Value) -> Sheet {
    let mut sheet = Sheet { format: "GeoJSON", ..Sheet::default() };
    let (points, others): (Vec<_>, Vec<_>) =
        each(&value["features"]).iter().partition(|feature| feature["geometry"]["type"] == "Point");
    for feature in points {
        let about = &feature["properties"];
        let id = name(&about["id"]).or(name(&feature["id"]));
        let mut at = numbers(each(&feature["geometry"]["coordinates"]));
        if let Some(height) = about["height_m"].as_f64().filter(|_| at.len() >= 2) {
            at.splice(2.., [height]);
        }
        let radios = about["radios"].as_f64().filter(|count| Site::RADIOS.contains(count));
        sheet.nodes.push(Node {
            key: id.clone().unwrap_or(format!("site-{}", sheet.nodes.len() + 1)),
            name: name(first(about, &["name", "Name", "label"])).or(id),
            at,
            gateway: flag(&about["gateway"]) == Some(true),
            radios: radios.map(|count| count as usize),
            ..Node::default()
        });
    }
    // A line may name its ends by their ids or by their names.
    let by_name = sheet.nodes.iter().filter_map(|node| Some((node.name.as_ref()?, &node.key)));
    let known: BTreeMap<_, _> =
        by_name.chain(sheet.nodes.iter().map(|node| (&node.key, &node.key))).collect();
    for feature in others {
        let (about, shape) = (&feature["properties"], &feature["geometry"]["coordinates"]);
        let parts = match feature["geometry"]["type"].as_str() {
            Some("LineString") => std::slice::from_ref(shape),
            Some("MultiLineString") => each(shape),
            _ => &[],
        };
        let (before, installed) = (sheet.lines.len(), flag(&about["installed"]));
        let end = |key: &str| Some(End::Key(known.get(&name(&about[key])?)?.to_string()));
        let named = [["a", "b"], ["source", "target"]]
            .into_iter()
            .find_map(|[a, b]| Some([end(a)?, end(b)?]));
        let lines = match named.filter(|_| !parts.is_empty()) {
            Some(ends) => vec![Line::between(ends, installed)],
            None => {
                let points =
                    |part| each(part).iter().map(|at| numbers(each(at))).collect::<Vec<_>>();
                parts.iter().filter_map(|part| Line::along(&points(part), installed)).collect()
            }
        };
        let fixed = flag(&about["fixed"]) == Some(true);
        sheet.lines.extend(lines.into_iter().map(|line| Line { fixed, ..line }));
        sheet.others += usize::from(sheet.lines.len() == before);
    }
    sheet
}

/// Terragraph's nodes are the radios of its sites.
fn terragraph(value: &Value) -> Sheet {
    let mut radios: BTreeMap<Option<String>, Vec<&Value>> = BTreeMap::new();
    each(&value["nodes"])
        .iter()
        .for_each(|node| radios.entry(name(&node["site_name"])).or_default().push(node));
    let site = |site: &Value| {
        let radios = radios.get(&name(&site["name"])).into_iter().flatten();
        Node {
            key: name(&site["name"]).unwrap_or_default(),
            at: location(&site["location"]),
            gateway: radios.clone().any(|node| node["pop_node"] == true),
            aliases: radios
                .flat_map(|node| [&node["name"], &node["mac_addr"]])
                .filter_map(name)
                .collect(),
            ..Node::default()
        }
    };
    let site_of: BTreeMap<_, _> = each(&value["nodes"])
        .iter()
        .map(|node| (name(&node["name"]), name(&node["site_name"])))
        .collect();
    let line = |link: &Value| {
        let ends = ["a_node_name", "z_node_name"].map(|end| {
            End::Key(site_of.get(&name(&link[end])).cloned().flatten().unwrap_or_default())
        });
        Line {
            unfit: (link["link_type"] == 2).then_some("wired links"),
            ..Line::between(ends, None)
        }
    };
    Sheet {
        format: "Terragraph topology",
        nodes: each(&value["sites"]).iter().map(site).collect(),
        lines: each(&value["links"]).iter().map(line).collect(),
        others: 0,
    }
}

/// A node with a tunnel to a gateway counts as one: its way out does not use the radios.
fn meshviewer(value: &Value) -> Sheet {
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
    let node = |node: &Value| Node {
        radios: None,
        key: name(&node["node_id"]).unwrap_or_default(),
        name: name(&node["hostname"]),
        at: location(&node["location"]),
        gateway: node["is_gateway"] == true
            || node["vpn"] == true
            || tunnelled.contains(&name(&node["node_id"])),
        aliases: [&node["node_id"], &node["mac"]].into_iter().filter_map(name).collect(),
        unfit: (node["is_online"] == false).then_some("nodes that are offline"),
    };
    let line = |link: &Value| Line {
        unfit: (link["type"] != "wifi").then_some("cables and tunnels"),
        ..Line::between(keys(link, ["source", "target"]), Some(true))
    };
    Sheet {
        format: "meshviewer",
        nodes: nodes.iter().map(node).collect(),
        lines: links.iter().map(line).collect(),
        others: 0,
    }
}
