//! The figures in docs/operations.md: `cargo bench --bench scale -- [cycles] [reports]`. It needs Linux.
//!
//! `STORMVANE_BASELINE` may name another `stormvane` program, which is then measured side by side.

#[allow(dead_code, reason = "this one runs the daemon, not commands")]
mod common;

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use common::{mean, wanted};
use serde_json::Value;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

fn main() {
    let baseline = std::env::var("STORMVANE_BASELINE").ok();
    let programs = baseline.as_deref().into_iter().chain([env!("CARGO_BIN_EXE_stormvane")]);
    if wanted("cycles") {
        for sites in [120, 1_000, 10_000] {
            programs.clone().for_each(|program| cycles(program, sites));
        }
    }
    if wanted("reports") {
        for pause in [Duration::from_millis(100), Duration::ZERO] {
            programs.clone().for_each(|program| reports(program, pause));
        }
    }
}

struct Daemon {
    process: Child,
    address: String,
    sites: usize,
    links: Vec<[usize; 2]>,
    _folder: tempfile::TempDir,
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

fn request(method: &str, route: &str, body: &[u8]) -> Vec<u8> {
    [
        format!(
            "{method} /api/v1/{route} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {}\r\n\r\n",
            body.len()
        )
        .as_bytes(),
        body,
    ]
    .concat()
}

impl Daemon {
    /// Sites about 1 km apart in Germany, with three radios and 14 candidates each, and a gateway for every 40.
    fn start(program: &str, sites: usize) -> (Daemon, Instant) {
        let (mut rng, side) = (fastrand::Rng::with_seed(1), (sites as f64).sqrt());
        let points: Vec<[f64; 2]> =
            (0..sites).map(|_| [(); 2].map(|()| (rng.f64() - 0.5) * side)).collect();
        let apart = |[a, b]: [usize; 2]| {
            (points[a][0] - points[b][0]).powi(2) + (points[a][1] - points[b][1]).powi(2)
        };
        let mut links: Vec<[usize; 2]> = (0..sites)
            .flat_map(|a| (0..a).map(move |b| [a, b]))
            .filter(|&pair| apart(pair) < 9.0)
            .collect();
        links.sort_by(|&a, &b| apart(a).total_cmp(&apart(b)));
        links.truncate(7 * sites);
        let folder = tempfile::tempdir().unwrap();
        let write =
            |name: &str, text: String| std::fs::write(folder.path().join(name), text).unwrap();
        let rows = points.iter().enumerate().map(|(id, [x, y])| {
            format!("{id},{:.6},{:.6},{},3,10\n", 51.0 + y / 111.2, 9.0 + x / 70.0, id % 40 == 0)
        });
        write(
            "sites.csv",
            format!("id,lat,lon,gateway,radios,demand_mbps\n{}", rows.collect::<String>()),
        );
        let installed = |links: &dyn Fn(usize, usize) -> bool, all: &[[usize; 2]]| {
            write(
                "links.csv",
                format!(
                    "a,b,installed\n{}",
                    all.iter()
                        .map(|&[a, b]| format!("{a},{b},{}\n", links(a, b)))
                        .collect::<String>()
                ),
            );
        };
        write("stormvane.toml", "listen = '127.0.0.1:0'\n[network]\nsites = 'sites.csv'\nlinks = 'links.csv'\n[radar]\nmax_age_s = 0".into());
        installed(&|_, _| false, &links);
        let (plan, _) = common::stormvane(folder.path(), "plan");
        let ends =
            |link: &Value| ["a", "b"].map(|end| link[end].as_str().unwrap().parse().unwrap());
        let planned: BTreeSet<[usize; 2]> =
            plan["links"].as_array().unwrap().iter().map(ends).collect();
        installed(&|a, b| planned.contains(&[a, b]) || planned.contains(&[b, a]), &links);

        let began = Instant::now();
        let mut command = Command::new(program);
        let mut process = command
            .args(["serve", "--config", "stormvane.toml"])
            .current_dir(&folder)
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let mut log = BufReader::new(process.stderr.take().unwrap()).lines().map_while(Result::ok);
        let address = log
            .find_map(|line| Some(line.split_once("listening on http://")?.1.to_owned()))
            .unwrap();
        std::thread::spawn(|| log.count());
        (
            Daemon {
                process,
                address,
                sites,
                links: planned.into_iter().collect(),
                _folder: folder,
            },
            began,
        )
    }

