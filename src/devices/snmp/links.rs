//! Works out which radio of a device serves which link, and turns polls into reports.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use anyhow::Result;
use jiff::Timestamp;
use serde::Serialize;

use super::{Identity, Poll, Radio};
use crate::control::Event;
use crate::control::protocol::LinkReport;
use crate::model::network::{LinkIx, Mac, Network, SiteIx, SnmpTarget};

/// One lost packet is not news.
const FAILURES_BEFORE_SILENT: u32 = 3;

/// Frequencies that differ by less than this factor are of one band.
const MAX_BAND_RATIO: f64 = 2.0;

/// A radio with two carriers has two rows for its one link. More rows are more links.
const MAX_CARRIERS: usize = 2;

/// One end of a link, as the network files describe it.
#[derive(Clone, Debug, PartialEq)]
struct PolledEnd {
    site: String,
    peer: String,
    id: Option<String>,
    link_name: String,
    index: Option<String>,
    frequency_ghz: Option<f64>,
    is_on_sector: bool,
    peer_macs: Vec<Mac>,
    /// Whether the links file gives the peer's address, so that a radio with another is not it.
    is_mac_given: bool,
    peer_device: Option<SnmpTarget>,
}

#[derive(Clone, Debug, Default, Serialize, utoipa::ToSchema)]
pub struct DeviceStatus {
    pub address: String,
    pub site: String,
    pub vendor: Option<String>,
    pub model: Option<String>,
    pub last_answer: Option<Timestamp>,
    /// Whether its last three polls failed.
    pub silent: bool,
    /// Why the last poll failed, or why it gave no reading for a link.
    pub problems: Vec<String>,
}

#[derive(Default)]
struct PolledDevice {
    ends: Vec<PolledEnd>,
    identity: Arc<Identity>,
    /// Whether it serves, or was ever seen to serve, several peers.
    is_sector: bool,
    /// The ends, by their place in `ends`, whose own row has been seen. Only those can go missing.
    /// A row that was never there more likely means a wrong address.
    found_ends: BTreeSet<usize>,
    last_answer: Option<Timestamp>,
    failures: u32,
    problems: Vec<String>,
}

/// What one poll says.
#[derive(Default)]
pub struct Findings {
    /// Each with the site that it is from.
    pub reports: Vec<(String, LinkReport)>,
    pub events: Vec<Event>,
}

#[derive(Default)]
pub struct PolledLinks(BTreeMap<SnmpTarget, PolledDevice>);

impl PolledEnd {
    fn of(network: &Network, ix: LinkIx, site: SiteIx) -> Option<(SnmpTarget, PolledEnd)> {
        let link = &network.links()[ix];
        let (device, peer) = (link.device(site)?, link.peer(site));
        let aliases = network.sites()[peer].aliases.iter().filter_map(|alias| alias.parse().ok());
        let given_mac = link.gear(peer).and_then(|gear| gear.mac);
        let end = PolledEnd {
            site: network.id(site).into(),
            peer: network.id(peer).into(),
            id: link.id(),
            link_name: network.name(ix),
            index: device.index.clone(),
            frequency_ghz: link.spec.frequency_ghz,
            is_on_sector: network.sector_name(ix, site).is_some(),
            peer_macs: given_mac.into_iter().chain(aliases).collect(),
            is_mac_given: given_mac.is_some(),
            peer_device: link.device(peer).map(|device| device.target.clone()),
        };
        Some((device.target.clone(), end))
    }

    /// The radios in the link's band, or in the highest band if the link has no frequency.
    fn radios_in_band<'a>(&self, radios: &'a [Radio]) -> Vec<&'a Radio> {
        let highest = radios.iter().filter_map(|radio| radio.frequency_ghz).reduce(f64::max);
        let is_in_band = |radio: &&Radio| {
            let both = radio.frequency_ghz.zip(self.frequency_ghz.or(highest));
            both.is_none_or(|(one, other)| one.max(other) / one.min(other) < MAX_BAND_RATIO)
        };
        radios.iter().filter(is_in_band).collect()
    }

    /// The link's radio, if its index or its peer's MAC address tells which it is.
    fn identify<'a>(&self, radios: &'a [Radio], peer_macs: &[Mac]) -> Option<&'a Radio> {
        let is_peer = |radio: &&Radio| radio.peer_mac.is_some_and(|mac| peer_macs.contains(&mac));
        match &self.index {
            Some(index) => radios.iter().find(|radio| radio.index == *index),
            None => self.radios_in_band(radios).into_iter().find(is_peer),
        }
    }

    /// The link's radio, if there is no other that it could be. Otherwise, what the files lack.
    fn only_choice<'a>(&self, radios: &'a [Radio], is_sector: bool) -> Result<&'a Radio, String> {
        if let Some(index) = &self.index {
            return Err(format!("it has no radio with the index {index}"));
        }
        let candidates = self.radios_in_band(radios);
        let lists_peers = candidates.iter().any(|radio| radio.peer_mac.is_some());
        match candidates[..] {
            [] => Err("it has no radio in the link's band; check frequency_ghz".into()),
            _ if lists_peers && self.is_mac_given => Err(format!(
                "no peer has the MAC address that is given for {}; `stormvane probe` lists its peers",
                self.peer
            )),
            [first, ..] if !is_sector && candidates.len() <= MAX_CARRIERS => Ok(first),
            _ if lists_peers => Err(format!(
                "none of its peers is known to be {}; give that end's MAC address as mac_a or mac_b",
                self.peer
            )),
            _ => {
                Err("add the index of the link's radio to its address, as in snmp://HOST/2".into())
            }
        }
    }

    fn down(&self) -> LinkReport {
        LinkReport { peer: self.peer.clone(), id: self.id.clone(), ..LinkReport::default() }
    }

    /// A radio with neither a state nor a level gives no reading.
    fn report(&self, radio: &Radio) -> Option<LinkReport> {
        let up = radio.up.or(radio.rx_dbm.map(|_| true))?;
        Some(LinkReport {
            up,
            rssi_dbm: radio.rx_dbm.filter(|_| up),
            tx_dbm: radio.tx_dbm,
            peer_tx_dbm: radio.peer_tx_dbm.filter(|_| up),
            ..self.down()
        })
    }
}

