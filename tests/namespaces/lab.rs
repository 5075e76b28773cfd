//! Eight sites in network namespaces, joined by veth pairs and routed by FRR's OSPF.
//!
//! ```text
//! s4 ── s5 ── s6 ── s7      rows 6 km apart, columns 4 km
//! │     │     │     │       s0 is the gateway, and runs the controller
//! s0 ── s1 ── s2 ── s3      the diagonals are candidates
//! ```

use std::fs;
use std::io::Read;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::{Command, Stdio};

use serde_json::Value;
use tempfile::TempDir;

use crate::common::{Process, STORMVANE, eventually, json};

pub const SITES: usize = 8;
pub const INSTALLED: [[usize; 2]; 10] =
    [[0, 1], [1, 2], [2, 3], [4, 5], [5, 6], [6, 7], [0, 4], [1, 5], [2, 6], [3, 7]];
const SPARE: [[usize; 2]; 6] = [[0, 5], [1, 4], [1, 6], [2, 5], [2, 7], [3, 6]];

/// Where s0 lies on the RADOLAN grid, in km east and north.
pub const ORIGIN: [f64; 2] = [500.0, 300.5];

/// Turns the antennas, as a veth end going up or down, and then has the real driver do its part.
/// That runs on the system's Python, as on a site: a version manager's shim trebles its time.
const DRIVER: &str = r#"#!/bin/sh
PATH=/usr/sbin:/usr/bin:$PATH
[ "$1" = report ] && exec "$FRR_DRIVER" report
config=$(cat)
for peer in $PEERS; do
    case $config in *"\"peer\":\"$peer\""*) ip link set "$peer" up ;; *) ip link set "$peer" down ;; esac
done
echo "$config" | "$FRR_DRIVER" apply
"#;

pub struct Lab {
    name: String,
    processes: Vec<Process>,
    folder: TempDir,
}

fn links() -> impl Iterator<Item = [usize; 2]> {
    INSTALLED.into_iter().chain(SPARE)
}

fn peers(site: usize) -> impl Iterator<Item = usize> {
    links().filter(move |ends| ends.contains(&site)).map(move |[a, b]| a + b - site)
}

fn address(site: usize) -> String {
    format!("10.255.0.{}", site + 1)
}

/// RADOLAN's polar stereographic projection, backwards.
fn lat_lon(site: usize) -> String {
    let x = -523.4622 + ORIGIN[0] + 4.0 * (site % 4) as f64;
    let y = -4658.645 + ORIGIN[1] + 6.0 * (site / 4) as f64;
    let scale = 6370.04 * (1.0 + 60f64.to_radians().sin());
    format!(
        "{},{}",
        90.0 - 2.0 * (x.hypot(y) / scale).atan().to_degrees(),
        10.0 + x.atan2(-y).to_degrees()
    )
}

#[track_caller]
fn shell(script: &str) {
    let output = Command::new("sh").args(["-ec", script]).output().unwrap();
    assert!(output.status.success(), "{script}: {}", String::from_utf8_lossy(&output.stderr));
}

impl Lab {
    pub fn is_possible() -> bool {
        let probe =
            "test -x /usr/lib/frr/ospfd && command -v ping && unshare --net nft list ruleset";
        Command::new("sh").args(["-c", probe]).output().is_ok_and(|output| output.status.success())
    }

