use fastrand::Rng;

use super::*;
use crate::model::geo::Point;
use crate::model::graph::{Connectivity, Paths, State};
use crate::model::network::{LinkSpec, Network, Site, SiteIx};
use crate::model::units::Mbps;
use crate::planning::Strategy;
use crate::planning::testing::{Case, modified};
use crate::testing::{
    brute_force_connectivity, check_property, floor_sites, generated, networks, random_network,
};

/// Sites within 1 km of each other are candidates.
fn unit_disk(points: &[Point], gateways: usize) -> Network {
    let mut sites = floor_sites(points);
    sites.iter_mut().take(gateways).for_each(|site| site.gateway = true);
    let bare = Network::new(sites).unwrap();
    let pairs = (0..points.len()).flat_map(|a| (0..a).map(move |b| (a, b, LinkSpec::default())));
    bare.clone()
        .with_numbered_links(
            pairs.filter(|&(a, b, _)| bare.sightline(a.into(), b.into()).length.0 <= 1000.0),
        )
        .unwrap()
}

/// With no radio to spare for augmentation.
fn first_phase(network: &Network, strategy: Strategy) -> Mesh<'_> {
    let mut case = Case::new(network.clone(), strategy);
    case.rules.radios = Some(1);
    Mesh::new(network, case.plan().1.into_keys())
}

#[test]
fn on_any_graph_both_keep_exactly_the_connectivity_that_the_candidates_have() {
    let mixed_capacities = generated(|rng| {
        let (sites, gateways) = (rng.usize(1..26), rng.usize(1..4));
        let mean_degree = 1.5 + 5.0 * rng.f64();
        let network = random_network(rng, sites, gateways, mean_degree / sites as f64);
        let set_capacity = |link: &mut LinkSpec, rng: &mut Rng| {
            link.capacity = Some(Mbps(f64::from(rng.u8(1..3))));
        };
        modified(&network, rng, |_, _| {}, set_capacity)
    });
    check_property(500, mixed_capacities, |network| {
        let expected = brute_force_connectivity(&Mesh::new(&network, network.link_ixs()));
        for strategy in [Strategy::Bba, Strategy::Sra] {
            assert_eq!(Connectivity::of(&first_phase(&network, strategy)), expected, "{strategy}");
        }
    });
}

#[test]
fn on_unit_disk_graphs_the_degree_bounds_hold_and_sra_needs_fewer_links() {
    let unit_disk_graphs = generated(|rng| {
        let side = 2000.0 + 2500.0 * rng.f64();
        let points: Vec<Point> = (0..50).map(|_| [rng.f64() * side, rng.f64() * side]).collect();
        unit_disk(&points, rng.usize(1..4))
    });
    let (mut bba_links, mut sra_links, mut redundant) = (0, 0, 0);
    check_property(150, unit_disk_graphs, |network| {
        let [bba, sra] =
            [Strategy::Bba, Strategy::Sra].map(|strategy| first_phase(&network, strategy));
        assert!(bba.max_degree() <= 10);
        if Connectivity::of(&sra).state == State::Redundant {
            assert!(sra.max_degree() <= 6);
            redundant += 1;
        }
        bba_links += bba.links().count();
        sra_links += sra.links().count();
    });
    assert!(redundant > 50, "only {redundant} meshes were redundant");
    assert!(sra_links < bba_links);
}

#[test]
fn the_papers_worst_case_for_edge_connectivity_takes_ten_radios() {
    let rim = (0..10)
        .map(|at| f64::from(at / 2 * 72 + at % 2).to_radians())
        .map(|angle| [990.0 * angle.sin(), 990.0 * angle.cos()]);
    let network = unit_disk(&[[0.0, 0.0]].into_iter().chain(rim).collect::<Vec<_>>(), 1);
    let (plan, _) = Case::new(network, Strategy::Bba).plan();
    assert_eq!((plan.short_of_radios[0].needed, plan.connectivity.bridges.len()), (10, 0));
}

#[test]
fn slow_links_are_used_only_where_the_connectivity_asked_for_needs_them() {
    // Two fast triangles share site 2. Only the slow link leads round it.
    let pairs = [(0, 1), (0, 2), (1, 2), (2, 3), (2, 4), (3, 4), (1, 3)];
    let links = pairs.map(|(a, b)| {
        (
            a,
            b,
            LinkSpec {
                capacity: Some(Mbps(if (a, b) == (1, 3) { 1.0 } else { 100.0 })),
                ..LinkSpec::default()
            },
        )
    });
    let network =
        random_network(&mut Rng::with_seed(0), 5, 1, 0.0).with_numbered_links(links).unwrap();
    for (connectivity, is_used) in [(Redundancy::Node, true), (Redundancy::Edge, false)] {
        let mut case = Case::new(network.clone(), Strategy::Bba);
        (case.settings.connectivity, case.rules.radios) = (connectivity, Some(1));
        assert_eq!(case.plan().0.has_link(["s00001", "s00003"], None), is_used);
    }
}

#[test]
fn augmentation_stops_only_when_no_spare_radio_would_save_a_hop() {
    let mut checked = 0;
    check_property(30, networks(12..21, 2..3, 5.0..7.0), |network| {
        let mesh =
            Mesh::new(&network, Case::new(network.clone(), Strategy::Sra).plan().1.into_keys());
        let paths = Paths::hops(&mesh, &network.gateways());
        let has_spare_radio = |&site: &SiteIx| mesh.degree(site) < Site::DEFAULT_RADIOS;
        for link in network.links().iter().filter(|link| link.ends().iter().all(has_spare_radio)) {
            let [a, b] = link.ends().map(|end| paths.distance(end).unwrap_or(0));
            assert!(a.abs_diff(b) <= 1);
            checked += 1;
        }
    });
    assert!(checked > 100, "only {checked} links had radios to spare");
}

#[test]
fn a_long_ladder_does_not_overflow_the_stack() {
    let points: Vec<Point> =
        (0..30_000).map(|at| [f64::from(at) * 100.0, f64::from(at % 2) * 100.0]).collect();
    let links = (1..points.len())
        .flat_map(|a| (a.saturating_sub(2)..a).map(move |b| (a, b, LinkSpec::default())));
    let network = Network::new(floor_sites(&points)).unwrap().with_numbered_links(links).unwrap();
    assert_eq!(Connectivity::of(&first_phase(&network, Strategy::Sra)).state, State::Redundant);
}
