//! The daemon beside operators' other tools, and changes while it runs.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::os::unix::net::UnixDatagram;
use std::process::Command;

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::common::*;
use crate::mesh::{CHAIN, Mesh, SITES, request};
use crate::sources::answer;

/// The lines of the answer to a GET, with its head.
pub fn raw(mesh: &Mesh, route: &str, headers: &str) -> impl Iterator<Item = String> + use<> {
    let mut stream = TcpStream::connect(format!("{}:8470", mesh.host)).unwrap();
    write!(stream, "GET {route} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n{headers}\r\n")
        .unwrap();
    BufReader::new(stream).lines().map_while(Result::ok)
}

fn report(mesh: &Mesh, up: bool) {
    assert_eq!(
        mesh.post(
            "reports",
            json!({"site": "d", "links": [{"peer": "e", "up": up, "rssi_dbm": -41}]}).to_string()
        )
        .0,
        200
    );
}

#[test]
fn a_mesh_with_no_agent_is_watched_through_its_routing_daemon() {
    let Some(folder) = shared("linkstate") else { return };
    let expected: Value =
        serde_json::from_slice(&std::fs::read(folder.join("expected.json")).unwrap()).unwrap();
    for file in ["olsr/olsr-5-links.json", "batman/batman.json", "netjson/ninux-roma-olsr.json"] {
        let mut mesh = Mesh::new("id\n", "a,b\n", "", "");
        let mut import = Command::new(STORMVANE);
        assert!(
            import
                .arg("import")
                .arg(folder.join(file))
                .arg("--out")
                .arg(mesh.path("new"))
                .output()
                .unwrap()
                .status
                .success()
        );
        std::fs::rename(mesh.path("new/sites.csv"), mesh.path("sites.csv")).unwrap();
        mesh.start_daemon();
        let (status, taken) = mesh.post("topology", std::fs::read(folder.join(file)).unwrap());
        let (graph, counts) =
            (mesh.get("topology"), [&expected[file]["nodes"], &expected[file]["links"]]);
        assert_eq!((status, [&taken["nodes"], &taken["links"]]), (200, counts));
        // The reference counts the links that OLSR itself calls broken, and the topology does not.
        let edges = items(&expected[file]["edges"]);
        let broken = edges.iter().filter(|edge| edge[2] == 4096.0).count();
        assert_eq!(
            json!([items(&graph["nodes"]).len(), items(&graph["links"]).len() + broken]),
            json!(counts)
        );
    }
}

#[test]
fn a_link_that_polled_link_state_no_longer_has_is_down() {
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let mut mesh = Mesh::new(
        SITES,
        CHAIN,
        "",
        &format!("[topology]\nurl = 'http://{}/'\npoll_s = 0.1", server.local_addr().unwrap()),
    );
    mesh.start_daemon();
    let links = ["ab", "bc", "cd"].map(|ends| json!({"source": ends[..1], "target": ends[1..]}));
    answer(
        &server,
        "200 OK",
        json!({"type": "NetworkGraph", "links": links}).to_string().as_bytes(),
    );
    eventually("e is cut off", || {
        (mesh.get("status")["unreachable"] == json!(["e"])).then_some(())
    });
}

#[test]
fn sites_come_move_and_go_while_it_runs_and_stay_so_after_a_restart() {
    let mut mesh = Mesh::new(SITES, CHAIN, "", "");
    mesh.start_daemon();
    let send = |mesh: &Mesh, method: &str, id: &str, body: Value| {
        mesh.request(method, &format!("/api/v1/sites/{id}"), body.to_string().as_bytes()).unwrap().0
    };
    let peers = |mesh: &Mesh| -> Vec<String> {
        pairs(&mesh.get("plans/current")["links"])
            .into_iter()
            .filter(|[_, b]| b == "ferry")
            .map(|[a, _]| a)
            .collect()
    };
    assert_eq!(send(&mesh, "PUT", "ferry", json!({"lat": 148.0, "lon": 11.5})), 422);
    assert_eq!(
        send(&mesh, "PUT", "ferry", json!({"lat": 48.093, "lon": 11.485, "mobile": true})),
        200
    );
    eventually("the ferry is linked in the south-west", || (peers(&mesh) == ["a"]).then_some(()));
    mesh.post(
        "reports",
        json!({"site": "ferry", "links": [], "position": {"lat": 48.135, "lon": 11.51}})
            .to_string(),
    );
    eventually("the ferry is linked in the north", || (peers(&mesh) == ["c"]).then_some(()));
    assert_eq!(
        ["b", "nowhere", "e"].map(|id| send(&mesh, "DELETE", id, json!(null))),
        [409, 404, 200]
    );
    mesh.start_daemon();
    let sites = mesh.list("sites");
    assert!(
        sites.iter().map(|site| &site["id"]).eq(["a", "b", "c", "d", "ferry"])
            && sites[4]["lat"] == 48.135
    );
}

