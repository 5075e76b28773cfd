//! Radios over SNMP: recordings of real ones through snmpsim, and fake ones under the daemon.

use std::fs;
use std::net::UdpSocket;
use std::path::Path;
use std::process::{Command, Stdio};

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::common::*;
use crate::fake_radio::FakeRadio;
use crate::mesh::Mesh;

const FIGURES: [&str; 4] = ["rx_dbm", "tx_dbm", "frequency_ghz", "capacity_mbps"];
const V3_USERS: [[&str; 2]; 3] = [["SHA", "AES"], ["MD5", "DES"], ["SHA256", "AES"]];

struct Simulator {
    _process: Process,
    address: String,
    folder: TempDir,
}

impl Simulator {
    /// `fill` puts recordings into a folder.
    fn start(fill: impl FnOnce(&Path)) -> Option<Simulator> {
        let folder = tempfile::tempdir().unwrap();
        fs::create_dir(folder.path().join("data")).unwrap();
        fill(&folder.path().join("data"));
        let endpoint = UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
        let mut command = Command::new("snmpsim-command-responder");
        command
            .args(["--data-dir=data", "--cache-dir=cache"])
            .arg(format!("--agent-udpv4-endpoint={endpoint}"));
        for [auth, privacy] in V3_USERS {
            let user = format!(
                "--v3-user={auth} --v3-auth-key=authpass1 --v3-auth-proto={auth} --v3-priv-key=privpass1 --v3-priv-proto={privacy}"
            );
            command.args(user.split(' '));
        }
        command.env("SNMPSIM_ALLOW_ROOT", "true").current_dir(folder.path());
        let Ok(process) = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn() else {
            skip("snmpsim");
            return None;
        };
        let simulator =
            Simulator { _process: Process(process), address: format!("snmp://{endpoint}"), folder };
        let probe = format!("probe {} --community siklu-eh1200", simulator.address);
        eventually("snmpsim answers", || {
            run(simulator.folder.path(), &probe).status.success().then_some(())
        });
        Some(simulator)
    }

    fn probe(&self, arguments: &str) -> Value {
        json(self.folder.path(), &format!("probe {} {arguments}", self.address))
    }
}

fn assert_reads(found: &Value, expected: &Value, change: f64) {
    let name = &expected["file"];
    assert_eq!(found["vendor"], expected["vendor"], "{name}");
    // A radio with no peer may be left out.
    let has_peer = |radio: &&Value| !radio["rx_dbm"].is_null() || radio["placeholders"].is_object();
    let radios: Vec<&Value> = items(&expected["radios"]).iter().filter(has_peer).collect();
    assert_eq!(items(&found["radios"]).len(), radios.len(), "{name}");
    for radio in radios {
        let read = items(&found["radios"]).iter().find(|read| read["index"] == radio["index"]);
        let read = read.unwrap_or_else(|| panic!("{name} lacks {}: {found}", radio["index"]));
        assert_eq!([&read["up"], &read["peer_mac"]], [&radio["up"], &radio["peer_mac"]], "{name}");
        for figure in FIGURES {
            let shift = change * radio["oids"][figure]["scale"].as_f64().unwrap_or(0.0);
            let millionths = |figure: f64| (figure * 1e6).round();
            let wanted = radio[figure].as_f64().map(|figure| millionths(figure + shift));
            assert_eq!(read[figure].as_f64().map(millionths), wanted, "{name} {figure}");
        }
    }
}

/// The recording, with `change` added to each raw value that a figure comes from.
fn changed(recording: &str, expected: &Value, change: f64) -> String {
    let sources = items(&expected["radios"])
        .iter()
        .flat_map(|radio| FIGURES.map(|it| &radio["oids"][it]["oid"]));
    let sources: Vec<&Value> = sources.collect();
    let line = |line: &str| match line.splitn(3, '|').collect::<Vec<_>>()[..] {
        [oid, tag, raw] if sources.contains(&&json!(oid)) => {
            format!("{oid}|{tag}|{}\n", raw.parse::<f64>().unwrap() + change)
        }
        _ => format!("{line}\n"),
    };
    recording.lines().map(line).collect()
}

#[test]
fn probe_reads_every_recording_in_every_version_and_with_other_values() {
    let Some(recordings) = shared("gear/snmp") else { return };
    let expected: Value =
        serde_json::from_slice(&fs::read(recordings.join("expected.json")).unwrap()).unwrap();
    let file = |device: &Value| device["file"].as_str().unwrap().to_owned();
    let fill = |data: &Path| {
        for device in items(&expected) {
            let recording = fs::read_to_string(recordings.join(file(device))).unwrap();
            fs::write(
                data.join(format!("changed-{}", file(device))),
                changed(&recording, device, -3.0),
            )
            .unwrap();
            fs::write(data.join(file(device)), recording).unwrap();
        }
    };
    let Some(simulator) = Simulator::start(fill) else { return };
    assert_eq!(items(&expected).len(), 30);
    for device in items(&expected) {
        let name = file(device).replace(".snmprec", "");
        assert_reads(&simulator.probe(&format!("--community {name}")), device, 0.0);
        assert_reads(
            &simulator.probe(&format!("--community changed-{name} --snmp-version 1")),
            device,
            -3.0,
        );
    }

    let folder = simulator.folder.path();
    let login = "[snmp.logins.default]\nauth_password = { file = 'auth' }\nprivacy_password = { file = 'privacy' }";
    for (name, text) in [("v3.toml", login), ("auth", "authpass1\n"), ("privacy", "privpass1")] {
        fs::write(folder.join(name), text).unwrap();
    }
    let v3 = |[auth, privacy]: [&str; 2]| {
        format!(
            "--config v3.toml --user {auth} --auth {auth} --privacy {privacy} --context siklu-eh1200"
        )
    };
    V3_USERS.iter().for_each(|&user| assert_reads(&simulator.probe(&v3(user)), &expected[0], 0.0));
    fs::write(folder.join("auth"), "wrongpass1").unwrap();
    let message = refusal(folder, &format!("probe {} {}", simulator.address, v3(V3_USERS[0])));
    assert!(message.contains("passwords") && !message.contains("wrongpass1"), "{message}");
}

