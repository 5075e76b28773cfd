//! Reads a routing daemon's link state for the whole mesh: NetJSON, OLSR's jsoninfo, or
//! batman-adv's vis.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use anyhow::{Context, Result, bail};
use serde_json::Value;

use super::json::{each, name};
use crate::model::network::{Network, SiteIx};

/// OLSR's cost for a link that is broken.
const OLSR_BROKEN_COST: f64 = 4_194_304.0;

#[derive(Debug, Default)]
pub struct Dump {
    /// Each node's aliases, by its main name.
    pub nodes: BTreeMap<String, Vec<String>>,
    /// The nodes that are not routers, but networks behind a router.
    pub prefixes: BTreeSet<String>,
    /// Whether each link is up, by the sorted main names of its ends.
    pub links: BTreeMap<[String; 2], bool>,
}

/// A dump whose nodes have been matched to the network's sites.
#[derive(Debug, Default)]
pub struct Resolved {
    pub sites: BTreeSet<SiteIx>,
    /// The pairs of sites that have a link up between any of their addresses.
    pub up: BTreeSet<[SiteIx; 2]>,
    /// The nodes that match no site.
    pub unknown: Vec<String>,
}

impl Dump {
    pub fn read(value: &Value) -> Result<Dump> {
        let mut dump = Dump::default();
        match value["type"].as_str() {
            Some("NetworkGraph") => dump.read_netjson(value)?,
            Some("NetworkCollection") => each(&value["collection"])
                .iter()
                .filter(|item| item["type"] == "NetworkGraph")
                .try_for_each(|graph| dump.read_netjson(graph))?,
            _ if value["topology"].is_array() => dump.read_olsr(value)?,
            _ if value["vis"].is_array() => dump.read_batman(value)?,
            _ => bail!(
                "it is not a NetJSON NetworkGraph or NetworkCollection, \
                 OLSR jsoninfo with a topology, or batman-adv vis"
            ),
        }
        Ok(dump)
    }

    fn add_node(&mut self, id: String, aliases: impl IntoIterator<Item = String>) {
        self.nodes.entry(id).or_default().extend(aliases);
    }

    fn add_link(&mut self, mut ends: [String; 2], is_up: bool) {
        ends.sort();
        ends.iter().for_each(|end| self.add_node(end.clone(), []));
        if ends[0] != ends[1] {
            *self.links.entry(ends).or_default() |= is_up;
        }
    }

    fn ends(link: &Value, keys: [&str; 2]) -> Result<[String; 2]> {
        let [a, b] =
            keys.map(|key| name(&link[key]).with_context(|| format!("a link has no {key}")));
        Ok([a?, b?])
    }

    fn read_netjson(&mut self, graph: &Value) -> Result<()> {
        for node in each(&graph["nodes"]) {
            let (id, properties) =
                (name(&node["id"]).context("a node has no id")?, &node["properties"]);
            // OLSRv2 lists each network that a router announces as a node of its own.
            if is_prefix(&id) || matches!(properties["type"].as_str(), Some("attached" | "lan")) {
                self.prefixes.insert(id.clone());
            }
            let aliases = each(&node["local_addresses"]).iter().chain([
                &properties["router_addr"],
                &node["label"],
                &properties["dualstack_id"],
                &properties["dualstack_addr"],
            ]);
            let aliases: Vec<String> =
                aliases.filter_map(name).filter(|_| !self.prefixes.contains(&id)).collect();
            self.add_node(id, aliases);
        }
        for link in graph["links"].as_array().context("the graph has no list of links")? {
            let is_up = link["properties"]["status"] != "down";
            self.add_link(Dump::ends(link, ["source", "target"])?, is_up);
        }
        Ok(())
    }

    fn read_olsr(&mut self, dump: &Value) -> Result<()> {
        for entry in each(&dump["mid"]) {
            if let Some(main) = name(&entry["main"]["ipAddress"]).or(name(&entry["ipAddress"])) {
                let aliases = each(&entry["aliases"]).iter();
                self.add_node(main, aliases.filter_map(|alias| name(&alias["ipAddress"])));
            }
        }
        let is_up =
            |link: &Value| link["tcEdgeCost"].as_f64().is_some_and(|cost| cost < OLSR_BROKEN_COST);
        let links = each(&dump["topology"])
            .iter()
            .map(|link| Ok((Dump::ends(link, ["lastHopIP", "destinationIP"])?, is_up(link))));
        self.add_links_by_any_address(links.collect::<Result<_>>()?);
        Ok(())
    }

    fn read_batman(&mut self, dump: &Value) -> Result<()> {
        let mut links = Vec::new();
        for node in each(&dump["vis"]) {
            let main = name(&node["primary"]).context("a node has no primary address")?;
            let neighbours =
                each(&node["neighbors"]).iter().filter_map(|link| name(&link["neighbor"]));
            links.extend(neighbours.map(|neighbour| ([main.clone(), neighbour], true)));
            self.add_node(main, each(&node["secondary"]).iter().filter_map(name));
        }
        self.add_links_by_any_address(links);
        Ok(())
    }

    fn add_links_by_any_address(&mut self, links: Vec<([String; 2], bool)>) {
        let main: HashMap<String, String> = self
            .nodes
            .iter()
            .flat_map(|(id, aliases)| aliases.iter().map(|alias| (alias.clone(), id.clone())))
            .collect();
        for (ends, is_up) in links {
            self.add_link(ends.map(|end| main.get(&end).cloned().unwrap_or(end)), is_up);
        }
    }

    /// Lists each router with the aliases that belong to it alone. Real dumps sometimes give
    /// several nodes the same second address.
    pub(super) fn unique_aliases(&self) -> impl Iterator<Item = (&String, Vec<&String>)> {
        let mut owners: HashMap<&String, BTreeSet<&String>> = HashMap::new();
        for (id, aliases) in &self.nodes {
            for alias in aliases {
                owners.entry(alias).or_default().insert(id);
            }
        }
        let routers = self.nodes.iter().filter(|(id, _)| !self.prefixes.contains(*id));
        routers.map(move |(id, aliases)| {
            (id, aliases.iter().filter(|alias| owners[alias].len() == 1).collect())
        })
    }

    /// A node is a site if one of its names is the site's id or alias, in any letter case.
    pub fn resolve(&self, network: &Network) -> Resolved {
        let mut by_lower_case_name = HashMap::new();
        for (site, ix) in network.sites().iter().zip(network.site_ixs()) {
            let names = site.aliases.iter().chain([&site.id]);
            by_lower_case_name.extend(names.map(|name| (name.to_lowercase(), ix)));
        }
        let find = |name: &String| {
            network.find(name).or_else(|| by_lower_case_name.get(&name.to_lowercase()).copied())
        };
        let (mut resolved, mut site_of) = (Resolved::default(), HashMap::new());
        for (id, aliases) in self.unique_aliases() {
            match [id].into_iter().chain(aliases).find_map(find) {
                Some(site) => drop(site_of.insert(id, site)),
                None => resolved.unknown.push(id.clone()),
            }
        }
        for ([a, b], &is_up) in &self.links {
            if let (Some(&a), Some(&b)) = (site_of.get(a), site_of.get(b))
                && is_up
                && a != b
            {
                resolved.up.insert([a.min(b), a.max(b)]);
            }
        }
        resolved.sites = site_of.into_values().collect();
        resolved
    }
}

/// Whether a name has the form `10.0.0.0/8` or `fd00::/64`.
fn is_prefix(name: &str) -> bool {
    let Some((address, bits)) = name.rsplit_once('/') else { return false };
    address.contains(['.', ':']) && bits.parse::<u8>().is_ok()
}
