use fastrand::Rng;

use super::costs::DRAINED_COST;
use super::moves::Step;
use super::simulation::{Faults, Simulation};
use super::*;
use crate::model::graph::{Mesh, Paths};
use crate::model::network::LinkSpec;
use crate::testing::floor_sites;

const RING: [(usize, usize); 4] = [(0, 1), (1, 2), (2, 3), (0, 3)];

/// Every pair is a candidate, every site has an agent, and the first sites are gateways.
fn network(sites: usize, gateways: usize) -> Network {
    let mut all = floor_sites(&(0..sites).map(|at| [at as f64, 0.0]).collect::<Vec<_>>());
    for (at, site) in all.iter_mut().enumerate() {
        (site.gateway, site.url) = (at < gateways, "http://127.0.0.1:1".parse().ok());
    }
    let pairs = (0..sites).flat_map(|a| (0..a).map(move |b| (a, b, LinkSpec::default())));
    Network::new(all).unwrap().with_links(pairs).unwrap()
}

/// Each site's radios go to its links in the order given.
fn alignment(network: &Network, pairs: &[(usize, usize)]) -> Alignment {
    let mut used = vec![0; network.sites().len()];
    let setup = |&(a, b): &(usize, usize)| {
        let radios = [a.min(b), a.max(b)].map(|site| {
            used[site] += 1;
            used[site] - 1
        });
        (network.link_between(a, b).unwrap(), LinkSetup { radios, channel: 1, route_cost: 10 })
    };
    pairs.iter().map(setup).collect()
}

/// A connected mesh within `radios` a site. With `full`, as few radios as possible stay idle.
fn random_mesh(network: &Network, rng: &mut Rng, radios: usize, full: bool) -> Alignment {
    let sites = network.sites().len();
    loop {
        let mut pairs: Vec<(usize, usize)> =
            network.links().iter().map(|link| (link.a, link.b)).collect();
        rng.shuffle(&mut pairs);
        let mut degree = vec![0; sites];
        pairs.retain(|&(a, b)| {
            let fits = degree[a] < radios && degree[b] < radios && (full || rng.u8(..3) > 0);
            [a, b].into_iter().for_each(|end| degree[end] += usize::from(fits));
            fits
        });
        let mut mesh = alignment(network, &pairs);
        mesh.values_mut()
            .for_each(|setup| (setup.channel, setup.route_cost) = (rng.u32(1..3), rng.u32(10..13)));
        if Paths::hops(&Mesh::new(network, mesh.keys().copied()), &network.gateways()).order().len()
            == sites
        {
            return mesh;
        }
    }
}

fn simulate(
    sites: usize,
    from: &[(usize, usize)],
    to: &[(usize, usize)],
) -> (Simulation, Alignment) {
    let network = network(sites, 1);
    let (from, to) = (alignment(&network, from), alignment(&network, to));
    let mut simulation = Simulation::new(network, from, 0);
    simulation.aim(to.clone());
    (simulation, to)
}

#[track_caller]
fn assert_at(simulation: &Simulation, target: &Alignment) {
    assert_eq!(simulation.up(), target.keys().copied().collect::<Vec<_>>());
    for site in 0..simulation.network.sites().len() {
        for (link, end) in simulation.radios(site) {
            assert_eq!(
                (end.channel, end.route_cost),
                (target[link].channel, target[link].route_cost)
            );
        }
    }
}

/// The same links at other costs, with rain expected on a few of the network's.
fn forecast_anew(simulation: &mut Simulation, target: &Alignment, rng: &mut Rng) {
    let mut target = target.clone();
    target.values_mut().for_each(|setup| setup.route_cost = rng.u32(10..13));
    simulation.aim(target);
    let fading = (0..simulation.network.links().len()).filter(|_| rng.u8(..10) == 0).collect();
    simulation.rollout.expect_down(fading);
}