#[test]
fn a_hangup_reloads_the_settings_unless_they_are_wrong() {
    let mut mesh = Mesh::new(SITES, CHAIN, "", "");
    mesh.start_all();
    mesh.configure("mode = 'sideways'", "");
    mesh.signal(Signal::HUP);
    assert!(mesh.wait_for_event("reload_failed")["message"].as_str().unwrap().contains("line 2"));
    assert_eq!(mesh.get("status")["mode"], "observe");
    mesh.configure("mode = 'auto'", crate::mesh::QUICK);
    mesh.signal(Signal::HUP);
    assert_eq!(mesh.wait_for_rollout()["state"], "redundant");
}

#[test]
fn a_webhook_is_retried_across_a_restart_and_hears_of_the_recovery() {
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let hook = format!("[[webhooks]]\nurl = 'http://{}/s3cret'", server.local_addr().unwrap());
    let mut mesh = Mesh::new(SITES, CHAIN, "recover_s = 0", &hook);
    mesh.start_daemon();
    let state_after = |head: &str| {
        let event: Value =
            serde_json::from_str(answer(&server, head, b"").rsplit('\n').next().unwrap()).unwrap();
        event["state"].as_str().unwrap().to_owned()
    };
    assert_eq!(state_after("503 Busy"), "error");
    mesh.wait_for_event("webhook_failed");
    mesh.daemon = None;
    while server.accept().is_ok() {}
    mesh.start_daemon();
    [false, true].into_iter().for_each(|up| report(&mesh, up));
    assert_eq!([(); 3].map(|()| state_after("200 OK")), ["error", "failure", "error"]);
    assert!(!std::fs::read_to_string(mesh.path("logs/daemon")).unwrap().contains("s3cret"));
}

#[test]
fn a_webhook_that_has_moved_gets_the_whole_post_at_its_new_address() {
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let hook = format!("[[webhooks]]\nurl = 'http://{}/old'", server.local_addr().unwrap());
    let mut mesh = Mesh::new(SITES, CHAIN, "", &hook);
    mesh.start_daemon();
    answer(&server, "301 Moved Permanently\r\nLocation: /new", b"");
    let request = answer(&server, "204 No Content", b"");
    let event: Value = serde_json::from_str(request.rsplit('\n').next().unwrap()).unwrap();
    assert!(request.starts_with("post /new ") && event["content"].is_string(), "{request}");
    assert_eq!(event["content"], event["message"]);
}

#[test]
fn pollers_get_etags_and_listeners_a_stream_that_resumes() {
    let mut mesh = Mesh::new(SITES, CHAIN, "", "");
    mesh.start_daemon();
    let tag = raw(&mesh, "/api/v1/sites", "")
        .find_map(|line| line.strip_prefix("etag: ").map(String::from))
        .unwrap();
    let again =
        || raw(&mesh, "/api/v1/sites", &format!("If-None-Match: {tag}\r\n")).next().unwrap();
    assert!(again().contains("304"));
    let mut stream = raw(&mesh, "/api/v1/stream", "");
    assert!(
        stream
            .by_ref()
            .take_while(|line| !line.is_empty())
            .any(|line| line == "x-accel-buffering: no")
    );
    stream.find(|line| line.contains("connected")).unwrap();
    report(&mesh, false);
    assert!(
        again().contains("200") && stream.any(|line| line.contains("the mesh is disconnected"))
    );
    assert!(
        raw(&mesh, "/api/v1/stream", "Last-Event-ID: 0\r\n")
            .find(|line| line.starts_with("data"))
            .unwrap()
            .contains("started")
    );
}

