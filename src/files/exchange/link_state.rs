//! Makes nodes and links of a routing daemon's link state.

use std::collections::{BTreeMap, BTreeSet};

use super::Dump;
use super::dump::{DumpLink, DumpNode};
use super::raw::{End, RawLink, RawNetwork, RawNode};
use crate::model::network::{LinkSpec, Status};

pub fn read(dump: Dump, format: &'static str) -> RawNetwork {
    let aliases: BTreeMap<&String, Vec<&String>> = dump.unique_aliases().collect();
    let main_id_of = second_addresses(&aliases);
    let main_id = |id: &String| main_id_of.get(id).copied().unwrap_or(id).clone();
    let gateways: Vec<String> =
        dump.nodes.iter().filter(|(_, node)| node.is_gateway).map(|(id, _)| main_id(id)).collect();
    let node = |(id, node): (&String, &DumpNode)| RawNode {
        key: id.clone(),
        name: node.name.clone(),
        coordinates: node.coordinates.clone(),
        gateway: gateways.contains(id),
        status: node.status,
        is_option: false,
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
        let status = match link.spec.status {
            _ if link.is_up => Status::Active,
            Status::Planned => Status::Planned,
            Status::Active | Status::Inactive => Status::Inactive,
        };
        let spec = LinkSpec { status, installed: Some(link.is_up), ..link.spec.clone() };
        RawLink::between(ends.each_ref().map(|id| End::Key(main_id(id))), spec)
    };
    let (nodes, links) = (dump.nodes.iter().map(node).collect(), links.map(link).collect());
    RawNetwork { format, nodes, links, doubts: dump.doubts, ..RawNetwork::default() }
}

/// The nodes that are only another address of a router, each with that router. Two nodes may name
/// each other, as a router's IPv4 and IPv6 addresses do, and then the first is the router.
fn second_addresses<'a>(
    aliases: &BTreeMap<&'a String, Vec<&'a String>>,
) -> BTreeMap<&'a String, &'a String> {
    let (mut router_of, mut routers) = (BTreeMap::new(), BTreeSet::new());
    for (&id, addresses) in aliases {
        for &address in addresses {
            let is_other_node = address != id && aliases.contains_key(address);
            if is_other_node && !routers.contains(address) && !router_of.contains_key(id) {
                router_of.insert(address, id);
                routers.insert(id);
            }
        }
    }
    router_of
}