/// Returns how it ended. The simulation itself panics if a site is cut off.
fn troubled_rollout(seed: u64) -> &'static str {
    let mut rng = Rng::with_seed(seed);
    let network = network(rng.usize(3..11), rng.usize(1..3));
    let (radios, full) = (rng.usize(2..5), rng.bool());
    let [from, detour, to] = [(); 3].map(|()| random_mesh(&network, &mut rng, radios, full));
    let duds =
        to.keys().copied().filter(|link| !from.contains_key(link) && rng.u8(..12) == 0).collect();
    let mut simulation = Simulation::new(network, from, seed);
    simulation.duds = duds;
    let mut up_to = |most: f64| rng.f64() * most;
    simulation.faults = Faults {
        lost: up_to(0.4),
        late: up_to(0.3),
        doubled: up_to(0.3),
        controller_crash: up_to(0.03),
        agent_crash: up_to(0.005),
        driver_failure: up_to(0.1),
    };
    for (target, seconds) in
        [(&detour, rng.u32(..3).saturating_sub(1) * rng.u32(..60)), (&to, rng.u32(20..120))]
    {
        simulation.aim(target.clone());
        for _ in 0..seconds {
            if rng.u8(..12) == 0 {
                forecast_anew(&mut simulation, target, &mut rng);
            }
            simulation.tick();
        }
    }
    simulation.aim(to.clone());
    simulation.rollout.expect_down(BTreeSet::new());
    simulation.faults = Faults::default();
    let progress = simulation.finish();
    if progress.stage == Stage::Done {
        assert_at(&simulation, &to);
        return "at the plan";
    }
    let up = simulation.up();
    let differing = (0..simulation.network.links().len())
        .filter(|link| up.contains(link) != to.contains_key(link));
    for [a, b] in differing.map(|link| simulation.network.ids(link)) {
        assert!(
            progress
                .left
                .iter()
                .any(|left| [&left.a, &left.b] == [&a, &b] && !left.reason.is_empty()),
            "{a}–{b} in {progress:?}"
        );
    }
    if simulation.duds.is_empty() {
        "with no safe order"
    } else {
        "with a link that never comes up"
    }
}

#[test]
fn troubled_rollouts_cut_no_site_off_and_end_at_the_plan_or_say_why() {
    let count = if std::env::var_os("CI").is_some() { 10_000 } else { 1000 };
    let run = |seed: u64| {
        std::panic::catch_unwind(|| troubled_rollout(seed))
            .unwrap_or_else(|_| panic!("seed {seed}"))
    };
    let halves = [0..count / 2, count / 2..count]
        .map(|seeds| std::thread::spawn(move || seeds.map(run).collect::<Vec<_>>()));
    let mut endings = BTreeMap::new();
    for ending in halves.into_iter().flat_map(|half| half.join().unwrap()) {
        *endings.entry(ending).or_insert(0) += 1;
    }
    println!("{endings:?}");
    assert!(endings["at the plan"] > count * 2 / 5, "doing nothing would be safe too");
}

#[test]
fn a_link_is_drained_and_both_ends_hold_their_orders_before_either_turns() {
    let (mut simulation, target) = simulate(3, &[(0, 1), (1, 2)], &[(0, 1), (0, 2)]);
    simulation.aim(
        target
            .iter()
            .map(|(&link, setup)| {
                (link, LinkSetup { radios: setup.radios.map(|r| r + link), ..*setup })
            })
            .collect(),
    );
    let (old, new) = (2, 1);
    let (mut new_up_for, mut drained_for) = (0, 0);
    while simulation.up().contains(&old) {
        new_up_for += u32::from(simulation.up().contains(&new));
        drained_for += u32::from(
            [1, 2].iter().all(|&site| simulation.radios(site)[&old].route_cost == DRAINED_COST),
        );
        simulation.tick();
        for active in simulation.rollout.moves.iter().filter(|active| active.step == Step::Turning)
        {
            assert!(
                active.sites.keys().all(|&site| simulation.rollout.ledgers[site].has_accepted())
            );
        }
    }
    let settle = super::simulation::SETTINGS.settle_s as u32;
    assert!(
        drained_for >= settle && new_up_for >= drained_for + settle,
        "{drained_for} s, {new_up_for} s"
    );
}

#[test]
fn with_no_safe_order_it_does_the_safe_part_and_says_what_is_left() {
    // Site 3 has one radio, which cannot turn from 2 to 1 without a gap.
    let (mut simulation, mut target) =
        simulate(4, &[(0, 1), (1, 2), (2, 3)], &[(0, 1), (1, 2), (0, 2), (1, 3)]);
    target.entry(1).and_modify(|with_spare_radios| with_spare_radios.radios = [1, 2]);
    simulation.aim(target);
    let progress = simulation.finish();
    assert!(simulation.up().contains(&simulation.network.link_between(0, 2).unwrap()));
    assert_eq!(progress.stage, Stage::Blocked);
    assert!(progress.obstacles().contains("would cut a site off"), "{progress:?}");
}

