//! Properties that hold for every strategy, and for the checker.

use clap::ValueEnum;
use fastrand::Rng;

use super::testing::*;
use super::*;
use crate::model::network::{AzimuthRange, LinkIx, LinkSpec, Network, Site, SiteIx};
use crate::model::units::{Db, Mbps};
use crate::testing::{
    brute_force_connectivity, check_property, floor_sites, generated, random_network,
};

/// A small network with every kind of constraint, and links in force that respect none of them.
pub fn awkward_network(rng: &mut Rng) -> Network {
    let (sites, gateways, density) = (rng.usize(1..11), rng.usize(0..3), 0.2 + 0.6 * rng.f64());
    let site = |site: &mut Site, rng: &mut Rng| {
        site.radios = rng.bool().then(|| rng.usize(0..5));
        site.demand = Some(Mbps(rng.f64() * 900.0));
        site.maintenance = rng.u8(..15) == 0;
        if rng.u8(..4) == 0 {
            let mut sector =
                || AzimuthRange { from_deg: rng.f64() * 360.0, to_deg: rng.f64() * 360.0 };
            site.fields_of_view = vec![sector(), sector(), sector()];
        }
    };
    let link = |link: &mut LinkSpec, rng: &mut Rng| {
        link.installed = Some(rng.u8(..3) == 0);
        link.attenuation = Some(Db(rng.f64() * 45.0));
        [link.fixed, link.pinned, link.forbidden] = [0, 1, 2].map({
            let kind = rng.u8(..16);
            move |wanted| kind == wanted
        });
    };
    modified(&random_network(rng, sites, gateways, density), rng, site, link)
}

fn quick(network: Network, strategy: Strategy) -> Case {
    let mut case = Case::new(network, strategy);
    case.settings.effort = 0.2;
    case
}

#[test]
fn every_strategy_passes_the_checker_and_planning_twice_changes_nothing() {
    let mut plans = 0;
    check_property(100, generated(awkward_network), |network| {
        for &strategy in Strategy::value_variants() {
            let mut case = quick(network.clone(), strategy);
            let Ok((plan, alignment)) = case.try_plan() else { continue };
            assert_eq!(
                plan.connectivity,
                brute_force_connectivity(&Mesh::new(&network, alignment.keys().copied()))
            );
            case.in_force = alignment;
            let (again, alignment) = case.plan();
            assert!(alignment == case.in_force, "{strategy}: {:?}", [plan.proof, again.proof]);
            plans += 1;
        }
    });
    assert!(plans > 550, "only {plans} plans were made");
}

#[test]
fn the_order_of_rows_does_not_matter() {
    check_property(20, (generated(awkward_network), generated(Rng::fork)), |(network, mut rng)| {
        let mut sites = network.sites().raw.clone();
        let mut links: Vec<_> =
            network.links().iter().map(|link| (link.b, link.a, link.to_spec())).collect();
        rng.shuffle(&mut sites);
        rng.shuffle(&mut links);
        let shuffled = Network::new(sites).unwrap().with_links(links).unwrap();
        for &strategy in Strategy::value_variants() {
            let plan = |network: &Network| quick(network.clone(), strategy).try_plan().ok();
            assert_eq!(plan(&network), plan(&shuffled));
        }
    });
}

#[test]
fn weather_gives_each_demand_its_cheapest_path_and_no_other_link() {
    check_property(60, generated(small_problem), |network| {
        let case = Case::new(network, Strategy::Weather);
        let (plan, _) = case.plan();
        let all: Vec<LinkIx> = case.network.link_ixs().collect();
        assert!((plan.cost - cost(&case, &all)).abs() < 1e-6);
        let served = case.network.sites().len()
            - plan.connectivity.unreachable.len()
            - case.network.gateways().len();
        assert_eq!(plan.links.len(), served, "a forest has one link for each site that it serves");
    });
}

#[test]
fn weather_takes_a_dearer_path_when_the_cheapest_is_full() {
    let mut sites = floor_sites(&[[0.0, 0.0], [100.0, 0.0], [100.0, 100.0]]);
    sites[1].demand = Some(Mbps(80.0));
    sites[2].demand = Some(Mbps(30.0));
    let link = |a, b, db| {
        (
            a,
            b,
            LinkSpec {
                attenuation: Some(Db(db)),
                capacity: Some(Mbps(100.0)),
                ..LinkSpec::default()
            },
        )
    };
    let network = Network::new(sites)
        .unwrap()
        .with_numbered_links([link(0, 1, 0.0), link(0, 2, 20.0), link(1, 2, 0.0)])
        .unwrap();
    assert_eq!(
        Case::new(network, Strategy::Weather).plan().1.into_keys().collect::<Vec<_>>(),
        [0, 1].map(LinkIx::new)
    );
}

#[test]
fn the_mean_delay_of_one_hop_is_that_of_a_single_queue() {
    let mut sites = floor_sites(&[[0.0, 0.0], [100.0, 0.0]]);
    sites[1].demand = Some(Mbps(60.0));
    let delay = |capacity| {
        let link = (0, 1, LinkSpec { capacity: Some(Mbps(capacity)), ..LinkSpec::default() });
        Case::new(
            Network::new(sites.clone()).unwrap().with_numbered_links([link]).unwrap(),
            Strategy::Weather,
        )
        .plan()
        .0
        .mean_delay_ms
    };
    // 8,000 bits over the 40 Mbit/s to spare.
    assert_eq!([delay(100.0), delay(60.0)], [Some(0.2), None]);
}

