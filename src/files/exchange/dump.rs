//! A routing daemon's view of the whole mesh: NetJSON, OLSR's jsoninfo, or batman-adv's vis.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use anyhow::{Context, Result, bail};
use serde_json::Value;

use super::json::{each, name};
use crate::model::network::{Network, SiteIx};

/// OLSR's cost for a link that is broken.
const BROKEN: f64 = 4_194_304.0;

#[derive(Debug, Default)]
pub struct Dump {
    /// Each node's main name, with its others.
    pub nodes: BTreeMap<String, Vec<String>>,
    /// Those that stand for a network behind a router.
    pub prefixes: BTreeSet<String>,
    /// By main names in order, with whether it is up.
    pub links: BTreeMap<[String; 2], bool>,
}

/// A dump in the network's terms.
#[derive(Debug, Default)]
pub struct Resolved {
    pub sites: BTreeSet<SiteIx>,
    /// The pairs with a link that is up, over any address.
    pub up: BTreeSet<[SiteIx; 2]>,
    /// Nodes that are no site's id or alias.
    pub unknown: Vec<String>,
}

impl Dump {
    pub fn read(value: &Value) -> Result<Dump> {
        let mut dump = Dump::default();
        match value["type"].as_str() {
            Some("NetworkGraph") => dump.graph(value)?,
            Some("NetworkCollection") => each(&value["collection"])
                .iter()
                .filter(|item| item["type"] == "NetworkGraph")
                .try_for_each(|graph| dump.graph(graph))?,
            _ if value["topology"].is_array() => dump.olsr(value)?,
            _ if value["vis"].is_array() => dump.batman(value)?,
            _ => bail!(
                "it is not a NetJSON NetworkGraph or NetworkCollection, OLSR jsoninfo with a topology, or batman-adv vis"
            ),
        }
        Ok(dump)
    }

    fn node(&mut self, id: String, others: impl IntoIterator<Item = String>) {
        self.nodes.entry(id).or_default().extend(others);
    }

    fn link(&mut self, mut ends: [String; 2], is_up: bool) {
        ends.sort();
        ends.iter().for_each(|end| self.node(end.clone(), []));
        if ends[0] != ends[1] {
            *self.links.entry(ends).or_default() |= is_up;
        }
    }

    fn ends(link: &Value, keys: [&str; 2]) -> Result<[String; 2]> {
        let [a, b] =
            keys.map(|key| name(&link[key]).with_context(|| format!("a link has no {key}")));
        Ok([a?, b?])
    }

    fn graph(&mut self, graph: &Value) -> Result<()> {
        for node in each(&graph["nodes"]) {
            let (id, about) = (name(&node["id"]).context("a node has no id")?, &node["properties"]);
            // OLSRv2 lists each network that a router announces as a node of its own.
            let is_prefix = id.rsplit_once('/').is_some_and(|(address, bits)| {
                address.contains(['.', ':']) && bits.parse::<u8>().is_ok()
            });
            if is_prefix || matches!(about["type"].as_str(), Some("attached" | "lan")) {
                self.prefixes.insert(id.clone());
            }
            let others = each(&node["local_addresses"]).iter().chain([
                &about["router_addr"],
                &node["label"],
                &about["dualstack_id"],
                &about["dualstack_addr"],
            ]);
            let others: Vec<String> =
                others.filter_map(name).filter(|_| !self.prefixes.contains(&id)).collect();
            self.node(id, others);
        }
        for link in graph["links"].as_array().context("the graph has no list of links")? {
            self.link(
                Dump::ends(link, ["source", "target"])?,
                link["properties"]["status"] != "down",
            );
        }
        Ok(())
    }

    fn olsr(&mut self, dump: &Value) -> Result<()> {
        for entry in each(&dump["mid"]) {
            if let Some(main) = name(&entry["main"]["ipAddress"]).or(name(&entry["ipAddress"])) {
                self.node(
                    main,
                    each(&entry["aliases"]).iter().filter_map(|alias| name(&alias["ipAddress"])),
                );
            }
        }
        let is_up = |link: &Value| link["tcEdgeCost"].as_f64().is_some_and(|cost| cost < BROKEN);
        let links = each(&dump["topology"])
            .iter()
            .map(|link| Ok((Dump::ends(link, ["lastHopIP", "destinationIP"])?, is_up(link))));
        self.link_by_any_address(links.collect::<Result<_>>()?);
        Ok(())
    }

    fn batman(&mut self, dump: &Value) -> Result<()> {
        let mut links = Vec::new();
        for node in each(&dump["vis"]) {
            let main = name(&node["primary"]).context("a node has no primary address")?;
            links.extend(
                each(&node["neighbors"])
                    .iter()
                    .filter_map(|link| Some(([main.clone(), name(&link["neighbor"])?], true))),
            );
            self.node(main, each(&node["secondary"]).iter().filter_map(name));
        }
        self.link_by_any_address(links);
        Ok(())
    }

    fn link_by_any_address(&mut self, links: Vec<([String; 2], bool)>) {
        let main: HashMap<String, String> = self
            .nodes
            .iter()
            .flat_map(|(id, others)| others.iter().map(|other| (other.clone(), id.clone())))
            .collect();
        for (ends, is_up) in links {
            self.link(ends.map(|end| main.get(&end).cloned().unwrap_or(end)), is_up);
        }
    }

    /// The names that belong to one node alone. Dumps do give several the same second address.
    pub(super) fn own_names(&self) -> impl Iterator<Item = (&String, Vec<&String>)> {
        let mut claims: HashMap<&String, BTreeSet<&String>> = HashMap::new();
        for (id, other) in
            self.nodes.iter().flat_map(|(id, others)| others.iter().map(move |other| (id, other)))
        {
            claims.entry(other).or_default().insert(id);
        }
        let routers = self.nodes.iter().filter(|(id, _)| !self.prefixes.contains(*id));
        routers.map(move |(id, others)| {
            (id, others.iter().filter(|other| claims[other].len() == 1).collect())
        })
    }

    /// A node is a site if one of its names is the site's id or alias, in any letter case.
    pub fn resolve(&self, network: &Network) -> Resolved {
        let sites = network.sites().iter().zip(network.site_ixs());
        let known: HashMap<String, SiteIx> = sites
            .flat_map(|(site, ix)| {
                site.aliases.iter().chain([&site.id]).map(move |name| (name.to_lowercase(), ix))
            })
            .collect();
        let find =
            |name: &String| network.find(name).or_else(|| known.get(&name.to_lowercase()).copied());
        let (mut resolved, mut site_of) = (Resolved::default(), HashMap::new());
        for (id, others) in self.own_names() {
            match [id].into_iter().chain(others).find_map(find) {
                Some(site) => drop(site_of.insert(id, site)),
                None => resolved.unknown.push(id.clone()),
            }
        }
        let up = self
            .links
            .iter()
            .filter(|link| *link.1)
            .filter_map(|([a, b], _)| Some([*site_of.get(a)?, *site_of.get(b)?]));
        resolved.up = up.filter(|[a, b]| a != b).map(|[a, b]| [a.min(b), a.max(b)]).collect();
        resolved.sites = site_of.into_values().collect();
        resolved
    }
}
