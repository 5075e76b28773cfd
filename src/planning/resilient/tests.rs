use fastrand::Rng;

use crate::model::geo::distance;
use crate::model::graph::{Connectivity, Mesh, State};
use crate::model::network::{AzimuthRange, LinkIx, LinkSpec, Network, SiteIx};
use crate::model::radio::Lengths;
use crate::model::units::{Db, Mbps, Metres};
use crate::planning::settings::Routing;
use crate::planning::testing::*;
use crate::planning::{Strategy, check, plan_around};
use crate::testing::{check_property, equipment, floor_sites, generated, networks};
use crate::weather::outlook::Scenarios;

fn links(case: &Case) -> Vec<[usize; 2]> {
    case.plan()
        .1
        .into_keys()
        .map(|link| case.network.links()[link].ends().map(SiteIx::index))
        .collect()
}

/// Up to six sites on a circle, the first a gateway, with links of `(a, b, dB, installed)`.
fn case(links: &[(usize, usize, f64, bool)]) -> Case {
    let count = links.iter().map(|link| link.1).max().unwrap() + 1;
    let points: Vec<_> =
        (0..count).map(|at| [100.0 * (at as f64).sin(), 100.0 * (at as f64).cos()]).collect();
    let specs = links.iter().map(|&(a, b, db, installed)| {
        (
            a,
            b,
            LinkSpec {
                attenuation: Some(Db(db)),
                installed: Some(installed),
                ..LinkSpec::default()
            },
        )
    });
    Case::new(
        Network::new(floor_sites(&points)).unwrap().with_numbered_links(specs).unwrap(),
        Strategy::Resilient,
    )
}

#[test]
fn small_problems_reach_the_optimum_that_brute_force_finds() {
    let mut solvable = 0;
    check_property(80, generated(small_problem), |network| {
        let case = Case::new(network, Strategy::Resilient);
        let Some(optimum) = brute_force_optimum(&case) else { return };
        let (plan, _) = case.plan();
        assert_eq!(plan.connectivity.state, State::Redundant);
        assert!((plan.cost - optimum).abs() < 1e-6, "{} against {optimum}", plan.cost);
        solvable += 1;
    });
    assert!(solvable > 20, "only {solvable} problems had a redundant mesh");
}

#[test]
fn with_radios_to_spare_it_protects_all_that_every_candidate_at_once_would() {
    check_property(40, networks(2..30, 1..4, 2.5..3.0), |network| {
        let mut case = Case::new(network, Strategy::Resilient);
        (case.rules.radios, case.settings.effort) = (Some(30), 0.1);
        let all = Connectivity::of(&Mesh::new(&case.network, case.network.link_ixs()));
        assert_eq!(case.plan().0.connectivity, all);
    });
}

#[test]
fn a_move_for_cost_alone_must_pass_the_threshold() {
    // The chord from the gateway would save site 2 one hop and the rain on its way round.
    let ring = |db| {
        case(&[
            (0, 1, 0.0, true),
            (1, 2, db, true),
            (2, 3, db, true),
            (0, 3, 0.0, true),
            (0, 2, 0.0, false),
        ])
    };
    let threshold = ring(0.0).settings.min_gain_db.0;
    assert!(!links(&ring(threshold - 1.5)).contains(&[0, 2]));
    assert!(links(&ring(threshold - 0.5)).contains(&[0, 2]));
}

#[test]
fn a_second_path_avoids_the_rain_that_may_take_the_first() {
    // Site 4 has two radios and three ways. The two dry-looking ones fail in the same scenarios.
    let mut case = case(&[
        (0, 1, 0.0, true),
        (0, 2, 0.0, true),
        (0, 3, 0.0, true),
        (1, 4, 0.0, false),
        (2, 4, 0.0, false),
        (3, 4, 9.0, false),
    ]);
    let site = |site: &mut crate::model::network::Site, _: &mut Rng| {
        site.radios = Some(if site.id.ends_with('4') { 2 } else { 3 })
    };
    case.network = modified(&case.network, &mut Rng::with_seed(0), site, |_, _| {});
    let fails_in = |place: usize| Scenarios::those_where(|scenario| scenario / 4 != place);
    for (link, place) in [(3, 1), (4, 1), (5, 2)] {
        case.outlook.links[LinkIx::new(link)].survives = fails_in(place);
    }
    assert!(links(&case).contains(&[3, 4]));
}

#[test]
fn demand_that_does_not_fit_gets_another_link() {
    let mut case = case(&[
        (0, 1, 0.0, true),
        (1, 2, 0.0, true),
        (2, 3, 0.0, true),
        (0, 3, 0.0, true),
        (0, 2, 0.0, false),
    ]);
    assert!(!links(&case).contains(&[0, 2]));
    case.outlook.links.iter_mut().for_each(|link| link.capacity = Mbps(1.0));
    assert!(links(&case).contains(&[0, 2]));
}

#[test]
fn a_wet_short_cut_is_dropped_only_where_the_router_counts_hops() {
    let mut case = case(&[
        (0, 1, 0.0, true),
        (1, 2, 0.0, true),
        (2, 3, 0.0, true),
        (0, 3, 0.0, true),
        (0, 2, 30.0, true),
    ]);
    assert!(links(&case).contains(&[0, 2]));
    case.settings.routing = Routing::Hops;
    assert!(!links(&case).contains(&[0, 2]));
}