#[test]
fn a_link_that_the_plan_keeps_lends_its_radio_when_nothing_else_is_safe() {
    // Two squares, joined by two links that are to cross over. Each new one needs a radio of both.
    let squares = [(0, 1), (1, 5), (4, 5), (0, 4), (2, 3), (3, 7), (6, 7), (2, 6)];
    let [from, to] =
        [[(1, 2), (5, 6)], [(1, 6), (2, 5)]].map(|across| [&squares[..], &across].concat());
    let (mut simulation, target) = simulate(8, &from, &to);
    simulation.finish();
    assert_at(&simulation, &target);
}

#[test]
fn a_link_that_never_comes_up_is_rolled_back_and_tried_ever_more_rarely() {
    let (mut simulation, _) = simulate(4, &RING, &[(0, 1), (1, 2), (0, 2), (0, 3)]);
    let (before, dud) = (simulation.up(), simulation.network.link_between(0, 2).unwrap());
    simulation.duds.insert(dud);
    let mut failures = Vec::new();
    while failures.len() < 4 {
        simulation.tick();
        failures.extend(
            simulation
                .notices
                .drain(..)
                .filter(|notice| notice.kind == "link_failed")
                .map(|_| simulation.now),
        );
    }
    simulation.finish();
    assert_eq!((simulation.up(), simulation.rollout.avoided()), (before, BTreeSet::from([dud])));
    let gaps: Vec<u64> = failures.windows(2).map(|pair| pair[1] - pair[0]).collect();
    assert!(gaps[1] >= gaps[0] + 25 && gaps[2] >= gaps[1] + 55, "{gaps:?}");
}

#[test]
fn a_controller_restored_from_an_old_backup_or_from_nothing_recovers() {
    for seed in 0..300 {
        let mut rng = Rng::with_seed(seed);
        let network = network(8, 1);
        let [from, first, second] = [(); 3].map(|()| random_mesh(&network, &mut rng, 4, true));
        let mut simulation = Simulation::new(network, from, seed);
        simulation.aim(first.clone());
        (0..rng.u32(..30)).for_each(|_| simulation.tick());
        let backup = simulation.backup().filter(|_| rng.bool());
        simulation.finish();
        simulation.aim(second);
        (0..rng.u32(..80)).for_each(|_| simulation.tick());
        simulation.faults.lost = 0.3;
        simulation.restart(backup, 5);
        simulation.aim(first.clone());
        if simulation.finish().stage == Stage::Done {
            assert_at(&simulation, &first);
        }
    }
}

#[test]
fn a_paused_rollout_changes_nothing_until_it_is_resumed() {
    let (mut simulation, target) = simulate(3, &[(0, 1), (1, 2)], &[(0, 1), (1, 2), (0, 2)]);
    let before = simulation.up();
    simulation.rollout.set_paused(true);
    (0..100).for_each(|_| simulation.tick());
    assert_eq!((simulation.up(), simulation.rollout.progress().stage), (before, Stage::Paused));
    simulation.rollout.set_paused(false);
    simulation.finish();
    assert_at(&simulation, &target);
}

fn link(simulation: &Simulation, a: usize, b: usize) -> LinkIx {
    simulation.network.link_between(a, b).unwrap()
}

/// Sites 0, 2 and 3 of a ring are in a move, which has just reached `step`. It gives up 2–3 for
/// 0–2, which never comes up.
fn in_a_hopeless_move(step: Step) -> (Simulation, Alignment) {
    let (mut simulation, mut target) = simulate(4, &RING, &[(0, 1), (1, 2), (0, 2), (0, 3)]);
    simulation.duds.insert(link(&simulation, 0, 2));
    // Site 2 has only two radios, and site 0 a third.
    target.entry(link(&simulation, 0, 2)).and_modify(|setup| setup.radios = [2, 1]);
    target.entry(link(&simulation, 0, 3)).and_modify(|setup| setup.radios = [1, 1]);
    simulation.aim(target.clone());
    while simulation.rollout.moves.first().is_none_or(|active| active.step != step) {
        simulation.tick();
    }
    assert!(simulation.rollout.moves[0].sites.keys().eq(&[0, 2, 3]));
    (simulation, target)
}

#[track_caller]
fn assert_costs(simulation: &Simulation, [a, b]: [usize; 2], cost: u32) {
    let costs = [a, b].map(|end| simulation.radios(end)[&link(simulation, a, b)].route_cost);
    assert_eq!(costs, [cost; 2]);
}

