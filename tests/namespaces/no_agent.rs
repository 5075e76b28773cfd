//! Steering with no agent: levels over SNMP, and costs over the real sshd, FRR and BIRD.

use std::io::Write;
use std::process::Stdio;
use std::thread::sleep;
use std::time::Duration;

use serde_json::json;

use crate::common::*;
use crate::hosts::Hosts;
use crate::pair::{Pair, Timers};

const QUICK: &str =
    "check_s = 2\n[snmp]\npoll_s = 0.3\ntimeout_s = 0.3\n[rollout]\nhold_down_s = 1";

fn lab(name: &str, mode: &str) -> Option<Pair> {
    if !Hosts::are_possible() {
        skip(crate::NEEDS);
        return None;
    }
    let pair = Pair::new(name, Timers { hello_s: 1, has_bfd: false });
    pair.write_settings(mode, QUICK);
    pair.wait_for_routes();
    Some(pair)
}

fn wait_for_log(pair: &Pair, words: &str) {
    eventually(words, || pair.hosts.log().contains(words).then_some(()));
}

fn wait_for_costs(pair: &Pair, is_right: impl Fn([u32; 2]) -> bool) {
    eventually("the costs are right", || is_right(pair.main_costs()).then_some(()));
}

fn wait_for_dry_levels(pair: &Pair) {
    let links =
        || pair.hosts.within(0, "curl -s --noproxy \"*\" 127.0.0.1:8470/api/v1/links || true");
    eventually("both ends are read", || {
        links().contains("\"dry_rssi_dbm\":[-50.0,-50.0]").then_some(())
    });
}

fn wait_for_raised(pair: &Pair, count: usize) {
    eventually("the costs are confirmed", || {
        (pair.hosts.ask("status")["routers"]["costs_raised"] == count).then_some(())
    });
}

fn is_on_backup(costs: [u32; 2]) -> bool {
    costs.iter().all(|&cost| cost > 100)
}

#[test]
fn traffic_leaves_a_fading_link_in_time_and_the_operators_costs_return_after_a_crash() {
    let _alone = crate::alone();
    let Some(mut pair) = lab("f", "auto") else { return };
    let configurations = |pair: &Pair| {
        [
            pair.hosts.vtysh(0, "show running-config"),
            pair.hosts.within(1, "ls bird; cat bird/*.conf"),
        ]
    };
    let before = configurations(&pair);
    let daemon = pair.hosts.start_daemon();
    wait_for_dry_levels(&pair);

    let pings = pair.hosts.start_pings(1);
    pair.set_fade(14.0, || 0.0);
    wait_for_costs(&pair, is_on_backup);
    let uses_backup = |site: usize| {
        pair.hosts.within(site, &format!("ip route show 10.255.0.{}", 2 - site)).contains("backup")
    };
    eventually("both routes have moved", || (uses_backup(0) && uses_backup(1)).then_some(()));
    pair.set_fade(25.0, || 0.0);
    let has_highest_cost =
        |site| pair.hosts.log().contains(&format!("cost of 65000 site=\"{site}\""));
    eventually("both routers have confirmed", || {
        (has_highest_cost("core") && has_highest_cost("roof")).then_some(())
    });
    // This outlasts OSPF's dead interval.
    sleep(Duration::from_secs(5));
    // The last ping may still be on its way.
    assert!(pings.stop()[1] <= 1);
    assert!(
        pair.hosts
            .within(0, "curl -s --noproxy \"*\" 127.0.0.1:8470/api/v1/pushes")
            .contains("\"to\":65000")
    );

    drop(daemon);
    pair.set_fade(0.0, || 0.0);
    assert_eq!(pair.main_costs(), [65_000; 2]);
    let _daemon = pair.hosts.start_daemon();
    wait_for_costs(&pair, |costs| costs == [10, 10]);
    wait_for_raised(&pair, 0);
    assert_eq!(configurations(&pair), before);
    assert!(!pair.hosts.log().contains("by hand"));
}

#[test]
fn observing_changes_nothing_a_hand_change_is_kept_and_a_command_restores() {
    let _alone = crate::alone();
    let Some(mut pair) = lab("o", "observe") else { return };
    let daemon = pair.hosts.start_daemon();
    wait_for_dry_levels(&pair);
    pair.set_fade(18.0, || 0.0);
    wait_for_log(&pair, "would send vtysh: interface main; ip ospf cost");
    wait_for_log(&pair, "would send birdc configure");
    assert_eq!(pair.main_costs(), [10, 10]);

    drop(daemon);
    pair.set_fade(25.0, || 0.0);
    pair.write_settings("auto", QUICK);
    let _daemon = pair.hosts.start_daemon();
    wait_for_costs(&pair, is_on_backup);
    eventually("both are confirmed", || {
        (pair.hosts.log().matches("raised cost").count() == 2).then_some(())
    });
    pair.hosts.vtysh(0, "configure terminal;interface main;ip ospf cost 77");
    wait_for_log(&pair, "main was set to 77 by hand");
    pair.hosts.ask("restore-costs");
    wait_for_raised(&pair, 0);
    assert_eq!(pair.main_costs(), [77, 10]);
    assert!(!pair.hosts.log().contains("reconnects"), "the backup needs no building");
    pair.hosts.ask("resume");
    wait_for_costs(&pair, |[_, roof]| roof > 100);
}

