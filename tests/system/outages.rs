//! Outages site by site, and links that are told apart by their ids, through the daemon.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::sync::mpsc;

use serde_json::{Value, json};

use crate::common::*;
use crate::mesh::{Mesh, SITES};

/// `b` is a hub with two links to the gateway, and all others hang on it.
const LINKS: &str =
    "a,b,installed,id,frequency_ghz\na,b,1,main,60\na,b,1,backup,5.5\nb,c,1,,\nb,d,1,,\nd,e,1,,\n";

/// Returns its URL, and the events that are posted to it.
fn webhook() -> (String, mpsc::Receiver<Value>) {
    let (listener, (sender, events)) = (TcpListener::bind("127.0.0.1:0").unwrap(), mpsc::channel());
    let url = format!("http://{}/", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for mut stream in listener.incoming().map(Result::unwrap).map(BufReader::new) {
            let head: Vec<String> = stream
                .by_ref()
                .lines()
                .map(Result::unwrap)
                .take_while(|line| !line.is_empty())
                .collect();
            let length =
                head.iter().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
            let event = serde_json::from_reader(stream.by_ref().take(length.unwrap())).unwrap();
            stream
                .get_mut()
                .write_all(b"HTTP/1.1 204 No Content\r\nConnection: close\r\n\r\n")
                .unwrap();
            if sender.send(event).is_err() {
                return;
            }
        }
    });
    (url, events)
}

fn report_uplinks(mesh: &Mesh, [main, backup]: [bool; 2]) {
    let links = json!([{"peer": "b", "id": "main", "up": main}, {"peer": "b", "id": "backup", "up": backup}]);
    let (status, receipt) = mesh.post("reports", json!({"site": "a", "links": links}).to_string());
    assert_eq!((status, &receipt["ignored"]), (200, &json!([])));
}

#[test]
fn a_failed_hub_is_one_message_and_an_outage_for_each_site_that_outlasts_a_restart() {
    let (url, posted) = webhook();
    let hook =
        format!("[[webhooks]]\nurl = '{url}'\nkinds = ['site_down', 'site_up', 'redundancy_lost']");
    let mut mesh = Mesh::new(SITES, LINKS, "recover_s = 1", &hook);
    let next = || eventually("a webhook is called", || posted.try_recv().ok());
    mesh.start_daemon();
    report_uplinks(&mesh, [false, true]);
    let exposed = next();
    assert_eq!([&exposed["kind"], &exposed["site"]], ["redundancy_lost", "b"]);

    report_uplinks(&mesh, [false, false]);
    let down = next();
    assert_eq!([&down["kind"], &down["site"], &down["cause"]], ["site_down", "b", "site"]);
    assert_eq!(items(&down["other_sites"]).len(), 3);
    assert_eq!(mesh.events("site_down").len(), 4);
    let of_e = mesh.get("outages?site=e")["items"][0].take();
    assert_eq!((&of_e["cause"], &of_e["until"]), (&json!("upstream"), &Value::Null));

    mesh.start_daemon();
    assert_eq!(mesh.get("status")["sites_down"], json!(["b", "c", "d", "e"]));
    report_uplinks(&mesh, [true, true]);
    // A webhook may get an event twice after a crash.
    let up = std::iter::repeat_with(next).find(|event| event["id"] != down["id"]).unwrap();
    assert_eq!([&up["kind"], &up["site"]], ["site_up", "b"]);
    let outages = mesh.list("outages");
    assert!(outages.len() == 4 && outages.iter().all(|outage| outage["until"].is_string()));

    let time = |text: &Value| text.as_str().unwrap().parse::<jiff::Timestamp>().unwrap();
    let seconds =
        |span: &Value| time(&span["until"]).duration_since(time(&span["since"])).as_secs_f64();
    let availability = mesh.get("availability");
    let (worst, best) = (&availability["items"][0], &availability["items"][4]);
    let share_down = seconds(&outages[0]) / seconds(&availability);
    assert!((worst["availability"].as_f64().unwrap() - (1.0 - share_down)).abs() < 1e-3);
    assert_eq!((&best["site"], &best["availability"]), (&json!("a"), &json!(1.0)));
}

#[test]
fn a_report_or_a_command_must_say_which_of_a_pairs_links_it_means() {
    let mut mesh = Mesh::new(SITES, LINKS, "", "");
    mesh.start_daemon();
    let unnamed = r#"{"site": "b", "complete": true, "links": [{"peer": "a", "up": false}, {"peer": "c", "up": true}, {"peer": "d", "up": true}]}"#;
    assert_eq!(mesh.post("reports", unnamed).1["ignored"], json!(["a"]));
    assert_eq!(mesh.get("status")["links_up"], 5);
    assert!(
        refusal(mesh.folder(), "forbid a b --config stormvane.toml").contains("main or backup")
    );
    mesh.command("forbid b a backup");
    mesh.start_daemon();
    assert_eq!(mesh.get("rules")["forbidden"], json!([["a", "b", "backup"]]));
}

