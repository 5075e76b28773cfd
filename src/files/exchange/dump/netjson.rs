//! Reads a NetJSON NetworkGraph.

use anyhow::{Context, Result};
use serde_json::Value;

use super::olsr::{BROKEN_COST, BROKEN_ETX};
use super::{Dump, DumpLink, ends, is_default_route};
use crate::files::exchange::json::{each, first_present, flag, location, name, property};
use crate::files::exchange::raw::{FREQUENCY, MEDIUM};
use crate::files::vocabulary;
use crate::model::network::{Medium, Status};

impl Dump {
    pub(super) fn read_netjson(&mut self, graph: &Value) -> Result<()> {
        each(&graph["nodes"]).iter().try_for_each(|node| self.read_node(node))?;
        let listed = graph["links"].as_array().context("the graph has no list of links")?;
        let protocol = graph["protocol"].as_str().unwrap_or_default().to_lowercase();
        let broken_cost = broken_cost(&protocol, listed);
        // The graph of a VPN has the VPN's name as its protocol.
        let is_vpn =
            vocabulary::medium(&protocol).is_ok_and(|(medium, _)| medium == Medium::Tunnel);

        let mut links = Vec::new();
        for link in listed {
            let properties = &link["properties"];
            let described = |names: &[&str]| property(properties, names).or(property(link, names));
            let mut spec = self.doubts.link_spec(&described);
            let is_described = is_vpn || described(MEDIUM).or(described(FREQUENCY)).is_some();
            spec.id = name(&properties["id"]).filter(|_| protocol == "stormvane");
            spec.medium = if is_vpn { Medium::Tunnel } else { spec.medium };
            let cost = link["cost"].as_f64().unwrap_or_default();
            let is_broken =
                link["cost_text"] == "INFINITE" || cost == BROKEN_COST || cost >= broken_cost;
            let is_up = spec.status == Status::Active && !is_broken;
            links.push((ends(link, ["source", "target"])?, DumpLink { is_up, spec, is_described }));
        }
        self.add_links(links);
        Ok(())
    }

    fn read_node(&mut self, entry: &Value) -> Result<()> {
        let (id, properties) =
            (name(&entry["id"]).context("a node has no id")?, &entry["properties"]);
        // OLSRv2 lists each network that a router announces as a node of its own.
        let is_prefix =
            is_prefix(&id) || matches!(properties["type"].as_str(), Some("attached" | "lan"));
        let aliases = each(&entry["local_addresses"]).iter().chain([
            &properties["router_addr"],
            &entry["label"],
            &properties["dualstack_id"],
            &properties["dualstack_addr"],
        ]);
        let is_momentary = properties["status"] == "down";
        let status =
            self.doubts.status(&|names| property(properties, names)).filter(|_| !is_momentary);
        let locations = [&entry["location"], &properties["location"], properties].map(location);

        let node = self.node(id);
        node.is_prefix |= is_prefix;
        node.aliases.extend(aliases.filter_map(name).filter(|_| !is_prefix));
        node.name = name(first_present(entry, &["name", "label"]));
        let is_position = |at: &Vec<f64>| at.len() >= 2 && properties["located"] != false;
        node.coordinates = locations.into_iter().find(is_position).unwrap_or_default();
        node.status = status.unwrap_or_default();
        node.is_gateway |= flag(&properties["gateway"]) == Some(true);
        if let Some(router) =
            name(&properties["router_id"]).filter(|_| is_prefix && announces_default(entry))
        {
            self.node(router).is_gateway = true;
        }
        Ok(())
    }
}

fn announces_default(entry: &Value) -> bool {
    entry["label"].as_str().is_some_and(|label| label.split(' ').any(is_default_route))
}

/// Only OLSR's costs tell that a link is down. Those of OLSRv2 are larger, and never do.
fn broken_cost(protocol: &str, links: &[Value]) -> f64 {
    let costs = || links.iter().filter_map(|link| link["cost"].as_f64());
    let is_olsr_1 = protocol.starts_with("olsr") && !protocol.contains('2');
    match is_olsr_1 {
        true if costs().any(|cost| cost < 1024.0) => BROKEN_ETX,
        true => BROKEN_COST,
        false => f64::INFINITY,
    }
}

/// Whether a name has the form `10.0.0.0/8` or `fd00::/64`.
fn is_prefix(name: &str) -> bool {
    let Some((address, bits)) = name.rsplit_once('/') else { return false };
    address.contains(['.', ':']) && bits.parse::<u8>().is_ok()
}
