//! A daemon and its agents as real processes, on radios that are files.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::atomic::{AtomicU32, Ordering};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;

use crate::common::{Process, STORMVANE, eventually, items, pairs};

/// A link is up when both ends name each other, unless the file `down/A-B` exists.
const DRIVER: &str = r#"#!/bin/sh
cd "${0%/*}" || exit 1
site=$STORMVANE_SITE
if [ "$1" = apply ]; then
    [ -e "jammed/$site" ] && { echo "the motor is jammed" >&2; exit 1; }
    tee -a "applied/$site" applied.log | grep -o '"peer": *"[^"]*' | cut -d'"' -f4 | tr '\n' ' ' > "peers/$site.new"
    exec mv "peers/$site.new" "peers/$site"
fi
[ -e "mute/$site" ] && exit 1
read -r peers < "peers/$site"
links=
for peer in $peers; do
    read -r theirs < "peers/$peer"
    case " $theirs " in *" $site "*) up=true ;; *) up=false ;; esac
    [ -e "down/$site-$peer" ] || [ -e "down/$peer-$site" ] && up=false
    links="$links${links:+,}{\"peer\": \"$peer\", \"up\": $up}"
done
echo "{\"links\": [$links]}"
"#;

pub const QUICK: &str = "[rollout]\nturn_s = 1\nsettle_s = 0.1\nanswer_s = 5\nhold_down_s = 1\n";

/// Five sites near Munich with three radios each; `a` is the gateway.
pub const SITES: &str = "id,lat,lon,gateway,radios\na,48.10,11.50,1,3\nb,48.11,11.50,0,3\nc,48.12,11.51,0,3\nd,48.11,11.52,0,3\ne,48.10,11.52,0,3\n";

/// The installed links are a chain, which one more link would close into a ring.
pub const CHAIN: &str = "a,b,installed\na,b,1\nb,c,1\nc,d,1\nd,e,1\na,e,0\na,d,0\nb,e,0\n";

pub struct Mesh {
    pub daemon: Option<Process>,
    pub agents: BTreeMap<String, Process>,
    pub ids: Vec<String>,
    /// A loopback address of its own, so that ports never collide.
    pub host: String,
    pub report_every_s: &'static str,
    /// The folder of keys, once there is one.
    pub keys: Option<PathBuf>,
    folder: TempDir,
}

impl Mesh {
    /// Writes the files, with `top` and `tables` as the settings above and below `[network]`.
    pub fn new(sites: &str, links: &str, top: &str, tables: &str) -> Mesh {
        static COUNT: AtomicU32 = AtomicU32::new(1);
        let [_, _, high, low] = std::process::id().to_be_bytes();
        let host = format!("127.{}.{low}.{}", high | 1, COUNT.fetch_add(1, Ordering::Relaxed));
        let ids: Vec<String> =
            sites.lines().skip(1).map(|line| line.split(',').next().unwrap().into()).collect();
        let mesh = Mesh {
            daemon: None,
            agents: BTreeMap::new(),
            ids,
            host,
            report_every_s: "0.5",
            keys: None,
            folder: tempfile::tempdir().unwrap(),
        };
        for folder in ["applied", "peers", "down", "jammed", "mute", "logs"] {
            fs::create_dir(mesh.path(folder)).unwrap();
        }
        let urls = ["url".into()]
            .into_iter()
            .chain(mesh.ids.iter().map(|id| format!("http://{}", mesh.agent_address(id))));
        mesh.write(
            "sites.csv",
            sites
                .lines()
                .zip(urls)
                .map(|(line, url)| format!("{line},{url}\n"))
                .collect::<String>(),
        );
        mesh.write("links.csv", links);
        mesh.configure(top, tables);
        let installed: Vec<Vec<&str>> =
            links.lines().map(|line| line.split(',').collect()).collect();
        for id in &mesh.ids {
            let here = installed
                .iter()
                .filter(|row| row.get(2) == Some(&"1") && row[..2].contains(&id.as_str()));
            mesh.write(
                &format!("peers/{id}"),
                here.map(|row| format!("{} ", row[usize::from(row[0] == id)])).collect::<String>(),
            );
        }
        // Copied by another process: a program that this one had open to write could not be started.
        mesh.write("driver.txt", DRIVER);
        assert!(
            Command::new("cp")
                .arg(mesh.path("driver.txt"))
                .arg(mesh.path("driver"))
                .status()
                .unwrap()
                .success()
        );
        fs::set_permissions(mesh.path("driver"), fs::Permissions::from_mode(0o755)).unwrap();
        mesh
    }