#[test]
fn probe_finds_the_level_of_an_unknown_device_and_the_profile_that_it_suggests_works() {
    let (radio, folder) = (FakeRadio::local("public"), tempfile::tempdir().unwrap());
    radio.set_number("99999.1.2.1", 23);
    radio.set_number("99999.1.3.1", -487);
    let probe = format!("probe snmp://127.0.0.1:{}", radio.port);
    let advice = text(folder.path(), &probe);
    fs::write(folder.path().join("mine.toml"), &advice[advice.find("[snmp").unwrap()..]).unwrap();
    let found = json(folder.path(), &format!("{probe} --config mine.toml"));
    assert_eq!([&found["profile"], &found["radios"][0]["rx_dbm"]], [&json!("mine"), &json!(-48.7)]);
}

#[test]
fn the_daemon_polls_radios_sees_through_power_control_and_keeps_the_community_secret() {
    let [near, far, ubiquiti] = [(); 3].map(|()| FakeRadio::local("s3cret-community"));
    let silent = UdpSocket::bind("127.0.0.1:0").unwrap();
    let show_far_power = |tx_dbm| [&near, &far].map(|radio| radio.show_link(Some(-50.0), tx_dbm));
    show_far_power(0.0);
    let station = |column: u8| format!("41112.1.11.1.3.1.{column}.2.0.0.0.0.9.1");
    ubiquiti.set_text(&station(2), "main");
    ubiquiti.set_number(&station(3), -68);
    let ports = [near.port, far.port, ubiquiti.port, silent.local_addr().unwrap().port()];
    let [near_at, far_at, ubiquiti_at, silent_at] =
        ports.map(|port| format!("snmp://127.0.0.1:{port}"));
    let links = format!(
        "a,b,margin_db,device_a,device_b\nb,a,20,{far_at},{near_at}\nb,c,,{ubiquiti_at},\na,d,20,{silent_at},\n"
    );
    let sites = "id,lat,lon,gateway\na,51,9,yes\nb,51.01,9,\nc,51.02,9,\nd,51,9.01,\n";
    let settings =
        "[snmp]\npoll_s = 0.1\ntimeout_s = 0.2\nlogins.default.community = { file = 'community' }";
    let mut mesh = Mesh::new(sites, &links, "", settings);
    assert!(refusal(mesh.folder(), "validate --config stormvane.toml").contains("community"));
    mesh.write("community", "s3cret-community\n");
    mesh.start_daemon();

    let link = |place: usize| mesh.list("links")[place].clone();
    eventually("both ends are read", || {
        (link(0)["rssi_dbm"] == json!([-50.0, -50.0])).then_some(())
    });
    assert_eq!(mesh.wait_for_event("device_silent")["site"], "a");
    assert!(mesh.events("fade_warning").is_empty(), "a first reading is no fade");
    assert_eq!(
        [&link(1)["up"], &mesh.get("status")["devices"]["silent"]],
        [&json!(true), &json!(1)]
    );

    show_far_power(16.0);
    assert!(mesh.wait_for_event("fade_warning")["message"].as_str().unwrap().starts_with("a–b"));
    ubiquiti.set_text(&station(2), "backup");
    eventually("the failover shows", || {
        (mesh.get("status")["unreachable"] == json!(["c"])).then_some(())
    });

    let tried = json(mesh.folder(), "validate --gear --config stormvane.toml");
    let faulty: Vec<&Value> =
        items(&tried["devices"]).iter().filter(|it| it["problems"] != json!([])).collect();
    assert_eq!((faulty.len(), &faulty[0]["address"]), (1, &json!(silent_at)));
    let answers =
        ["devices", "events", "reports", "status"].map(|route| mesh.get(route).to_string());
    let files = files_in(mesh.folder())
        .into_iter()
        .filter(|path| path.is_file() && !path.ends_with("community"));
    let stored = files.map(|path| String::from_utf8_lossy(&fs::read(path).unwrap()).into_owned());
    assert!(!stored.chain(answers).any(|text| text.contains("s3cret")));
}

#[test]
fn uisp_lists_become_network_files_with_the_radios_addresses() {
    let (Some(lists), folder) = (shared("gear/inventory"), tempfile::tempdir().unwrap()) else {
        return;
    };
    let path = |name: &str| lists.join(format!("uisp-{name}.json")).display().to_string();
    let imported = json(
        folder.path(),
        &format!("import {}", ["data-links", "sites", "devices"].map(path).join(" ")),
    );
    assert_eq!(
        [&imported["sites"], &imported["links"], &imported["left_out"]],
        [&json!(3), &json!(4), &json!({})]
    );
    let links = fs::read_to_string(folder.path().join("links.csv")).unwrap();
    // UISP lists this link from the tower, and the files list it from the school.
    let row = "School,Tower,,66.96,yes,snmp://192.0.2.103,snmp://192.0.2.102,02:00:00:00:02:03,02:00:00:00:02:02";
    assert!(links.lines().any(|line| line == row), "{links}");
    let counts = &json(folder.path(), "check --sites sites.csv --links links.csv")["counts"];
    assert_eq!([&counts["radio_links"], &counts["cable_links"]], [3, 1]);
    assert!(
        json(folder.path(), &format!("import {} --out recorded", path("devices-recorded")))["sites"]
            .as_u64() > Some(1)
    );
}
