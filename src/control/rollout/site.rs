//! One site's desired configuration, and what is known of what the site runs.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use crate::control::protocol::{Abort, Generations, LinkConfig, Phase};
use crate::model::geo::Aim;
use crate::model::network::{Link, LinkIx, Network, SiteIx};
use crate::planning::LinkSetup;

/// One site's part in a link.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LinkEnd {
    pub radio: usize,
    pub channel: u32,
    /// It is part of the configuration, so that an edit to a position turns no antenna by itself.
    pub aim: Aim,
    pub route_cost: u32,
}

impl LinkEnd {
    pub fn new(setup: &LinkSetup, side: usize, aim: Aim) -> LinkEnd {
        let LinkSetup { radios, channel, route_cost } = *setup;
        LinkEnd { radio: radios[side], channel, aim, route_cost }
    }

    /// Whether going from one to the other leaves the link up.
    fn is_tuned_like(&self, other: &LinkEnd) -> bool {
        (self.radio, self.channel, self.aim) == (other.radio, other.channel, other.aim)
    }
}

/// A site's whole configuration.
pub type SiteLinks = BTreeMap<LinkIx, LinkEnd>;

pub fn to_wire(network: &Network, site: SiteIx, links: &SiteLinks) -> Vec<LinkConfig> {
    let config = |(&link, end): (&LinkIx, &LinkEnd)| {
        let LinkEnd { radio, channel, aim, route_cost } = *end;
        let about = &network.links()[link];
        let (peer, id) = (network.id(about.peer(site)).into(), about.id());
        let sector = network.sector_name(link, site).map(String::from);
        LinkConfig { peer, id, medium: about.spec.medium, sector, radio, aim, channel, route_cost }
    };
    links.iter().map(config).collect()
}

/// Leaves out the links that the network does not have.
pub fn from_wire(network: &Network, site: SiteIx, configs: &[LinkConfig]) -> SiteLinks {
    let end = |config: &LinkConfig| {
        let LinkConfig { radio, channel, aim, route_cost, .. } = *config;
        let link = network.link_between(site, network.find(&config.peer)?, config.id.as_deref())?;
        let radio = network.links()[link].radio_at(site, radio);
        Some((link, LinkEnd { radio, channel, aim, route_cost }))
    };
    configs.iter().filter_map(end).collect()
}

pub fn differ_only_in_costs(one: &SiteLinks, other: &SiteLinks) -> bool {
    one.keys().eq(other.keys())
        && one.values().zip(other.values()).all(|(one, other)| one.is_tuned_like(other))
}

pub fn is_radio_free(links: &SiteLinks, radio: usize) -> bool {
    radio == Link::NO_RADIO || links.values().all(|end| end.radio != radio)
}

