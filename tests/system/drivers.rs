//! The rotctld driver against Hamlib's dummy rotator. The FRR driver is tried in `namespaces`.

use std::io::Write;
use std::process::{Command, Output, Stdio};

use serde_json::{Value, json};

use crate::common::*;
use crate::mesh::{CHAIN, Mesh, SITES};

#[test]
fn a_mount_is_pointed_and_its_link_counts_only_once_it_is_on_target() {
    let mesh = Mesh::new(SITES, CHAIN, "", "");
    if Command::new("rotctld").arg("--version").output().is_err() {
        return skip("rotctld");
    }
    let rotator = mesh.spawn(
        "rotctld",
        Command::new("rotctld").args(["-m", "1", "-T", &mesh.host, "-t", "4533"]),
    );
    eventually("rotctld listens", || std::net::TcpStream::connect((mesh.host.as_str(), 4533)).ok());
    let inner = mesh.path("driver");
    mesh.write(
        "driver.toml",
        format!(
            "[rotctld]\nthen = {inner:?}\nradios.0 = {{ host = '{}', north_deg = 5 }}",
            mesh.host
        ),
    );
    let driver = |verb: &str, input: Value| -> Output {
        let mut command =
            Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/deploy/drivers/rotctld.py"));
        command
            .arg(verb)
            .env("STORMVANE_DRIVER_SETTINGS", mesh.path("driver.toml"))
            .env("STORMVANE_SITE", "a");
        command
            .env("STORMVANE_STATE_DIR", mesh.folder())
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        let mut child = command.spawn().unwrap();
        let _ = child.stdin.take().unwrap().write_all(input.to_string().as_bytes());
        child.wait_with_output().unwrap()
    };
    let apply = |elevation: f64| {
        driver(
            "apply",
            json!({"links": [{"peer": "b", "radio": 0, "azimuth_deg": 343.0, "elevation_deg": elevation}]}),
        )
    };
    let links = || {
        serde_json::from_slice::<Value>(&driver("report", json!(0)).stdout).unwrap()["links"].take()
    };

    assert!(String::from_utf8_lossy(&apply(-20.0).stderr).contains("cannot point"));
    assert!(mesh.applied("a").is_empty());
    assert!(apply(-0.1).status.success());
    eventually("the link is up", || (links()[0]["up"] == true).then_some(()));
    let position = Command::new("rotctl")
        .args(["-m", "2", "-r", &format!("{}:4533", mesh.host), "p"])
        .output()
        .unwrap();
    let azimuth: f64 =
        String::from_utf8(position.stdout).unwrap().lines().next().unwrap().parse().unwrap();
    assert!((azimuth - (343.0 + 5.0 - 360.0)).abs() <= 0.5, "it took the short way, to {azimuth}");

    assert!(apply(80.0).status.success());
    assert_eq!(links(), json!([]));
    drop(rotator);
    assert!(String::from_utf8_lossy(&driver("report", json!(0)).stderr).contains("rotctld at"));
}
