//! Taking over a mesh as it is found.
//!
//! A site's first configuration is what it already has, so that later changes have something to
//! revert to. The first one has nothing. If it guesses a link's channel wrongly, the link is down
//! until the other end has the same guess, and the pushes themselves may need that link. So sites
//! that share guesses wait until all their agents report, store their configurations, and then
//! switch in turn, the farthest from a gateway first.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::site::{LinkEnd, ReportedLink, SiteLinks, first_free_radio, is_radio_free};
use super::{LinkEvidence, Rollout};
use crate::control::Event;
use crate::control::protocol::Phase;
use crate::control::safety::SafetyRule;
use crate::model::geo::Aim;
use crate::model::graph::{Mesh, Paths};
use crate::model::network::{LinkIx, Renumbering, Site, SiteIx};

/// The cost of a dry link at the default hop cost, until the first plan's replaces it.
const INITIAL_COST: u32 = 10;

#[derive(Clone, Debug)]
pub struct Takeover {
    started: Duration,
    /// The sites whose first configuration is held, and why.
    held: BTreeMap<SiteIx, String>,
    /// The held sites that operators have been told of.
    announced: BTreeSet<SiteIx>,
    /// The sites that have been told to switch to a guess.
    switching: BTreeMap<SiteIx, Switch>,
}

#[derive(Clone, Copy, Debug)]
struct Switch {
    since: Duration,
    had_path: bool,
}

impl Takeover {
    pub fn new(started: Duration) -> Takeover {
        let (held, announced, switching) = Default::default();
        Takeover { started, held, announced, switching }
    }

    pub fn inherit(&mut self, old: &Takeover, renumbering: &Renumbering) {
        self.announced = renumbering.site_set(&old.announced);
        (self.started, self.switching) = (old.started, renumbering.site_map(&old.switching));
    }

    pub fn holds(&self, site: SiteIx) -> bool {
        self.held.contains_key(&site)
    }

    pub fn reason(&self, site: SiteIx) -> Option<&str> {
        self.held.get(&site).map(String::as_str)
    }
}

impl Rollout {
    pub(super) fn take_over(&mut self, evidence: &impl LinkEvidence) {
        if self.target.is_some() {
            if !self.paused {
                self.issue_first_configs();
            }
            // A pause must not leave the two ends of a link on different channels.
            self.switch_to_guesses(evidence);
        }
    }

    fn issue_first_configs(&mut self) {
        let is_ready = |&site: &SiteIx| self.sites[site].awaits_first_config();
        let ready = self.network.site_ixs().filter(is_ready);
        let guesses: BTreeMap<SiteIx, Vec<LinkIx>> =
            ready.map(|site| (site, self.guessed_links(site))).collect();
        self.takeover.held = self.sites_to_hold(&guesses);
        for (site, guessed) in guesses {
            if self.takeover.holds(site) {
                continue;
            }
            let links = self.links_as_found(site);
            self.surprises += u64::from(links != *self.sites[site].links());
            self.expect_up(links.keys().copied());
            match guessed.is_empty() {
                true => self.sites[site].issue(links, Phase::Keep),
                false => self.sites[site].stage_guess(links),
            }
            self.tell_peers(site);
            self.unsaved = true;
        }
    }

    fn reported(&self, site: SiteIx, link: LinkIx) -> Option<&ReportedLink> {
        self.sites[site].report()?.links.get(&link)
    }

    /// The channel that a link is on, if a driver, the peer's configuration or the files say.
    fn known_channel(&self, site: SiteIx, link: LinkIx) -> Option<u32> {
        let about = &self.network.links()[link];
        let peer = about.peer(site);
        let is_configured =
            self.sites[peer].desired().generation > 0 && !self.is_guess_staged(peer);
        let configured = self.sites[peer].links().get(&link).filter(|_| is_configured);
        self.reported(site, link)
            .and_then(|own| own.channel)
            .or(configured.map(|end| end.channel))
            .or_else(|| self.reported(peer, link)?.channel)
            .or(about.spec.channel)
            .or((!about.spec.medium.is_radio()).then_some(1))
    }

