use std::sync::LazyLock;

use fastrand::Rng;

use super::*;
use crate::control::health::Service;
use crate::model::geo::{Plane, Point, distance};
use crate::model::graph::{Connectivity, Mesh, State};
use crate::model::network::{LinkKey, LinkSpec, Network};
use crate::model::radio::{Equipment, Profile};
use crate::model::units::{Db, Dbm, Metres};
use crate::testing::{
    assert_close, brute_force_connectivity, check_property, floor_sites, networks,
};

fn wifi() -> Propagation {
    Propagation::of(&Profile::built_in()["wifi"], Db(10.0))
}

/// The paper's level, by hand.
fn level(metres: f64) -> f64 {
    20.0 - 40.05 - 30.0 * metres.log10()
}

fn floor(side: f64) -> (Locations, Bounds) {
    let area = vec![[0.0, 0.0], [side, 0.0], [side, side], [0.0, side]];
    (Locations { points: Vec::new(), area: area.clone() }, Bounds::of(area))
}

static EQUIPMENT: LazyLock<Equipment> = LazyLock::new(crate::testing::equipment);

const NOWHERE: &Locations = &Locations { points: Vec::new(), area: Vec::new() };

fn study<'a>(
    network: Option<&'a Network>,
    model: &'a Propagation,
    locations: &'a Locations,
) -> Study<'a> {
    let (is_unusable, has_radios) = (&|_: &LinkKey| false, &|_: &LinkKey| true);
    Study {
        network,
        is_unusable,
        has_radios,
        equipment: &EQUIPMENT,
        model,
        terrain: None,
        r001: None,
        locations,
        bounds: None,
        earlier: &[],
        headroom: Db(0.0),
        seed: 1,
    }
}

fn points(advice: &Advice) -> Vec<Point> {
    advice.stations.iter().map(|station| Plane::FLOOR.point(station.position)).collect()
}

fn state_of(points: &[Point], in_range: impl Fn(Point, Point) -> bool) -> State {
    let pairs = (0..points.len()).flat_map(|a| (0..a).map(move |b| (a, b, LinkSpec::default())));
    let network = Network::new(floor_sites(points))
        .unwrap()
        .with_numbered_links(pairs.filter(|&(a, b, _)| in_range(points[a], points[b])))
        .unwrap();
    brute_force_connectivity(&Mesh::new(&network, network.link_ixs())).state
}

#[test]
fn an_open_floor_is_covered_everywhere_by_a_biconnected_mesh() {
    for side in [50.0, 130.0] {
        let ((locations, bounds), model, mut rng) = (floor(side), wifi(), Rng::with_seed(1));
        let stations = points(
            &Study { bounds: Some(bounds), ..study(None, &model, &locations) }
                .advise(BuildLimits::default())
                .unwrap(),
        );
        let in_range = |a, b| level(distance(a, b)) >= -68.0 - 1e-3;
        assert!(stations.len() >= 3 && state_of(&stations, in_range) == State::Redundant);
        let anywhere =
            (0..20_000).map(|_| [rng.f64() * side, rng.f64() * side]).chain(locations.corners());
        assert!(
            anywhere.into_iter().all(|at| stations.iter().any(|&station| in_range(station, at)))
        );
    }
}

#[test]
fn under_shadowing_the_mesh_is_redundant_and_no_station_can_go() {
    check_floors([(1, 100.0, 10.0), (2, 150.0, 5.0), (3, 150.0, 8.0)]);
}

#[test]
#[ignore = "takes a minute; `cargo bench --bench building` times the same runs"]
fn so_it_is_in_each_of_the_papers_runs() {
    check_floors(
        (0..36).map(|run: u32| (run.into(), f64::from(50 + run / 6 * 50), f64::from(5 + run % 6))),
    );
}

