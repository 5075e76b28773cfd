//! The hardware of a simulated mesh.
//!
//! A link is up when both sites have power, both antennas have finished turning and point the
//! right way, they share a channel, nothing blocks the path, and rain has left some margin.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;

use super::rain::{Rain, bearable_fades};
use crate::control::ManagedNetwork;
use crate::control::protocol::LinkConfig;
use crate::model::geo::{Aim, angle_between};
use crate::model::graph::{Mesh, Paths};
use crate::model::network::{Link, LinkIx, Network, PerLink, PerSite, SiteIx};
use crate::model::units::{Db, Dbm};

/// An antenna that is off by more than this does not hear its peer.
const BEAM_HALF_WIDTH_DEG: f64 = 1.0;

/// The cost that routers give a link before any push.
const DEFAULT_COST: u32 = 10;

#[derive(Clone, Debug)]
pub struct Antenna {
    pub config: LinkConfig,
    /// `None` if there is really no line of sight to the peer.
    pub link: Option<LinkIx>,
    /// When it has finished turning.
    ready_at: Duration,
}

pub struct Radios {
    /// The network as it really is, whatever the controller's files say.
    world: Arc<ManagedNetwork>,
    turn: Duration,
    now: Duration,
    rain: Rain,
    bearable: PerLink<Db>,
    antennas: PerSite<Vec<Antenna>>,
    radio_counts: PerSite<usize>,
    unpowered: BTreeSet<SiteIx>,
    blocked: BTreeSet<LinkIx>,
    /// The links whose antennas are set for each other, and when both will have arrived.
    aligned: BTreeMap<LinkIx, Duration>,
    up: Vec<LinkIx>,
    has_path: PerSite<bool>,
    turns: u64,
    applies: u64,
}

pub fn is_within_beam(one: Aim, other: Aim) -> bool {
    angle_between(one.azimuth_deg, other.azimuth_deg) < BEAM_HALF_WIDTH_DEG
        && (one.elevation_deg - other.elevation_deg).abs() < BEAM_HALF_WIDTH_DEG
}

/// Which sites the links join to a gateway.
pub fn sites_with_a_path(
    network: &Network,
    links: impl IntoIterator<Item = LinkIx>,
) -> PerSite<bool> {
    let paths = Paths::hops(&Mesh::new(network, links), &network.gateways());
    network.site_ixs().map(|site| paths.distance(site).is_some()).collect()
}

impl Radios {
    /// With the installed links up.
    pub fn new(world: Arc<ManagedNetwork>, turn: Duration) -> Result<Radios> {
        let network = &world.network;
        let mut antennas = network.per_site(Vec::new());
        let installed = world.assumed_alignment(&network.installed())?;
        for (&ix, setup) in &installed {
            let link = &network.links()[ix];
            for (site, radio) in link.ends().into_iter().zip(setup.radios) {
                let (peer, aim) = (network.id(link.peer(site)).into(), link.aim(site).rounded());
                let config = LinkConfig {
                    peer,
                    id: link.id(),
                    medium: link.spec.medium,
                    sector: network.sector_name(ix, site).map(String::from),
                    radio,
                    aim,
                    channel: setup.channel,
                    route_cost: DEFAULT_COST,
                };
                antennas[site].push(Antenna { config, link: Some(ix), ready_at: Duration::ZERO });
            }
        }
        let radio_count = |site: SiteIx| {
            let in_use = antennas[site]
                .iter()
                .map(|antenna| antenna.config.radio)
                .filter(|&radio| radio != Link::NO_RADIO)
                .max()
                .map(|last| last + 1);
            network.sites()[site].radio_count().unwrap_or(usize::MAX).max(in_use.unwrap_or(0))
        };
        let mut radios = Radios {
            turn,
            now: Duration::ZERO,
            rain: Rain::default(),
            bearable: bearable_fades(&world),
            radio_counts: network.site_ixs().map(radio_count).collect(),
            antennas,
            unpowered: BTreeSet::new(),
            blocked: BTreeSet::new(),
            aligned: installed.into_keys().map(|link| (link, Duration::ZERO)).collect(),
            up: Vec::new(),
            has_path: sites_with_a_path(network, []),
            turns: 0,
            applies: 0,
            world,
        };
        radios.advance(Duration::ZERO);
        Ok(radios)
    }

    pub fn network(&self) -> &Network {
        &self.world.network
    }

    pub fn set_rain(&mut self, rain: Rain) {
        self.rain = rain;
    }

    /// Works out which links are up at `now`.
    pub fn advance(&mut self, now: Duration) {
        self.now = now;
        let up: Vec<LinkIx> = self.aimed_links().filter(|&link| self.is_clear(link)).collect();
        if up != self.up {
            self.has_path = sites_with_a_path(self.network(), up.iter().copied());
            self.up = up;
        }
    }

