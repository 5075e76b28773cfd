//! Which radio serves which link. `tests/system/radios.rs` tests the reading of real recordings.

use std::sync::Arc;

use super::*;
use crate::model::network::{EndGear, LinkSpec, Mac, Network, SnmpTarget};
use crate::model::units::Dbm;
use crate::testing::{at, floor_sites};

fn mac(last: u8) -> Option<Mac> {
    Mac::from_octets(&[2, 0, 0, 0, 0, last])
}

fn target(host: &str) -> SnmpTarget {
    SnmpTarget { host: host.into(), port: 161, login: None }
}

/// A link from the hub, on `device`, to the site with the number `peer`.
fn link(
    device: &str,
    peer: usize,
    far: EndGear,
    frequency_ghz: Option<f64>,
) -> (usize, usize, LinkSpec) {
    let near = EndGear { device: device.parse().ok(), ..EndGear::default() };
    (0, peer, LinkSpec { gear: [near.boxed(), far.boxed()], frequency_ghz, ..LinkSpec::default() })
}

fn polled(links: Vec<(usize, usize, LinkSpec)>) -> PolledLinks {
    let sites = floor_sites(&[[0.0, 0.0], [500.0, 0.0], [0.0, 500.0]]);
    PolledLinks::new(&Network::new(sites).unwrap().with_numbered_links(links).unwrap())
}

fn radio(rx_dbm: f64, peer_mac: Option<Mac>) -> Radio {
    Radio { rx_dbm: Some(Dbm(rx_dbm)), peer_mac, ..Radio::default() }
}

fn known(macs: Vec<Mac>) -> Arc<Identity> {
    Arc::new(Identity { profile: Some("any".into()), macs, ..Identity::default() })
}

/// Each of the hub's reports as `PEER LEVEL` or `PEER down`.
fn read(links: &mut PolledLinks, radios: Vec<Radio>) -> Vec<String> {
    let poll = Poll { identity: known(Vec::new()), radios };
    let reports = links.take(&target("hub"), Ok(poll), at(0)).reports.into_iter();
    let level = |rssi: Option<Dbm>| rssi.map_or("down".into(), |rssi| rssi.0.to_string());
    reports.map(|(_, link)| format!("{} {}", &link.peer[5..], level(link.rssi_dbm))).collect()
}

fn problems(links: &PolledLinks) -> String {
    links.statuses().flat_map(|status| status.problems).collect()
}

#[test]
fn the_built_in_profiles_are_valid() {
    let profiles = Profile::built_in().unwrap();
    assert!(
        profiles.values().all(|profile| profile.validate().is_ok() && profile.vendor.is_some())
    );
}

#[test]
fn a_sectors_peers_are_matched_by_mac_and_one_that_leaves_is_down() {
    let given = EndGear { mac: mac(1), ..EndGear::default() };
    let learned = EndGear { device: "snmp://far".parse().ok(), ..EndGear::default() };
    let mut links =
        polled(vec![link("snmp://hub", 1, given, None), link("snmp://hub", 2, learned, None)]);
    let both = vec![radio(-62.0, mac(2)), radio(-51.0, mac(1))];
    assert_eq!(read(&mut links, both.clone()), ["1 -51"]);
    assert!(problems(&links).contains("mac_a"));

    links.introduce(&target("far"), &known(Vec::from_iter(mac(2))));
    assert_eq!(read(&mut links, both), ["1 -51", "2 -62"]);
    assert_eq!(read(&mut links, vec![radio(-62.0, mac(2))]), ["1 down", "2 -62"]);
    assert_eq!(read(&mut links, Vec::new()), ["1 down", "2 down"]);
}

#[test]
fn the_only_peer_is_not_taken_for_one_with_another_mac() {
    let given = EndGear { mac: mac(1), ..EndGear::default() };
    let mut links = polled(vec![link("snmp://hub", 1, given, None)]);
    assert!(read(&mut links, vec![radio(-62.0, mac(2))]).is_empty());
    assert!(problems(&links).contains("MAC"));
}

#[test]
fn a_radio_with_two_bands_serves_a_link_and_its_backup() {
    let links = [60.0, 5.0].map(|ghz| link("snmp://hub", 1, EndGear::default(), Some(ghz)));
    let mut links = polled(links.into());
    let in_band = |ghz, rx_dbm| Radio { frequency_ghz: Some(ghz), ..radio(rx_dbm, None) };
    assert_eq!(
        read(&mut links, vec![in_band(5.54, -70.0), in_band(69.12, -55.0)]),
        ["1 -55", "1 -70"]
    );
    assert_eq!(read(&mut links, vec![in_band(69.12, -55.0)]), ["1 -55"]);
}

#[test]
fn one_of_many_radios_is_read_only_by_its_index() {
    let numbered = |index: u8| Radio { index: index.to_string(), ..radio(-f64::from(index), None) };
    let radios = Vec::from([31, 32, 33].map(numbered));
    let mut links = polled(vec![link("snmp://hub", 1, EndGear::default(), None)]);
    assert!(read(&mut links, radios.clone()).is_empty() && problems(&links).contains("index"));
    let mut links = polled(vec![link("snmp://hub/32", 1, EndGear::default(), None)]);
    assert_eq!(read(&mut links, radios), ["1 -32"]);
}

#[test]
fn silence_and_a_placeholder_are_no_reading_and_a_failover_is_down() {
    let mut links = polled(vec![link("snmp://hub", 1, EndGear::default(), None)]);
    assert!(read(&mut links, vec![Radio::default()]).is_empty());
    assert_eq!(read(&mut links, vec![Radio { up: Some(false), ..radio(-55.0, None) }]), ["1 down"]);
    let mut fail = || links.take(&target("hub"), Err(anyhow::anyhow!("no answer")), at(0));
    let findings = [(); 5].map(|()| fail());
    assert_eq!(
        findings.map(|it| (it.reports.len(), it.events.len())),
        [(0, 0), (0, 0), (0, 1), (0, 0), (0, 0)]
    );
}