fn check_floors(runs: impl IntoIterator<Item = (u64, f64, f64)>) {
    for (seed, side, sigma) in runs {
        let (locations, bounds) = floor(side);
        let model = wifi().shadowed(Db(sigma), bounds, seed);
        let stations = points(
            &Study { bounds: Some(bounds), seed, ..study(None, &model, &locations) }
                .advise(BuildLimits::default())
                .unwrap(),
        );
        let is_normal = |stations: &[Point]| {
            state_of(stations, |a, b| model.level(model.spot(a), model.spot(b), 0.0) >= Dbm(-68.0))
                == State::Redundant
                && Coverage::of(&model, &locations, stations, Plane::FLOOR).unwrap().state
                    == Service::Normal
        };
        assert!(is_normal(&stations));
        assert!(
            (0..stations.len())
                .all(|spare| !is_normal(&[&stations[..spare], &stations[spare + 1..]].concat()))
        );
    }
}

#[test]
fn shadowing_has_the_deviation_asked_for_and_neighbours_share_it() {
    let (model, mut rng) = (wifi().shadowed(Db(8.0), floor(3000.0).1, 4), Rng::with_seed(1));
    let loss = |a: Point| {
        level(200.0) - model.level(model.spot(a), model.spot([a[0] + 200.0, a[1]]), 0.0).0
    };
    let (mut square, mut step) = (0.0, 0.0);
    for [x, y] in (0..5000).map(|_| [rng.f64() * 2700.0, rng.f64() * 2900.0]) {
        square += loss([x, y]).powi(2) / 5000.0;
        step += (loss([x, y]) - loss([x, y + 1.0])).powi(2) / 5000.0;
    }
    assert_close(square.sqrt(), 8.0, 0.06);
    assert!(step.sqrt() < 1.0);
}

#[test]
fn parts_that_lie_far_apart_are_joined_twice_and_stay_where_they_are() {
    let sites = [[0.0, 0.0], [20.0, 0.0], [10.0, 20.0], [150.0, 0.0], [170.0, 0.0], [160.0, 20.0]];
    let links =
        [(0, 1), (1, 2), (0, 2), (3, 4), (4, 5), (3, 5)].map(|(a, b)| (a, b, LinkSpec::default()));
    let (network, model) =
        (Network::new(floor_sites(&sites)).unwrap().with_numbered_links(links).unwrap(), wifi());
    let advice =
        Study { bounds: Some(Bounds::of(sites)), ..study(Some(&network), &model, NOWHERE) }
            .advise(BuildLimits::default())
            .unwrap();
    assert_eq!(
        state_of(&[&sites[..], &points(&advice)].concat(), |a, b| level(distance(a, b)) >= -68.001),
        State::Redundant
    );
    // Each of two paths over 130 m takes three relays.
    assert!((6..=8).contains(&advice.stations.len()), "{}", advice.stations.len());
}

fn connectivity_with(network: &Network, is_built: impl Fn(usize) -> bool) -> Connectivity {
    let built = network
        .clone()
        .with_sites(|ix, site| site.candidate &= !is_built(ix.index()))
        .built()
        .unwrap();
    Connectivity::of(&Mesh::new(&built, built.link_ixs()))
}

#[test]
fn as_few_candidate_sites_are_chosen_as_brute_force_needs() {
    let model = wifi();
    let (mut solvable, mut needing_several, mut unsolvable) = (0, 0, 0);
    check_property(250, networks(15..16, 1..4, 2.25..5.25), |network| {
        let network = network.with_sites(|ix, site| site.candidate = ix.index() >= 7);
        let advice = study(Some(&network), &model, NOWHERE).advise(BuildLimits::default()).unwrap();
        let found = connectivity_with(&network, |site| {
            advice.add.iter().any(|id| id == network.id(site.into()))
        });
        assert_eq!(found.state, advice.connectivity.state);
        let works = |set: &u32| {
            connectivity_with(&network, |site| set << 7 >> site & 1 == 1).state == State::Redundant
        };
        match (0..1 << 8).filter(works).map(u32::count_ones).min() {
            Some(fewest) => {
                assert_eq!((found.state, advice.add.len()), (State::Redundant, fewest as usize));
                solvable += 1;
                needing_several += usize::from(fewest > 2);
            }
            None => {
                let exists = |id: &&String| !network.sites()[network.find(id).unwrap()].candidate;
                let with_all = connectivity_with(&network, |_| true);
                assert!(found.unreachable.iter().eq(with_all.unreachable.iter().filter(exists)));
                unsolvable += 1;
            }
        }
    });
    assert!(
        solvable > 70 && needing_several > 15,
        "{solvable} solvable, {needing_several} of them hard"
    );
    assert!(unsolvable > 30, "only {unsolvable} had no redundant choice");
}

