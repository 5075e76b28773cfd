//! The three ways in which a radar map reaches the daemon.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::process::Command;
use std::time::Duration;

use crate::common::*;
use crate::mesh::{CHAIN, Mesh, SITES};
use crate::tools::raw;

fn wait_for_plan(mesh: &Mesh, minute: u32) -> serde_json::Value {
    let time = format!("2024-06-01T12:{minute:02}:00Z");
    eventually("the map is planned with", || {
        Some(mesh.get("plans/current")).filter(|plan| plan["map_time"] == time)
    })
}

#[test]
fn a_posted_map_is_planned_with_and_a_duplicate_or_older_one_is_refused() {
    let mut mesh = Mesh::new(SITES, CHAIN, "", "[radar]\nmax_age_s = 0");
    mesh.start_daemon();
    assert_eq!(mesh.post("radar", radolan(10, 12)).0, 200);
    let link = &wait_for_plan(&mesh, 10)["links"][0];
    let expected = 1.0711 * 12f64.powf(0.715) * link["length_m"].as_f64().unwrap() / 1000.0;
    assert!((link["attenuation_db"].as_f64().unwrap() / expected - 1.0).abs() < 1e-3);

    for (map, cause) in [(radolan(10, 12), "duplicate"), (radolan(5, 0), "older")] {
        let (status, problem) = mesh.post("radar", map);
        assert!(status == 409 && problem["detail"].as_str().unwrap().contains(cause), "{problem}");
    }
    assert_eq!(mesh.get("status")["radar"]["time"], "2024-06-01T12:10:00Z");
    assert_eq!(mesh.list("radar").len(), 1);
}

#[test]
fn a_stale_map_is_not_planned_with_and_the_status_says_so() {
    let mut mesh = Mesh::new(SITES, CHAIN, "", "");
    mesh.start_daemon();
    mesh.post("radar", radolan(0, 60));
    mesh.wait_for_event("radar_stale");
    assert_eq!(mesh.get("status")["radar"]["stale"], true);
    assert!(mesh.get("plans/current")["map_time"].is_null());
}

#[test]
fn a_file_that_is_still_being_written_is_read_when_it_is_whole() {
    let mut mesh = Mesh::new(SITES, CHAIN, "", "[radar]\ndir = 'incoming'\nmax_age_s = 0");
    mesh.start_daemon();
    let map = radolan(5, 12);
    let mut file = std::fs::File::create(mesh.path("incoming/slow")).unwrap();
    file.write_all(&map[..map.len() / 2]).unwrap();
    mesh.write("incoming/later.part", radolan(55, 12));
    // Once a file that came after it has been read, the half-written one has been looked at.
    mesh.write("incoming/quick", radolan(0, 12));
    wait_for_plan(&mesh, 0);
    file.write_all(&map[map.len() / 2..]).unwrap();
    wait_for_plan(&mesh, 5);
    assert_eq!((mesh.list("radar").len(), mesh.events("radar_refused").len()), (2, 0));
}

#[test]
fn a_url_is_asked_conditionally_and_outlasts_errors_without_showing_its_key() {
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let radar = format!(
        "[radar]\nurl = 'http://{}/map?key=s3cret'\npoll_s = 0.1\nmax_age_s = 0",
        server.local_addr().unwrap()
    );
    let mut mesh = Mesh::new(SITES, CHAIN, "", &radar);
    mesh.start_daemon();
    let answer = |head: &str, body: &[u8]| answer(&server, head, body);
    answer("503 Service Unavailable", b"");
    answer("200 OK\r\nETag: \"page\"", b"<html>Down for maintenance</html>");
    assert!(!answer("200 OK\r\nETag: \"one\"", &radolan(0, 12)).contains("if-none-match"));
    assert!(answer("304 Not Modified", b"").contains("if-none-match: \"one\""));
    answer("200 OK", &radolan(5, 12));
    wait_for_plan(&mesh, 5);
    assert!(
        mesh.events("radar_failed").pop().unwrap()["message"].as_str().unwrap().contains("503")
    );
    assert_eq!(mesh.events("radar_recovered").len(), 1);
    assert!(!std::fs::read_to_string(mesh.path("logs/daemon")).unwrap().contains("s3cret"));
}

/// Answers the next request, and returns its head and then its body, in lower case.
pub fn answer(server: &TcpListener, head: &str, body: &[u8]) -> String {
    server.set_nonblocking(true).unwrap();
    let (mut stream, _) = eventually("the daemon asks", || server.accept().ok());
    stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    let mut reader = BufReader::new(&stream);
    let mut request: Vec<String> =
        reader.by_ref().lines().map(Result::unwrap).take_while(|line| !line.is_empty()).collect();
    let length =
        request.iter().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
    request.push(std::io::read_to_string(reader.take(length.unwrap_or(0))).unwrap());
    write!(
        stream,
        "HTTP/1.1 {head}\r\nConnection: close\r\nContent-Length: {}\r\n\r\n",
        body.len()
    )
    .unwrap();
    stream.write_all(body).unwrap();
    request.join("\n").to_lowercase()
}

