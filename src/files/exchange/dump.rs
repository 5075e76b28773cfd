//! A routing daemon's link state for the whole mesh: NetJSON, OLSR's jsoninfo or txtinfo, or
//! batman-adv's vis.

mod netjson;
mod olsr;

use std::collections::{BTreeMap, BTreeSet, HashMap};

use anyhow::{Context, Result, bail};
use serde_json::Value;

use super::json::{each, name};
use super::raw::{Doubts, is_same_band};
use crate::model::network::{LinkIx, LinkSpec, Network, SiteIx, Status};

#[derive(Debug, Default)]
pub struct Dump {
    /// By their main names.
    pub nodes: BTreeMap<String, DumpNode>,
    /// By the sorted main names of their ends.
    pub links: BTreeMap<[String; 2], Vec<DumpLink>>,
    /// Whether it has only the links that routes use, so that a missing one may well be up.
    pub has_only_best_routes: bool,
    pub(super) doubts: Doubts,
}

#[derive(Debug, Default)]
pub struct DumpNode {
    pub aliases: Vec<String>,
    pub name: Option<String>,
    /// Longitude, latitude and height, as far as it gives them.
    pub coordinates: Vec<f64>,
    pub status: Status,
    /// Whether it announces a default route, or is marked as a gateway.
    pub is_gateway: bool,
    /// Whether it is no router, but a network behind one.
    pub is_prefix: bool,
}

#[derive(Debug)]
pub struct DumpLink {
    pub is_up: bool,
    pub spec: LinkSpec,
    /// Whether the dump gives its medium or its frequency.
    is_described: bool,
}

impl DumpLink {
    fn plain(is_up: bool) -> DumpLink {
        DumpLink { is_up, spec: LinkSpec::default(), is_described: false }
    }

    /// Whether nothing that it says rules out that it is the link with this spec.
    fn fits(&self, known: &LinkSpec) -> bool {
        let frequencies = self.spec.frequency_ghz.zip(known.frequency_ghz);
        self.spec.medium == known.medium
            && self.spec.id.as_ref().is_none_or(|id| *id == known.label())
            && frequencies.is_none_or(|(one, other)| is_same_band(one, other))
    }
}

/// A dump whose nodes have been matched to the network's sites.
#[derive(Debug, Default)]
pub struct Resolved {
    pub sites: BTreeSet<SiteIx>,
    /// The pairs of sites that have a link up between any of their addresses.
    pub up: BTreeSet<[SiteIx; 2]>,
    /// Whether each is up, for the pairs whose several links the dump tells apart.
    pub parallel: BTreeMap<LinkIx, bool>,
    /// The nodes that match no site.
    pub unknown: Vec<String>,
}

fn ends(link: &Value, keys: [&str; 2]) -> Result<[String; 2]> {
    let [a, b] = keys.map(|key| name(&link[key]).with_context(|| format!("a link has no {key}")));
    Ok([a?, b?])
}

fn is_default_route(prefix: &str) -> bool {
    ["0.0.0.0/0", "::/0", "0.0.0.0/0.0.0.0"].contains(&prefix)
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
            _ if value["topology"].is_array() => dump.read_jsoninfo(value)?,
            _ if value["vis"].is_array() => dump.read_batman(value)?,
            _ => bail!(
                "it is not a NetJSON NetworkGraph or NetworkCollection, \
                 OLSR jsoninfo with a topology, or batman-adv vis"
            ),
        }
        Ok(dump)
    }

    fn node(&mut self, id: String) -> &mut DumpNode {
        self.nodes.entry(id).or_default()
    }

    fn read_batman(&mut self, dump: &Value) -> Result<()> {
        let mut links = Vec::new();
        for node in each(&dump["vis"]) {
            let main = name(&node["primary"]).context("a node has no primary address")?;
            let neighbours =
                each(&node["neighbors"]).iter().filter_map(|link| name(&link["neighbor"]));
            links.extend(
                neighbours.map(|neighbour| ([main.clone(), neighbour], DumpLink::plain(true))),
            );
            self.node(main).aliases.extend(each(&node["secondary"]).iter().filter_map(name));
        }
        self.add_links(links);
        self.has_only_best_routes = true;
        Ok(())
    }

    /// An end may be the address of any of a node's interfaces.
    fn add_links(&mut self, links: Vec<([String; 2], DumpLink)>) {
        let aliases = self
            .unique_aliases()
            .flat_map(|(id, aliases)| aliases.into_iter().map(move |alias| (alias, id)));
        let no_nodes = aliases.filter(|(alias, _)| !self.nodes.contains_key(*alias));
        let owners: HashMap<String, String> =
            no_nodes.map(|(alias, id)| (alias.clone(), id.clone())).collect();
        for (ends, mut link) in links {
            let mut ends = ends.map(|end| owners.get(&end).cloned().unwrap_or(end));
            if !ends.is_sorted() {
                ends.reverse();
                link.spec = link.spec.reversed();
            }
            for (end, peer) in [(&ends[0], &ends[1]), (&ends[1], &ends[0])] {
                self.node(end.clone()).is_gateway |= link.is_up && is_default_route(peer);
            }
            if ends[0] == ends[1] {
                continue;
            }
            // A link is up if either of its directions is.
            let pair = self.links.entry(ends).or_default();
            match pair.iter_mut().find(|known| known.spec.label() == link.spec.label()) {
                Some(known) => known.is_up |= link.is_up,
                None => pair.push(link),
            }
        }
    }

    /// Lists each router with the aliases that belong to it alone. Real dumps sometimes give
    /// several nodes the same second address.
    pub(super) fn unique_aliases(&self) -> impl Iterator<Item = (&String, Vec<&String>)> {
        let mut owners: HashMap<&String, BTreeSet<&String>> = HashMap::new();
        for (id, node) in &self.nodes {
            for alias in &node.aliases {
                owners.entry(alias).or_default().insert(id);
            }
        }
        let routers = self.nodes.iter().filter(|(_, node)| !node.is_prefix);
        routers.map(move |(id, node)| {
            (id, node.aliases.iter().filter(|alias| owners[alias].len() == 1).collect())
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
        let mut pairs: BTreeMap<[SiteIx; 2], Vec<&DumpLink>> = BTreeMap::new();
        for ([a, b], links) in &self.links {
            if let (Some(&a), Some(&b)) = (site_of.get(a), site_of.get(b))
                && a != b
            {
                pairs.entry([a.min(b), a.max(b)]).or_default().extend(links);
            }
        }
        for (&ends, listed) in pairs.iter().filter(|(_, listed)| listed.iter().any(|one| one.is_up))
        {
            resolved.up.insert(ends);
            resolved.parallel.extend(tell_apart(network, ends, listed).into_iter().flatten());
        }
        resolved.sites = site_of.into_values().collect();
        resolved
    }
}

/// The state of each of a pair's several links, if every listed link fits exactly one of them.
fn tell_apart(
    network: &Network,
    [a, b]: [SiteIx; 2],
    listed: &[&DumpLink],
) -> Option<BTreeMap<LinkIx, bool>> {
    let pair = network.links_between(a, b);
    if pair.len() < 2 || !listed.iter().any(|link| link.is_described) {
        return None;
    }
    let mut states: BTreeMap<LinkIx, bool> = pair.iter().map(|&link| (link, false)).collect();
    for link in listed {
        let mut fitting = pair.iter().filter(|&&known| link.fits(&network.links()[known].spec));
        let (Some(&only), None) = (fitting.next(), fitting.next()) else { return None };
        *states.entry(only).or_default() |= link.is_up;
    }
    Some(states)
}