#[test]
fn the_first_new_link_protects_as_many_sites_as_any_pair_would() {
    let model = wifi();
    check_property(60, networks(8..13, 2..3, 2.0..3.0), |network| {
        // Each site's worst outcome: 0 if it is cut off, 1 if one failure can do that, else 2.
        let grades = |extra: Option<(usize, usize)>| {
            let links =
                network.links().iter().map(|link| (link.a.index(), link.b.index())).chain(extra);
            let wider = network
                .clone()
                .with_numbered_links(links.map(|(a, b)| (a, b, LinkSpec::default())))
                .unwrap();
            let mesh = Mesh::new(&wider, wider.link_ixs());
            let (lost, weak) =
                (Connectivity::of(&mesh).unreachable, crate::model::graph::WeakPoint::all(&mesh));
            let grade = |site: &crate::model::network::Site| {
                usize::from(!lost.contains(&site.id))
                    * (2 - usize::from(weak.iter().any(|point| point.behind.contains(&site.id))))
            };
            wider.sites().iter().map(grade).collect::<Vec<_>>()
        };
        let before = grades(None);
        let pairs = (0..network.sites().len())
            .flat_map(|a| (0..a).map(move |b| (a, b)))
            .filter(|&(a, b)| network.link_between(a.into(), b.into(), None).is_none());
        let best = pairs
            .map(|pair| {
                grades(Some(pair))
                    .iter()
                    .zip(&before)
                    .filter(|(after, before)| after > before)
                    .count()
            })
            .max();
        let advice = study(Some(&network), &model, NOWHERE)
            .advise(BuildLimits { links: 1, longest: Some(Metres(1e4)), sites: None })
            .unwrap();
        let first_gain = advice.new_links.first().map(|link| &link.gain);
        assert_eq!(Some(first_gain.map_or(0, |gain| gain.protects + gain.reconnects)), best);
    });
}

/// Stations 25 m apart, and what those within 40 m of each other report.
fn readings(mut level: impl FnMut(Point, Point) -> f64) -> (Vec<Point>, Vec<PathLevels>) {
    let stations: Vec<Point> =
        (0..49).map(|at| [f64::from(at % 7) * 25.0, f64::from(at / 7) * 25.0]).collect();
    let pairs = stations
        .iter()
        .enumerate()
        .flat_map(|(at, &a)| stations[..at].iter().map(move |&b| [a, b]));
    let reading = |[a, b]: [Point; 2]| PathLevels {
        ends: [a, b],
        levels: [(); 2].map(|()| Some(Dbm(level(a, b)))),
    };
    let readings = pairs.filter(|&[a, b]| distance(a, b) < 60.0).map(reading).collect();
    (stations, readings)
}

#[test]
fn calibration_finds_the_true_model_whatever_a_few_wild_readings_say() {
    let (mut rng, (locations, bounds)) = (Rng::with_seed(8), floor(150.0));
    let truth = |metres: f64| -14.0 - 35.0 * metres.log10();
    let (stations, readings) = readings(|a, b| {
        if rng.f64() < 0.05 {
            -119.0 * rng.f64()
        } else {
            truth(distance(a, b)) + 3.0 * (rng.f64() - 0.5)
        }
    });
    let model = wifi().calibrated(&readings, bounds);
    assert_close(model.exponent, 3.5, 0.04);
    let margin =
        Coverage::of(&model, &locations, &stations, Plane::FLOOR).unwrap().least_margin_db.unwrap();
    assert!((margin.0 - (truth(12.5 * 2f64.sqrt()) + 78.0)).abs() < 3.0, "{margin}");
}