impl PolledDevice {
    fn site(&self) -> String {
        self.ends.first().map(|end| end.site.clone()).unwrap_or_default()
    }

    fn is_silent(&self) -> bool {
        self.failures >= FAILURES_BEFORE_SILENT
    }

    /// `peer_macs` has those of each end's peer.
    fn read(&mut self, radios: &[Radio], peer_macs: &[Vec<Mac>]) -> Vec<(String, LinkReport)> {
        let peers: BTreeSet<Mac> = radios.iter().filter_map(|radio| radio.peer_mac).collect();
        self.is_sector |= peers.len() > 1;
        self.problems.clear();
        if self.identity.profile.is_none() {
            self.problems.push("no profile fits it; `stormvane probe` helps to write one".into());
            return Vec::new();
        }
        let mut reports = Vec::new();
        for (place, end) in self.ends.iter().enumerate() {
            let identified = end.identify(radios, &peer_macs[place]);
            self.found_ends.extend(identified.map(|_| place));
            // A point-to-point radio with a new peer has had its far end replaced.
            let can_go_missing = self.is_sector || end.index.is_some();
            let is_gone = radios.is_empty() || (can_go_missing && self.found_ends.contains(&place));
            let report = |radio| end.report(radio).ok_or("its radio gives no signal level".into());
            let reading = match identified {
                Some(radio) => report(radio),
                None if is_gone => Ok(end.down()),
                None => end.only_choice(radios, self.is_sector).and_then(report),
            };
            match reading {
                Ok(report) => reports.push((end.site.clone(), report)),
                Err(problem) => self.problems.push(format!("{}: {problem}", end.link_name)),
            }
        }
        reports
    }
}

impl PolledLinks {
    pub fn new(network: &Network) -> PolledLinks {
        let mut devices: BTreeMap<SnmpTarget, PolledDevice> = BTreeMap::new();
        for (ix, link) in network.links().iter_enumerated() {
            let ends = link.ends().into_iter().filter(|_| link.why_out_of_service().is_none());
            for (target, end) in ends.filter_map(|site| PolledEnd::of(network, ix, site)) {
                let device = devices.entry(target).or_default();
                let has_other_peer = device.ends.iter().any(|other| other.peer != end.peer);
                device.is_sector |= end.is_on_sector || has_other_peer;
                device.ends.reserve_exact(1);
                device.ends.push(end);
            }
        }
        PolledLinks(devices)
    }

    pub fn targets(&self) -> impl ExactSizeIterator<Item = &SnmpTarget> {
        self.0.keys()
    }

    /// Whether both poll the same devices for the same links.
    pub fn is_like(&self, other: &PolledLinks) -> bool {
        let ends_match = self.0.values().zip(other.0.values()).all(|(a, b)| a.ends == b.ends);
        self.targets().eq(other.targets()) && ends_match
    }

    /// Learns a device's own MAC addresses, by which its peers' readings are matched.
    pub fn introduce(&mut self, target: &SnmpTarget, identity: &Arc<Identity>) {
        if let Some(device) = self.0.get_mut(target) {
            device.identity = identity.clone();
        }
    }

    fn peer_macs(&self, end: &PolledEnd) -> Vec<Mac> {
        let far_device = end.peer_device.as_ref().and_then(|target| self.0.get(target));
        let learned = far_device.into_iter().flat_map(|device| &device.identity.macs);
        end.peer_macs.iter().chain(learned).copied().collect()
    }

    /// A device that does not answer says nothing of its links.
    pub fn take(&mut self, target: &SnmpTarget, poll: Result<Poll>, time: Timestamp) -> Findings {
        let ends = self.0.get(target).into_iter().flat_map(|device| &device.ends);
        let peer_macs: Vec<Vec<Mac>> = ends.map(|end| self.peer_macs(end)).collect();
        let mut findings = Findings::default();
        let Some(device) = self.0.get_mut(target) else { return findings };
        let was_silent = device.is_silent();
        match poll {
            Ok(Poll { identity, radios }) => {
                (device.identity, device.last_answer, device.failures) = (identity, Some(time), 0);
                findings.reports = device.read(&radios, &peer_macs);
            }
            Err(error) => {
                device.failures = device.failures.saturating_add(1);
                device.problems = vec![format!("{error:#}")];
            }
        }
        if was_silent != device.is_silent() {
            let (site, address) = (device.site(), target.to_string());
            findings.events.push(match was_silent {
                true => Event::DeviceBack { site, address },
                false => Event::DeviceSilent { site, address, cause: device.problems.concat() },
            });
        }
        findings
    }

    pub fn statuses(&self) -> impl ExactSizeIterator<Item = DeviceStatus> {
        self.0.iter().map(|(target, device)| DeviceStatus {
            address: target.to_string(),
            site: device.site(),
            vendor: device.identity.vendor.clone(),
            model: device.identity.model.clone(),
            last_answer: device.last_answer,
            silent: device.is_silent(),
            problems: device.problems.clone(),
        })
    }

    pub fn count_silent(&self) -> usize {
        self.0.values().filter(|device| device.is_silent()).count()
    }

    /// Of the devices that are not silent.
    pub fn count_with_problems(&self) -> usize {
        self.0.values().filter(|device| !device.is_silent() && !device.problems.is_empty()).count()
    }
}