    /// The links that a radio of the site serves on a channel that nobody has told.
    fn guessed_links(&self, site: SiteIx) -> Vec<LinkIx> {
        let reported = self.sites[site].report().into_iter().flat_map(|report| report.links.keys());
        let is_guessed = |&link: &LinkIx| {
            self.known_channel(site, link).is_none() && SafetyRule::HoldGuessedChannels.is_on()
        };
        reported.copied().filter(is_guessed).collect()
    }

    /// A site is held if a chain of guessed links leads from it to one that cannot take a push.
    fn sites_to_hold(
        &mut self,
        guesses: &BTreeMap<SiteIx, Vec<LinkIx>>,
    ) -> BTreeMap<SiteIx, String> {
        let network = self.network.clone();
        let mut held = BTreeMap::new();
        for (&site, guessed) in guesses {
            let reason = guessed.iter().find_map(|&link| self.why_unsafe_to_guess(site, link));
            held.extend(reason.map(|reason| (site, reason)));
        }
        self.announce_holds(&held);
        let mut frontier: Vec<SiteIx> = held.keys().copied().collect();
        while let Some(site) = frontier.pop() {
            for &link in network.links_at(site) {
                let peer = network.links()[link].peer(site);
                let shares_guess = guesses.get(&peer).is_some_and(|links| links.contains(&link));
                if shares_guess && !held.contains_key(&peer) {
                    held.insert(peer, held[&site].clone());
                    frontier.push(peer);
                }
            }
        }
        held
    }

    fn why_unsafe_to_guess(&self, site: SiteIx, link: LinkIx) -> Option<String> {
        let peer = self.network.links()[link].peer(site);
        let state = &self.sites[peer];
        let obstacle = match state.desired().generation {
            1.. => return None,
            0 if !state.has_agent() => "has no agent",
            0 if !self.has_fresh_report(state) => "does not report",
            0 if state.hold().is_some() => "is held",
            0 => return None,
        };
        let (name, peer) = (self.network.name(link), self.network.id(peer));
        Some(format!(
            "the first push waits, because the channel of {name} is not known and {peer} \
             {obstacle}; give the channel in the links file, or have the driver report it"
        ))
    }

    /// Agents need a moment to be heard after a start, and that is no cause for an event.
    fn announce_holds(&mut self, held: &BTreeMap<SiteIx, String>) {
        for (&site, reason) in held {
            if self.is_unresponsive(site) && self.takeover.announced.insert(site) {
                let site = self.network.id(site).into();
                self.events.push(Event::SiteHeld { site, reason: reason.clone() });
            }
        }
    }

    /// The links that the files give the site, any others that it has up, and within its radios
    /// those that it has down: a first configuration must break nothing, and rain passes.
    fn link_set_as_found(&self, site: SiteIx) -> BTreeSet<LinkIx> {
        let state = &self.sites[site];
        let reported = || state.report().into_iter().flat_map(|report| &report.links);
        let listed = state.links().keys().copied().filter(|&link| !state.is_inferred(link));
        let working = reported().filter(|(_, reported)| reported.up).map(|(&link, _)| link);
        let mut links: BTreeSet<LinkIx> = listed.chain(working).collect();
        let radios = self.network.sites()[site].radio_count().unwrap_or(Site::DEFAULT_RADIOS);
        for (&link, _) in reported() {
            let takes_radio = |link: &&LinkIx| self.network.links()[**link].takes_radio(site);
            let fits = !takes_radio(&&link) || links.iter().filter(takes_radio).count() < radios;
            if fits && self.network.links()[link].spec.installed.is_none() {
                links.insert(link);
            }
        }
        links
    }

    /// What the driver reports outranks what was assumed.
    fn links_as_found(&self, site: SiteIx) -> SiteLinks {
        let (state, found) = (&self.sites[site], self.link_set_as_found(site));
        let reported_radio = |link: LinkIx| self.reported(site, link)?.radio;
        let assumed_radio = |link: LinkIx| {
            Some(state.links().get(&link).filter(|_| !state.is_inferred(link))?.radio)
        };
        let wishes = (found.iter().map(|&link| (link, reported_radio(link))))
            .chain(found.iter().map(|&link| (link, assumed_radio(link))));
        let mut links = SiteLinks::new();
        for (link, radio) in wishes.filter_map(|(link, radio)| Some((link, radio?))) {
            if is_radio_free(&links, radio) {
                links.entry(link).or_insert_with(|| self.end_as_found(site, link, radio));
            }
        }
        for link in found {
            let radio = first_free_radio(&links);
            links.entry(link).or_insert_with(|| self.end_as_found(site, link, radio));
        }
        links
    }

