//! Network namespaces, and the programs that run in them.

use std::fs;
use std::io::Read;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::{Command, Stdio};

use serde_json::Value;
use tempfile::TempDir;

use crate::common::{Process, STORMVANE, eventually};

/// Site 0 runs the controller. All is removed when it is dropped.
pub struct Hosts {
    name: String,
    count: usize,
    processes: Vec<Process>,
    folder: TempDir,
}

pub fn address(site: usize) -> String {
    format!("10.255.0.{}", site + 1)
}

#[track_caller]
pub fn shell(script: &str) -> String {
    let output = Command::new("sh").args(["-ec", script]).output().unwrap();
    assert!(output.status.success(), "{script}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// A `ping` that runs until it is stopped.
pub struct Pings(Process);

impl Pings {
    /// Returns how many were sent and how many lost.
    pub fn stop(mut self) -> [u32; 2] {
        let ping = &mut self.0.0;
        shell(&format!("kill -INT {}", ping.id()));
        let mut summary = String::new();
        ping.stdout.take().unwrap().read_to_string(&mut summary).unwrap();
        let totals = summary.lines().find(|line| line.contains("transmitted")).unwrap();
        let words: Vec<&str> = totals.split(' ').collect();
        let [sent, received] = [words[0], words[3]].map(|count| count.parse::<u32>().unwrap());
        [sent, sent - received]
    }
}

impl Hosts {
    pub fn are_possible() -> bool {
        let probe = "test -x /usr/lib/frr/ospfd -a -x /usr/sbin/bird -a -x /usr/sbin/sshd \
            && command -v ping && unshare --net nft list ruleset";
        Command::new("sh").args(["-c", probe]).output().is_ok_and(|output| output.status.success())
    }

    pub fn new(name: &str, count: usize) -> Hosts {
        let name = format!("sv{}{name}", std::process::id());
        let hosts =
            Hosts { name, count, processes: Vec::new(), folder: tempfile::tempdir().unwrap() };
        fs::set_permissions(hosts.folder(), fs::Permissions::from_mode(0o755)).unwrap();
        for site in 0..count {
            shell(&format!("ip netns add {}", hosts.namespace(site)));
            hosts.within(
                site,
                &format!("ip link set lo up; ip addr add {}/32 dev lo", address(site)),
            );
            hosts.within(site, "cd /proc/sys/net/ipv4; echo 1 > ip_forward; echo 0 | tee conf/all/rp_filter conf/default/rp_filter");
        }
        hosts
    }

    pub fn namespace(&self, site: usize) -> String {
        format!("{}-{site}", self.name)
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    pub fn write(&self, name: &str, text: impl AsRef<[u8]>) {
        fs::write(self.folder().join(name), text).unwrap();
    }

    pub fn command(&self, site: usize, program: &str) -> Command {
        let mut command = Command::new("ip");
        command.args(["netns", "exec", &self.namespace(site), program]).current_dir(self.folder());
        command
    }

    #[track_caller]
    pub fn within(&self, site: usize, script: &str) -> String {
        let (folder, namespace) = (self.folder().display(), self.namespace(site));
        shell(&format!("cd {folder}; ip netns exec {namespace} sh -ec '{script}'"))
    }

    /// Joins two sites by a veth pair that is down. Each end is a site and the name of its interface.
    pub fn join(&self, number: usize, ends: [(usize, &str); 2]) {
        let [a, b] = ends.map(|(site, name)| format!("name {name} netns {}", self.namespace(site)));
        shell(&format!("ip link add {a} type veth peer {b}"));
        for (host, (site, name)) in (1..).zip(ends) {
            self.within(site, &format!("ip addr add 10.1.{number}.{host}/30 dev {name}"));
        }
    }

    pub fn start(&self, log: &str, command: &mut Command) -> Process {
        let log = fs::File::create(self.folder().join(format!("{log}.log"))).unwrap();
        Process(command.stdout(log.try_clone().unwrap()).stderr(log).spawn().unwrap())
    }

    /// Starts a program that runs for as long as the hosts do.
    pub fn spawn(&mut self, log: &str, command: &mut Command) {
        self.processes.push(self.start(log, command));
    }

    /// `interfaces` is the part of the configuration for the site's links.
    pub fn start_frr(&mut self, site: usize, interfaces: &str) {
        let id = address(site);
        let ospf = format!(
            "{interfaces}interface lo\n ip ospf area 0\nrouter ospf\n ospf router-id {id}\n"
        );
        let folder = self.folder().join(format!("frr{site}"));
        fs::create_dir(&folder).unwrap();
        let home = folder.display();
        let bfd = interfaces.contains("ip ospf bfd").then_some(("bfdd", ""));
        for (daemon, config) in [("zebra", "")].into_iter().chain(bfd).chain([("ospfd", &*ospf)]) {
            self.write(&format!("frr{site}/{daemon}.conf"), config);
            shell(&format!("chown frr:frr {home} {home}/{daemon}.conf"));
            let options = format!(
                "-P 0 -f {home}/{daemon}.conf -i {home}/{daemon}.pid -z {home}/zserv --vty_socket {home}"
            );
            let mut command = self.command(site, &format!("/usr/lib/frr/{daemon}"));
            command.args((daemon == "bfdd").then(|| format!("--bfdctl={home}/bfdd.sock")));
            self.spawn(&format!("{daemon}{site}"), command.args(options.split(' ')));
            eventually("FRR starts", || {
                folder.join(format!("{daemon}.vty")).exists().then_some(())
            });
        }
    }

    /// Gives FRR these commands, which are separated by semicolons.
    pub fn vtysh(&self, site: usize, commands: &str) -> String {
        let commands: String =
            commands.split(';').map(|command| format!(" -c \"{command}\"")).collect();
        self.within(site, &format!("vtysh --vty_socket frr{site} -d ospfd{commands}"))
    }

    pub fn start_daemon(&self) -> Process {
        self.start(
            "daemon",
            self.command(0, STORMVANE).args(["serve", "--config", "stormvane.toml"]),
        )
    }

    /// A command's answer, or null while the daemon gives none.
    pub fn ask(&self, arguments: &str) -> Value {
        let mut command = self.command(0, STORMVANE);
        command.args(arguments.split(' ')).args(["--json", "--config", "stormvane.toml"]);
        serde_json::from_slice(&command.output().unwrap().stdout).unwrap_or_default()
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.folder().join("daemon.log")).unwrap_or_default()
    }

    /// A fade loses every packet while the carrier stays, as on a radio's Ethernet port.
    pub fn drop_packets(&self, site: usize, interface: &str, is_dropping: bool) {
        let table = format!("table ip rain-{interface}");
        let rule = format!(
            "{{ chain in {{ type filter hook prerouting priority 0; iifname {interface} drop; }}; }}"
        );
        let script = if is_dropping {
            format!("nft \"{table} {rule}\"")
        } else {
            format!("nft delete {table}")
        };
        self.within(site, &script);
    }

    fn ping_command(&self, site: usize) -> Command {
        let mut ping = self.command(site, "ping");
        ping.args(["-qnI", &address(site), &address(0)]);
        ping
    }

    pub fn reaches_gateway(&self, site: usize) -> bool {
        self.ping_command(site).args(["-c1", "-W1"]).output().unwrap().status.success()
    }

    /// Pings the gateway ten times a second.
    pub fn start_pings(&self, site: usize) -> Pings {
        let mut ping = self.ping_command(site);
        Pings(Process(
            ping.arg("-i0.1").stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap(),
        ))
    }
}

impl Drop for Hosts {
    fn drop(&mut self) {
        self.processes.clear();
        for site in 0..self.count {
            let _ = Command::new("ip").args(["netns", "delete", &self.namespace(site)]).output();
        }
        if std::thread::panicking() {
            println!("{}", self.log());
        }
    }
}
