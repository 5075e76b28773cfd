//! Eight sites in network namespaces, joined by veth pairs and routed by FRR's OSPF.
//!
//! ```text
//! s4 ── s5 ── s6 ── s7      rows 6 km apart, columns 4 km
//! │     │     │     │       s0 is the gateway, and runs the controller
//! s0 ── s1 ── s2 ── s3      the diagonals are candidates
//! ```

use crate::common::{Process, eventually, json};
use crate::hosts::{Hosts, address, shell};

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
    daemon: Option<Process>,
    pub hosts: Hosts,
}

fn links() -> impl Iterator<Item = [usize; 2]> {
    INSTALLED.into_iter().chain(SPARE)
}

fn peers(site: usize) -> impl Iterator<Item = usize> {
    links().filter(move |ends| ends.contains(&site)).map(move |[a, b]| a + b - site)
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

impl Lab {
    /// With OSPF at a hello of 1 s and a dead interval of 4 s, a tenth of the defaults.
    pub fn new(name: &str) -> Lab {
        let mut hosts = Hosts::new(name, SITES);
        // Each interface is named after the peer that it faces.
        for (number, [a, b]) in links().enumerate() {
            hosts.join(number, [(a, &format!("s{b}")), (b, &format!("s{a}"))]);
        }
        for [site, peer] in INSTALLED.into_iter().flat_map(|[a, b]| [[a, b], [b, a]]) {
            hosts.within(site, &format!("ip link set s{peer} up"));
        }
        for site in 0..SITES {
            let timers = " ip ospf network point-to-point\n ip ospf hello-interval 1\n ip ospf dead-interval 4\n ip ospf cost 10";
            let interface = |peer| format!("interface s{peer}\n ip ospf area 0\n{timers}\n");
            hosts.start_frr(site, &peers(site).map(interface).collect::<String>());
        }
        let lab = Lab { daemon: None, hosts };
        lab.write_network();
        lab.wait_for_routes();
        lab
    }

    fn write_network(&self) {
        let write = |name: &str, text: String| self.hosts.write(name, text);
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
        shell(&format!("cd {}; install driver.txt driver", self.hosts.folder().display()));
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

    /// Pings get through seconds before every router knows both ends of every link. Until then
    /// routes still change and may loop, which is no one's doing but OSPF's own start.
    fn wait_for_routes(&self) {
        let knows_all = |site| {
            let ends = self
                .hosts
                .vtysh(site, "show ip ospf database router")
                .matches("(point-to-point)")
                .count();
            ends == 2 * INSTALLED.len()
        };
        eventually("every router knows every link", || (0..SITES).all(knows_all).then_some(()));
        let answers = |site| self.hosts.reaches_gateway(site);
        eventually("OSPF has converged", || (1..SITES).all(answers).then_some(()));
    }

    /// The controller and the agents, which reach each other only over the mesh.
    pub fn steer(&mut self) {
        json(self.hosts.folder(), "keys --config stormvane.toml");
        self.daemon = Some(self.hosts.start_daemon());
        for site in 0..SITES {
            let mut agent = self.hosts.command(site, env!("CARGO_BIN_EXE_stormvane-agent"));
            let (own, controller) = (address(site), address(0));
            agent.args(format!("--site s{site} --listen {own}:8471 --controller https://{controller}:8470 --key keys/sites/s{site}.json").split(' '));
            agent.args(
                format!("--state-dir state{site} --driver ./driver --report-every-s 2").split(' '),
            );
            agent.env("FRR_DRIVER", concat!(env!("CARGO_MANIFEST_DIR"), "/deploy/drivers/frr.py"));
            agent.env("PEERS", peers(site).map(|peer| format!("s{peer} ")).collect::<String>());
            self.hosts.spawn(
                &format!("agent{site}"),
                agent.env("STORMVANE_DRIVER_SETTINGS", format!("driver{site}.toml")),
            );
        }
    }

    pub fn fade(&self, [a, b]: [usize; 2], is_out: bool) {
        for (site, peer) in [(a, b), (b, a)] {
            self.hosts.drop_packets(site, &format!("s{peer}"), is_out);
        }
    }

    /// Pings the gateway from every other site while `work` runs. Returns how many were sent and
    /// how many lost.
    pub fn pinging(&self, work: impl FnOnce()) -> [u32; 2] {
        let start = |site| {
            // Spread over the tenth of a second. In step, all would sample the same instants.
            std::thread::sleep(std::time::Duration::from_millis(100) / SITES as u32);
            self.hosts.start_pings(site)
        };
        let pings: Vec<_> = (1..SITES).map(start).collect();
        work();
        let counts = pings.into_iter().map(|pings| pings.stop());
        counts.fold([0, 0], |totals, [sent, lost]| [totals[0] + sent, totals[1] + lost])
    }
}