#[test]
fn an_obstacle_dims_paths_that_nobody_measured_and_only_those_near_it() {
    let wall = [[62.0, 40.0], [62.0, 110.0]];
    let (_, readings) = readings(|a, b| {
        level(distance(a, b))
            - if crate::model::geo::segments_meet([a, b], wall) { 15.0 } else { 0.0 }
    });
    let model = wifi().calibrated(&readings, floor(150.0).1);
    let loss = |a, b| level(distance(a, b)) - model.level(model.spot(a), model.spot(b), 0.0).0;
    assert!(
        (10.0..20.0).contains(&loss([45.0, 68.0], [80.0, 83.0])),
        "{}",
        loss([45.0, 68.0], [80.0, 83.0])
    );
    assert!(loss([105.0, 68.0], [140.0, 83.0]).abs() < 1.0);
}

#[test]
fn the_stations_of_a_small_floor_stand_apart() {
    for side in [10.0, 28.0, 50.0] {
        let ((locations, bounds), model) = (floor(side), wifi());
        let study = Study { bounds: Some(bounds), ..study(None, &model, &locations) };
        let at = points(&study.advise(BuildLimits::default()).unwrap());
        assert!((0..at.len()).all(|a| (0..a).all(|b| distance(at[a], at[b]) > 3.0)), "{at:?}");
    }
}

/// Sites 10 m apart in a row, of which the first is the gateway and those from `built` on are candidates.
fn row(sites: usize, built: usize, links: &[(usize, usize)]) -> Network {
    let points: Vec<Point> = (0..sites).map(|at| [10.0 * at as f64, 0.0]).collect();
    let network = Network::new(floor_sites(&points)).unwrap();
    let network =
        network.with_numbered_links(links.iter().map(|&(a, b)| (a, b, LinkSpec::default())));
    network.unwrap().with_sites(|at, site| site.candidate = at.index() >= built)
}

#[test]
fn a_budget_is_spent_on_a_whole_chain_where_no_part_of_one_helps() {
    let network = row(
        9,
        3,
        &[(0, 1), (0, 2), (0, 3), (3, 4), (4, 5), (1, 5), (0, 6), (6, 7), (7, 8), (2, 8)],
    );
    let model = wifi();
    for (max_sites, built) in [(2, 0), (3, 3), (5, 3), (6, 6)] {
        let budget = BuildLimits { sites: Some(max_sites), ..BuildLimits::default() };
        let advice = study(Some(&network), &model, NOWHERE).advise(budget).unwrap();
        assert_eq!((advice.add.len(), advice.notes.is_empty()), (built, max_sites == 6));
    }
}

#[test]
fn a_site_whose_radios_are_busy_or_face_away_is_told_to_add_one() {
    let (model, west) =
        (wifi(), crate::model::network::AzimuthRange { from_deg: 260.0, to_deg: 280.0 });
    for (radios, sectors, expected) in
        [(Some(1), 0, true), (Some(2), 0, false), (None, 2, true), (None, 0, false)]
    {
        let network = row(4, 3, &[(0, 1), (1, 2), (2, 3), (0, 3)]).with_sites(|at, site| {
            if at.index() == 2 {
                (site.radios, site.fields_of_view) = (radios, vec![west; sectors]);
            }
        });
        let advice = study(Some(&network), &model, NOWHERE).advise(BuildLimits::default()).unwrap();
        assert_eq!(
            advice.stations[0].radio_at,
            Vec::from_iter(expected.then(|| network.id(2.into())))
        );
    }
}
