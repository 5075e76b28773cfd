//! The figures in docs/radios.md and docs/routers.md: `cargo bench --bench gear -- [devices] [fades]`.
//!
//! `devices` needs Linux. `fades` also needs what the namespace tests do, and takes 18 minutes.

#[allow(dead_code, reason = "this one runs the daemon, not commands")]
#[path = "common/mod.rs"]
mod benchmarks;
#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../tests/system/common.rs"]
mod common;
#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../tests/system/fake_radio.rs"]
mod fake_radio;
#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../tests/namespaces/hosts.rs"]
mod hosts;
#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../tests/namespaces/pair.rs"]
mod pair;

use std::fs;
use std::net::TcpListener;
use std::process::{Command, Stdio};
use std::thread::sleep;
use std::time::{Duration, Instant};

use benchmarks::{shared, wanted};
use common::{Process, STORMVANE};
use fake_radio::FakeRadio;
use fastrand::Rng;
use pair::{MARGIN_DB, Pair, Timers};

const DEVICES: usize = 2_000;

const RUNS: usize = 20;
/// Each run plays this many minutes before the link fails, and this many after.
const MINUTES_BEFORE: usize = 10;
const MINUTES_AFTER: usize = 4;
const DRY_DB: f64 = 3.0;

fn main() {
    if wanted("devices") {
        devices();
    }
    if wanted("fades") {
        fades();
    }
}

/// A process's processor time in seconds, and its peak memory in MB.
fn usage(process: &Process) -> [f64; 2] {
    let read = |name: &str| fs::read_to_string(format!("/proc/{}/{name}", process.0.id())).unwrap();
    let ticks: f64 =
        read("stat").split(' ').skip(13).take(2).map(|it| it.parse::<f64>().unwrap()).sum();
    let status = read("status");
    let peak_kb = status.split("VmHWM:").nth(1).unwrap().split_whitespace().next().unwrap();
    [ticks / 100.0, peak_kb.parse::<f64>().unwrap() / 1024.0]
}

/// A tree of links with a radio at each end, of which every tenth does not answer.
fn devices() {
    let limit = rustix::process::getrlimit(rustix::process::Resource::Nofile);
    rustix::process::setrlimit(
        rustix::process::Resource::Nofile,
        rustix::process::Rlimit { current: limit.maximum, ..limit },
    )
    .unwrap();
    let community = |device: usize| if device % 10 == 9 { "never asked for" } else { "public" };
    let radios: Vec<FakeRadio> =
        (0..DEVICES).map(|device| FakeRadio::local(community(device))).collect();
    let mut rng = Rng::with_seed(1);
    let mut vary =
        || radios.iter().for_each(|radio| radio.show_link(Some(-50.0 + 2.0 * rng.f64()), 5.0));
    vary();

    let (mut sites, mut links) =
        ("id,lat,lon,gateway\n0,51,9,yes\n".to_owned(), "a,b,device_a,device_b\n".to_owned());
    for (site, ends) in (1..).zip(radios.chunks(2)) {
        let (row, column) = (site / 32, site % 32);
        sites += &format!(
            "{site},{},{},\n",
            51.0 + 0.008 * f64::from(row),
            9.0 + 0.012 * f64::from(column)
        );
        let parent = if column == 0 { site - 32 } else { site - 1 };
        links += &format!(
            "{parent},{site},snmp://127.0.0.1:{},snmp://127.0.0.1:{}\n",
            ends[0].port, ends[1].port
        );
    }
    let (folder, listen) = (
        tempfile::tempdir().unwrap(),
        TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap(),
    );
    let settings =
        format!("listen = '{listen}'\n[network]\nsites = 'sites.csv'\nlinks = 'links.csv'");
    for (name, text) in [("sites.csv", sites), ("links.csv", links), ("stormvane.toml", settings)] {
        fs::write(folder.path().join(name), text).unwrap();
    }
    let mut serve = Command::new(STORMVANE);
    serve.args(["serve", "--config", "stormvane.toml"]).current_dir(folder.path());
    let daemon = Process(serve.stderr(Stdio::null()).spawn().unwrap());

    let began = Instant::now();
    for _ in 0..12 {
        sleep(Duration::from_secs(10));
        vary();
    }
    let ([cpu_s, peak_mb], elapsed_s) = (usage(&daemon), began.elapsed().as_secs_f64());
    let status = common::json(folder.path(), "status --config stormvane.toml");
    let latest = ureq::get(format!("http://{listen}/api/v1/reports?limit=1"))
        .config()
        .proxy(None)
        .build()
        .call();
    let latest: serde_json::Value =
        serde_json::from_reader(latest.unwrap().into_body().into_reader()).unwrap();
    println!(
        "{} devices, {} silent, {} reports stored in {elapsed_s:.0} s: {:.1}% of a core, {peak_mb:.0} MB at most",
        status["devices"]["polled"],
        status["devices"]["silent"],
        latest["items"][0]["id"],
        100.0 * cpu_s / elapsed_s
    );
}