#[test]
fn a_url_with_times_is_tried_backwards_and_its_key_goes_to_no_other_server() {
    let [server, store] = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
    let radar = format!(
        "[radar]\nurl = 'http://{}/a%20b/{{%s}}'\nstep_min = 10\nheader = 'X-Key'\nheader_file = 'key'\nfollow = 'at'\nmax_age_s = 0",
        server.local_addr().unwrap()
    );
    let mut mesh = Mesh::new(SITES, CHAIN, "", &radar);
    mesh.write("key", "s3cret\n");
    mesh.start_daemon();
    let pointer = format!(r#"{{"at": "http://{}/map"}}"#, store.local_addr().unwrap());
    let asked =
        [answer(&server, "404 Not Found", b""), answer(&server, "200 OK", pointer.as_bytes())];
    assert!(
        asked[0].contains("x-key: s3cret")
            && !answer(&store, "200 OK", &radolan(0, 12)).contains("s3cret")
    );
    let [first, second] = asked.map(|head| {
        head.strip_prefix("get /a%20b/").unwrap().split(' ').next().unwrap().parse::<i64>().unwrap()
    });
    assert_eq!((first % 600, first - second), (0, 600));
    wait_for_plan(&mesh, 0);
}

#[test]
fn without_radar_a_fade_that_a_link_reports_raises_its_cost() {
    let mut mesh = Mesh::new(SITES, CHAIN, "", "");
    mesh.start_daemon();
    for rssi in [-35, -55] {
        mesh.post(
            "reports",
            format!(
                r#"{{"site": "b", "links": [{{"peer": "c", "up": true, "rssi_dbm": {rssi}}}]}}"#
            ),
        );
    }
    eventually("the link shows the fade", || {
        mesh.list("links")
            .into_iter()
            .find(|link| link["a"] == "b" && link["attenuation_db"] == 20.0)
    });
    assert_eq!(mesh.get("status")["reports_only"], true);
}

#[test]
fn a_refused_key_is_reported_at_once_and_so_is_a_radar_that_never_began() {
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let radar = format!(
        "[radar]\nurl = 'http://{}/{{%s}}'\nheader = 'Authorization'\nheader_file = 'key'\nmax_age_s = 1",
        server.local_addr().unwrap()
    );
    let mut mesh = Mesh::new(SITES, CHAIN, "", &radar);
    mesh.write("key", "s3cret\n");
    mesh.start_daemon();
    answer(
        &server,
        "403 Forbidden",
        b"<?xml version='1.0'?><Error><Code>AccessDenied</Code></Error>",
    );
    answer(&server, "403 Forbidden", br#"{"error": "Quota exceeded"}"#);
    assert!(
        mesh.wait_for_event("radar_failed")["message"].as_str().unwrap().contains("quota is spent")
    );
    assert!(server.accept().is_err(), "it asks for no earlier time");

    assert!(
        mesh.wait_for_event("radar_stale")["message"]
            .as_str()
            .unwrap()
            .contains("no radar map has arrived")
    );
    assert!(raw(&mesh, "/metrics", "").any(|line| line.starts_with("stormvane_radar_stale 1")));
}

#[test]
fn an_old_olsrd_is_polled_directly_whatever_proxy_is_set() {
    let [olsrd, proxy] = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
    let topology = format!("[topology]\nurl = 'http://{}/topology'", olsrd.local_addr().unwrap());
    let mut mesh = Mesh::new(SITES, CHAIN, "", &topology);
    let mut serve = Command::new(STORMVANE);
    serve.current_dir(mesh.folder()).args(["serve", "--config", "stormvane.toml"]);
    serve
        .env("http_proxy", format!("http://{}", proxy.local_addr().unwrap()))
        .env_remove("no_proxy")
        .env_remove("NO_PROXY");
    mesh.daemon = Some(mesh.spawn("daemon", &mut serve));

    olsrd.set_nonblocking(true).unwrap();
    let (mut stream, _) = eventually("the daemon asks olsrd", || olsrd.accept().ok());
    BufReader::new(&stream).lines().map(Result::unwrap).find(String::is_empty);
    let link = |a, b| serde_json::json!({"lastHopIP": a, "destinationIP": b, "tcEdgeCost": 1024});
    let dump = serde_json::json!({"topology": [link("a", "b"), link("b", "c"), link("c", "d")]});
    stream.write_all(dump.to_string().as_bytes()).unwrap();
    drop(stream);
    eventually("the dump shows that e is cut off", || {
        let status = mesh.request("GET", "/api/v1/status", b"")?.1;
        (status["unreachable"][0] == "e").then_some(())
    });
}
