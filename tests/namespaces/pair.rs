//! Two sites with no agent, joined by a 60 GHz link and a 5 GHz backup.
//!
//! ```text
//! core ══ main, cost 10 ════ roof      core runs FRR and the controller, and roof runs BIRD;
//!      ── backup, cost 100 ──          roof's router and radio are reached over these links
//! ```

use std::net::UdpSocket;
use std::os::fd::AsFd;

use rustix::thread::{LinkNameSpaceType, move_into_link_name_space};

use crate::common::eventually;
use crate::fake_radio::FakeRadio;
use crate::hosts::{Hosts, address};

pub const MARGIN_DB: f64 = 20.0;
const DRY_LEVEL_DBM: f64 = -50.0;

/// The radios hide this much of a fade by raising their power.
const POWER_CONTROL_DB: f64 = 8.0;

pub const RESTRICTED_COMMAND: &str =
    concat!(env!("CARGO_MANIFEST_DIR"), "/deploy/routers/stormvane-costs");

const SITES: &str = "id,lat,lon,gateway,router
core,44.50,11.30,yes,frr://root@10.255.0.1
roof,44.51,11.30,no,bird://root@10.255.0.2
";

const LINKS: &str = "a,b,frequency_ghz,margin_db,fixed,device_a,device_b,interface_a,interface_b
core,roof,60,20,yes,snmp://10.255.0.1,snmp://10.255.0.2,main,main
core,roof,5.5,,yes,,,backup,backup
";

/// How soon OSPF notices a dead link by itself.
#[derive(Clone, Copy)]
pub struct Timers {
    /// The dead interval is four times this, as it is by default.
    pub hello_s: u32,
    /// With FRR's default of three packets, 300 ms apart.
    pub has_bfd: bool,
}

pub struct Pair {
    pub hosts: Hosts,
    radios: [FakeRadio; 2],
    has_bfd: bool,
    is_out: bool,
}

fn start_radio(hosts: &Hosts, site: usize) -> FakeRadio {
    let namespace = std::fs::File::open(format!("/run/netns/{}", hosts.namespace(site))).unwrap();
    // A socket stays in the namespace of the thread that made it.
    let bind = move || {
        move_into_link_name_space(namespace.as_fd(), Some(LinkNameSpaceType::Network)).unwrap();
        UdpSocket::bind((address(site), 161)).unwrap()
    };
    FakeRadio::on(std::thread::spawn(bind).join().unwrap(), "public")
}

impl Pair {
    pub fn new(name: &str, timers: Timers) -> Pair {
        let hosts = Hosts::new(name, 2);
        for (number, name) in ["main", "backup"].into_iter().enumerate() {
            hosts.join(number, [(0, name), (1, name)]);
            (0..2).for_each(|site| drop(hosts.within(site, &format!("ip link set {name} up"))));
        }
        let radios = [0, 1].map(|site| start_radio(&hosts, site));
        let mut pair = Pair { hosts, radios, has_bfd: timers.has_bfd, is_out: false };
        pair.set_fade(0.0, || 0.0);
        pair.start_routers(timers);
        pair.start_ssh();
        pair.hosts.write("sites.csv", SITES);
        pair.hosts.write("links.csv", LINKS);
        pair
    }

    /// Runs a program that finds its own site's FRR and BIRD in their usual places.
    fn spawn_on_router(&mut self, site: usize, log: &str, program: &str) {
        let mounts = match site {
            0 => "mount --bind frr0 /run/frr",
            _ => "mount --bind bird /etc/bird; mount --bind bird /run/bird",
        };
        let script = format!("mkdir -p /run/frr /run/bird /run/sshd; {mounts}; exec {program}");
        let mut command = self.hosts.command(site, "sh");
        self.hosts.spawn(log, command.args(["-ec", &script]));
    }

