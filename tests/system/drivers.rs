//! The rotctld driver against Hamlib's dummy rotator. The FRR driver is tried in `namespaces`.

use std::io::Write;
use std::process::{Command, Output, Stdio};

use serde_json::{Value, json};

use crate::common::*;
use crate::mesh::{CHAIN, Mesh, SITES};

/// Site `a`, with one mount.
struct Site {
    mesh: Mesh,
    rotator: Option<Process>,
}

impl Site {
    /// `range` is for the rotator, and `settings` are the driver's for it.
    fn start(range: &str, settings: &str) -> Option<Site> {
        if Command::new("rotctld").arg("--version").output().is_err() {
            skip("rotctld");
            return None;
        }
        let mesh = Mesh::new(SITES, CHAIN, "", "");
        let arguments = ["-m", "1", "-T", &mesh.host, "-t", "4533", "-C", range];
        let rotator = Some(mesh.spawn("rotctld", Command::new("rotctld").args(arguments)));
        eventually("rotctld listens", || {
            std::net::TcpStream::connect((mesh.host.as_str(), 4533)).ok()
        });
        let (inner, host) = (mesh.path("driver"), &mesh.host);
        mesh.write(
            "driver.toml",
            format!("[rotctld]\nthen = {inner:?}\nradios.0 = {{ host = '{host}', {settings} }}"),
        );
        Some(Site { mesh, rotator })
    }

    fn driver(&self, verb: &str, input: Value) -> Output {
        let mut command =
            Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/deploy/drivers/rotctld.py"));
        command
            .arg(verb)
            .env("STORMVANE_DRIVER_SETTINGS", self.mesh.path("driver.toml"))
            .env("STORMVANE_SITE", "a")
            .env("STORMVANE_STATE_DIR", self.mesh.folder());
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = command.spawn().unwrap();
        let _ = child.stdin.take().unwrap().write_all(input.to_string().as_bytes());
        child.wait_with_output().unwrap()
    }

    fn apply(&self, elevation: f64) -> Output {
        let link =
            json!({"peer": "b", "radio": 0, "azimuth_deg": 343.0, "elevation_deg": elevation});
        self.driver("apply", json!({"links": [link]}))
    }

    fn links(&self) -> Value {
        serde_json::from_slice::<Value>(&self.driver("report", json!(0)).stdout).unwrap()["links"]
            .take()
    }

    /// The mount's own azimuth and elevation, once the link is up.
    fn final_position(&self) -> Vec<f64> {
        eventually("the link is up", || (self.links()[0]["up"] == true).then_some(()));
        let address = format!("{}:4533", self.mesh.host);
        let position =
            Command::new("rotctl").args(["-m", "2", "-r", &address, "p"]).output().unwrap();
        String::from_utf8(position.stdout)
            .unwrap()
            .lines()
            .map(|line| line.parse().unwrap())
            .collect()
    }
}

#[test]
fn a_mount_is_pointed_and_its_link_counts_only_once_it_is_on_target() {
    let Some(mut site) = Site::start("min_el=0", "north_deg = 5") else { return };
    assert!(String::from_utf8_lossy(&site.apply(-20.0).stderr).contains("cannot point"));
    assert!(site.mesh.applied("a").is_empty());
    assert!(site.apply(-0.1).status.success());
    let azimuth = site.final_position()[0];
    assert!((azimuth - (343.0 + 5.0 - 360.0)).abs() <= 0.5, "it took the short way, to {azimuth}");

    assert!(site.apply(80.0).status.success());
    assert_eq!(site.links(), json!([]));
    site.rotator = None;
    assert!(
        String::from_utf8_lossy(&site.driver("report", json!(0)).stderr).contains("rotctld at")
    );
}

#[test]
fn a_mount_aims_downhill_by_its_offset_and_one_that_cannot_tilt_only_turns() {
    for (range, settings, elevation) in [
        ("min_el=0", "north_deg = 12, elevation_offset_deg = 10", 6.0),
        ("min_el=0,max_el=0", "north_deg = 12", 0.0),
    ] {
        let Some(site) = Site::start(range, settings) else { return };
        assert!(site.apply(-4.0).status.success());
        let position = site.final_position();
        assert!(
            (position[0] + 5.0).abs() <= 0.5 && (position[1] - elevation).abs() <= 0.5,
            "{position:?}"
        );
    }
}
