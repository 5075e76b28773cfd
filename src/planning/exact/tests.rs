use fastrand::Rng;

use super::*;
use crate::model::graph::{Connectivity, State};
use crate::model::network::{Demand, LinkSpec, Network, SiteIx};
use crate::model::units::{Db, Mbps};
use crate::planning::testing::*;
use crate::testing::{check_property, floor_sites, generated, random_network};

/// With so little effort for `resilient` that the solver has the work to do.
fn case(network: Network) -> Case {
    let mut case = Case::new(network, Strategy::Exact);
    case.settings.effort = 0.0;
    case
}

/// A small problem. A third of them have only two radios a site, and half a demand between a pair.
fn varied_problem(rng: &mut Rng) -> Network {
    let mut network = small_problem(rng);
    if rng.u8(..3) == 0 {
        network = network.with_sites(|_, site| site.radios = Some(2));
    }
    let last_site = network.sites().last_key().unwrap();
    let pair = Demand { from: SiteIx::new(1), to: last_site, rate: Mbps(7.0) };
    network.with_demands(if rng.bool() { vec![pair] } else { Vec::new() })
}

/// The optimum of the program that is exported, which has no cuts.
fn optimum_of_export(case: &Case) -> Option<f64> {
    let problem = Problem::new(case.input());
    let mut formulation = Formulation::new(&problem);
    cuts::add_all_as_flows(&mut formulation);
    match formulation.program.solve(Instant::now() + Duration::from_secs(600), None).unwrap() {
        Outcome::Stopped { bound, .. } => Some(bound),
        Outcome::Infeasible => None,
    }
}

#[test]
fn it_proves_the_optimum_that_brute_force_finds_and_so_does_the_exported_program() {
    let (mut proven, mut infeasible) = (0, 0);
    check_property(120, generated(varied_problem), |network| {
        let case = case(network);
        let (plan, _) = case.plan();
        let proof = plan.proof.unwrap();
        let close = |found: Option<f64>| {
            found
                .zip(proof.lower_bound)
                .map_or(found == proof.lower_bound, |(a, b)| (a - b).abs() < 1e-3)
        };
        assert!(close(optimum_of_export(&case)));
        assert!(!proof.optimal || close(Some(plan.cost)));
        let every_link = Mesh::new(&case.network, case.network.link_ixs());
        if Connectivity::of(&every_link).state == State::Redundant {
            assert!(close(brute_force_optimum(&case)));
            assert_eq!(proof.optimal, plan.connectivity.state == State::Redundant);
            proven += usize::from(proof.optimal);
            infeasible += usize::from(!proof.optimal);
        }
    });
    assert!(proven > 30 && infeasible > 0, "{proven}, {infeasible}");
}

/// Sites 1 and 2 each send to the gateway over 3, or else over 4 at 10 dB more.
fn two_ways(capacity: f64, points: &[[f64; 2]]) -> Case {
    let mut sites = floor_sites(points);
    (sites[1].demand, sites[2].demand) = (Some(Mbps(60.0)), Some(Mbps(50.0)));
    let links = [(1, 3, 0.0), (2, 3, 0.0), (0, 3, 0.0), (1, 4, 10.0), (2, 4, 10.0), (0, 4, 0.0)]
        .map(|(a, b, db)| {
            (
                a,
                b,
                LinkSpec {
                    attenuation: Some(Db(db)),
                    capacity: Some(Mbps(capacity)),
                    ..LinkSpec::default()
                },
            )
        });
    let mut case = case(Network::new(sites).unwrap().with_numbered_links(links).unwrap());
    case.settings.exact.redundant = false;
    case
}

#[test]
fn a_demand_that_does_not_fit_takes_the_dearer_way_whole() {
    let points = [[0.0, 0.0], [-100.0, 200.0], [100.0, 200.0], [-50.0, 100.0], [50.0, 100.0]];
    let bound = |capacity| two_ways(capacity, &points).plan().0.proof.unwrap().lower_bound;
    assert_eq!(
        [bound(200.0), bound(100.0), bound(55.0)],
        [Some(220.0), Some(60.0 * 2.0 + 50.0 * 12.0), None]
    );
}

#[test]
fn with_one_channel_links_that_would_cross_are_not_both_chosen() {
    // The link from 2 to 3 crosses the pinned one from 1 to 4.
    let points = [[0.0, 0.0], [-100.0, 200.0], [100.0, 200.0], [-50.0, 100.0], [50.0, 100.0]];
    let mut case = two_ways(200.0, &points);
    case.rules.pinned.extend(case.network.link_between(SiteIx::new(1), SiteIx::new(4), None));
    let (plan, _) = case.with_channels(1).plan();
    assert_eq!((plan.cost, plan.channel_conflicts.len()), (60.0 * 2.0 + 50.0 * 12.0, 0));
    assert!(plan.proof.unwrap().optimal);
}

#[test]
fn out_of_time_it_gives_a_plan_and_an_honest_gap_and_beyond_its_size_a_refusal() {
    let mut case = case(random_network(&mut Rng::with_seed(16), 15, 1, 0.6));
    case.settings.exact.time_limit_s = 0.0;
    let proof = case.plan().0.proof.unwrap();
    assert!(!proof.optimal && proof.gap.is_none_or(|gap| gap > 0.0));

    let large = self::case(random_network(&mut Rng::with_seed(16), 100, 1, 0.2));
    assert!(large.try_plan().unwrap_err().to_string().contains("flow variables"));
}
