//! Reads the jsoninfo and txtinfo plugins of olsrd.

use anyhow::{Result, bail};
use serde_json::Value;

use super::{Dump, DumpLink, ends, is_default_route};
use crate::files::exchange::json::{each, name};

/// The cost of a broken link in olsrd's own unit, which is a 1024th of an ETX, and as an ETX. Older
/// versions write the first unit, and newer ones the second.
pub const BROKEN_COST: f64 = 4_194_304.0;
pub const BROKEN_ETX: f64 = 4_096.0;

/// An ETX is the inverse of the product of the two link qualities, which tells a cost's unit.
fn is_up(cost: f64, qualities: [Option<f64>; 2]) -> bool {
    let delivery = qualities[0].zip(qualities[1]).map_or(0.0, |(there, back)| there * back);
    let is_in_own_unit = cost * delivery > 100.0;
    cost < if is_in_own_unit { BROKEN_COST } else { BROKEN_ETX }
}

impl Dump {
    pub(super) fn read_jsoninfo(&mut self, dump: &Value) -> Result<()> {
        for entry in each(&dump["mid"]) {
            if let Some(main) = name(&entry["main"]["ipAddress"]).or(name(&entry["ipAddress"])) {
                let aliases =
                    each(&entry["aliases"]).iter().filter_map(|alias| name(&alias["ipAddress"]));
                self.node(main).aliases.extend(aliases);
            }
        }
        let link = |link: &Value| {
            let qualities = ["linkQuality", "neighborLinkQuality"].map(|key| link[key].as_f64());
            let is_up = link["tcEdgeCost"].as_f64().is_some_and(|cost| is_up(cost, qualities));
            Ok((ends(link, ["lastHopIP", "destinationIP"])?, DumpLink::plain(is_up)))
        };
        self.add_links(each(&dump["topology"]).iter().map(link).collect::<Result<_>>()?);
        for network in each(&dump["hna"]) {
            let prefix = [&network["destination"], &network["genmask"]]
                .map(|part| name(part).unwrap_or_default());
            self.announce(&prefix.join("/"), &name(&network["gateway"]).unwrap_or_default());
        }
        Ok(())
    }

    fn announce(&mut self, prefix: &str, router: &str) {
        if is_default_route(prefix) {
            let is_router = |id: &String, aliases: &[String]| {
                id == router || aliases.iter().any(|alias| alias == router)
            };
            for (_, node) in self.nodes.iter_mut().filter(|(id, node)| is_router(id, &node.aliases))
            {
                node.is_gateway = true;
            }
        }
    }

    pub fn is_txtinfo(text: &str) -> bool {
        text.lines().any(|line| line.trim() == "Table: Topology")
    }

    pub fn read_txtinfo(text: &str) -> Result<Dump> {
        let mut dump = Dump::default();
        for row in txtinfo_rows(text, "MID") {
            let aliases = row[1..].iter().flat_map(|cell| cell.split(';'));
            // Newer versions put each address's validity after it, in a cell of its own.
            let addresses = aliases.filter(|alias| alias.parse::<std::net::IpAddr>().is_ok());
            dump.node(row[0].into()).aliases.extend(addresses.map(String::from));
        }
        let mut links = Vec::new();
        for row in txtinfo_rows(text, "Topology") {
            let [destination, last_hop, there, back, cost, ..] = row[..] else {
                bail!("a row of the table Topology has {} cells, and needs 5", row.len());
            };
            // The cost is always an ETX here, or else the word INFINITE.
            let is_up = cost.parse().is_ok_and(|etx: f64| etx < BROKEN_ETX)
                && [there, back].iter().all(|quality| quality.parse() != Ok(0.0));
            links.push(([last_hop.into(), destination.into()], DumpLink::plain(is_up)));
        }
        dump.add_links(links);
        for row in txtinfo_rows(text, "HNA") {
            match row[..] {
                // Old versions give the netmask a cell of its own.
                [network, mask, router, ..] if mask == "0.0.0.0" || mask == "0" => {
                    dump.announce(&format!("{network}/{mask}"), router)
                }
                [prefix, router, ..] => dump.announce(prefix, router),
                _ => {}
            }
        }
        Ok(dump)
    }
}

/// The rows under a table's heading, up to the next empty line.
fn txtinfo_rows<'a>(text: &'a str, table: &'a str) -> impl Iterator<Item = Vec<&'a str>> {
    let lines =
        text.lines().skip_while(move |line| line.trim().strip_prefix("Table: ") != Some(table));
    let rows =
        lines.skip(2).take_while(|line| !line.trim().is_empty() && !line.starts_with("Table:"));
    rows.map(|line| line.split_whitespace().collect())
}
