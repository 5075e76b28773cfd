//! Everything outside the core node: the radios, and a real agent on each site to drive them.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use fastrand::Rng;

use super::radios::{Antenna, Radios};
use crate::control::agent::{Action, Agent, AgentState, Input};
use crate::control::protocol::{
    AgentStatus, DriverReport, LinkReport, Push, Receipt, Report, SiteConfig,
};
use crate::control::{ManagedNetwork, Now, Refusal};
use crate::model::network::{Network, PerSite, SiteIx};
use crate::model::normal;
use crate::model::units::{Db, Dbm};
use crate::planning::{self, Alignment, Rules};
use crate::weather::outlook::RainForecast;

#[derive(Clone, Copy, Debug)]
pub struct FieldSettings {
    /// How long an antenna takes to turn.
    pub turn: Duration,
    pub report_every: Duration,
    /// The standard deviation of a reported signal level.
    pub noise: Db,
    /// Whether drivers report each link's radio and channel.
    pub reports_channels: bool,
    /// Whether drivers report where each antenna points.
    pub reports_aims: bool,
}

impl Default for FieldSettings {
    fn default() -> FieldSettings {
        FieldSettings {
            turn: Duration::from_secs(15),
            report_every: Duration::from_secs(10),
            noise: Db(1.0),
            reports_channels: true,
            reports_aims: false,
        }
    }
}

/// The computer on one site.
#[derive(Default)]
struct Node {
    /// `None` while it is not running.
    agent: Option<Agent>,
    disk: AgentState,
    starts: u32,
    /// What the driver is busy with. It finishes at the next step.
    applying: Option<SiteConfig>,
    is_reading: bool,
    is_driver_broken: bool,
}

pub struct Field {
    radios: Radios,
    nodes: PerSite<Node>,
    settings: FieldSettings,
    rng: Rng,
    now: Now,
    outgoing: Vec<(SiteIx, Report)>,
    pushes_accepted: u64,
}

/// The network with an agent at `url` on each site, and with links installed even if its files
/// name none.
pub fn with_simulated_agents(
    managed: &ManagedNetwork,
    url: impl Fn(SiteIx) -> Option<url::Url>,
) -> Result<Network> {
    let mut installed = managed.network.presumed_up();
    if installed.iter().all(|&link| !managed.network.links()[link].spec.medium.is_radio()) {
        let (outlook, rules) = (managed.outlook(RainForecast::Clear)?, Rules::of(&managed.network));
        let (_, dry_plan) = planning::plan(managed.input(&outlook, &rules, &Alignment::new()))?;
        installed = dry_plan.into_keys().collect();
    }
    Ok(managed.network.with_installed(&installed).with_sites(|ix, site| site.url = url(ix)))
}

impl Field {
    /// `world` is the network as it really is.
    pub fn new(
        world: Arc<ManagedNetwork>,
        settings: FieldSettings,
        seed: u64,
        now: Now,
    ) -> Result<Field> {
        let network = world.network.clone();
        let mut field = Field {
            nodes: network.site_ixs().map(|_| Node::default()).collect(),
            radios: Radios::new(world, settings.turn)?,
            settings,
            rng: Rng::with_seed(seed),
            now,
            outgoing: Vec::new(),
            pushes_accepted: 0,
        };
        network.site_ixs().for_each(|site| field.start_agent(site));
        Ok(field)
    }

    pub fn radios(&self) -> &Radios {
        &self.radios
    }

    pub fn radios_mut(&mut self) -> &mut Radios {
        &mut self.radios
    }

    pub fn pushes_accepted(&self) -> u64 {
        self.pushes_accepted
    }

    /// Starts the site's agent from what it has stored, unless it runs.
    pub fn start_agent(&mut self, site: SiteIx) {
        let (node, id) = (&mut self.nodes[site], self.radios.network().id(site));
        if node.agent.is_none() {
            node.starts += 1;
            let run = node.starts.to_string();
            node.agent =
                Some(Agent::start(id.into(), run, self.settings.report_every, node.disk.clone()));
        }
    }

    /// Moves on to `now`, and returns the reports that agents send. Each needs [`Field::answer_report`].
    pub fn advance(&mut self, now: Now) -> Vec<(SiteIx, Report)> {
        self.now = now;
        let sites = self.radios.network().site_ixs();
        self.radios.advance(now.uptime);
        let applies = self.radios.applies();
        sites.clone().for_each(|site| self.finish_applying(site));
        if self.radios.applies() != applies {
            self.radios.advance(now.uptime);
        }
        for site in sites {
            let timer = self.nodes[site].agent.as_ref().and_then(Agent::next_timer);
            if timer.is_some_and(|timer| timer <= now.uptime) {
                self.feed(site, Input::Tick);
            }
            self.finish_reading(site);
        }
        std::mem::take(&mut self.outgoing)
    }

