//! The figures in docs/planning.md: `cargo bench --bench planning -- [optima] [disks] [routes]`.

mod common;

use std::fs;
use std::path::Path;

use common::{mean, shared, stormvane, wanted};
use fastrand::Rng;
use serde_json::Value;

fn main() {
    if wanted("optima") {
        optima();
    }
    if wanted("disks") {
        for (quasi, gateways) in [(false, 1), (false, 3), (true, 1), (true, 3)] {
            disks(quasi, gateways);
        }
    }
    if wanted("routes") {
        routes();
    }
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

/// Sites in a square, as metres, and the pairs that are candidates.
struct Layout {
    points: Vec<[f64; 2]>,
    links: Vec<[usize; 2]>,
}

impl Layout {
    /// Draws until no one site's loss parts the rest. `chance` is that of a link of a given length.
    fn biconnected(rng: &mut Rng, sites: usize, side: f64, chance: impl Fn(f64) -> f64) -> Layout {
        loop {
            let points: Vec<[f64; 2]> =
                (0..sites).map(|_| [rng.f64() * side, rng.f64() * side]).collect();
            let length = |[a, b]: [usize; 2]| {
                (points[a][0] - points[b][0]).hypot(points[a][1] - points[b][1])
            };
            let pairs = (0..sites).flat_map(|a| (0..a).map(move |b| [a, b]));
            let links: Vec<[usize; 2]> =
                pairs.filter(|&pair| rng.f64() < chance(length(pair))).collect();
            let holds_without = |lost: usize| {
                let rest: Vec<_> =
                    links.iter().copied().filter(|ends| !ends.contains(&lost)).collect();
                hops(sites, &rest, |site| site == (lost + 1) % sites)
                    .iter()
                    .filter(|&&hops| hops == sites)
                    .count()
                    == 1
            };
            if (0..sites).all(holds_without) {
                return Layout { points, links };
            }
        }
    }

    /// The first sites, which lie at random, are the gateways.
    fn write(
        &self,
        folder: &Path,
        gateways: usize,
        mut demand: impl FnMut() -> u32,
        fade: impl Fn([usize; 2]) -> f64,
    ) {
        let sites = self
            .points
            .iter()
            .enumerate()
            .map(|(id, [x, y])| format!("{id},{x},{y},{},{}\n", id < gateways, demand()));
        fs::write(
            folder.join("sites.csv"),
            format!("id,x_m,y_m,gateway,demand_mbps\n{}", sites.collect::<String>()),
        )
        .unwrap();
        let links = self.links.iter().map(|&[a, b]| format!("{a},{b},{:.3},1000\n", fade([a, b])));
        fs::write(
            folder.join("links.csv"),
            format!("a,b,attenuation_db,capacity_mbps\n{}", links.collect::<String>()),
        )
        .unwrap();
    }
}

/// Each site's hops to a sink, or the number of sites if it has no path.
fn hops(sites: usize, links: &[[usize; 2]], is_sink: impl Fn(usize) -> bool) -> Vec<usize> {
    let mut hops: Vec<usize> =
        (0..sites).map(|site| if is_sink(site) { 0 } else { sites }).collect();
    while let Some(&[a, b]) = links.iter().find(|&&[a, b]| hops[a].abs_diff(hops[b]) > 1) {
        let further = if hops[a] > hops[b] { a } else { b };
        hops[further] = hops[a].min(hops[b]) + 1;
    }
    hops
}

/// `resilient` against proven optima: the reference problems, and as many fresh ones.
fn optima() {
    println!("problem    | resilient: state, over the optimum, s | exact: proven, gap, s");
    let mut excesses = Vec::new();
    let mut measure = |name: String, folder: &Path, known: Option<f64>| {
        let (plan, seconds) = stormvane(folder, "plan --radios 3");
        let (exact, exact_seconds) = stormvane(folder, "plan --radios 3 --strategy exact");
        let proof = &exact["proof"];
        let Some(optimum) = known.or(proof["lower_bound"].as_f64()) else {
            return println!("{name:10} | no plan is redundant");
        };
        assert!(proof["optimal"] == false || (number(&exact["cost"]) - optimum).abs() < 0.02);
        let excess = 100.0 * (number(&plan["cost"]) / optimum - 1.0);
        println!(
            "{name:10} | {} {excess:5.2}% {seconds:.3} | {} {} {exact_seconds:.1}",
            plan["state"], proof["optimal"], proof["gap"]
        );
        excesses.push(excess);
    };
    for number in 1..=6 {
        let Some(folder) = shared(&format!("optima/problem-{number}")) else { break };
        let known: Value =
            serde_json::from_slice(&fs::read(folder.join("optimum.json")).unwrap()).unwrap();
        measure(format!("shared {number}"), &folder, known["cost"].as_f64());
    }
    let (folder, mut rng) = (tempfile::tempdir().unwrap(), Rng::with_seed(1));
    for number in 1..=12 {
        let layout =
            Layout::biconnected(&mut rng, 24, 8000.0, |metres| f64::from(metres <= 2800.0));
        // Three rain cells, each of which costs a link through its middle up to 30 dB/km.
        let cells = [(); 3].map(|()| [rng.f64() * 8000.0, rng.f64() * 8000.0]);
        let fade = |ends: [usize; 2]| {
            let [[ax, ay], [bx, by]] = ends.map(|end| layout.points[end]);
            let nearness = cells
                .map(|[x, y]| (-((ax + bx) / 2.0 - x).hypot((ay + by) / 2.0 - y) / 2000.0).exp());
            0.03 * (ax - bx).hypot(ay - by) * nearness.iter().sum::<f64>()
        };
        layout.write(folder.path(), 1 + number % 2, || rng.u32(1..10), fade);
        measure(format!("fresh {number}"), folder.path(), None);
    }
    println!(
        "over the optimum: {:.2}% on average, {:.2}% at worst\n",
        mean(excesses.clone()),
        excesses.iter().copied().fold(0.0, f64::max)
    );
}

/// Dong and Bejerano's test: 1,000 networks of 35 sites in a square of 2.5 ranges.
fn disks(quasi: bool, gateways: usize) {
    // With one radio there is none to spare for augmentation, which shows the first phase alone.
    const PLANS: [&str; 6] = [
        "bba --radios 1",
        "sra --radios 1",
        "bba --radios 4",
        "sra --radios 4",
        "resilient --radios 3",
        "resilient --radios 4",
    ];
    let sure = if quasi { 600.0 } else { 999.999 };
    let trial = |seed: u64| {
        let folder = tempfile::tempdir().unwrap();
        let layout = Layout::biconnected(&mut Rng::with_seed(seed), 35, 2500.0, |metres| {
            (1000.0 - metres) / (1000.0 - sure)
        });
        layout.write(folder.path(), gateways, || 1, |_| 0.0);
        let outcome = |options: &&str| {
            let (plan, _) = stormvane(folder.path(), &format!("plan --strategy {options}"));
            let ends =
                |link: &Value| ["a", "b"].map(|end| link[end].as_str().unwrap().parse().unwrap());
            let links: Vec<[usize; 2]> =
                plan["links"].as_array().unwrap().iter().map(ends).collect();
            let degree = (0..35)
                .map(|site| links.iter().filter(|ends| ends.contains(&site)).count())
                .max()
                .unwrap();
            let furthest = hops(35, &links, |site| site < gateways).into_iter().max().unwrap();
            (plan["state"] == "redundant", degree, furthest, number(&plan["mean_hops"]))
        };
        PLANS[..if quasi { 4 } else { 6 }].iter().map(outcome).collect::<Vec<_>>()
    };
    let trials: Vec<_> = std::thread::scope(|scope| {
        let halves =
            [0..500, 500..1000].map(|seeds| scope.spawn(|| seeds.map(trial).collect::<Vec<_>>()));
        halves.into_iter().flat_map(|half| half.join().unwrap()).collect()
    });
    let bound = 3 + usize::from(quasi) + if gateways == 1 { 2 } else { 0 };
    println!(
        "{} with {gateways} gateway(s): redundant, most radios, within 4 radios, within {bound} hops, mean hops",
        if quasi { "quasi-UDG" } else { "UDG" }
    );
    for (at, name) in PLANS.iter().enumerate().take(trials[0].len()) {
        let all = || trials.iter().map(|trial| trial[at]);
        let share = |holds: &dyn Fn((bool, usize, usize, f64)) -> bool| {
            mean(all().map(|one| 100.0 * f64::from(holds(one))))
        };
        let (redundant, few_radios, few_hops) =
            (share(&|one| one.0), share(&|one| one.1 <= 4), share(&|one| one.2 <= bound));
        let (most, mean_hops) =
            (all().map(|one| one.1).max().unwrap(), mean(all().map(|one| one.3)));
        println!(
            "  {name:22} {redundant:5.1}% {most:3} {few_radios:6.1}% {few_hops:6.1}% {mean_hops:6.2}"
        );
    }
}

/// How often the three-neighbours mesh's route of least loss has the fewest hops too.
fn routes() {
    let (folder, mut rng) = (tempfile::tempdir().unwrap(), Rng::with_seed(2));
    let (mut pairs, mut agreeing, mut shortest) = (0.0, 0.0, 0.0);
    for _ in 0..300 {
        Layout::biconnected(&mut rng, 18, 3000.0, |_| 1.0).write(folder.path(), 1, || 1, |_| 0.0);
        let routes = &stormvane(folder.path(), "plan --strategy planar --routes").0["routes"];
        pairs += number(&routes["pairs"]);
        agreeing += number(&routes["least_loss_has_fewest_hops"]);
        shortest += number(&routes["shortest_has_fewest_hops"]);
    }
    println!(
        "of {pairs} pairs, least loss has the fewest hops for {agreeing}, and least length for {shortest}"
    );
}
