//! Reads networks in GeoJSON. Each point is a site, and each line links the sites at its ends.

use std::collections::BTreeMap;

use serde_json::Value;

use super::json::{each, first_present, flag, name, numbers, property};
use super::raw::{Doubts, End, RawLink, RawNetwork, RawNode, STATUS};
use crate::files::vocabulary::is_only_an_option;
use crate::model::network::{LinkSpec, Site};

pub fn read(value: &Value) -> RawNetwork {
    let mut doubts = Doubts::default();
    let (points, shapes): (Vec<_>, Vec<_>) =
        each(&value["features"]).iter().partition(|feature| feature["geometry"]["type"] == "Point");

    let nodes: Vec<RawNode> = points
        .into_iter()
        .zip(1..)
        .map(|(point, number)| node(point, number, &mut doubts))
        .collect();
    // A line may refer to its ends by their ids or by their names.
    let by_name = nodes.iter().filter_map(|node| Some((node.name.as_ref()?, &node.key)));
    let by_id = nodes.iter().map(|node| (&node.key, &node.key));
    let node_keys = by_name.chain(by_id).collect();

    let (mut links, mut other_shapes) = (Vec::new(), 0);
    for feature in shapes {
        let found = links_of(feature, &node_keys, &mut doubts);
        other_shapes += usize::from(found.is_empty());
        links.extend(found);
    }
    // As in a links file, a blank means no where other lines are marked as installed.
    let is_marked = |feature: &Value| flag(&feature["properties"]["installed"]) == Some(true);
    if each(&value["features"]).iter().any(is_marked) {
        for RawLink { spec, .. } in &mut links {
            spec.installed.get_or_insert(spec.fixed || !spec.medium.is_radio());
        }
    }
    // Points that lines refer to by name are sites of their own, however close they are.
    let names_its_ends = links.iter().any(|link| link.ends[0].key().is_some());
    let is_our_own = value["floor_plan"].is_boolean();
    RawNetwork {
        format: "GeoJSON",
        nodes,
        links,
        merges_roofs: !names_its_ends && !is_our_own,
        other_shapes,
        doubts,
    }
}

fn node(feature: &Value, number: usize, doubts: &mut Doubts) -> RawNode {
    let properties = &feature["properties"];
    let id = name(&properties["id"]).or(name(&feature["id"]));
    let mut coordinates = numbers(each(&feature["geometry"]["coordinates"]));
    if let Some(height) = properties["height_m"].as_f64().filter(|_| coordinates.len() >= 2) {
        coordinates.splice(2.., [height]);
    }
    if properties["located"] == false {
        coordinates.clear();
    }
    let radios = properties["radios"].as_f64().filter(|count| Site::RADIOS.contains(count));
    RawNode {
        key: id.clone().unwrap_or(format!("site-{number}")),
        name: name(first_present(properties, &["name", "Name", "label"])).or(id),
        coordinates,
        gateway: flag(&properties["gateway"]) == Some(true),
        status: doubts.status(&|names| property(properties, names)).unwrap_or_default(),
        is_option: property(properties, STATUS).is_some_and(|status| is_only_an_option(&status)),
        radios: radios.map(|count| count as usize),
        ..RawNode::default()
    }
}

/// If a line's properties name two known nodes, those are its ends, wherever it is drawn.
fn links_of(
    feature: &Value,
    node_keys: &BTreeMap<&String, &String>,
    doubts: &mut Doubts,
) -> Vec<RawLink> {
    let (properties, geometry) = (&feature["properties"], &feature["geometry"]);
    let lines = match geometry["type"].as_str() {
        Some("LineString") => std::slice::from_ref(&geometry["coordinates"]),
        Some("MultiLineString") => each(&geometry["coordinates"]),
        _ => &[],
    };
    if lines.is_empty() {
        return Vec::new();
    }
    let described = doubts.link_spec(&|names| property(properties, names));
    let spec = LinkSpec {
        // Other tools give an id to each direction of a link. Ours has one beside `a` and `b`.
        id: name(&properties["a"]).and(name(&properties["id"])),
        installed: flag(&properties["installed"]).or(described.installed),
        fixed: flag(&properties["fixed"]) == Some(true),
        ..described
    };

    let end = |field: &str| Some(End::Key(node_keys.get(&name(&properties[field])?)?.to_string()));
    let named_ends =
        [["a", "b"], ["source", "target"]].into_iter().find_map(|[a, b]| Some([end(a)?, end(b)?]));
    let points = |line| each(line).iter().map(|point| numbers(each(point))).collect::<Vec<_>>();
    match named_ends {
        Some(ends) => vec![RawLink::between(ends, spec)],
        None => {
            lines.iter().filter_map(|line| RawLink::along(&points(line), spec.clone())).collect()
        }
    }
}