#[test]
fn a_site_in_maintenance_keeps_its_links_and_is_not_relied_on() {
    let mut case = case(&[
        (0, 1, 0.0, true),
        (1, 2, 0.0, true),
        (2, 3, 0.0, true),
        (0, 3, 0.0, true),
        (0, 2, 0.0, false),
        (1, 3, 0.0, false),
    ]);
    case.rules.maintenance.insert(SiteIx::new(1));
    assert_eq!(links(&case), [[0, 1], [0, 2], [0, 3], [1, 2], [2, 3]]);
}

#[test]
fn a_radio_is_given_only_links_in_its_sector() {
    // Sites 1 and 2 lie north-east of the gateway, and site 3 south of it.
    let mut sites = floor_sites(&[[0.0, 0.0], [50.0, 100.0], [100.0, 50.0], [10.0, -100.0]]);
    sites[0].fields_of_view = vec![
        AzimuthRange { from_deg: 350.0, to_deg: 200.0 },
        AzimuthRange { from_deg: 170.0, to_deg: 180.0 },
    ];
    let pairs = [(0, 1), (0, 2), (0, 3), (1, 2), (2, 3)].map(|(a, b)| (a, b, LinkSpec::default()));
    let (plan, alignment) = Case::new(
        Network::new(sites).unwrap().with_numbered_links(pairs).unwrap(),
        Strategy::Resilient,
    )
    .plan();
    assert_eq!(plan.connectivity.state, State::Redundant);
    let at_gateway: Vec<(usize, usize)> = alignment
        .range(..LinkIx::new(3))
        .map(|(&link, setup)| (link.index(), setup.radios[0]))
        .collect();
    assert_eq!(at_gateway, [(0, 0), (2, 1)]);
}

#[test]
fn a_new_link_takes_an_idle_radio_before_one_that_is_being_freed() {
    let mut case = case(&[(0, 1, 0.0, true), (1, 2, 0.0, true), (0, 2, 0.0, false)]);
    case.rules.forbidden.insert(LinkIx::new(2));
    let (_, alignment) = case.plan();
    assert_ne!(alignment[&LinkIx::new(1)].radios[1], case.in_force[&LinkIx::new(2)].radios[1]);
}

#[test]
fn hubs_spend_their_radios_on_each_other_before_their_leaves() {
    // Each hub sees the next through a relay, and six dead ends that look more promising.
    let (hubs, mut links) = (40, Vec::new());
    for hub in (0..hubs).map(|hub| 8 * hub) {
        links.extend((1..8).map(|step| (hub, hub + step)));
        links.extend([(hub + 7, hub + 8)].into_iter().filter(|link| link.1 < 8 * hubs));
    }
    let place = |at: usize| {
        [(at / 8 * 900) as f64 + if at % 8 == 7 { 450.0 } else { 0.0 }, (at % 8 * 10) as f64]
    };
    let network = Network::new(floor_sites(&(0..8 * hubs).map(place).collect::<Vec<_>>())).unwrap();
    let links = links.into_iter().map(|(a, b)| (a, b, LinkSpec::default()));
    let plan = Case::new(network.with_numbered_links(links).unwrap(), Strategy::Resilient).plan().0;
    // With four radios: every hub, every relay between two, and a leaf on each radio that is left.
    let reachable = hubs + (hubs - 1) + (4 * hubs - 2 * (hubs - 1));
    assert_eq!(8 * hubs - plan.connectivity.unreachable.len(), reachable);
}

#[test]
fn a_failed_link_in_a_city_changes_the_plan_only_nearby() {
    const SIDE: usize = 24;
    let place = |at: usize| [(at % SIDE) as f64 * 500.0, (at / SIDE) as f64 * 500.0];
    let network = Network::new(floor_sites(&(0..SIDE * SIDE).map(place).collect::<Vec<_>>()));
    let lengths = Lengths { shortest: Metres(0.0), longest: Some(Metres(800.0)) };
    let network = equipment().bridge_all(network.unwrap(), lengths).unwrap();
    let mut case = Case::new(network, Strategy::Resilient);
    (case.rules.radios, case.settings.effort) = (Some(3), 0.05);
    case.in_force = case.plan().1;

    let site = SiteIx::new(SIDE * SIDE / 2 + SIDE / 2);
    let mesh = Mesh::new(&case.network, case.in_force.keys().copied());
    let (failed, peers): (Vec<LinkIx>, Vec<SiteIx>) = mesh.at(site).iter().copied().unzip();
    failed.iter().for_each(|&link| case.outlook.mark_failed(link));
    let changed = [vec![site], peers].concat();
    let (plan, alignment) = plan_around(case.input(), &case.in_force, &changed).unwrap();

    assert_eq!(check(case.input(), &plan), Vec::<String>::new());
    assert_eq!(plan.forecast.unreachable, Vec::<String>::new());
    let is_moved = |link: &LinkIx| alignment.contains_key(link) != case.in_force.contains_key(link);
    let from_site = |link: LinkIx| distance(case.network.segment(link)[0], place(site.index()));
    let farthest = case.network.link_ixs().filter(is_moved).map(from_site).reduce(f64::max);
    assert!(farthest.is_some_and(|metres| metres < 3000.0), "{farthest:?}");
}