pub fn first_free_radio(links: &SiteLinks) -> usize {
    (0..links.len()).find(|&radio| is_radio_free(links, radio)).unwrap_or(links.len())
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct DesiredConfig {
    /// 0 until the site has been given one. `links` is then what the site is assumed to have.
    pub generation: u64,
    pub phase: Phase,
    pub links: SiteLinks,
}

/// What a site's radios did while they ran one generation.
#[derive(Clone, Debug)]
pub struct RadioReport {
    pub generation: u64,
    pub received: Duration,
    pub links: BTreeMap<LinkIx, ReportedLink>,
}

/// A driver need not tell more than `up`.
#[derive(Clone, Copy, Debug)]
pub struct ReportedLink {
    pub up: bool,
    pub radio: Option<usize>,
    pub channel: Option<u32>,
    pub azimuth_deg: Option<f64>,
    pub elevation_deg: Option<f64>,
}

/// Something in an agent's status that the controller did not expect.
pub enum Surprise {
    /// It holds a generation that the database does not know.
    Adopted { generation: u64 },
    /// It gave up a trial before the confirmation arrived.
    Reverted,
}

#[derive(Clone, Debug)]
pub struct SiteState {
    has_agent: bool,
    desired: DesiredConfig,
    /// The generation that last changed more than costs.
    base_generation: u64,
    /// The links that every configuration which the site could yet run has, each with the
    /// generation from which that holds. A report from before then proves nothing.
    committed: BTreeMap<LinkIx, u64>,
    /// `None` until the agent has been heard since the controller started.
    agent: Option<Generations<SiteLinks>>,
    report: Option<RadioReport>,
    /// The links that it is assumed to have only because their other ends do.
    inferred: BTreeSet<LinkIx>,
    /// Why nothing may be pushed to the site.
    hold: Option<String>,
}

impl SiteState {
    pub fn new(has_agent: bool, assumed: SiteLinks) -> SiteState {
        SiteState {
            has_agent,
            base_generation: 0,
            committed: assumed.keys().map(|&link| (link, 0)).collect(),
            desired: DesiredConfig { links: assumed, ..DesiredConfig::default() },
            agent: None,
            report: None,
            inferred: BTreeSet::new(),
            hold: None,
        }
    }

    pub fn restore(&mut self, desired: DesiredConfig, committed: BTreeMap<LinkIx, u64>) {
        (self.base_generation, self.desired) = (desired.generation, desired);
        self.committed = committed;
    }

    pub fn has_agent(&self) -> bool {
        self.has_agent
    }

    pub fn desired(&self) -> &DesiredConfig {
        &self.desired
    }

    pub fn links(&self) -> &SiteLinks {
        &self.desired.links
    }

    pub fn committed(&self) -> &BTreeMap<LinkIx, u64> {
        &self.committed
    }

    pub fn report(&self) -> Option<&RadioReport> {
        self.report.as_ref()
    }

    pub fn hold(&self) -> Option<&str> {
        self.hold.as_deref()
    }

    pub fn set_hold(&mut self, reason: Option<String>) {
        self.hold = reason;
    }

    /// Makes `links` the next generation.
    pub fn issue(&mut self, links: SiteLinks, phase: Phase) {
        let old = &self.desired.links;
        self.committed.retain(|link, _| {
            old.get(link).zip(links.get(link)).is_some_and(|(old, new)| old.is_tuned_like(new))
        });
        self.base_generation = self.desired.generation + 1;
        self.desired = DesiredConfig { generation: self.base_generation, phase, links };
    }

    /// Issues a first configuration that may break any link for a moment.
    pub fn stage_guess(&mut self, links: SiteLinks) {
        self.committed.clear();
        self.issue(links, Phase::Stage);
    }

    pub fn set_phase(&mut self, phase: Phase) {
        self.desired.phase = phase;
    }

    /// Issues `links` if they have other costs, and returns whether it did. A trial goes on.
    pub fn reprice(&mut self, links: SiteLinks) -> bool {
        let has_changed = links != self.desired.links;
        if has_changed {
            self.desired.generation += 1;
            self.desired.links = links;
        }
        has_changed
    }

    /// Makes `links` final, by confirming the desired configuration if that has them.
    pub fn finalise(&mut self, links: SiteLinks) {
        if links == self.desired.links {
            self.desired.phase = Phase::Keep;
        } else {
            self.issue(links, Phase::Keep);
        }
    }

    /// Takes in the agent's status, and its radios' report if one came with it.
    pub fn hear(
        &mut self,
        agent: Generations<SiteLinks>,
        report: Option<RadioReport>,
    ) -> Option<Surprise> {
        let surprise = self.reconcile(&agent);
        self.agent = Some(agent);
        self.report = report.or(self.report.take());
        surprise
    }

    fn reconcile(&mut self, agent: &Generations<SiteLinks>) -> Option<Surprise> {
        let desired = &self.desired;
        let is_current = agent.accepted == desired.generation && desired.generation > 0;
        if agent.accepted > desired.generation || (is_current && agent.links != desired.links) {
            self.adopt(agent);
            return Some(Surprise::Adopted { generation: agent.accepted });
        }
        if is_current && agent.abort.is_some() && desired.phase == Phase::Keep {
            self.issue(desired.links.clone(), Phase::Keep);
            return Some(Surprise::Reverted);
        }
        if is_current && agent.confirmed == desired.generation {
            for &link in desired.links.keys() {
                self.committed.entry(link).or_insert(desired.generation);
            }
        }
        None
    }

    /// The site knows better than a database that was restored or lost.
    fn adopt(&mut self, agent: &Generations<SiteLinks>) {
        let is_final = agent.phase == Phase::Keep && agent.abort.is_none();
        let links =
            if is_final || agent.confirmed == 0 { &agent.links } else { &agent.confirmed_links };
        let generation = agent.accepted.saturating_add(1);
        let desired = DesiredConfig { generation, phase: Phase::Keep, links: links.clone() };
        self.restore(desired, BTreeMap::new());
    }

    /// Until its first configuration, assumes that the site has a link which its peer has.
    pub fn infer(&mut self, link: LinkIx, at_peer: LinkEnd, aim: Aim, takes_radio: bool) {
        let links = &mut self.desired.links;
        if self.desired.generation == 0 && !links.contains_key(&link) {
            let radio = if takes_radio { first_free_radio(links) } else { Link::NO_RADIO };
            links.insert(link, LinkEnd { radio, aim, ..at_peer });
            // An agent that has not been heard may be about to revert.
            self.committed.extend((!self.has_agent).then_some((link, 0)));
            self.inferred.insert(link);
        }
    }

    pub fn is_inferred(&self, link: LinkIx) -> bool {
        self.inferred.contains(&link)
    }

    pub fn awaits_first_config(&self) -> bool {
        self.has_agent
            && self.desired.generation == 0
            && self.report.is_some()
            && self.hold.is_none()
    }

    /// The configuration that the agent has yet to accept.
    pub fn outstanding(&self) -> Option<&DesiredConfig> {
        let (desired, agent) = (&self.desired, self.agent.as_ref()?);
        let is_behind = (agent.accepted, agent.phase) < (desired.generation, desired.phase);
        (is_behind && desired.generation > 0 && self.hold.is_none()).then_some(desired)
    }

    /// Whether the agent has stored the desired links, at whatever costs.
    pub fn has_accepted(&self) -> bool {
        self.agent.as_ref().is_some_and(|agent| agent.accepted >= self.base_generation)
    }

    /// Why the agent went back from the desired links, if it did.
    pub fn abort(&self) -> Option<Abort> {
        self.agent.as_ref().filter(|_| self.has_accepted())?.abort
    }

    /// Whether the radios have the desired links, at whatever costs.
    pub fn has_applied(&self) -> bool {
        let Some(agent) = &self.agent else { return false };
        let is_repriced = self.base_generation < self.desired.generation;
        let applied = match agent.applied {
            // An agent says 0 while its driver runs, as it does for each new cost.
            0 if is_repriced => self.report.as_ref().map_or(0, |report| report.generation),
            applied => applied,
        };
        applied >= self.base_generation
    }

    pub fn runs_desired(&self) -> bool {
        self.agent.as_ref().is_some_and(|agent| agent.applied == self.desired.generation)
    }

    /// Whether the site runs its desired configuration for good, or has no agent to push one to.
    pub fn is_settled(&self) -> bool {
        let confirmed = self.agent.as_ref().map_or(0, |agent| agent.confirmed);
        !self.has_agent || (confirmed > 0 && confirmed == self.desired.generation)
    }

    /// Whether its latest report has the link at all, up or down.
    pub fn mentions(&self, link: LinkIx) -> bool {
        self.report.as_ref().is_some_and(|report| report.links.contains_key(&link))
    }

    /// Whether the radios have had the link up since the present trial began.
    pub fn saw_up_on_trial(&self, link: LinkIx) -> bool {
        self.desired.phase == Phase::Try && self.saw_up(link, self.base_generation) == Some(true)
    }

    /// Whether the radios had the link up, if they were read in `generation` or later.
    pub fn saw_up(&self, link: LinkIx, generation: u64) -> Option<bool> {
        let report = self.report.as_ref().filter(|report| report.generation >= generation)?;
        Some(report.links.get(&link).is_some_and(|reported| reported.up))
    }
}
