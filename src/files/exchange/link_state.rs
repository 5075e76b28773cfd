//! Makes nodes and links of a routing daemon's link state.

use std::collections::BTreeMap;

use super::Dump;
use super::dump::{DumpLink, DumpNode};
use super::raw::{End, RawLink, RawNetwork, RawNode};
use crate::model::network::LinkSpec;

pub fn read(dump: Dump, format: &'static str) -> RawNetwork {
    let aliases: BTreeMap<&String, Vec<&String>> = dump.unique_aliases().collect();
    // A router that is listed under both its IPv4 and its IPv6 address is one site.
    let main_id_of: BTreeMap<&String, &String> = (aliases.iter())
        .flat_map(|(&id, aliases)| aliases.iter().map(move |&alias| (alias, id)))
        .filter(|(alias, id)| id < alias && aliases.contains_key(alias))
        .collect();
    let main_id = |id: &String| main_id_of.get(id).copied().unwrap_or(id).clone();
    let gateways: Vec<String> =
        dump.nodes.iter().filter(|(_, node)| node.is_gateway).map(|(id, _)| main_id(id)).collect();
    let node = |(id, node): (&String, &DumpNode)| RawNode {
        key: id.clone(),
        name: node.name.clone(),
        coordinates: node.coordinates.clone(),
        gateway: gateways.contains(id),
        status: node.status,
        radios: None,
        aliases: aliases.get(id).into_iter().flatten().copied().chain([id]).cloned().collect(),
        skip_reason: match main_id_of.contains_key(id) {
            true => Some("second addresses of a site"),
            false => node.is_prefix.then_some("prefixes, which are no sites"),
        },
    };
    let links =
        dump.links.iter().flat_map(|(ends, links)| links.iter().map(move |link| (ends, link)));
    let link = |(ends, link): (&[String; 2], &DumpLink)| {
        let spec = LinkSpec { installed: Some(link.is_up), ..link.spec.clone() };
        RawLink::between(ends.each_ref().map(|id| End::Key(main_id(id))), spec)
    };
    let (nodes, links) = (dump.nodes.iter().map(node).collect(), links.map(link).collect());
    RawNetwork { format, nodes, links, doubts: dump.doubts, ..RawNetwork::default() }
}