    fn finish_applying(&mut self, site: SiteIx) {
        let Some(config) = self.nodes[site].applying.take() else { return };
        let result = match self.nodes[site].is_driver_broken {
            true => Err("the driver crashed".into()),
            false => self.radios.apply(site, &config.links),
        };
        self.feed(site, Input::Applied(result));
    }

    fn finish_reading(&mut self, site: SiteIx) {
        if std::mem::take(&mut self.nodes[site].is_reading) {
            let result = match self.nodes[site].is_driver_broken {
                true => Err("the driver crashed".into()),
                false => Ok(self.read_radios(site)),
            };
            self.feed(site, Input::RadiosRead(result));
        }
    }

    fn read_radios(&mut self, site: SiteIx) -> DriverReport {
        let Field { radios, settings, rng, .. } = self;
        let read = |antenna: &Antenna| {
            let working = antenna.link.filter(|link| radios.up().binary_search(link).is_ok());
            // Radios report whole decibels.
            let measure =
                |link| Dbm((radios.level(link).0 + settings.noise.0 * normal::draw(rng)).round());
            LinkReport {
                peer: antenna.config.peer.clone(),
                id: antenna.config.id.clone(),
                up: working.is_some(),
                rssi_dbm: working.filter(|_| antenna.config.medium.is_radio()).map(measure),
                radio: settings.reports_channels.then_some(antenna.config.radio),
                channel: settings.reports_channels.then_some(antenna.config.channel),
                azimuth_deg: settings.reports_aims.then_some(antenna.config.aim.azimuth_deg),
                elevation_deg: settings.reports_aims.then_some(antenna.config.aim.elevation_deg),
                ..LinkReport::default()
            }
        };
        DriverReport { links: radios.antennas(site).iter().map(read).collect(), position: None }
    }

    /// Whether a message can get between the core node and the site's agent now.
    pub fn is_in_contact(&self, site: SiteIx) -> bool {
        self.radios.has_path(site) && self.nodes[site].agent.is_some()
    }

    /// Returns the agent's answer, if it runs.
    pub fn push(&mut self, site: SiteIx, push: Push) -> Option<Result<AgentStatus, Refusal>> {
        let reply = self.feed(site, Input::Push(push))?;
        self.pushes_accepted += u64::from(reply.is_ok());
        Some(reply)
    }

    pub fn hello(&mut self, site: SiteIx) {
        self.feed(site, Input::Hello);
    }

    pub fn answer_report(&mut self, site: SiteIx, answer: Result<Receipt, String>) {
        self.feed(site, Input::Reported(answer));
    }

    fn feed(&mut self, site: SiteIx, input: Input) -> Option<Result<AgentStatus, Refusal>> {
        let node = &mut self.nodes[site];
        let agent = node.agent.as_mut()?;
        let (mut actions, mut reply) = (VecDeque::from(agent.handle(self.now, input)), None);
        while let Some(action) = actions.pop_front() {
            match action {
                Action::Store(state) => {
                    node.disk = state;
                    actions.extend(agent.handle(self.now, Input::Stored(Ok(()))));
                }
                Action::Reply(answer) => reply = Some(answer),
                Action::Apply(config) => node.applying = Some(config),
                Action::ReadRadios => node.is_reading = true,
                Action::SendReport(report) => self.outgoing.push((site, report)),
                Action::Log(..) => {}
            }
        }
        reply
    }
}

/// Mishaps.
#[cfg(test)]
impl Field {
    pub fn crash_agent(&mut self, site: SiteIx) {
        let node = &mut self.nodes[site];
        (node.agent, node.applying, node.is_reading) = (None, None, false);
        self.outgoing.retain(|(sender, _)| *sender != site);
    }

    pub fn set_driver_broken(&mut self, site: SiteIx, is_broken: bool) {
        self.nodes[site].is_driver_broken = is_broken;
    }

    /// Whether the site could apply a configuration now.
    pub fn is_able(&self, site: SiteIx) -> bool {
        self.nodes[site].agent.is_some() && !self.nodes[site].is_driver_broken
    }

    pub fn disk(&self, site: SiteIx) -> &AgentState {
        &self.nodes[site].disk
    }
}