#[test]
fn a_link_that_batman_does_not_route_over_is_not_down_but_one_that_olsr_calls_broken_is() {
    let mut mesh = Mesh::new(SITES, "a,b,installed\na,b,1\nb,c,1\na,c,1\n", "", "");
    mesh.start_daemon();
    let node =
        |id: &str, neighbour: &str| json!({"primary": id, "neighbors": [{"neighbor": neighbour}]});
    let links_up_after = |dump: String| {
        assert_eq!(mesh.post("topology", dump).0, 200);
        mesh.get("status")["links_up"].take()
    };
    let whole = json!({"vis": [node("a", "b"), node("b", "c"), node("c", "b")]}).to_string();
    let without_c = json!({"vis": [node("a", "b"), node("b", "a")]}).to_string();
    assert_eq!(json!([whole.clone(), without_c, whole].map(links_up_after)), json!([3, 1, 3]));
    let rows =
        "a\tb\t1.000\t1.000\t1.000\nb\tc\t1.000\t1.000\t1.000\na\tc\t0.000\t0.000\tINFINITE\n";
    assert_eq!(
        links_up_after(format!("Table: Topology\nDest. IP\tLast hop IP\tLQ\tNLQ\tCost\n{rows}")),
        2
    );
}

/// Sites `a` and `e` are gateways. `b`, `c` and `d` hang on `a`, and nothing joins them to `e`.
fn two_islands() -> Mesh {
    let sites = "id,lat,lon,gateway\na,48,9,yes\nb,48.01,9,\nc,48,9.01,\nd,48.01,9.01,\ne,48.02,9,yes\nf,48.03,9,\n";
    Mesh::new(sites, "a,b,fixed\na,b,1\na,c,1\na,d,1\ne,f,1\n", "", "")
}

fn report(mesh: &Mesh, site: &str, peers: &[&str], up: bool) {
    let links: Vec<Value> = peers.iter().map(|peer| json!({"peer": peer, "up": up})).collect();
    assert_eq!(mesh.post("reports", json!({"site": site, "links": links}).to_string()).0, 200);
}

fn post_link_state(mesh: &Mesh, links: &[(&str, &str, Value)]) {
    let link = |(a, b, about): &(&str, &str, Value)| json!({"source": a, "target": b, "cost": 1, "properties": about});
    let links: Vec<Value> = links.iter().map(link).collect();
    let graph = json!({"type": "NetworkGraph", "nodes": [], "links": links});
    assert_eq!(mesh.post("topology", graph.to_string()).0, 200);
}

/// Waits for so many outages, and returns each one's site, cause and `reported_with`, sorted.
fn outages(mesh: &Mesh, count: usize) -> Value {
    let mut found =
        eventually("they are down", || Some(mesh.list("outages")).filter(|all| all.len() >= count));
    found.sort_by_key(|outage| outage["site"].to_string());
    found.iter().map(|one| json!([one["site"], one["cause"], one["reported_with"]])).collect()
}

fn one_failure_of_a() -> Value {
    json!([
        ["a", "site", null],
        ["b", "upstream", "a"],
        ["c", "upstream", "a"],
        ["d", "upstream", "a"]
    ])
}

#[test]
fn a_gateway_that_falls_silent_is_one_failure_with_the_sites_that_report_losing_it() {
    let mut mesh = two_islands();
    mesh.start_daemon();
    report(&mesh, "a", &["b", "c", "d"], true);
    ["b", "c", "d"].iter().for_each(|site| report(&mesh, site, &["a"], false));
    assert_eq!(outages(&mesh, 4), one_failure_of_a());
}

#[test]
fn a_gateway_that_vanishes_from_link_state_with_its_sites_is_one_failure() {
    let mut mesh = two_islands();
    mesh.start_daemon();
    let links = [("a", "b"), ("a", "c"), ("a", "d"), ("e", "f")].map(|(a, b)| (a, b, json!({})));
    // Each island may be posted by itself, which says nothing of the other.
    post_link_state(&mesh, &links[..3]);
    post_link_state(&mesh, &links[3..]);
    assert_eq!(mesh.get("status")["links_up"], 4);
    post_link_state(&mesh, &links);
    post_link_state(&mesh, &links[3..]);
    assert_eq!(outages(&mesh, 4), one_failure_of_a());
    let before_any_record = mesh.get("availability?until=2020-01-01T00:00:00Z");
    assert_eq!(before_any_record["items"][0]["availability"], Value::Null);
}

#[test]
fn link_state_that_gives_each_links_type_tells_a_pairs_links_apart() {
    let mut mesh = Mesh::new(SITES, "a,b,medium,fixed\na,b,radio,1\na,b,tunnel,\n", "", "");
    mesh.start_daemon();
    let [radio, tunnel] = ["wireless", "vpn"].map(|kind| ("a", "b", json!({"type": kind})));
    let untyped = ("a", "b", json!({}));
    for (links, up) in [(vec![untyped], 2), (vec![tunnel.clone()], 1), (vec![radio, tunnel], 2)] {
        post_link_state(&mesh, &links);
        assert_eq!(mesh.get("status")["links_up"], up, "{links:?}");
    }
}