#[test]
fn when_channels_run_out_it_chooses_other_links_or_else_says_so() {
    // A square whose diagonals are dry and whose sides are wet, with a single channel.
    let sites = floor_sites(&[[0.0, 0.0], [100.0, 0.0], [100.0, 100.0], [0.0, 100.0]]);
    let conflicts = |pairs: &[(usize, usize)]| {
        let links = pairs.iter().map(|&(a, b)| {
            (
                a,
                b,
                LinkSpec {
                    attenuation: Some(Db(if b - a == 2 { 0.0 } else { 9.0 + b as f64 })),
                    ..LinkSpec::default()
                },
            )
        });
        let mut case = Case::new(
            Network::new(sites.clone()).unwrap().with_numbered_links(links).unwrap(),
            Strategy::Resilient,
        );
        case.rules.radios = Some(2);
        let (plan, _) = case.with_channels(1).plan();
        assert_eq!(plan.connectivity.state, crate::model::graph::State::Redundant);
        plan.channel_conflicts.len()
    };
    assert_eq!(conflicts(&[(0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3)]), 0);
    assert_eq!(conflicts(&[(0, 1), (0, 2), (1, 3), (2, 3)]), 1);
}

#[test]
fn every_strategy_plans_one_or_two_sites_collinear_or_coincident_sites_and_no_gateway() {
    let line: Vec<[f64; 2]> = (0..5).map(|at| [f64::from(at) * 50.0; 2]).collect();
    let shapes = [
        &line[..1],
        &line[..2],
        &line,
        &[[7.0, 7.0]; 4],
        &[[0.0, 0.0], [0.0, 0.0], [90.0, 0.0], [0.0, 90.0]],
    ];
    for (points, has_gateway) in
        shapes.into_iter().flat_map(|points| [(points, true), (points, false)])
    {
        let bare = Network::new(floor_sites(points))
            .unwrap()
            .with_sites(|_, site| site.gateway &= has_gateway);
        let network = crate::testing::equipment().bridge_all(bare, Default::default()).unwrap();
        for &strategy in Strategy::value_variants() {
            let (plan, _) = quick(network.clone(), strategy).plan();
            assert_eq!(
                plan.connectivity.unreachable.len(),
                if has_gateway { 0 } else { points.len() },
                "{strategy}"
            );
            assert_eq!(
                plan.notes.iter().any(|note| note.contains("No site is a gateway")),
                !has_gateway
            );
        }
    }
}

#[test]
fn the_checker_finds_each_kind_of_fault() {
    // A square with its diagonals, which cross. Link 0 is fixed and link 5 is a side.
    let sites = floor_sites(&[[0.0, 0.0], [100.0, 0.0], [100.0, 100.0], [0.0, 100.0]]);
    let pairs = [(0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3)];
    let links = pairs.map(|(a, b)| {
        (a, b, LinkSpec { fixed: (a, b) == (0, 1), pinned: true, ..LinkSpec::default() })
    });
    let case = Case::new(
        Network::new(sites).unwrap().with_numbered_links(links).unwrap(),
        Strategy::Resilient,
    );
    let (valid, _) = case.plan();
    let finds = |fault: &str, spoil: &dyn Fn(&mut Plan, &mut Rules)| {
        let (mut plan, mut rules) = (valid.clone(), case.rules.clone());
        spoil(&mut plan, &mut rules);
        let faults = check(Input { rules: &rules, ..case.input() }, &plan);
        assert!(faults.iter().any(|found| found.contains(fault)), "{fault:?} is not in {faults:?}");
    };
    finds("is fixed", &|plan, _| drop(plan.links.remove(0)));
    finds("cannot move", &|plan, _| plan.links[0].setup.channel += 1);
    finds("disturb each other", &|plan, _| {
        plan.links[1].setup.channel = plan.links[4].setup.channel
    });
    finds("its radios lack", &|plan, _| plan.links[5].setup.channel = 99);
    finds("serves two links", &|plan, _| {
        plan.links[1].setup.radios[0] = plan.links[2].setup.radios[0]
    });
    finds("points elsewhere", &|plan, _| plan.links[5].aims.reverse());
    finds("3 links for 2 radios", &|_, rules| rules.radios = Some(2));
    finds("is forbidden", &|_, rules| rules.forbidden.extend([LinkIx::new(5)]));
    finds("must be left alone", &|_, rules| rules.maintenance.extend([SiteIx::new(3)]));
    finds("do not bear out", &|plan, _| plan.links.truncate(3));
    finds("not a candidate", &|plan, _| plan.links[5].b = "nowhere".into());
}

#[test]
fn every_strategy_plans_cables_backups_and_sectors_to_the_checkers_satisfaction() {
    use clap::ValueEnum;
    let mut shared_sectors = 0;
    crate::testing::check_property(
        40,
        crate::testing::generated(|rng| crate::testing::mixed_network(rng, 6)),
        |network| {
            let possible = Connectivity::of(&Mesh::new(&network, network.link_ixs()));
            for &strategy in Strategy::value_variants() {
                let mut case = Case::new(network.clone(), strategy);
                (case.rules.radios, case.settings.effort) = (Some(10), 0.1);
                let Ok((plan, alignment)) = case.try_plan() else {
                    assert_eq!(strategy, Strategy::Exact);
                    continue;
                };
                if strategy != Strategy::Planar {
                    assert_eq!(plan.connectivity.unreachable, possible.unreachable, "{strategy}");
                }
                for sector in network.sectors() {
                    let channels: Vec<u32> = sector
                        .links
                        .iter()
                        .filter_map(|link| Some(alignment.get(link)?.channel))
                        .collect();
                    assert!(channels.windows(2).all(|pair| pair[0] == pair[1]), "{strategy}");
                    shared_sectors += usize::from(channels.len() > 1);
                }
            }
        },
    );
    assert!(shared_sectors > 20, "only {shared_sectors} sectors had several links");
}