    fn end_as_found(&self, site: SiteIx, link: LinkIx, radio: usize) -> LinkEnd {
        let about = &self.network.links()[link];
        let assumed = self.sites[site].links().get(&link);
        // Both ends must make the same guess.
        let guess = self.sites[about.peer(site)].links().get(&link).or(assumed);
        let (computed, reported) = (about.aim(site), self.reported(site, link));
        let aim = Aim {
            azimuth_deg: reported
                .and_then(|reported| Some(reported.azimuth_deg?.rem_euclid(360.0)))
                .unwrap_or(computed.azimuth_deg),
            elevation_deg: reported
                .and_then(|reported| Some(reported.elevation_deg?.clamp(-90.0, 90.0)))
                .unwrap_or(computed.elevation_deg),
        };
        LinkEnd {
            radio: about.radio_at(site, radio),
            channel: self.known_channel(site, link).or(guess.map(|end| end.channel)).unwrap_or(1),
            aim: aim.rounded(),
            route_cost: assumed.map_or(INITIAL_COST, |end| end.route_cost),
        }
    }

    /// A site with no agent never says what it has, and one that is away has not yet. Its peers do.
    pub(super) fn tell_peers(&mut self, site: SiteIx) {
        if self.sites[site].desired().generation == 0 {
            return;
        }
        for (ix, end) in self.sites[site].links().clone() {
            let link = &self.network.links()[ix];
            let peer = link.peer(site);
            self.sites[peer].infer(ix, end, link.aim(peer).rounded(), link.takes_radio(peer));
        }
    }

    fn is_guess_staged(&self, site: SiteIx) -> bool {
        let desired = self.sites[site].desired();
        (desired.generation, desired.phase) == (1, Phase::Stage)
    }

    /// Lets the farthest of the staged sites switch, once those before them have. The path to a
    /// site then always runs through sites that have not switched yet.
    fn switch_to_guesses(&mut self, evidence: &impl LinkEvidence) {
        let network = self.network.clone();
        let staged: Vec<SiteIx> =
            network.site_ixs().filter(|&site| self.is_guess_staged(site)).collect();
        if staged.is_empty() || !staged.iter().all(|&site| self.sites[site].has_accepted()) {
            return;
        }
        let working = self.configured_links().filter(|&link| !evidence.is_down(link));
        let paths = Paths::hops(&Mesh::new(&network, working), &network.gateways());
        let mut neighbours = staged.iter().flat_map(|&site| {
            let network = &network;
            self.sites[site].links().keys().map(move |&link| network.links()[link].peer(site))
        });
        if neighbours.any(|site| self.is_switching(site, &paths)) {
            return;
        }
        let hops = |site: SiteIx| paths.distance(site).unwrap_or(u64::MAX);
        let farthest = staged.iter().map(|&site| hops(site)).max();
        for site in staged.into_iter().filter(|&site| Some(hops(site)) == farthest) {
            let had_path = paths.distance(site).is_some();
            self.takeover.switching.insert(site, Switch { since: self.now, had_path });
            self.sites[site].set_phase(Phase::Keep);
            self.expect_up(self.sites[site].links().clone().into_keys());
            self.unsaved = true;
        }
    }

    /// Whether a site has been told to switch, and may not have heard.
    fn is_switching(&self, site: SiteIx, paths: &Paths) -> bool {
        let state = &self.sites[site];
        let is_told = (state.desired().generation, state.desired().phase) == (1, Phase::Keep);
        let has_answered = state.has_accepted() && state.outstanding().is_none();
        let after_restart = Switch { since: self.takeover.started, had_path: true };
        let switch = self.takeover.switching.get(&site).unwrap_or(&after_restart);
        // Its answer may have been lost with the link that it broke by switching.
        let has_gone_dark = switch.had_path
            && paths.distance(site).is_none()
            && self.now >= switch.since + self.settings.answer();
        is_told && !has_answered && !has_gone_dark
    }
}