    /// With OSPF at a hello of 1 s and a dead interval of 4 s, a tenth of the defaults.
    pub fn new(name: &str) -> Lab {
        let mut lab = Lab {
            name: format!("sv{}{name}", std::process::id()),
            processes: Vec::new(),
            folder: tempfile::tempdir().unwrap(),
        };
        fs::set_permissions(lab.folder(), fs::Permissions::from_mode(0o755)).unwrap();
        let name = lab.name.clone();
        for site in 0..SITES {
            shell(&format!(
                "ip netns add {name}{site}; ip -n {name}{site} link set lo up; ip -n {name}{site} addr add {}/32 dev lo",
                address(site)
            ));
            lab.within(site, "cd /proc/sys/net/ipv4; echo 1 > ip_forward; echo 0 | tee conf/all/rp_filter conf/default/rp_filter");
        }
        // Each interface is named after the peer that it faces.
        for (number, [a, b]) in links().enumerate() {
            shell(&format!(
                "ip link add s{b} netns {name}{a} type veth peer name s{a} netns {name}{b}"
            ));
            let state = if INSTALLED.contains(&[a, b]) { "up" } else { "down" };
            for (host, site, peer) in [(1, a, b), (2, b, a)] {
                lab.within(site, &format!("ip addr add 10.1.{number}.{host}/30 dev s{peer}; ip link set s{peer} {state}"));
            }
        }
        for daemon in ["zebra", "ospfd"] {
            (0..SITES).for_each(|site| lab.start_frr(site, daemon));
            eventually("FRR starts", || {
                (0..SITES)
                    .all(|site| lab.folder().join(format!("frr{site}/{daemon}.vty")).exists())
                    .then_some(())
            });
        }
        lab.write_network();
        lab.wait_for_routes();
        lab
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    fn command(&self, site: usize, program: &str) -> Command {
        let mut command = Command::new("ip");
        command
            .args(["netns", "exec", &format!("{}{site}", self.name), program])
            .current_dir(self.folder());
        command
    }

    fn within(&self, site: usize, script: &str) {
        shell(&format!("ip netns exec {}{site} sh -ec '{script}'", self.name));
    }

    fn spawn(&mut self, log: &str, command: &mut Command) {
        let log = fs::File::create(self.folder().join(format!("{log}.log"))).unwrap();
        self.processes
            .push(Process(command.stdout(log.try_clone().unwrap()).stderr(log).spawn().unwrap()));
    }

    fn start_frr(&mut self, site: usize, daemon: &str) {
        let home = self.folder().join(format!("frr{site}"));
        let timers = " ip ospf network point-to-point\n ip ospf hello-interval 1\n ip ospf dead-interval 4\n ip ospf cost 10";
        let interfaces: String = peers(site)
            .map(|peer| format!("interface s{peer}\n ip ospf area 0\n{timers}\n"))
            .collect();
        let ospf = format!(
            "{interfaces}interface lo\n ip ospf area 0\nrouter ospf\n ospf router-id {}\n",
            address(site)
        );
        fs::create_dir_all(&home).unwrap();
        fs::write(home.join(format!("{daemon}.conf")), if daemon == "ospfd" { &ospf } else { "" })
            .unwrap();
        let home = home.display();
        shell(&format!("chown -R frr:frr {home}"));
        let options = format!(
            "-P 0 -f {home}/{daemon}.conf -i {home}/{daemon}.pid -z {home}/zserv --vty_socket {home}"
        );
        self.spawn(
            &format!("{daemon}{site}"),
            self.command(site, &format!("/usr/lib/frr/{daemon}")).args(options.split(' ')),
        );
    }

    fn write_network(&self) {
        let write = |name: &str, text: String| fs::write(self.folder().join(name), text).unwrap();
        let sites = (0..SITES).map(|site| {
            format!("s{site},{},{},3,https://{}:8471\n", lat_lon(site), site == 0, address(site))
        });
        write("sites.csv", format!("id,lat,lon,gateway,radios,url\n{}", sites.collect::<String>()));
        let rows: String =
            links().map(|[a, b]| format!("s{a},s{b},{}\n", INSTALLED.contains(&[a, b]))).collect();
        // The FRR driver reports no channels, so the links file gives them.
        let with_channels = rows.replace("true", "true,1").replace("false", "false,");
        write("links.csv", format!("a,b,installed,channel\n{with_channels}"));
        // With every link fixed, a plan lists them all, and so tells what the rain does to each.
        write("every-link.csv", format!("a,b,fixed\n{}", rows.replace("false", "true")));
        let tables = "[network]\nsites = 'sites.csv'\nlinks = 'links.csv'\n[radar]\ndir = 'incoming'\nmax_age_s = 0\n[security]\nkeys = 'keys'";
        write("stormvane.toml", format!("listen = '{}:8470'\nmode = 'auto'\n{tables}", address(0)));
        write("driver.txt", DRIVER.into());
        shell(&format!("cd {}; install driver.txt driver", self.folder().display()));
        for site in 0..SITES {
            let peers = peers(site).map(|peer| {
                format!(
                    "peers.s{peer} = {{ router_id = '{}', interface = 's{peer}' }}\n",
                    address(peer)
                )
            });
            write(
                &format!("driver{site}.toml"),
                format!(
                    "[frr]\nvtysh = ['vtysh', '--vty_socket', 'frr{site}']\n{}",
                    peers.collect::<String>()
                ),
            );
        }
    }

    fn ping_command(&self, site: usize) -> Command {
        let mut ping = self.command(site, "ping");
        ping.args(["-qnI", &address(site), &address(0)]);
        ping
    }

    /// Pings get through seconds before every router knows both ends of every link. Until then
    /// routes still change and may loop, which is no one's doing but OSPF's own start.
    fn wait_for_routes(&self) {
        let knows_all = |site| {
            let mut vtysh = self.command(site, "vtysh");
            vtysh.args(["--vty_socket", &format!("frr{site}"), "--daemon", "ospfd"]);
            let output =
                vtysh.args(["--command", "show ip ospf database router"]).output().unwrap();
            let ends = String::from_utf8_lossy(&output.stdout).matches("(point-to-point)").count();
            ends == 2 * INSTALLED.len()
        };
        eventually("every router knows every link", || (0..SITES).all(knows_all).then_some(()));
        let answers =
            |site| self.ping_command(site).args(["-c1", "-W1"]).output().unwrap().status.success();
        eventually("OSPF has converged", || (1..SITES).all(answers).then_some(()));
    }

    /// The controller and the agents, which reach each other only over the mesh.
    pub fn steer(&mut self) {
        json(self.folder(), "keys --config stormvane.toml");
        self.spawn(
            "daemon",
            self.command(0, STORMVANE).args(["serve", "--config", "stormvane.toml"]),
        );
        for site in 0..SITES {
            let mut agent = self.command(site, env!("CARGO_BIN_EXE_stormvane-agent"));
            let (own, controller) = (address(site), address(0));
            agent.args(format!("--site s{site} --listen {own}:8471 --controller https://{controller}:8470 --key keys/sites/s{site}.json").split(' '));
            agent.args(
                format!("--state-dir state{site} --driver ./driver --report-every-s 2").split(' '),
            );
            agent.env("FRR_DRIVER", concat!(env!("CARGO_MANIFEST_DIR"), "/deploy/drivers/frr.py"));
            agent.env("PEERS", peers(site).map(|peer| format!("s{peer} ")).collect::<String>());
            self.spawn(
                &format!("agent{site}"),
                agent.env("STORMVANE_DRIVER_SETTINGS", format!("driver{site}.toml")),
            );
        }
    }

    /// A command's answer, or null while the daemon gives none.
    pub fn ask(&self, arguments: &str) -> Value {
        let output = self
            .command(0, STORMVANE)
            .args(arguments.split(' '))
            .args(["--json", "--config", "stormvane.toml"])
            .output()
            .unwrap();
        serde_json::from_slice(&output.stdout).unwrap_or_default()
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.folder().join("daemon.log")).unwrap_or_default()
    }

