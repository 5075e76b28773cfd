//! Reads a NetJSON NetworkGraph.

use anyhow::{Context, Result};
use serde_json::Value;

use super::olsr::{BROKEN_COST, BROKEN_ETX};
use super::{Dump, DumpLink, ends, is_default_route};
use crate::files::exchange::json::{each, first_present, flag, location, name, property};
use crate::files::vocabulary;
use crate::model::network::{LinkSpec, Medium, Status};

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
            let mut spec = self
                .doubts
                .link_spec(&|names| property(properties, names).or(property(link, names)));
            spec.id = name(&properties["id"]).filter(|_| protocol == "stormvane");
            spec.medium = if is_vpn { Medium::Tunnel } else { spec.medium };
            let is_broken =
                link["cost_text"] == "INFINITE" || link["cost"].as_f64() >= Some(broken_cost);
            let is_up = spec.status == Status::Active && !is_broken;
            // Link state is a view of one moment, in which "down" is no verdict on a link.
            let status = if properties["status"] == "down" { Status::Active } else { spec.status };
            links.push((
                ends(link, ["source", "target"])?,
                DumpLink { is_up, spec: LinkSpec { status, ..spec } },
            ));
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
        node.coordinates = locations.into_iter().find(|at| at.len() >= 2).unwrap_or_default();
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
    match protocol {
        "olsr" | "olsrd" | "olsrv1" if costs().any(|cost| cost < 1024.0) => BROKEN_ETX,
        "olsr" | "olsrd" | "olsrv1" => BROKEN_COST,
        _ => f64::INFINITY,
    }
}

/// Whether a name has the form `10.0.0.0/8` or `fd00::/64`.
fn is_prefix(name: &str) -> bool {
    let Some((address, bits)) = name.rsplit_once('/') else { return false };
    address.contains(['.', ':']) && bits.parse::<u8>().is_ok()
}
