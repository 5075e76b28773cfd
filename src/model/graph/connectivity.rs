//! The state of a mesh, as users see it.

use std::fmt;

use petgraph::algo::articulation_points::articulation_points;
use petgraph::algo::bridges;
use petgraph::graph::{NodeIndex, UnGraph};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Mesh, Paths, hidden_risks};
use crate::model::network::{LinkIx, SectorIx, SiteIx};
use crate::model::units::counted;

/// From best to worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum State {
    Redundant,
    AtRisk,
    Disconnected,
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            State::Redundant => "redundant",
            State::AtRisk => "at risk",
            State::Disconnected => "disconnected",
        })
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[schema(as = Verdict)]
pub struct Connectivity {
    pub state: State,
    pub cut_sites: Vec<String>,
    pub bridges: Vec<[String; 2]>,
    pub unreachable: Vec<String>,
    /// The sector radios whose failure would split the mesh, each as its site and its name.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub cut_sectors: Vec<[String; 2]>,
    /// The sites whose second path is a tunnel, which may fail together with their first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub protected_by_tunnels: Vec<String>,
}

/// The state and the counts of faults, in one line.
impl fmt::Display for Connectivity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let counts = [
            (self.unreachable.len(), "unreachable site"),
            (self.cut_sites.len(), "cut site"),
            (self.bridges.len(), "bridge"),
            (self.cut_sectors.len(), "cut sector"),
        ];
        let faults: Vec<String> = counts
            .iter()
            .filter(|(count, _)| *count > 0)
            .map(|(count, noun)| counted(*count, noun))
            .collect();
        match faults.is_empty() {
            true => write!(f, "{}", self.state),
            false => write!(f, "{} ({})", self.state, faults.join(", ")),
        }
    }
}

impl Connectivity {
    /// Uses petgraph rather than [`super::Blocks`], so that each can check the other.
    pub fn of(mesh: &Mesh) -> Connectivity {
        let network = mesh.network();
        let sites = network.sites().len();
        let gateways = network.gateways();
        let paths = Paths::hops(mesh, &gateways);
        let reached = |site: SiteIx| paths.distance(site).is_some();

        // The node after the last site is the outside, which joins the gateways.
        let node = |site: SiteIx| NodeIndex::new(site.index());
        let mut graph = UnGraph::<(), Option<LinkIx>>::default();
        for _ in 0..=sites {
            graph.add_node(());
        }
        // petgraph takes parallel edges for bridges. So they become one edge, which names no link.
        let links: Vec<LinkIx> = mesh.links().collect();
        let ends = |link: &LinkIx| network.links()[*link].ends();
        for pair in links.chunk_by(|one, other| ends(one) == ends(other)) {
            let [a, b] = ends(&pair[0]);
            if reached(a) {
                graph.add_edge(node(a), node(b), (pair.len() == 1).then_some(pair[0]));
            }
        }
        if gateways.len() > 1 {
            for &gateway in &gateways {
                graph.add_edge(node(gateway), NodeIndex::new(sites), None);
            }
        }
        let cuts = articulation_points(&graph).into_iter().map(NodeIndex::index);
        Connectivity::from_indexes(
            mesh,
            cuts.filter(|&site| site < sites).map(SiteIx::new).collect(),
            bridges(&graph).filter_map(|edge| *edge.weight()).collect(),
            network.site_ixs().filter(|&site| !reached(site)).collect(),
        )
    }

    /// Builds the result from indexes, which may be in any order. `unreachable` must be sorted.
    pub fn from_indexes(
        mesh: &Mesh,
        mut cut_sites: Vec<SiteIx>,
        mut bridges: Vec<LinkIx>,
        unreachable: Vec<SiteIx>,
    ) -> Connectivity {
        cut_sites.sort_unstable();
        cut_sites.dedup();
        bridges.sort_unstable();
        let cut_sectors = hidden_risks::cut_sectors(mesh);
        let is_protected = cut_sites.is_empty() && bridges.is_empty() && cut_sectors.is_empty();
        let state = match (unreachable.is_empty(), is_protected) {
            (false, _) => State::Disconnected,
            (true, false) => State::AtRisk,
            (true, true) => State::Redundant,
        };
        let network = mesh.network();
        let ids =
            |sites: Vec<SiteIx>| sites.into_iter().map(|s| network.id(s).to_owned()).collect();
        let sector = |sector: SectorIx| {
            let sector = &network.sectors()[sector];
            [network.id(sector.site).into(), sector.name.clone()]
        };
        Connectivity {
            state,
            cut_sectors: cut_sectors.into_iter().map(sector).collect(),
            protected_by_tunnels: ids(hidden_risks::protected_by_tunnels(mesh)),
            cut_sites: ids(cut_sites),
            bridges: bridges.into_iter().map(|link| network.ids(link)).collect(),
            unreachable: ids(unreachable),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::graph::{Blocks, Roots};
    use crate::model::network::{LinkSpec, Network};
    use crate::testing::{
        brute_force_connectivity, check_property, floor_sites, generated, mixed_network, networks,
    };
    use proptest::prop_oneof;

    #[test]
    fn both_searches_agree_with_removing_each_site_and_link_in_turn() {
        let mut bridges = 0;
        let mixed = generated(|rng| mixed_network(rng, 7));
        check_property(700, prop_oneof![networks(1..11, 0..4, 0.0..5.0), mixed], |network| {
            let mesh = Mesh::new(&network, network.link_ixs());
            let expected = brute_force_connectivity(&mesh);
            assert_eq!(Connectivity::of(&mesh), expected);

            let blocks = Blocks::of(&mesh, &Roots::gateways(&network));
            let found = Connectivity::from_indexes(
                &mesh,
                blocks.cuts().map(|(site, _)| site).collect(),
                blocks.bridges().map(|(link, _)| link).collect(),
                network.site_ixs().filter(|&site| !blocks.reaches(site)).collect(),
            );
            assert_eq!(found, expected);
            for (link, behind) in blocks.bridges() {
                let without = Mesh::new(&network, mesh.links().filter(|&other| other != link));
                let lost = brute_force_connectivity(&without).unreachable.len();
                assert_eq!(behind.len(), lost - expected.unreachable.len());
                bridges += 1;
            }
        });
        assert!(bridges > 100, "only {bridges} bridges were checked");
    }

    #[test]
    fn a_long_chain_does_not_overflow_the_stack() {
        let points: Vec<_> = (0..50_000).map(|x| [f64::from(x), 0.0]).collect();
        let links = (1..points.len()).map(|site| (site - 1, site, LinkSpec::default()));
        let network =
            Network::new(floor_sites(&points)).unwrap().with_numbered_links(links).unwrap();
        let mesh = Mesh::new(&network, network.link_ixs());
        assert_eq!(Connectivity::of(&mesh).cut_sites.len(), 49_998);
        assert_eq!(Blocks::of(&mesh, &Roots::gateways(&network)).bridges().count(), 49_999);
    }
}