#[test]
fn in_approve_mode_a_cost_rises_with_an_approved_plan_and_returns_by_itself() {
    let _alone = crate::alone();
    let Some(mut pair) = lab("p", "approve") else { return };
    let _daemon = pair.hosts.start_daemon();
    wait_for_dry_levels(&pair);
    let waiting_plan = |pair: &Pair| pair.hosts.ask("status")["awaiting_approval"].as_i64();
    let dry_plan = eventually("a first plan waits", || waiting_plan(&pair));
    pair.hosts.ask("approve");

    pair.set_fade(25.0, || 0.0);
    eventually("a new plan waits", || waiting_plan(&pair).filter(|&plan| plan > dry_plan));
    // This outlasts a visit to each router.
    sleep(Duration::from_secs(3));
    assert_eq!(pair.main_costs(), [10, 10]);
    pair.hosts.ask("approve");
    wait_for_costs(&pair, is_on_backup);

    pair.set_fade(0.0, || 0.0);
    wait_for_costs(&pair, |costs| costs == [10, 10]);
}

#[test]
fn an_automatic_cost_is_restored_even_while_its_interface_has_no_carrier() {
    let _alone = crate::alone();
    let Some(mut pair) = lab("a", "auto") else { return };
    pair.hosts.vtysh(0, "configure terminal;interface main;no ip ospf cost");
    let before = pair.hosts.vtysh(0, "show running-config");
    pair.set_fade(25.0, || 0.0);
    let _daemon = pair.hosts.start_daemon();
    wait_for_costs(&pair, is_on_backup);
    pair.hosts.within(0, "ip link set main down");
    pair.hosts.ask("restore-costs");
    wait_for_raised(&pair, 0);
    assert_eq!(pair.hosts.vtysh(0, "show running-config"), before);
}

#[test]
fn a_link_may_have_an_agent_at_one_end_and_a_plain_router_at_the_other() {
    let _alone = crate::alone();
    let Some(mut pair) = lab("m", "auto") else { return };
    let sites = "id,lat,lon,gateway,url,router\ncore,44.50,11.30,yes,127.0.0.1:8471,\nroof,44.51,11.30,no,,bird://root@10.255.0.2\n";
    pair.hosts.write("sites.csv", sites);
    pair.hosts.within(0, "sed -i -e \"1s/$/,channel/\" -e \"2s/$/,1/\" -e \"3s/$/,2/\" links.csv");
    let peer = "{ router_id = '10.255.0.2', links = { 60GHz = 'main', '5.5GHz' = 'backup' } }";
    pair.hosts.write(
        "driver.toml",
        format!("[frr]\nvtysh = ['vtysh', '--vty_socket', 'frr0']\npeers.roof = {peer}"),
    );
    let mut agent = pair.hosts.command(0, env!("CARGO_BIN_EXE_stormvane-agent"));
    agent.args("--site core --listen 127.0.0.1:8471 --controller http://127.0.0.1:8470 --state-dir state --report-every-s 1".split(' '));
    agent.args(["--driver", concat!(env!("CARGO_MANIFEST_DIR"), "/deploy/drivers/frr.py")]);
    pair.hosts.spawn("agent", agent.env("STORMVANE_DRIVER_SETTINGS", "driver.toml"));
    let _daemon = pair.hosts.start_daemon();
    wait_for_dry_levels(&pair);

    pair.set_fade(16.0, || 0.0);
    wait_for_costs(&pair, is_on_backup);
    pair.set_fade(0.0, || 0.0);
    wait_for_costs(&pair, |costs| costs == [10, 10]);
}

/// Sends a request with the controller's key to roof, where that key is restricted.
fn ask_roof(pair: &Pair, request: &str) -> String {
    let mut ssh = pair.hosts.command(0, "ssh");
    ssh.args(
        "-F ssh_config -i key -o UserKnownHostsFile=known_hosts root@10.255.0.2 touch escaped"
            .split(' '),
    );
    let mut ssh =
        ssh.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    ssh.stdin.take().unwrap().write_all(request.as_bytes()).unwrap();
    let output = ssh.wait_with_output().unwrap();
    String::from_utf8([output.stdout, output.stderr].concat()).unwrap()
}

#[test]
fn validate_names_each_fault_and_the_restricted_key_only_reads_and_sets_costs() {
    let _alone = crate::alone();
    let Some(pair) = lab("v", "auto") else { return };
    let problems = || {
        let tried = pair.hosts.ask("validate --gear");
        let all = ["devices", "routers"].into_iter().flat_map(|kind| items(&tried[kind]));
        all.map(|one| one["problems"].clone()).collect::<Vec<_>>()
    };
    assert_eq!(problems(), [(); 4].map(|()| json!([])));
    pair.hosts.within(0, "sed -i \"s/backup,backup/backup,x;y/\" links.csv");
    assert!(problems()[3].to_string().contains("x;y"));
    pair.hosts.within(0, "echo \"10.255.0.1 $(cat key.pub)\" > other_hosts");
    pair.hosts.within(0, "sed -i \"s/known_hosts.$/other_hosts\\x27/\" stormvane.toml");
    let [.., changed, unknown] = &problems()[..] else { panic!("no routers") };
    assert!(
        changed.to_string().contains("not the one")
            && unknown.to_string().contains("not in known_hosts")
    );

    let refused = [
        "",
        "bird down\n",
        "bird set\nmain 0\n",
        "bird set\nmain 5; stub\n",
        "bird set\nm* 5\n",
        "bird set\neth9 5\n",
    ];
    for request in refused {
        assert!(!ask_roof(&pair, request).contains("done"), "{request}");
    }
    assert_eq!(pair.main_costs(), [10, 10]);
    assert_eq!(ask_roof(&pair, "bird set\nmain 500\n"), "done\n");
    assert!(pair.birdc("configure status").contains("undo in"));
    assert_eq!(pair.main_costs()[1], 500);
    assert_eq!(ask_roof(&pair, "bird undo\n"), "done\n");
    assert_eq!(pair.main_costs()[1], 10);
}