#[test]
fn the_description_has_every_route_that_it_names_and_no_dangling_reference() {
    let mut mesh = Mesh::new(SITES, CHAIN, "", "");
    mesh.start_daemon();
    let api = mesh.request("GET", "/openapi.json", b"").unwrap().1;
    for name in api
        .to_string()
        .split("#/components/schemas/")
        .skip(1)
        .map(|rest| rest.split('"').next().unwrap())
    {
        assert!(api["components"]["schemas"][name].is_object(), "{name}");
    }
    for path in api["paths"].as_object().unwrap().keys() {
        assert_eq!(
            request("PATCH", &format!("{}{}", mesh.url(), path.replace(['{', '}'], "")), &[], b"")
                .unwrap()
                .0,
            405,
            "{path}"
        );
    }
    assert_eq!(mesh.request("GET", "/docs/", b"").unwrap().0, 200);
}

#[test]
fn promtool_accepts_the_metrics_and_the_rules_and_they_name_the_same_things() {
    if Command::new("promtool").arg("--version").output().is_err() {
        return skip("promtool");
    }
    let mut mesh = Mesh::new(
        &SITES.replace("\nb,", "\nb\\ ñ,"),
        &CHAIN.replace("\nb,", "\nb\\ ñ,").replace(",b,1", ",b\\ ñ,1"),
        "mode = 'auto'",
        "[coverage]\narea = [[48.1, 11.5], [48.1001, 11.5001]]",
    );
    mesh.start_daemon();
    mesh.post("radar", radolan(0, 1));
    eventually("there is coverage", || mesh.get("status")["coverage"].is_object().then_some(()));
    let metrics: String = raw(&mesh, "/metrics", "")
        .skip_while(|line| !line.is_empty())
        .map(|line| line + "\n")
        .collect();
    mesh.write("metrics", &metrics);
    let deploy = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("deploy/prometheus");
    let checked = Command::new("promtool")
        .args(["check", "metrics"])
        .stdin(std::fs::File::open(mesh.path("metrics")).unwrap())
        .output()
        .unwrap();
    assert!(checked.status.success(), "{checked:?}");
    assert!(
        Command::new("promtool")
            .args(["check", "rules"])
            .arg(deploy.join("alerts.yml"))
            .output()
            .unwrap()
            .status
            .success()
    );
    for text in files_in(&deploy).iter().map(|file| std::fs::read_to_string(file).unwrap()) {
        for name in text
            .split(|c: char| !c.is_ascii_lowercase() && c != '_')
            .filter(|word| word.starts_with("stormvane_"))
        {
            assert!(metrics.contains(&format!("\n{name}")), "{name}");
        }
    }
}

#[test]
fn systemd_hears_that_it_is_ready_and_alive_and_the_log_can_be_json() {
    let mut mesh = Mesh::new(SITES, CHAIN, "", "");
    let systemd = UnixDatagram::bind(mesh.path("notify")).unwrap();
    systemd.set_read_timeout(Some(std::time::Duration::from_secs(60))).unwrap();
    let mut serve = Command::new("sh");
    serve
        .args(["-c", "WATCHDOG_PID=$$ exec \"$0\" serve --json --config stormvane.toml", STORMVANE])
        .current_dir(mesh.folder());
    mesh.daemon = Some(mesh.spawn(
        "daemon",
        serve.env("NOTIFY_SOCKET", mesh.path("notify")).env("WATCHDOG_USEC", "100000"),
    ));
    for expected in ["READY=1", "WATCHDOG=1", "WATCHDOG=1"] {
        let mut message = [0; 64];
        let length = systemd.recv(&mut message).unwrap();
        assert_eq!(str::from_utf8(&message[..length]).unwrap().trim(), expected);
    }
    mesh.signal(Signal::TERM);
    assert!(mesh.daemon.as_mut().unwrap().0.wait().unwrap().success());
    let mut log = String::new();
    std::fs::File::open(mesh.path("logs/daemon")).unwrap().read_to_string(&mut log).unwrap();
    assert!(
        log.contains("stopping")
            && log
                .lines()
                .all(|line| serde_json::from_str::<Value>(line).unwrap()["message"].is_string())
    );
}