/// Every measured fade that goes from dry to beyond the margin within the minutes that a run plays.
fn measured_fades() -> Option<Vec<Vec<f64>>> {
    let file =
        fs::File::open(shared("measured-links/emilia-romagna/attenuation_db.csv.gz")?).unwrap();
    let rows = csv::Reader::from_reader(flate2::read::GzDecoder::new(file)).into_records();
    let cells = |row: csv::StringRecord| row.iter().skip(1).map(|cell| cell.parse().ok()).collect();
    let minutes: Vec<Vec<Option<f64>>> = rows.map(Result::unwrap).map(cells).collect();
    let mut fades = Vec::new();
    for window in minutes.windows(MINUTES_BEFORE + 1 + MINUTES_AFTER) {
        let series =
            (0..window[0].len()).filter_map(|link| window.iter().map(|row| row[link]).collect());
        fades.extend(series.filter(|fade: &Vec<f64>| {
            fade[0] < DRY_DB && fade.iter().position(|&db| db > MARGIN_DB) == Some(MINUTES_BEFORE)
        }));
    }
    Some(fades)
}

/// Plays a fade in real time on three labs: with the controller, with OSPF alone, and with BFD in
/// place of the controller. Every timer has its default. Returns the pings lost on each, and the
/// changes of cost.
fn run(number: usize, fade: &[f64]) -> [u32; 4] {
    // Labs that all start at once would starve each other.
    sleep(Duration::from_secs(4 * number as u64));
    let mut labs = ["steered", "plain", "bfd"].map(|name| {
        Pair::new(&format!("{name}{number}"), Timers { hello_s: 10, has_bfd: name == "bfd" })
    });
    labs.iter().for_each(Pair::wait_for_routes);
    labs[0].write_settings("auto", "");
    let _daemon = labs[0].hosts.start_daemon();
    let mut rng = Rng::with_seed(number as u64);
    sleep(Duration::from_secs_f64(30.0 + 10.0 * rng.f64()));

    let (pings, began) = (labs.each_ref().map(|lab| lab.hosts.start_pings(1)), Instant::now());
    loop {
        let minutes = began.elapsed().as_secs_f64() / 60.0;
        let Some(&[from, to]) = fade.get(minutes as usize..minutes as usize + 2) else { break };
        let fade_db = from + (to - from) * minutes.fract();
        labs.iter_mut().for_each(|lab| lab.set_fade(fade_db, || 2.0 * rng.f64() - 1.0));
        sleep(Duration::from_millis(500));
    }
    let [with, without, with_bfd] = pings.map(|pings| pings.stop()[1]);
    [with, without, with_bfd, labs[0].hosts.log().matches(" cost of ").count() as u32]
}

fn fades() {
    if !hosts::Hosts::are_possible() {
        return println!("skipped: needs root, FRR, BIRD, sshd, nft and ping");
    }
    let Some(mut fades) = measured_fades() else { return };
    println!("{RUNS} of {} fades, drawn at random", fades.len());
    Rng::with_seed(0).shuffle(&mut fades);
    let results: Vec<[u32; 4]> = std::thread::scope(|scope| {
        let runs = fades.iter().take(RUNS).enumerate();
        let runs: Vec<_> =
            runs.map(|(number, fade)| scope.spawn(move || run(number, fade))).collect();
        runs.into_iter().map(|run| run.join().unwrap()).collect()
    });
    for (fade, [with, without, with_bfd, changes]) in fades.iter().zip(&results) {
        println!(
            "{with:4} pings lost with stormvane, {without:4} without, {with_bfd:3} with BFD, {changes:2} changes: {fade:.0?}"
        );
    }
    for (column, name) in [
        "pings lost with stormvane",
        "pings lost without",
        "pings lost with BFD",
        "changes of cost",
    ]
    .iter()
    .enumerate()
    {
        let mut counts: Vec<u32> = results.iter().map(|result| result[column]).collect();
        counts.sort_unstable();
        let median = f64::from(counts[(RUNS - 1) / 2] + counts[RUNS / 2]) / 2.0;
        println!(
            "{name}: median {median}, worst {}, {} in all",
            counts[RUNS - 1],
            counts.iter().sum::<u32>()
        );
    }
}