    pub fn configure(&self, top: &str, tables: &str) {
        let network = "[network]\nsites = 'sites.csv'\nlinks = 'links.csv'";
        self.write(
            "stormvane.toml",
            format!("listen = '{}:8470'\n{top}\n{network}\n{tables}", self.host),
        );
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    pub fn url(&self) -> String {
        format!("{}://{}:8470", if self.keys.is_some() { "https" } else { "http" }, self.host)
    }

    pub fn agent_address(&self, id: &str) -> String {
        format!("{}:{}", self.host, 9000 + self.ids.iter().position(|other| other == id).unwrap())
    }

    pub fn spawn(&self, log: &str, command: &mut Command) -> Process {
        let log = File::options()
            .create(true)
            .append(true)
            .open(self.path(&format!("logs/{log}")))
            .unwrap();
        Process(command.stderr(log).spawn().unwrap())
    }

    /// Kills the daemon first, if it runs.
    pub fn start_daemon(&mut self) {
        self.daemon = None;
        self.daemon = Some(self.spawn(
            "daemon",
            Command::new(STORMVANE).args(["serve", "--config"]).arg(self.path("stormvane.toml")),
        ));
        eventually("the daemon has a plan", || {
            let status =
                crate::common::run(self.folder(), "status --json --config stormvane.toml").stdout;
            serde_json::from_slice::<Value>(&status)
                .ok()
                .filter(|status| status["plan"].is_object())
        });
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.daemon.as_ref().unwrap().0), signal).unwrap();
    }

    pub fn agent_command(&self, id: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_stormvane-agent"));
        command.args([
            "--site",
            id,
            "--listen",
            &self.agent_address(id),
            "--controller",
            &self.url(),
        ]);
        command
            .args(["--report-every-s", self.report_every_s, "--driver"])
            .arg(self.path("driver"));
        command.arg("--state-dir").arg(self.path(&format!("state/{id}")));
        command.args(
            self.keys
                .iter()
                .flat_map(|keys| ["--key".into(), keys.join(format!("sites/{id}.json"))]),
        );
        command
    }

    /// Runs a command that speaks to the daemon.
    #[track_caller]
    pub fn command(&self, arguments: &str) -> Value {
        crate::common::json(self.folder(), &format!("{arguments} --config stormvane.toml"))
    }

    pub fn start_agent(&mut self, id: &str) {
        self.agents.remove(id);
        self.agents.insert(id.into(), self.spawn(id, &mut self.agent_command(id)));
    }

    pub fn start_all(&mut self) {
        self.ids.clone().iter().for_each(|id| self.start_agent(id));
        self.start_daemon();
    }

    /// The status and JSON of the daemon's answer, if it gives one.
    pub fn request(&self, method: &str, route: &str, body: &[u8]) -> Option<(u16, Value)> {
        request(method, &format!("{}{route}", self.url()), &[], body)
    }

    #[track_caller]
    pub fn get(&self, route: &str) -> Value {
        let (status, body) = self.request("GET", &format!("/api/v1/{route}"), b"").unwrap();
        assert_eq!(status, 200, "{route}: {body}");
        body
    }

    #[track_caller]
    pub fn post(&self, route: &str, body: impl AsRef<[u8]>) -> (u16, Value) {
        self.request("POST", &format!("/api/v1/{route}"), body.as_ref()).unwrap()
    }

    /// Every item of a list, page by page.
    pub fn list(&self, route: &str) -> Vec<Value> {
        let (mut all, mut cursor) = (Vec::new(), String::new());
        loop {
            let page = self.get(&format!("{route}?limit=50{cursor}"));
            all.extend_from_slice(items(&page["items"]));
            let Some(next) = page["next"].as_i64() else { return all };
            cursor = format!("&cursor={next}");
        }
    }

    pub fn events(&self, kind: &str) -> Vec<Value> {
        self.list("events").into_iter().filter(|event| event["kind"] == kind).collect()
    }

    #[track_caller]
    pub fn wait_for_event(&self, kind: &str) -> Value {
        eventually(&format!("there is a {kind} event"), || self.events(kind).pop())
    }

    /// Long enough for any order to have been carried out.
    pub fn wait_for_reports(&self) {
        let reports = self.list("reports").len();
        eventually("more reports come", || {
            (self.list("reports").len() > reports + 15).then_some(())
        });
    }

    /// What a site's driver was given, oldest first.
    pub fn applied(&self, id: &str) -> Vec<Value> {
        let log = fs::read_to_string(self.path(&format!("applied/{id}"))).unwrap_or_default();
        log.lines().filter_map(|line| serde_json::from_str(line).ok()).collect()
    }

    /// The links whose radios point at each other.
    pub fn aligned(&self) -> Vec<[String; 2]> {
        let peers = |id: &String| {
            (id.clone(), fs::read_to_string(self.path(&format!("peers/{id}"))).unwrap())
        };
        let peers: BTreeMap<String, String> = self.ids.iter().map(peers).collect();
        let names = |site: &str, peer: &str| peers[site].split(' ').any(|named| named == peer);
        let all = peers.keys().flat_map(|a| peers.keys().map(move |b| [a.clone(), b.clone()]));
        all.filter(|[a, b]| a < b && names(a, b) && names(b, a)).collect()
    }

    /// Waits until the radios have the current plan and the daemon knows it, and returns the plan.
    #[track_caller]
    pub fn wait_for_rollout(&self) -> Value {
        eventually("the plan is rolled out", || {
            let plan = self.get("plans/current");
            (self.get("status")["rollout"]["stage"] == "done"
                && self.aligned() == pairs(&plan["links"]))
            .then_some(plan)
        })
    }
}

impl Drop for Mesh {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let log = fs::read_to_string(self.path("logs/daemon")).unwrap_or_default();
            log.lines()
                .rev()
                .take(40)
                .collect::<Vec<_>>()
                .iter()
                .rev()
                .for_each(|line| println!("{line}"));
        }
    }
}

pub fn request(
    method: &str,
    url: &str,
    headers: &[(&str, &str)],
    body: &[u8],
) -> Option<(u16, Value)> {
    let client: ureq::Agent =
        ureq::Agent::config_builder().http_status_as_error(false).proxy(None).build().into();
    let request = ureq::http::Request::builder().method(method).uri(url);
    let request =
        headers.iter().fold(request, |request, (name, value)| request.header(*name, *value));
    let mut response = client.run(request.body(body).unwrap()).ok()?;
    let body = response.body_mut().read_to_vec().ok()?;
    Some((response.status().as_u16(), serde_json::from_slice(&body).unwrap_or_default()))
}
