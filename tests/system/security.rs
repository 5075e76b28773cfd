//! Keys, tokens and TLS, tried with curl as an independent client.

use std::fs;
use std::process::Command;

use serde_json::{Value, json};

use crate::common::*;
use crate::mesh::{CHAIN, Mesh, QUICK, SITES, request};

fn secured() -> Mesh {
    let mut mesh =
        Mesh::new(SITES, CHAIN, "mode = 'auto'", &format!("[security]\nkeys = 'keys'\n{QUICK}"));
    mesh.write(
        "sites.csv",
        fs::read_to_string(mesh.path("sites.csv")).unwrap().replace("http:", "https:"),
    );
    mesh.command("keys --operator ops --reader wall");
    mesh.keys = Some(mesh.path("keys"));
    mesh
}

/// The status of the answer, or 0 if there was none.
fn curl(mesh: &Mesh, url: &str, token: &str, more: &[&str]) -> u16 {
    let mut curl = Command::new("curl");
    curl.args(["--noproxy", "*", "-so", "/dev/null", "-w", "%{http_code}", "--cacert"])
        .arg(mesh.path("keys/authority.pem"));
    let output = curl
        .args(["-H", &format!("Authorization: Bearer {}", token.trim()), url])
        .args(more)
        .output()
        .unwrap();
    String::from_utf8(output.stdout).unwrap().parse().unwrap()
}

fn site_key(mesh: &Mesh, id: &str) -> Value {
    serde_json::from_slice(&fs::read(mesh.path(&format!("keys/sites/{id}.json"))).unwrap()).unwrap()
}

/// As docs/security.md describes it.
fn sign(mesh: &Mesh, id: &str, route: &str, body: &str) -> String {
    let key = ring::hmac::Key::new(
        ring::hmac::HMAC_SHA256,
        site_key(mesh, id)["secret"].as_str().unwrap().as_bytes(),
    );
    hex::encode(ring::hmac::sign(&key, format!("{route}\n{body}").as_bytes()))
}

#[test]
fn with_keys_a_rollout_runs_over_tls_and_each_token_does_only_its_part() {
    if Command::new("curl").arg("--version").output().is_err() {
        return skip("curl");
    }
    let mut mesh = secured();
    mesh.start_all();
    eventually("the plan is rolled out", || {
        (mesh.command("status")["rollout"]["stage"] == "done").then_some(())
    });
    assert_eq!(mesh.command("status")["state"], "redundant");
    assert_eq!(mesh.command("pause")["done"], "ops paused the rollout");

    let [operator, reader] = ["operators/ops", "readers/wall"]
        .map(|name| fs::read_to_string(mesh.path(&format!("keys/{name}"))).unwrap());
    let site = sign(&mesh, "b", "token", "");
    let report = |id| json!({"site": id, "links": []}).to_string();
    let answers = |route: &str, body: &[&str]| {
        ["", &reader, &operator, &site]
            .map(|token| curl(&mesh, &format!("{}{route}", mesh.url()), token, body))
    };
    assert_eq!(answers("/healthz", &[]), [200; 4]);
    assert_eq!(answers("/api/v1/status", &[]), [401, 200, 200, 403]);
    assert_eq!(
        answers("/api/v1/commands", &["-d", r#"{"command": "resume"}"#]),
        [401, 403, 200, 403]
    );
    assert_eq!(answers("/api/v1/reports", &["-d", &report("b")]), [401, 403, 200, 200]);
    assert_eq!(answers("/api/v1/reports", &["-d", &report("c")]), [401, 403, 200, 403]);
    assert_eq!(curl(&mesh, &mesh.url().replace("https", "http"), &operator, &[]), 0);

    // Site b's key cannot order site c about, nor can an order that c's own key signed for another run.
    let order = json!({"site": "c", "generation": 999, "links": [], "phase": "keep", "revert_after_s": 1, "controller": "x", "agent": "y"}).to_string();
    let push = |signer: &str| {
        let signature =
            format!("Stormvane-Signature: {}", sign(&mesh, signer, "/v1/config", &order));
        curl(
            &mesh,
            &format!("https://{}/v1/config", mesh.agent_address("c")),
            "",
            &["-X", "PUT", "-H", &signature, "-d", &order],
        )
    };
    assert_eq!([push("b"), push("c")], [403, 409]);

    let written = ["logs/daemon", "logs/b", "stormvane.db", "stormvane.db-wal"]
        .map(|name| fs::read(mesh.path(name)).unwrap())
        .concat();
    for secret in [
        operator.trim(),
        reader.trim(),
        &site,
        site_key(&mesh, "b")["secret"].as_str().unwrap(),
        "PRIVATE KEY",
    ] {
        assert!(!String::from_utf8_lossy(&written).contains(secret));
    }
}

#[test]
fn a_renewed_key_shuts_out_the_old_and_a_foreign_authority_is_not_trusted() {
    let (mut mesh, foreign) = (secured(), secured());
    fs::copy(mesh.path("keys/sites/b.json"), mesh.path("stolen.json")).unwrap();
    mesh.command("keys --renew b");
    mesh.start_daemon();
    fs::rename(mesh.path("stolen.json"), mesh.path("keys/sites/b.json")).unwrap();
    fs::copy(foreign.path("keys/sites/c.json"), mesh.path("keys/sites/c.json")).unwrap();
    for (id, refusal) in [("b", "401"), ("c", "certificate")] {
        mesh.start_agent(id);
        eventually("it is refused", || {
            fs::read_to_string(mesh.path(&format!("logs/{id}")))
                .unwrap()
                .contains(refusal)
                .then_some(())
        });
    }
    assert!(mesh.applied("b").is_empty() && mesh.applied("c").is_empty());
}

#[test]
fn without_keys_neither_program_listens_beyond_loopback() {
    let mesh = Mesh::new(SITES, CHAIN, "", "");
    mesh.write("open.toml", "listen = '0.0.0.0:0'\n[network]\nsites = 'sites.csv'");
    assert!(refusal(mesh.folder(), "serve --config open.toml").contains("without keys"));
    let arguments = format!(
        "--site a --listen 0.0.0.0:0 --controller {} --state-dir state --driver ./driver",
        mesh.url()
    );
    let agent = Command::new(env!("CARGO_BIN_EXE_stormvane-agent"))
        .current_dir(mesh.folder())
        .args(arguments.split(' '))
        .output()
        .unwrap();
    assert!(
        !agent.status.success() && String::from_utf8_lossy(&agent.stderr).contains("without keys")
    );
}

#[test]
fn without_keys_a_foreign_web_page_is_refused() {
    let mut mesh = Mesh::new(SITES, CHAIN, "mode = 'auto'", QUICK);
    mesh.start_all();
    mesh.wait_for_rollout();
    let status =
        |url: &str, header| request("POST", url, &[header], br#"{"command": "pause"}"#).unwrap().0;
    let commands = format!("{}/api/v1/commands", mesh.url());
    for url in [&commands, &format!("http://{}/v1/hello", mesh.agent_address("a"))] {
        for header in [
            ("Origin", "https://page.example"),
            ("Origin", "null"),
            ("Host", "rebound.example:8470"),
        ] {
            assert_eq!(status(url, header), 403);
        }
    }
    assert!(mesh.events("paused").is_empty());
    assert_eq!(status(&commands, ("Origin", &mesh.url())), 200);
}