    /// A fade loses every packet while the carrier stays, as on a radio's Ethernet port.
    pub fn fade(&self, [a, b]: [usize; 2], is_out: bool) {
        for (site, peer) in [(a, b), (b, a)] {
            let table = format!("table ip rain{peer}");
            let rule = format!(
                "{{ chain in {{ type filter hook prerouting priority 0; iifname s{peer} drop; }}; }}"
            );
            self.within(
                site,
                &if is_out {
                    format!("nft \"{table} {rule}\"")
                } else {
                    format!("nft delete {table}")
                },
            );
        }
    }

    /// Pings the gateway from every other site, ten times a second, while `work` runs.
    /// Returns how many were sent and how many lost.
    pub fn pinging(&self, work: impl FnOnce()) -> [u32; 2] {
        let start = |site| {
            // Spread over the tenth of a second. In step, all would sample the same instants.
            std::thread::sleep(std::time::Duration::from_millis(100) / SITES as u32);
            Process(
                self.ping_command(site)
                    .arg("-i0.1")
                    .stdout(Stdio::piped())
                    .stderr(Stdio::null())
                    .spawn()
                    .unwrap(),
            )
        };
        let mut pings: Vec<Process> = (1..SITES).map(start).collect();
        work();
        let mut totals = [0, 0];
        for Process(ping) in &mut pings {
            shell(&format!("kill -INT {}", ping.id()));
            let mut summary = String::new();
            ping.stdout.take().unwrap().read_to_string(&mut summary).unwrap();
            let words: Vec<&str> = summary
                .lines()
                .find(|line| line.contains("transmitted"))
                .unwrap()
                .split(' ')
                .collect();
            let [sent, received] = [words[0], words[3]].map(|count| count.parse::<u32>().unwrap());
            totals = [totals[0] + sent, totals[1] + sent - received];
        }
        totals
    }
}

impl Drop for Lab {
    fn drop(&mut self) {
        self.processes.clear();
        for site in 0..SITES {
            let _ = Command::new("ip")
                .args(["netns", "delete", &format!("{}{site}", self.name)])
                .output();
        }
        if std::thread::panicking() {
            println!("{}", self.log());
        }
    }
}
