//! The replay figures in docs/forecast.md and docs/simulator.md:
//! `cargo bench --bench storms -- [grid] [metro] [closed] [rough]`.
//!
//! For the grids, only the links of each step come from stormvane. They are scored here, on the attenuation
//! that the reference data gives each link.

mod common;

use std::collections::{BTreeMap, VecDeque};
use std::path::Path;

use common::{mean, shared, stormvane, wanted};
use serde_json::Value;

type Pair = [String; 2];
type Row = BTreeMap<String, String>;

fn main() {
    if wanted("grid") {
        ["bavaria", "brisbane", "slovakia"].into_iter().for_each(grid);
    }
    if wanted("metro") {
        metro();
    }
    if wanted("closed") {
        closed_loop("");
    }
    if wanted("rough") {
        closed_loop("--rough");
        closed_loop("--rough --no-radar");
    }
}

fn rows(path: &Path) -> Vec<Row> {
    csv::Reader::from_path(path).unwrap().deserialize().map(Result::unwrap).collect()
}

struct Scenario {
    sites: Vec<Row>,
    installed: Vec<Pair>,
    /// For each link, by time.
    attenuation: BTreeMap<Pair, Row>,
    replay: Value,
    seconds: f64,
}

impl Scenario {
    fn play(name: &str, storm: &str, strategy: &str) -> Option<Scenario> {
        let folder = shared(&format!("scenarios/{name}"))?;
        let pair = |row: &Row| [row["a"].clone(), row["b"].clone()];
        let (replay, seconds) = stormvane(
            &folder,
            &format!("replay --radar ../../storms/{storm} --strategy {strategy} --plans-only"),
        );
        let links = rows(&folder.join("links.csv"));
        let fades = rows(&folder.join("attenuation_db.csv"));
        Some(Scenario {
            sites: rows(&folder.join("sites.csv")),
            installed: links.iter().filter(|row| row["installed"] == "1").map(pair).collect(),
            attenuation: fades.into_iter().map(|row| (pair(&row), row)).collect(),
            replay,
            seconds,
        })
    }

    /// Each step's time and links.
    fn steps(&self) -> impl Iterator<Item = (&str, Vec<Pair>)> {
        let pair = |link: &Value| ["a", "b"].map(|end| link[end].as_str().unwrap().to_owned());
        self.replay["steps"].as_array().unwrap().iter().map(move |step| {
            let links = step["links"].as_array().unwrap().iter().map(pair);
            (step["time"].as_str().unwrap(), links.collect())
        })
    }

    fn fade(&self, link: &Pair, time: &str) -> f64 {
        self.attenuation[link][time].parse().unwrap()
    }

    /// The hops and the attenuation from each site that is no gateway and reaches one, with
    /// traffic split evenly between equally near next hops.
    fn route(&self, links: &[Pair], time: &str) -> Vec<(usize, f64)> {
        let gateways = self.sites.iter().filter(|site| site["gateway"] == "1");
        let mut queue: VecDeque<&str> = gateways.map(|site| site["id"].as_str()).collect();
        let mut found: BTreeMap<&str, (usize, f64)> =
            queue.iter().map(|&id| (id, (0, 0.0))).collect();
        while let Some(site) = queue.pop_front() {
            let hops = found[site].0;
            let here = links.iter().filter(|link| link.iter().any(|end| end == site));
            let mut ways = Vec::new();
            for link in here {
                let peer = link[usize::from(link[0] == site)].as_str();
                match found.get(peer) {
                    Some(&(nearer, loss)) if nearer < hops => {
                        ways.push(loss + self.fade(link, time))
                    }
                    Some(_) => {}
                    None => {
                        found.insert(peer, (hops + 1, 0.0));
                        queue.push_back(peer);
                    }
                }
            }
            if hops > 0 {
                found.insert(site, (hops, mean(ways)));
            }
        }
        found.into_values().filter(|&(hops, _)| hops > 0).collect()
    }

    fn score(&self, method: &str, name: &str) -> f64 {
        let scores = self.replay["scores"].as_array().unwrap();
        scores.iter().find(|score| score["method"] == method).unwrap()[name].as_f64().unwrap()
    }
}

fn grid(storm: &str) {
    let Some(scenario) = Scenario::play(&format!("grid42-{storm}"), storm, "weather") else {
        return;
    };
    let loss = |links: &[Pair], time| mean(scenario.route(links, time).iter().map(|route| route.1));
    let steered = mean(scenario.steps().map(|(time, links)| loss(&links, time)));
    let installed = mean(scenario.steps().map(|(time, _)| loss(&scenario.installed, time)));
    println!(
        "{storm:9} weather cuts attenuation by {:.2}% (by replay's own score {:.2}%, with perfect foresight {:.2}%), {:.1} s",
        100.0 * (1.0 - steered / installed),
        100.0 * scenario.score("steered", "attenuation_cut"),
        100.0 * scenario.score("perfect_foresight", "attenuation_cut"),
        scenario.seconds
    );
}

fn metro() {
    let play =
        |number| Scenario::play(&format!("metro120-brisbane-{number}"), "brisbane", "resilient");
    let Some(all) = (1..=3).map(play).collect::<Option<Vec<_>>>() else { return };
    println!("metro120, three networks: site-frames lost, mean hops, links moved a frame");
    let frames: usize = all.iter().map(|scenario| scenario.steps().count()).sum();
    for method in ["steered", "installed", "fewest_hops", "shortest_links", "perfect_foresight"] {
        let scores = |name| all.iter().map(move |scenario| scenario.score(method, name));
        println!(
            "  {method:18} {:5} {:5.2} {:5.1}",
            scores("site_frames_lost").sum::<f64>(),
            mean(scores("mean_hops")),
            scores("links_moved").sum::<f64>() / frames as f64
        );
    }
    println!("  {:.1} s a replay", mean(all.iter().map(|scenario| scenario.seconds)));
}

/// The whole controller under the whole storm, beside the meshes that it has to beat.
fn closed_loop(flags: &str) {
    let play = |number| {
        let folder = shared(&format!("scenarios/metro120-brisbane-{number}"))?;
        Some(stormvane(&folder, &format!("replay --radar ../../storms/brisbane {flags}")))
    };
    let Some(all) = (1..=3).map(play).collect::<Option<Vec<_>>>() else { return };
    let figures = |pointer: String| {
        all.iter().map(move |(replay, _)| replay.pointer(&pointer).unwrap().as_f64().unwrap())
    };
    println!("metro120 in closed loop {flags}: site-minutes lost, routes broken, mean hops");
    for mesh in ["steered", "installed", "shortest_links", "simple_rule", "every_link"] {
        let figures = |name: &str| figures(format!("/simulated/{mesh}/{name}"));
        println!(
            "  {mesh:15} {:5.0} {:5} {:5.2}",
            figures("site_minutes").sum::<f64>(),
            figures("routes_broken").sum::<f64>(),
            mean(figures("hops"))
        );
    }
    println!(
        "  {:.0} turns an hour, {:.1} pushes a site-hour, {:.1} s a replay",
        mean(figures("/simulated/turns_an_hour".into())),
        mean(figures("/simulated/pushes_a_site_hour".into())),
        mean(all.iter().map(|(_, seconds)| *seconds))
    );
}