#[test]
fn a_new_cost_reaches_the_sites_of_a_move_at_once_and_outlasts_it() {
    for step in [Step::Draining, Step::Rerouting, Step::Staging, Step::Turning] {
        for pauses in [false, true] {
            let (mut simulation, mut target) = in_a_hopeless_move(step);
            target.entry(link(&simulation, 0, 3)).and_modify(|setup| setup.route_cost = 10_500);
            simulation.aim(target);
            // An order takes two seconds there and back, and one may be on its way already.
            (0..5).for_each(|_| simulation.tick());
            assert!(!simulation.rollout.moves.is_empty());
            assert_costs(&simulation, [0, 3], 10_500);
            simulation.rollout.set_paused(pauses);
            for _ in 0..25 {
                simulation.tick();
                assert_costs(&simulation, [0, 3], 10_500);
            }
            assert_costs(&simulation, [2, 3], 10);
        }
    }
}

#[test]
fn costs_that_change_every_second_fail_no_move() {
    let (mut simulation, mut target) = simulate(4, &RING, &[(0, 1), (1, 2), (0, 2), (0, 3)]);
    for cost in 11..60 {
        target.values_mut().for_each(|setup| setup.route_cost = cost);
        simulation.aim(target.clone());
        simulation.tick();
    }
    assert_eq!(simulation.up(), target.keys().copied().collect::<Vec<_>>());
    assert!(simulation.notices.iter().all(|notice| notice.kind == "links_moved"));
}

#[test]
fn a_link_that_waits_to_be_dropped_follows_its_cost() {
    // Site 2 has no other link, so this one waits for ever.
    let (mut simulation, target) = simulate(3, &[(0, 1), (1, 2)], &[(0, 1)]);
    simulation.rollout.aim(target, [(link(&simulation, 1, 2), 10_500)].into());
    simulation.finish();
    assert_costs(&simulation, [1, 2], 10_500);
}

#[test]
fn a_trial_ends_at_once_and_blames_no_link_when_the_plan_gives_up_on_it() {
    let (mut simulation, _) = in_a_hopeless_move(Step::Turning);
    let (ring, surprises) = (alignment(&simulation.network, &RING), simulation.rollout.surprises());
    simulation.tick();
    simulation.aim(ring.clone());
    simulation.tick();
    assert!(simulation.rollout.in_force().keys().eq(ring.keys()));
    assert!(simulation.rollout.surprises() > surprises, "the planner is told");
    simulation.finish();
    assert_at(&simulation, &ring);
    assert!(simulation.rollout.avoided().is_empty());
}

#[test]
fn a_new_link_takes_the_radio_of_one_that_rain_will_take_anyway() {
    // Site 2 has two radios, and both are to turn. Whichever turns first leaves it on the other.
    for (wet, dry) in [(1, 3), (3, 1)] {
        let frame = [(0, 1), (0, 3), (0, 4), (0, 5)];
        let [from, to] =
            [[(1, 2), (2, 3)], [(2, 4), (2, 5)]].map(|own| [&frame[..], &own].concat());
        let (mut simulation, target) = simulate(6, &from, &to);
        let [wet, dry] = [wet, dry].map(|peer| link(&simulation, 2, peer));
        simulation.rollout.expect_down([wet].into());
        while simulation.up().contains(&wet) {
            simulation.tick();
            assert!(simulation.up().contains(&dry));
        }
        simulation.finish();
        assert_at(&simulation, &target);
    }
}

#[test]
fn rain_that_is_expected_delays_a_plan_and_never_blocks_it() {
    let (mut simulation, target) = simulate(4, &RING, &[(0, 1), (1, 2), (0, 3), (0, 2)]);
    let fading = [link(&simulation, 0, 1), link(&simulation, 0, 3)];
    simulation.rollout.expect_down(fading.into());
    simulation.finish();
    assert_at(&simulation, &target);
    assert!(simulation.notices.iter().all(|notice| notice.kind == "links_moved"));
}

#[test]
fn new_costs_block_a_rollout_only_when_a_site_leaves_them_unanswered() {
    let (mut simulation, mut target) = simulate(4, &RING, &RING);
    (0..100).for_each(|_| simulation.tick());
    for second in 0..60 {
        simulation.faults.lost = f64::from(second >= 40);
        target.values_mut().for_each(|setup| setup.route_cost += 1);
        simulation.aim(target.clone());
        simulation.tick();
        let (stage, out_of_reach) =
            (simulation.rollout.progress().stage, simulation.rollout.out_of_reach().len());
        match second {
            ..=40 => assert!(stage != Stage::Blocked && out_of_reach == 0, "at {second}"),
            50.. => assert_eq!((stage, out_of_reach), (Stage::Blocked, 4)),
            _ => {}
        }
    }
}
