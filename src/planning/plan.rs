//! A plan as users and the history see it.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::alignment::route_cost;
use super::problem::{Problem, Role};
use super::reasons::Reasons;
use super::routing::TrafficModel;
use super::{Aligned, Alignment, LinkSetup, Proof, Strategy, side_by_side};
use crate::model::geo::Aim;
use crate::model::graph::{Blocks, Connectivity, Mesh, Roots};
use crate::model::network::{LinkIx, LinkKey, Medium, Network, SiteIx};
use crate::model::units::{Db, Mbps, Metres, counted, round};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Plan {
    pub strategy: Strategy,
    /// Of the radar map that it was made for.
    pub map_time: Option<Timestamp>,
    /// Of its links, apart from those to sites that are down.
    #[serde(flatten)]
    pub connectivity: Connectivity,
    /// Of those links that are expected to stay up.
    pub forecast: Connectivity,
    /// Sites that had no path and did not report when it was made.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub sites_down: Vec<String>,
    /// The sum over demands of Mbit/s times the cost in dB of their path.
    pub cost: f64,
    /// Weighted by demand.
    pub mean_hops: Option<f64>,
    /// By Kleinrock's formula. `None` if a link is full.
    pub mean_delay_ms: Option<f64>,
    pub overload_mbps: Mbps,
    /// From the `exact` strategy.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub proof: Option<Proof>,
    pub links: Vec<PlannedLink>,
    /// Links in force that it gives up.
    pub dropped: Vec<DroppedLink>,
    /// Sites that cannot serve the links that it gives them.
    pub short_of_radios: Vec<Shortage>,
    /// Pairs of links that disturb each other and found no different channels.
    pub channel_conflicts: Vec<[LinkKey; 2]>,
    pub notes: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct PlannedLink {
    pub a: String,
    pub b: String,
    /// Only where the pair has several links.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub id: Option<String>,
    #[serde(default)]
    pub medium: Medium,
    /// Only where the files give the link a frequency of its own.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub frequency_ghz: Option<f64>,
    /// The names of the sector radios at `a` and at `b`, if either end has one.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub sectors: Vec<Option<String>>,
    /// `None` where the radar has no data for any of the path.
    pub attenuation_db: Option<Db>,
    /// Exceeded in a tenth of the scenarios.
    pub pessimistic_db: Db,
    #[serde(flatten)]
    pub setup: LinkSetup,
    /// At `a` and at `b`.
    pub aims: [Aim; 2],
    pub length_m: Metres,
    pub margin_db: Option<Db>,
    pub capacity_mbps: Mbps,
    pub load_mbps: Mbps,
    /// Whether it is not in force yet.
    pub new: bool,
    pub reason: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct DroppedLink {
    pub a: String,
    pub b: String,
    /// Only where the pair has several links.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub id: Option<String>,
    /// For the time until it can be dropped.
    pub route_cost: u32,
    pub reason: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Shortage {
    pub site: String,
    pub radios: usize,
    pub needed: usize,
}

impl PlannedLink {
    pub fn key(&self) -> LinkKey {
        LinkKey::new([self.a.clone(), self.b.clone()], self.id.clone())
    }

    pub fn find_in(&self, network: &Network) -> Option<LinkIx> {
        network.find_link([&self.a, &self.b], self.id.as_deref())
    }
}

impl DroppedLink {
    pub fn key(&self) -> LinkKey {
        LinkKey::new([self.a.clone(), self.b.clone()], self.id.clone())
    }
}

impl Plan {
    /// The first of `ends` is the id that sorts first.
    pub fn has_link(&self, ends: [&str; 2], id: Option<&str>) -> bool {
        self.link(ends, id).is_some()
    }

    pub fn link(&self, ends: [&str; 2], id: Option<&str>) -> Option<&PlannedLink> {
        let first = self.links.partition_point(|link| [link.a.as_str(), link.b.as_str()] < ends);
        let mut of_pair = self.links[first..].iter().take_while(|link| [&link.a, &link.b] == ends);
        of_pair.find(|link| id.is_none() || link.id.as_deref() == id)
    }

    /// Its links, as far as the network still has them.
    pub fn alignment(&self, network: &Network) -> Alignment {
        self.links.iter().filter_map(|link| Some((link.find_in(network)?, link.setup))).collect()
    }

    /// The routing costs of the links that it drops.
    pub fn leaving_costs(&self, network: &Network) -> BTreeMap<LinkIx, u32> {
        self.dropped
            .iter()
            .filter_map(|link| Some((network.find_key(&link.key())?, link.route_cost)))
            .collect()
    }

    /// Whether the two differ only in what they started from.
    pub fn is_equivalent_to(&self, other: &Plan) -> bool {
        let gist = |link: &PlannedLink| {
            let LinkSetup { channel, route_cost, .. } = link.setup;
            (link.key(), link.attenuation_db, channel, route_cost, link.aims)
        };
        (self.strategy, self.map_time, &self.connectivity, &self.forecast, &self.notes)
            == (other.strategy, other.map_time, &other.connectivity, &other.forecast, &other.notes)
            && self.links.iter().map(gist).eq(other.links.iter().map(gist))
    }

    pub(super) fn describe(problem: &Problem, aligned: &Aligned) -> Plan {
        let network = problem.network;
        let mesh = Mesh::new(network, aligned.links());
        let has_live_ends = |link: &LinkIx| {
            !network.links()[*link].ends().iter().any(|end| problem.rules.down.contains(end))
        };
        let live = Mesh::new(network, aligned.links().filter(has_live_ends));
        let usable =
            Mesh::new(network, live.links().filter(|&l| problem.outlook.links[l].usable()));
        let mut traffic_model = TrafficModel::new(problem, &network.gateways());
        let traffic = traffic_model.route(&mesh);
        let reasons = Reasons::new(problem, &aligned.alignment, &mesh, &traffic_model);

        let planned = |(&ix, &setup): (&LinkIx, &LinkSetup)| {
            let ([a, b], link, outlook) =
                (network.ids(ix), &network.links()[ix], &problem.outlook.links[ix]);
            let sectors = link.ends().map(|end| network.sector_name(ix, end).map(String::from));
            PlannedLink {
                a,
                b,
                id: link.id(),
                medium: link.spec.medium,
                frequency_ghz: link.spec.frequency_ghz,
                sectors: if sectors == [None, None] { Vec::new() } else { sectors.into() },
                attenuation_db: outlook.seen.map(|loss| Db(round(loss.0, 3))),
                pessimistic_db: Db(round(outlook.pessimistic_fade.0, 1)),
                setup,
                aims: link.line.aims.map(Aim::rounded),
                length_m: Metres(round(link.line.length.0, 1)),
                margin_db: outlook.margin.map(|margin| Db(round(margin.0, 1))),
                capacity_mbps: outlook.capacity,
                load_mbps: Mbps(round(traffic_model.load(ix), 2)),
                new: !problem.is_in_force[ix],
                reason: reasons.of(ix),
            }
        };
        let dropped = problem.in_force.keys().filter(|&&link| !mesh.has(link)).map(|&link| {
            let [a, b] = network.ids(link);
            DroppedLink {
                a,
                b,
                id: network.links()[link].id(),
                route_cost: route_cost(problem, link),
                reason: reasons.of(link),
            }
        });
        let shortages = problem.sites().filter_map(|site| {
            let radio =
                |link: LinkIx| aligned.alignment[&link].radios[network.links()[link].side(site)];
            let is_held = |link: LinkIx| problem.is_required(link) && problem.is_in_force[link];
            let movable = mesh.radio_links_at(site).filter(|&link| !is_held(link));
            let needed = movable.map(|link| radio(link) + 1).max()?.max(mesh.radios_in_use(site));
            let radios = problem.radios[site];
            (needed > radios).then(|| Shortage { site: network.id(site).into(), radios, needed })
        });
        let (links, (connectivity, forecast, limits)) = side_by_side(
            network,
            || aligned.alignment.iter().map(planned).collect(),
            || (Connectivity::of(&live), Connectivity::of(&usable), limits(problem, &mesh)),
        );
        Plan {
            strategy: problem.settings.strategy,
            map_time: problem.outlook.map_time,
            connectivity,
            sites_down: problem.rules.down.iter().map(|&site| network.id(site).into()).collect(),
            forecast,
            cost: round(traffic.cost, 3),
            mean_hops: (traffic.carried_mbps > 0.0)
                .then(|| round(traffic.hops / traffic.carried_mbps, 3)),
            mean_delay_ms: traffic_model.mean_delay_ms(&traffic).map(|delay| round(delay, 6)),
            proof: aligned.proof.clone(),
            overload_mbps: Mbps(round(traffic.overload_mbps, 2)),
            links,
            dropped: dropped.collect(),
            short_of_radios: shortages.collect(),
            channel_conflicts: aligned
                .conflicts
                .iter()
                .map(|pair| pair.map(|l| network.key(l)))
                .collect(),
            notes: [limits, aligned.notes.clone()].concat(),
        }
    }
}

/// What held the plan back, where the user can do something about it.
fn limits(problem: &Problem, mesh: &Mesh) -> Vec<String> {
    let network = problem.network;
    let mut notes = Vec::new();
    let roots = Roots::gateways(network);
    let (planned, possible) = (Blocks::of(mesh, &roots), Blocks::of(&problem.candidates(), &roots));
    let count = |test: &dyn Fn(SiteIx) -> bool| problem.sites().filter(|&site| test(site)).count();
    let is_down = |site: SiteIx| problem.rules.down.contains(&site);
    let no_path =
        count(&|site| !planned.reaches(site) && !possible.reaches(site) && !is_down(site));
    let no_radio = count(&|site| !planned.reaches(site) && possible.reaches(site));
    let no_second = count(&|site| planned.reaches(site) && possible.weak_points(site) > Some(0));
    if roots.sites().is_empty() {
        notes.push("No site is a gateway, so every site counts as unreachable. Mark one in the gateway column.".into());
    } else if no_path > 0 {
        notes.push(format!(
            "No candidate links lead from {} to a gateway.",
            counted(no_path, "site")
        ));
    }
    if let Some(&site) = problem.rules.down.first() {
        notes.push(format!(
            "No path leads to {} that stopped reporting, such as {}. An antenna stays aimed for the return.",
            counted(problem.rules.down.len(), "site"),
            network.id(site)
        ));
    }
    if no_radio > 0 && problem.settings.strategy == Strategy::Resilient {
        let unstated = network.sites().iter().all(|site| site.radios.is_none())
            && problem.rules.radios.is_none();
        let hint = match unstated {
            true => {
                " The files give no radio counts, so a site has four, or one for each installed link: if the listed links are all up today, give --installed; otherwise add a radios column, and a sector_radios column for hubs."
            }
            false => "",
        };
        notes.push(format!(
            "For lack of free radios on the way, no path was found for {}.{hint}",
            counted(no_radio, "site")
        ));
    }
    if no_second > 0 {
        notes.push(format!(
            "No choice of links gives {} a second path.",
            counted(no_second, "site")
        ));
    }
    let blind = mesh.links().filter(|&link| problem.outlook.links[link].unknown > 1e-6).count();
    if blind > 0 {
        notes.push(format!(
            "The radar has no data for all or part of {}; rain is assumed there.",
            counted(blind, "link")
        ));
    }
    for &link in &problem.rules.pinned {
        if let Role::Excluded(why) = problem.roles[link] {
            notes.push(format!("Pinned link {} is left out: {why}.", network.name(link)));
        }
    }
    for &link in &problem.rules.forbidden {
        if let Role::Required(why) = problem.roles[link] {
            notes.push(format!(
                "Forbidden link {} stays, and nothing relies on it: {why}.",
                network.name(link)
            ));
        }
    }
    notes
}