    fn ask(&self, method: &str, route: &str, body: &[u8]) -> Vec<u8> {
        let mut stream = BufReader::new(TcpStream::connect(&self.address).unwrap());
        stream.get_mut().write_all(&request(method, route, body)).unwrap();
        let head: Vec<String> = stream
            .by_ref()
            .lines()
            .map(Result::unwrap)
            .take_while(|line| !line.is_empty())
            .collect();
        let mut answer = vec![
            0;
            head.iter()
                .find_map(|line| line.strip_prefix("content-length: ")?.parse().ok())
                .unwrap()
        ];
        stream.read_exact(&mut answer).unwrap();
        answer
    }

    fn get(&self, route: &str) -> Value {
        serde_json::from_slice(&self.ask("GET", route, b"")).unwrap()
    }

    /// Until a plan for the map of this minute is stored.
    fn wait_for_plan(&self, minute: Option<usize>) {
        let time = minute.map(|minute| format!("2024-06-01T12:{minute:02}:00Z"));
        while self.get("plans?limit=1")["items"]
            .get(0)
            .is_none_or(|plan| plan["map_time"].as_str() != time.as_deref())
        {
            std::thread::sleep(Duration::from_millis(2 + self.sites as u64 / 500));
        }
    }

    fn peak_mb(&self) -> u64 {
        let status =
            std::fs::read_to_string(format!("/proc/{}/status", self.process.id())).unwrap();
        status
            .lines()
            .find_map(|line| {
                line.strip_prefix("VmHWM:")?.trim().trim_end_matches(" kB").parse::<u64>().ok()
            })
            .unwrap()
            / 1000
    }
}

fn faults(plan: &Value) -> String {
    let count = |list: &str| plan[list].as_array().unwrap().len();
    format!(
        "{} unreachable, {} cut sites, {} hops",
        count("unreachable"),
        count("cut_sites"),
        plan["mean_hops"]
    )
}

/// A RADOLAN map of all Germany with showers of up to 90 mm/h every 20 km, moving east at 10 m/s.
fn map(minute: usize) -> Vec<u8> {
    let header = format!(
        "RY0112{minute:02}100000624BY1620142VS 3SW   2.13.1PR E-02INT   5GP 900x 900MS  7<boo,x>\x03"
    );
    let rate = |cell: usize| {
        let (x, y) = ((cell % 900) as f64 - 0.6 * minute as f64, (cell / 900) as f64);
        90.0 * ((x / 3.1 + (y / 9.0).sin()).sin() * (y / 3.7).cos()).max(0.0).powi(4)
    };
    header
        .bytes()
        .chain((0..900 * 900).flat_map(|cell| ((rate(cell) * 100.0 / 12.0) as u16).to_le_bytes()))
        .collect()
}

fn cycles(program: &str, sites: usize) {
    let (daemon, began) = Daemon::start(program, sites);
    daemon.wait_for_plan(None);
    println!("{sites} sites, {program}\n  first plan {:.2} s", began.elapsed().as_secs_f64());
    // A real daemon has minutes between maps, in which its other work gets done.
    let rest = || std::thread::sleep(Duration::from_millis(200 + sites as u64 / 5));
    let cycle = |minute: usize| {
        rest();
        let (map, began) = (map(minute), Instant::now());
        daemon.ask("POST", "radar", &map);
        daemon.wait_for_plan(Some(minute));
        began.elapsed().as_secs_f64()
    };
    let times: Vec<f64> = (0..7).map(|frame| cycle(5 * frame)).collect();
    let peak = daemon.peak_mb();
    println!(
        "  cycle {:.3} s, slowest {:.3} s; {peak} MB; {}",
        mean(times[1..].to_vec()),
        times[1..].iter().copied().fold(0.0, f64::max),
        faults(&daemon.get("plans/current"))
    );
    rest();
    fail_a_link(&daemon);
}

/// Reports one link of the plan down, and says how long the next plan takes and how much it differs.
fn fail_a_link(daemon: &Daemon) {
    let planned = || {
        let plan = daemon.get("plans/current");
        let name = |link: &Value| format!("{} {}", link["a"], link["b"]);
        plan["links"].as_array().unwrap().iter().map(name).collect::<BTreeSet<String>>()
    };
    let latest_id = || daemon.get("plans?limit=1")["items"][0]["id"].clone();
    let (before, id) = (planned(), latest_id());
    let is_planned = |[a, b]: &&[usize; 2]| before.contains(&format!(r#""{a}" "{b}""#));
    let [a, b] = daemon.links.iter().find(is_planned).unwrap();
    let report = format!(r#"{{"site":"{a}","links":[{{"peer":"{b}","up":false}}]}}"#);
    let began = Instant::now();
    daemon.ask("POST", "reports", report.as_bytes());
    while latest_id() == id {
        std::thread::sleep(Duration::from_millis(5));
    }
    let seconds = began.elapsed().as_secs_f64();
    println!("  a link fails: {seconds:.3} s, {} links differ", (&before ^ &planned()).len());
}

/// 10,000 sites report over 1,000 connections, while maps keep the planner busy. Each connection
/// starts a report every `pause`, or as soon as its last is answered.
fn reports(program: &str, pause: Duration) {
    let (daemon, _) = Daemon::start(program, 10_000);
    daemon.wait_for_plan(None);
    let mut peers = vec![Vec::new(); daemon.sites];
    for [site, peer] in daemon.links.iter().flat_map(|&[a, b]| [[a, b], [b, a]]) {
        peers[site].push(format!(r#"{{"peer":"{peer}","up":true,"rssi_dbm":-41.5}}"#));
    }
    let bodies = peers
        .iter()
        .enumerate()
        .map(|(site, links)| format!(r#"{{"site":"{site}","links":[{}]}}"#, links.join(",")));
    let requests: Vec<Vec<u8>> =
        bodies.map(|body| request("POST", "reports", body.as_bytes())).collect();
    let (maps, began, length) =
        ([0, 5, 10, 15, 20].map(map), Instant::now(), Duration::from_secs(15));
    let send = async |(first, requests): (usize, &[Vec<u8>])| {
        let (mut stream, mut answer, mut counts) =
            (tokio::net::TcpStream::connect(&daemon.address).await.unwrap(), [0; 1024], [0; 2]);
        let mut due =
            began + Duration::from_micros(fastrand::Rng::with_seed(first as u64).u64(..100_000));
        for request in requests.iter().cycle() {
            if due.max(Instant::now()) >= began + length {
                break;
            }
            if due > Instant::now() {
                tokio::time::sleep_until(due.into()).await;
            }
            due += pause;
            stream.write_all(request).await.unwrap();
            assert!(stream.read(&mut answer).await.unwrap() > 0);
            counts[usize::from(!answer.starts_with(b"HTTP/1.1 200"))] += 1;
        }
        counts
    };
    let (counts, mut waits) = std::thread::scope(|scope| {
        scope.spawn(|| {
            maps.iter().for_each(|map| {
                drop((daemon.ask("POST", "radar", map), std::thread::sleep(length / 6)))
            })
        });
        let prober = scope.spawn(|| {
            let probe = || {
                std::thread::sleep(Duration::from_millis(10));
                let asked = Instant::now();
                daemon.ask("GET", "status", b"");
                (began.elapsed() < length).then(|| asked.elapsed())
            };
            std::iter::from_fn(probe).collect::<Vec<_>>()
        });
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        (
            runtime.block_on(futures_util::future::join_all(
                requests.chunks(10).enumerate().map(send),
            )),
            prober.join().unwrap(),
        )
    });
    waits.sort();
    let [taken, refused] = [0, 1].map(|at| counts.iter().map(|counts| counts[at]).sum::<u64>());
    println!(
        "{pause:?} between reports, {program}\n  {:.0} reports a second, {refused} refused, {} stored of {taken}; status in {:.1?} at the median and {:.1?} at the 99th percentile; {} plans; {} MB",
        taken as f64 / length.as_secs_f64(),
        daemon.get("reports?limit=1")["items"][0]["id"],
        waits[waits.len() / 2],
        waits[waits.len() * 99 / 100],
        daemon.get("status")["plan"]["id"],
        daemon.peak_mb()
    );
}
