//! Reads a zone of guifi.net in CNML, in which a node holds devices, a device radios, and a radio
//! or an interface its links. Each link is listed at both of its ends.

use roxmltree::{Document, Node as Element};

use super::raw::{Doubts, End, RawLink, RawNetwork, RawNode, is_named};
use super::xml::descendants;
use crate::model::network::LinkSpec;

pub fn read(document: &Document) -> RawNetwork {
    let mut network = RawNetwork { format: "CNML", ..RawNetwork::default() };
    for node in descendants(document.root(), "node") {
        let key = node.attribute("id").unwrap_or_default();
        let number = |name| node.attribute(name)?.parse::<f64>().ok();
        let addresses = descendants(node, "interface").filter_map(|one| one.attribute("ipv4"));
        network.nodes.push(RawNode {
            key: key.into(),
            name: node.attribute("title").map(String::from),
            // Its `antenna_elevation` is above the ground, so it does not say which end is higher.
            coordinates: ["lon", "lat"].into_iter().map_while(number).collect(),
            status: network.doubts.status(&|names| attribute(node, names)).unwrap_or_default(),
            aliases: addresses.map(String::from).collect(),
            ..RawNode::default()
        });
        let links =
            descendants(node, "link").map(|element| link(element, key, &mut network.doubts));
        network.links.extend(links);
    }
    network
}

fn attribute(element: Element, names: &[&str]) -> Option<String> {
    let named = |wanted: &&str| element.attributes().find(|one| is_named(one.name(), wanted));
    names.iter().find_map(named).map(|one| one.value().into())
}

fn link(element: Element, node: &str, doubts: &mut Doubts) -> RawLink {
    let radio = element.ancestors().find(|outer| outer.tag_name().name() == "radio");
    let spec = LinkSpec {
        id: element.attribute("id").map(String::from),
        frequency_ghz: radio.and_then(frequency_ghz),
        ..doubts.link_spec(&|names| attribute(element, names))
    };
    let name = |radio: Element| {
        Some(format!("{}-{}", radio.attribute("device_id")?, radio.attribute("id")?))
    };
    let ends = [node, element.attribute("linked_node_id").unwrap_or_default()];
    RawLink {
        radios: [radio.and_then(name), None],
        ..RawLink::between(ends.map(|key| End::Key(key.into())), spec)
    }
}

/// A radio's channel is a frequency in MHz, or the number of a channel at 2.4 GHz.
fn frequency_ghz(radio: Element) -> Option<f64> {
    let channel = radio.attribute("channel").and_then(|channel| channel.parse::<u16>().ok());
    match (channel, radio.attribute("protocol")) {
        (Some(mhz @ 900..), _) => Some(f64::from(mhz) / 1000.0),
        (Some(1..=14), _) | (_, Some("802.11b" | "802.11g")) => Some(2.4),
        (_, Some("802.11a" | "802.11n" | "802.11ac")) => Some(5.5),
        _ => None,
    }
}
