//! Crashes, bad disks, bad clocks, backups, and the files of earlier versions.

use std::collections::BTreeSet;
use std::fs;
use std::io::{BufRead, BufReader};
use std::net::TcpListener;
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use serde_json::json;

use crate::common::*;
use crate::mesh::{CHAIN, Mesh, QUICK, SITES, request};

fn report(mesh: &Mesh) -> u16 {
    mesh.post("reports", r#"{"site": "a", "links": [{"peer": "b", "up": true}]}"#).0
}

fn serve(mesh: &Mesh) -> Command {
    let mut command = Command::new(STORMVANE);
    command.args(["serve", "--config"]).arg(mesh.path("stormvane.toml"));
    command
}

fn wait_until_up(mesh: &Mesh) {
    eventually("it listens", || mesh.request("GET", "/healthz", b""));
}

#[test]
fn being_killed_at_random_moments_loses_no_acknowledged_report() {
    let (mut mesh, mut rng, stop) =
        (Mesh::new(SITES, CHAIN, "", ""), fastrand::Rng::with_seed(1), AtomicBool::new(false));
    let url = format!("{}/api/v1/reports", mesh.url());
    let acknowledged: BTreeSet<u64> = std::thread::scope(|scope| {
        let sender = scope.spawn(|| {
            let is_taken = |number: &u64| {
                let body = json!({"site": "a", "links": [{"peer": "b", "up": !number.is_multiple_of(9), "route_cost": number}]});
                let answer = request("POST", &url, &[], body.to_string().as_bytes());
                answer.is_none().then(|| std::thread::sleep(Duration::from_millis(2)));
                answer.is_some_and(|answer| answer.0 == 200)
            };
            (0..).take_while(|_| !stop.load(Ordering::Relaxed)).filter(is_taken).collect()
        });
        for _ in 0..200 {
            let _daemon = mesh.spawn("daemon", &mut serve(&mesh));
            // One in four dies while it starts.
            if rng.u8(..4) > 0 {
                wait_until_up(&mesh);
            }
            std::thread::sleep(Duration::from_micros(rng.u64(..40_000)));
        }
        stop.store(true, Ordering::Relaxed);
        sender.join().unwrap()
    });
    mesh.start_daemon();
    let stored: BTreeSet<u64> = mesh
        .list("reports")
        .iter()
        .map(|report| report["links"][0]["route_cost"].as_u64().unwrap())
        .collect();
    println!("{} reports were acknowledged, and {} stored", acknowledged.len(), stored.len());
    assert!(!acknowledged.is_empty() && acknowledged.is_subset(&stored));
    // A backup is checked for damage.
    mesh.command("backup copy.db");
}

#[test]
fn a_huge_report_is_taken_and_stored_clipped() {
    let mut mesh = Mesh::new(SITES, CHAIN, "", "");
    mesh.start_daemon();
    let links: Vec<_> =
        (0..900).map(|at| json!({"peer": format!("{at:01000}"), "up": true})).collect();
    assert_eq!(mesh.post("reports", json!({"site": "a", "links": links}).to_string()).0, 200);
    assert!((1_000..20_000).contains(&mesh.list("reports")[0].to_string().len()));
}

#[track_caller]
fn degrades_and_heals(mesh: &Mesh, cause: &str, mend: impl FnOnce()) {
    eventually("reports are refused", || (report(mesh) == 503).then_some(()));
    assert!(mesh.get("status")["database_error"].as_str().unwrap().contains(cause));
    mend();
    eventually("reports are taken again", || (report(mesh) == 200).then_some(()));
    mesh.wait_for_event("database_recovered");
    assert!(mesh.get("status")["database_error"].is_null());
}

#[test]
fn a_locked_database_shows_and_heals_and_what_it_refused_never_happens() {
    let mut mesh = Mesh::new(SITES, CHAIN, "", "");
    mesh.start_daemon();
    let script = "import sqlite3; db = sqlite3.connect('stormvane.db'); db.execute('BEGIN EXCLUSIVE'); print(flush=True); input()";
    let Ok(python) = Command::new("python3")
        .args(["-c", script])
        .current_dir(mesh.folder())
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
    else {
        return skip("python3");
    };
    let mut holder = Process(python);
    BufReader::new(holder.0.stdout.take().unwrap()).read_line(&mut String::new()).unwrap();
    let refused = [
        mesh.post("commands", r#"{"command": "link", "a": "a", "b": "b", "rule": "forbidden"}"#).0,
        mesh.request("DELETE", "/api/v1/sites/e", b"").unwrap().0,
        mesh.post("radar", radolan(0, 12)).0,
    ];
    degrades_and_heals(&mesh, "locked", || drop(holder));
    assert_eq!(refused, [503; 3]);
    let is_unchanged = |mesh: &Mesh| {
        let status = mesh.get("status");
        mesh.get("rules")["forbidden"] == json!([])
            && status["sites"] == 5
            && status["radar"].is_null()
    };
    assert!(is_unchanged(&mesh));
    mesh.start_daemon();
    assert!(is_unchanged(&mesh));
}

#[test]
fn a_full_disk_shows_and_heals() {
    let mut mesh = Mesh::new(SITES, CHAIN, "database = 'disk/db'", "");
    fs::create_dir(mesh.path("disk")).unwrap();
    // The small disk is mounted where only the daemon sees it, and goes with it.
    let on_small_disk = |script: &str| {
        let mut command = Command::new("unshare");
        command
            .args([
                "--mount",
                "sh",
                "-c",
                &format!("mount -t tmpfs -o size=8m none disk && {script}"),
                STORMVANE,
            ])
            .current_dir(mesh.folder());
        command
    };
    if !on_small_disk("true").output().is_ok_and(|output| output.status.success()) {
        return skip("root");
    }
    let daemon =
        mesh.spawn("daemon", &mut on_small_disk("exec \"$0\" serve --config stormvane.toml"));
    let filler = format!("/proc/{}/cwd/disk/filler", daemon.0.id());
    mesh.daemon = Some(daemon);
    wait_until_up(&mesh);
    assert_eq!(
        fs::write(&filler, vec![1; 9 << 20]).unwrap_err().kind(),
        std::io::ErrorKind::StorageFull
    );
    degrades_and_heals(&mesh, "full", || fs::remove_file(&filler).unwrap());
}

#[test]
fn a_clock_that_jumps_shows_and_heals() {
    let library =
        format!("/usr/lib/{}-linux-gnu/faketime/libfaketimeMT.so.1", std::env::consts::ARCH);
    if !Path::new(&library).exists() {
        return skip("libfaketime");
    }
    let mut mesh = Mesh::new(SITES, CHAIN, "", "[radar]\nmax_age_s = 500000000");
    let set_clock = |mesh: &Mesh, offset: &str| {
        mesh.write("clock.new", offset);
        fs::rename(mesh.path("clock.new"), mesh.path("clock")).unwrap();
    };
    set_clock(&mesh, "+0");
    let mut daemon = serve(&mesh);
    daemon
        .env("LD_PRELOAD", library)
        .env("FAKETIME_TIMESTAMP_FILE", mesh.path("clock"))
        .env("FAKETIME_NO_CACHE", "1")
        .env("FAKETIME_DONT_FAKE_MONOTONIC", "1");
    mesh.daemon = Some(mesh.spawn("daemon", daemon.env("FAKETIME_FORCE_MONOTONIC_FIX", "0")));
    wait_until_up(&mesh);
    assert_eq!((mesh.post("radar", radolan(0, 12)).0, report(&mesh)), (200, 200));
    set_clock(&mesh, "+20y");
    mesh.wait_for_event("clock_warning");
    mesh.wait_for_event("radar_stale");
    set_clock(&mesh, "+0");
    mesh.wait_for_event("radar_fresh");
    eventually("the map is planned with again", || {
        mesh.get("plans/current")["map_time"].is_string().then_some(())
    });
    assert_eq!((mesh.list("reports").len(), &mesh.get("status")["silent"]), (1, &json!([])));
}

#[test]
fn a_radar_server_that_hangs_shows_and_heals() {
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let radar = format!(
        "[radar]\nurl = 'http://{}/'\npoll_s = 0.1\ntimeout_s = 3\nmax_age_s = 0",
        server.local_addr().unwrap()
    );
    let mut mesh = Mesh::new(SITES, CHAIN, "", &radar);
    mesh.start_daemon();
    let _hanging = server.accept().unwrap();
    assert!(mesh.wait_for_event("radar_failed")["message"].as_str().unwrap().contains("timed out"));
    crate::sources::answer(&server, "200 OK", &radolan(0, 12));
    mesh.wait_for_event("radar_recovered");
}

#[test]
fn a_standby_takes_over_from_a_backup_that_the_mesh_has_outrun() {
    let mut mesh = Mesh::new(SITES, CHAIN, "mode = 'auto'", QUICK);
    mesh.start_all();
    mesh.wait_for_rollout();
    assert!(
        refusal(mesh.folder(), "backup stormvane.db --config stormvane.toml")
            .contains("already there")
    );
    mesh.command("backup standby.db");
    mesh.command("forbid a b");
    eventually("the mesh has moved on", || {
        (!mesh.aligned().contains(&["a", "b"].map(String::from))).then_some(())
    });
    mesh.configure("mode = 'auto'\ndatabase = 'standby.db'", QUICK);
    mesh.start_daemon();
    mesh.wait_for_event("site_adopted");
    assert_eq!(mesh.wait_for_rollout()["state"], "redundant");
    assert!(mesh.events("link_forbidden").is_empty() && !mesh.events("links_moved").is_empty());
}

fn fixture(version: &str) -> String {
    format!("{}/tests/fixtures/{version}", env!("CARGO_MANIFEST_DIR"))
}

fn fixture_mesh() -> Mesh {
    Mesh::new(
        SITES,
        CHAIN,
        "mode = 'auto'\nkeep_days = 0",
        &format!("{QUICK}[radar]\nmax_age_s = 0"),
    )
}

/// Never change these files: add a folder for a new format.
#[test]
fn the_database_and_agent_state_of_every_version_open_whole() {
    ["0.1", "0.2", "0.3"].map(fixture).iter().for_each(|folder| assert_opens_whole(folder));
}

/// It was stored in a fade. Its router is a closed port on loopback.
#[test]
fn a_database_with_a_raised_cost_opens_with_the_operators_own() {
    let mut mesh = fixture_mesh();
    fs::copy(fixture("0.3/routers.sqlite"), mesh.path("stormvane.db")).unwrap();
    mesh.start_daemon();
    let router = &mesh.list("routers")[0];
    assert_eq!(router["address"], "frr://root@127.0.0.1:1");
    assert_eq!(
        [&router["interfaces"][0]["name"], &router["interfaces"][0]["own_cost"]],
        [&json!("to-tower"), &json!(10)]
    );
    assert!(!mesh.list("pushes")[0]["costs"].is_null());
}

fn assert_opens_whole(folder: &str) {
    let mut mesh = fixture_mesh();
    fs::copy(format!("{folder}/stormvane.sqlite"), mesh.path("stormvane.db")).unwrap();
    fs::create_dir_all(mesh.path("state/a")).unwrap();
    fs::copy(format!("{folder}/state.json"), mesh.path("state/a/state.json")).unwrap();
    // The far end's radio stands as the fixture left it.
    mesh.write("peers/e", "a d ");
    mesh.start_agent("a");
    let applied = eventually("the agent applies what it had confirmed", || mesh.applied("a").pop());
    assert!(items(&applied["links"]).iter().any(|link| link["peer"] == "e"));
    mesh.start_daemon();
    assert_eq!(mesh.get("status")["radar"]["time"], "2024-06-01T12:05:00Z");
    assert_eq!(mesh.get("rules")["pinned"], json!([["a", "e"]]));
    assert_eq!(
        (&mesh.get("plans/1")["trigger"], &mesh.list("sites")[2]["height_m"]),
        (&json!("start"), &json!(42.0))
    );
    assert_eq!(mesh.get("signal?a=c&b=b")[0]["measured_dbm"], -41.0);
    assert!(!mesh.list("pushes").is_empty() && mesh.events("links_moved").len() == 1);
    let agent = eventually("the agent is heard", || {
        Some(mesh.list("sites")[0]["agent"].take()).filter(|agent| agent["confirmed"].is_u64())
    });
    assert!(
        agent["confirmed"].as_u64() >= applied["generation"].as_u64()
            && mesh.events("site_adopted").is_empty()
    );
}

#[test]
#[ignore = "makes a fixture of this version's formats, where there is none yet"]
fn make_the_fixture() {
    let mut mesh = fixture_mesh();
    let folder = fixture(env!("CARGO_PKG_VERSION").rsplit_once('.').unwrap().0);
    fs::create_dir(&folder).unwrap();
    mesh.start_daemon();
    mesh.post("reports", r#"{"site": "b", "links": [{"peer": "c", "up": true, "rssi_dbm": -41}]}"#);
    mesh.command("pin a e");
    eventually("the level is stored", || mesh.get("signal?a=b&b=c")[0].as_object().map(drop));
    mesh.request("PUT", "/api/v1/sites/c", br#"{"height_m": 42}"#);
    mesh.post("radar", radolan(5, 1));
    mesh.start_all();
    mesh.wait_for_rollout();
    mesh.command(&format!("backup {folder}/stormvane.sqlite"));
    fs::copy(mesh.path("state/a/state.json"), format!("{folder}/state.json")).unwrap();
}

#[test]
fn files_past_the_limits_are_refused_within_a_cap_on_memory() {
    use std::io::Write;
    let mesh = Mesh::new(SITES, CHAIN, "", "");
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packer.write_all(&vec![0; 16 << 20]).unwrap();
    mesh.write("bomb.gz", packer.finish().unwrap().repeat(200));
    mesh.write(
        "vast.asc",
        "ncols 900000\nnrows 900000\nxllcorner 0\nyllcorner 0\ncellsize 0.00001\n1\n",
    );
    mesh.write("deep.json", "[".repeat(1 << 20));
    mesh.write("deep.kml", format!("<kml>{}", "<a>".repeat(1 << 20)));
    mesh.write(
        "many.csv",
        format!(
            "id,x_m,y_m\n{}",
            (0..100_001).map(|at| format!("{at},{at},0\n")).collect::<String>()
        ),
    );
    for (arguments, cause) in [
        ("radar bomb.gz", "512"),
        ("radar vast.asc --projection EPSG:4326 --unit mm/h", "cells"),
        ("import deep.json --out new", "recursion"),
        ("import deep.kml --out new", "nested"),
        ("check --sites many.csv", "100000 rows"),
    ] {
        let capped = format!("ulimit -v 1500000; ulimit -t 30; exec \"$0\" {arguments}");
        let output = Command::new("sh")
            .args(["-c", &capped, STORMVANE])
            .current_dir(mesh.folder())
            .output()
            .unwrap();
        assert!(
            output.status.code() == Some(1)
                && String::from_utf8_lossy(&output.stderr).contains(cause),
            "{arguments}: {output:?}"
        );
    }
}

#[test]
#[ignore = "a measurement, with 950 processes"]
fn a_rollout_to_a_thousand_agents_finishes_for_those_that_answer() {
    // Rows of ten hang on a gateway, and a spare link closes each into a ring.
    let sites: String = (0..1000)
        .map(|at| {
            format!("s{at},{},{},{},3\n", at % 10 * 300, at / 10 * 900 + at % 2 * 200, at % 10 == 0)
        })
        .collect();
    let links: String = (0..1000)
        .map(|at| format!("s{at},s{},{},1\n", at / 10 * 10 + (at + 1) % 10, u8::from(at % 10 < 9)))
        .collect();
    let mut mesh = Mesh::new(
        &format!("id,x_m,y_m,gateway,radios\n{sites}"),
        &format!("a,b,installed,channel\n{links}"),
        "mode = 'auto'",
        "",
    );
    mesh.report_every_s = "30";
    let (dead, slow) = (|at: usize| at % 20 == 3 || at == 19, |at: usize| at % 20 == 15);
    (0..1000).filter(|&at| !dead(at)).for_each(|at| mesh.start_agent(&format!("s{at}")));
    eventually("the agents listen", || {
        std::net::TcpStream::connect(mesh.agent_address("s999")).ok()
    });
    // These take connections and never answer.
    for at in (0..1000).filter(|&at| slow(at)) {
        rustix::process::kill_process(
            rustix::process::Pid::from_child(&mesh.agents[&format!("s{at}")].0),
            rustix::process::Signal::STOP,
        )
        .unwrap();
    }
    let began = Instant::now();
    mesh.start_daemon();
    eventually("every ring whose ends answer is closed", || {
        std::thread::sleep(Duration::from_secs(1));
        let is_confirmed =
            |site: &serde_json::Value| site["agent"]["confirmed"] == site["agent"]["desired"];
        let sites = mesh.get("sites?limit=1000");
        (mesh.get("status")["links_up"] == 999
            && items(&sites["items"]).iter().filter(|site| is_confirmed(site)).count() == 899)
            .then_some(())
    });
    println!(
        "899 agents confirmed their orders, and 99 new links were up, after {:.0} s",
        began.elapsed().as_secs_f64()
    );
}
