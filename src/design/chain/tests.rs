use std::collections::BTreeMap;

use super::*;
use crate::testing::{assert_close, shared};

/// The paper's settings, over 100 km.
fn paper(standard: Standard, hops: usize, peer_every: usize) -> Chain {
    let spacing_km = 100.0 / hops as f64;
    Chain {
        standard,
        antennas: standard.default_antennas(),
        height_m: 9.0,
        budget_db: Db(42.0),
        omega_db: Db(0.0),
        spacing_km,
        hops,
        peer_every,
        within_horizon: false,
    }
}

#[test]
fn the_formulas_give_what_the_authors_program_does() {
    let Some(path) = shared("reference/chain.csv") else { return };
    let rows: Vec<BTreeMap<String, String>> =
        csv::Reader::from_path(path).unwrap().deserialize().map(Result::unwrap).collect();
    let mut worst = 0f64;
    for row in &rows {
        let number = |name: &str| row[name].parse::<f64>().unwrap();
        let template = paper(
            row["standard"].parse().unwrap(),
            number("hops") as usize,
            number("peer_every") as usize,
        );
        let formula =
            Chain { height_m: number("height_m"), spacing_km: number("spacing_km"), ..template }
                .formula();
        worst = worst.max((formula.link_probability - number("link_probability")).abs());
        worst =
            worst.max((formula.delivery_opportunistic - number("delivery_opportunistic")).abs());
        assert!(formula.delivery_etx <= formula.delivery_opportunistic + 1e-12);
    }
    println!("{} rows: the worst error is {worst:e}", rows.len());
    assert!(rows.len() > 100 && worst < 1e-5, "{worst}");
}

#[test]
fn simulation_and_formula_agree_within_the_sampling_error() {
    for chain in [
        paper(Standard::G, 3, 0),
        paper(Standard::G, 5, 2),
        paper(Standard::N, 4, 1),
        paper(Standard::B, 2, 0),
    ] {
        let formula = chain.formula();
        for (routing, expected) in [
            (Routing::Opportunistic, formula.delivery_opportunistic),
            (Routing::BestEtx, formula.delivery_etx),
        ] {
            let found = chain.simulate(routing, FailureModel::Independent, 20, 1).delivery.mean;
            assert!(
                (found - expected).abs() < 4.0 * (expected * (1.0 - expected) / 20_000.0).sqrt(),
                "{found} is not {expected}"
            );
        }
    }
}

#[test]
fn the_delay_is_that_of_single_packets_followed_at_random() {
    let (chain, mut rng) = (paper(Standard::G, 5, 2), fastrand::Rng::with_seed(2));
    let routing = chain.forwarding_table(Routing::Opportunistic);
    let follow = |_| {
        let (mut at, mut seconds) = (0, 0.0);
        while at + 1 < routing.len() {
            let forwarders = &routing[at];
            at = (0..3).find_map(|_| {
                seconds += (1024.0 + 14.0 * forwarders.len() as f64) * 8.0 / 54e6;
                forwarders
                    .iter()
                    .find(|next| rng.f64() < 0.99 * next.probability)
                    .map(|next| next.node)
            })?;
        }
        Some(1000.0 * seconds)
    };
    let delays: Vec<f64> = (0..40_000).filter_map(follow).collect();
    assert_close(
        chain.formula().delay_opportunistic_ms.unwrap(),
        delays.iter().sum::<f64>() / delays.len() as f64,
        0.01,
    );
}

#[test]
fn failures_that_last_and_spread_cost_more() {
    let [apart, lasting, spreading] = FailureModel::ALL.map(|failures| {
        paper(Standard::G, 12, 0).simulate(Routing::BestEtx, failures, 10, 3).delivery.mean
    });
    assert!(apart > lasting && lasting > spreading, "{apart} {lasting} {spreading}");
}

#[test]
fn the_papers_headline_results_hold() {
    // The paper counts a chain's nodes after the source and without peers, so its five make five
    // hops.
    let mbps = |standard| {
        paper(standard, 5, 2)
            .simulate(Routing::Opportunistic, FailureModel::Independent, 10, 1)
            .throughput_mbps
            .mean
    };
    assert_close(mbps(Standard::G), 12.0, 0.1);
    assert!(mbps(Standard::N) > 40.0);
    let template = paper(Standard::N, 1, 0);
    let requirements = Requirements {
        template,
        distance_km: 100.0,
        min_mbps: 40.0,
        min_delivery: 0.99,
        failures: FailureModel::Independent,
        seed: 1,
    };
    let designs = requirements.search(&Prices::parse(Prices::EXAMPLE).unwrap()).unwrap();
    assert_eq!(
        (designs.best_per_bit[0].chain.height_m, designs.best_per_bit[0].eirp_dbm),
        (9.0, 52.0)
    );
    let chosen = designs.design.unwrap();
    let is_enough =
        |design: &&Design| design.mbps() > 42.0 && design.simulated.delivery.mean > 0.998;
    assert!(
        chosen.mbps() >= 40.0
            && designs.all.iter().filter(is_enough).all(|design| design.cost >= chosen.cost)
    );
}

#[test]
fn nine_metre_poles_see_24_7_km() {
    // 4.12 km for the root of each height in metres.
    assert_close(paper(Standard::G, 4, 0).horizon_km(), 2.0 * 4.12 * 3.0, 1e-3);
    assert!(paper(Standard::G, 4, 0).warnings()[0].starts_with("each hop of 25.0 km goes beyond"));
}

#[test]
fn the_cheapest_design_may_have_any_number_of_hops() {
    // Poles of 9 m see 24.7 km, and over that this radio loses nothing.
    let prices = "node = 1\npoles = [{ height_m = 9, cost = 1 }]\nradios = [{ eirp_dbm = 52, gain_dbi = 20, cost = 1 }]";
    let prices = Prices::parse(prices).unwrap();
    for hops in [9, 11, 17] {
        let requirements = Requirements {
            template: Chain { within_horizon: true, ..paper(Standard::G, 1, 0) },
            distance_km: 24.0 * hops as f64,
            min_mbps: 0.0,
            min_delivery: 0.5,
            failures: FailureModel::Independent,
            seed: 1,
        };
        assert_eq!(requirements.search(&prices).unwrap().design.unwrap().chain.hops, hops);
    }
}