    /// The links whose antennas point at each other now, whether they work or not.
    pub fn aimed_links(&self) -> impl Iterator<Item = LinkIx> {
        self.aligned.iter().filter(|(_, ready_at)| **ready_at <= self.now).map(|(&link, _)| link)
    }

    /// Whether the link would be up if its antennas were aimed.
    pub fn is_clear(&self, link: LinkIx) -> bool {
        let is_powered = |end: &SiteIx| !self.unpowered.contains(end);
        !self.has_faded(link)
            && !self.blocked.contains(&link)
            && self.network().links()[link].ends().iter().all(is_powered)
    }

    pub fn has_faded(&self, link: LinkIx) -> bool {
        self.rain.at(self.now).on(link) >= self.bearable[link]
    }

    /// The true level, without noise.
    pub fn level(&self, link: LinkIx) -> Dbm {
        self.world.budgets[link].clear_rssi - self.rain.at(self.now).on(link)
    }

    /// In ascending order.
    pub fn up(&self) -> &[LinkIx] {
        &self.up
    }

    pub fn has_path(&self, site: SiteIx) -> bool {
        self.has_path[site] && !self.unpowered.contains(&site)
    }

    pub fn antennas(&self, site: SiteIx) -> &[Antenna] {
        &self.antennas[site]
    }

    fn antenna(&self, site: SiteIx, link: LinkIx) -> Option<&Antenna> {
        self.antennas[site].iter().find(|antenna| antenna.link == Some(link))
    }

    /// The cost that the site's router has for leaving over the link.
    pub fn cost(&self, site: SiteIx, link: LinkIx) -> Option<u32> {
        Some(self.antenna(site, link)?.config.route_cost)
    }

    /// How many times an antenna has turned.
    pub fn turns(&self) -> u64 {
        self.turns
    }

    /// How many times a configuration has been applied.
    pub fn applies(&self) -> u64 {
        self.applies
    }

    /// Sets a site's radios, as its driver would.
    pub fn apply(&mut self, site: SiteIx, configs: &[LinkConfig]) -> Result<(), String> {
        let numbers =
            configs.iter().map(|config| config.radio).filter(|&radio| radio != Link::NO_RADIO);
        let radios: BTreeSet<usize> = numbers.clone().collect();
        if radios.len() < numbers.count() {
            return Err("one radio is given two links".into());
        }
        if let Some(radio) = radios.last().filter(|&&radio| radio >= self.radio_counts[site]) {
            return Err(format!("there is no radio {radio}"));
        }
        let new: Vec<Antenna> =
            configs.iter().map(|config| self.turn_antenna(site, config)).collect();
        let old = std::mem::replace(&mut self.antennas[site], new);
        let touched: Vec<LinkIx> =
            old.iter().chain(&self.antennas[site]).filter_map(|antenna| antenna.link).collect();
        for link in touched {
            match self.aligned_at(link) {
                Some(ready_at) => self.aligned.insert(link, ready_at),
                None => self.aligned.remove(&link),
            };
        }
        self.applies += 1;
        Ok(())
    }

    fn turn_antenna(&mut self, site: SiteIx, config: &LinkConfig) -> Antenna {
        let network = &self.world.network;
        let link = network
            .find(&config.peer)
            .and_then(|peer| network.link_between(site, peer, config.id.as_deref()));
        let mut config = config.clone();
        if let Some(fixed) = link.map(|link| &network.links()[link]).filter(|link| link.is_fixed())
        {
            config.aim = fixed.aim(site).rounded();
        }
        let stays = |old: &&Antenna| {
            (&old.config.peer, old.config.radio) == (&config.peer, config.radio)
                && is_within_beam(old.config.aim, config.aim)
        };
        let has_no_antenna = (config.radio == Link::NO_RADIO).then_some(self.now);
        let unmoved =
            self.antennas[site].iter().find(stays).map(|old| old.ready_at).or(has_no_antenna);
        self.turns += u64::from(unmoved.is_none());
        Antenna { config, link, ready_at: unmoved.unwrap_or(self.now + self.turn) }
    }

    fn aligned_at(&self, ix: LinkIx) -> Option<Duration> {
        let link = &self.network().links()[ix];
        let [a, b] = link.ends().map(|site| {
            self.antenna(site, ix)
                .filter(|antenna| is_within_beam(antenna.config.aim, link.aim(site)))
        });
        let (a, b) = (a?, b?);
        (a.config.channel == b.config.channel).then(|| a.ready_at.max(b.ready_at))
    }
}

/// Mishaps.
#[cfg(test)]
impl Radios {
    pub fn set_power(&mut self, site: SiteIx, is_on: bool) {
        match is_on {
            true => self.unpowered.remove(&site),
            false => self.unpowered.insert(site),
        };
    }

    pub fn set_blocked(&mut self, link: LinkIx, is_blocked: bool) {
        match is_blocked {
            true => self.blocked.insert(link),
            false => self.blocked.remove(&link),
        };
    }
}