    fn start_routers(&mut self, Timers { hello_s, has_bfd }: Timers) {
        let [frr_bfd, bird_bfd] = if has_bfd { [" ip ospf bfd\n", "bfd yes;"] } else { [""; 2] };
        let dead_s = 4 * hello_s;
        let frr = [("main", 10), ("backup", 100)].map(|(name, cost)| {
            format!("interface {name}\n ip ospf area 0\n ip ospf network point-to-point\n ip ospf hello-interval {hello_s}\n ip ospf dead-interval {dead_s}\n ip ospf cost {cost}\n{frr_bfd}")
        });
        self.hosts.start_frr(0, &frr.concat());

        // As operators write it: with an included file, comments, and one block for many interfaces.
        std::fs::create_dir(self.hosts.folder().join("bird")).unwrap();
        let main_file = "router id 10.255.0.2;\nprotocol device { }\nprotocol bfd { interface \"*\" { interval 300 ms; multiplier 3; }; }\nprotocol kernel { ipv4 { export all; }; }\n  include \"ospf*.conf\"; # the mesh\n";
        self.hosts.write("bird/bird.conf", main_file);
        let timers = format!("type ptp; hello {hello_s}; dead {dead_s}; {bird_bfd}");
        let ospf = format!(
            "protocol ospf v2 mesh {{\n ipv4 {{ import all; }};\n area 0 {{\n  interface \"lo\" {{ stub; }};\n  /* interface \"main\" {{\n cost 1; }} */\n  interface \"backup\" {{ {timers} cost 100; }};\n  interface -\"mgmt*\", \"m*\" {{ # 60 GHz }}\n   {timers}\n  }};\n }};\n}}\n"
        );
        self.hosts.write("bird/ospf.conf", ospf);
        self.spawn_on_router(1, "bird", "bird -f");
    }

    /// The key may do anything on core, which has nothing installed. On roof it is restricted.
    fn start_ssh(&mut self) {
        let keys = format!(
            "ssh-keygen -qt ed25519 -N \"\" -f key; ssh-keygen -qt ed25519 -N \"\" -f host_key
            echo \"10.255.0.* $(cat host_key.pub)\" > known_hosts; : > ssh_config; cp key.pub authorized_keys0
            echo \"restrict,command=\\\"{RESTRICTED_COMMAND}\\\" $(cat key.pub)\" > authorized_keys1"
        );
        self.hosts.within(0, &keys);
        let folder = self.hosts.folder().display().to_string();
        for site in 0..2 {
            // An empty home keeps the tester's own shell files out of it.
            let config = format!(
                "HostKey {folder}/host_key\nAuthorizedKeysFile {folder}/authorized_keys{site}\nStrictModes no\nPidFile none\nSetEnv HOME={folder}\n"
            );
            self.hosts.write(&format!("sshd{site}.conf"), config);
            self.spawn_on_router(
                site,
                &format!("sshd{site}"),
                &format!("/usr/sbin/sshd -De -f sshd{site}.conf"),
            );
        }
    }

    pub fn wait_for_routes(&self) {
        let is_on_main = |site: usize| {
            self.hosts
                .within(site, &format!("ip route show {}", address(1 - site)))
                .contains("main")
        };
        let has_both_links = || {
            self.hosts.vtysh(0, "show ip ospf database router").matches("(point-to-point)").count()
                == 4
        };
        eventually("OSPF has converged", || {
            (has_both_links() && is_on_main(0) && is_on_main(1)).then_some(())
        });
        assert!(self.hosts.reaches_gateway(1));
        let has_sessions = || self.birdc("show bfd sessions").matches(" Up ").count() == 2;
        eventually("BFD is up", || (!self.has_bfd || has_sessions()).then_some(()));
    }

    /// `more` continues the table `[routers]`.
    pub fn write_settings(&self, mode: &str, more: &str) {
        let network = "[network]\nsites = 'sites.csv'\nlinks = 'links.csv'";
        let routers =
            "[routers]\nssh_key = 'key'\nknown_hosts = 'known_hosts'\nssh_config = 'ssh_config'";
        self.hosts
            .write("stormvane.toml", format!("mode = '{mode}'\n{network}\n{routers}\n{more}"));
    }

    /// Beyond its margin, the main link passes nothing. `noise_db` is added to each radio's reading.
    pub fn set_fade(&mut self, fade_db: f64, mut noise_db: impl FnMut() -> f64) {
        let (is_out, added_power) =
            (fade_db > MARGIN_DB, fade_db.clamp(0.0, POWER_CONTROL_DB).round());
        for radio in &self.radios {
            let level = DRY_LEVEL_DBM - fade_db + added_power + noise_db();
            radio.show_link((!is_out).then_some(level), added_power);
        }
        if std::mem::replace(&mut self.is_out, is_out) != is_out {
            (0..2).for_each(|site| self.hosts.drop_packets(site, "main", is_out));
        }
    }

    pub fn birdc(&self, command: &str) -> String {
        self.hosts.within(1, &format!("birdc -s bird/bird.ctl {command}"))
    }

    /// The main link's cost on core and on roof, as the routers themselves give it.
    pub fn main_costs(&self) -> [u32; 2] {
        let shown = [
            self.hosts.vtysh(0, "show ip ospf interface main"),
            self.birdc("show ospf interface \\\"main\\\""),
        ];
        shown.map(|text| {
            text.split("Cost: ").nth(1).unwrap().lines().next().unwrap().parse().unwrap()
        })
    }
}
