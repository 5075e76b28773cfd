//! The safe way from the links in force to a plan.
//!
//! Safety rests on one rule. A link is *committed* at a site when every configuration that the
//! site could yet run has it: the last one confirmed, and each issued since. A link is dropped only
//! while a detour joins its two ends, over links that are committed at both of theirs, freshly
//! reported up, and old enough to be routed over. No order of arrival, loss or revert can then cut
//! a site off.

mod aims;
mod budget;
mod costs;
mod detours;
mod moves;
mod progress;
mod saved;
mod schedule;
mod settings;
mod site;
mod status;
mod takeover;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

pub use progress::{LinkChange, PendingChange, Progress, Stage};
pub use saved::SavedRollout;
pub use settings::Settings;
pub use site::DesiredConfig;
pub use status::AgentReport;

/// A link that fails this long after its last back-off ended starts again with the shortest one.
const FAILURES_FORGOTTEN_AFTER: Duration = Duration::from_secs(3600);

use super::event::{BackOff, Event};
use super::protocol::{LinkConfig, Phase};
use super::safety::SafetyRule;
use crate::model::geo::Aim;
use crate::model::network::{LinkIx, Network, PerLink, PerSite, SiteIx};
use crate::planning::{Alignment, LinkSetup, Plan, Rules};
use budget::RecentTurns;
use moves::Move;
use progress::Announced;
use site::{LinkEnd, SiteState};
use takeover::Takeover;

/// What a plan asks for.
#[derive(Clone, Debug, Default)]
pub struct Target {
    links: Alignment,
    /// How the plan aims each link's two antennas.
    aims: BTreeMap<LinkIx, [Aim; 2]>,
    /// The routing costs of the links that it drops, which carry traffic until then.
    leaving_costs: BTreeMap<LinkIx, u32>,
}

impl Target {
    pub fn of(plan: &Plan, network: &Network) -> Target {
        let mut target = Target { leaving_costs: plan.leaving_costs(network), ..Target::default() };
        for planned in &plan.links {
            let Some(link) = planned.find_in(network) else { continue };
            target.links.insert(link, planned.setup);
            target.aims.insert(link, planned.aims);
        }
        target
    }

    /// Whether both point the same antennas the same way.
    pub fn has_same_links_as(&self, other: &Target) -> bool {
        self.aims == other.aims
    }
}

/// What reports of every kind say about a link, whether they come from agents or not.
pub trait LinkEvidence {
    fn is_down(&self, link: LinkIx) -> bool;
    fn is_freshly_up(&self, link: LinkIx) -> bool;
}

/// What is out of order in the mesh.
#[derive(Clone, Debug, Default)]
pub struct Outages {
    /// The links that have been down for their hold-down, with no rain to explain it.
    pub dead_links: BTreeSet<LinkIx>,
    pub down_sites: BTreeSet<SiteIx>,
    /// The links to down sites that their other end may give up.
    pub released: BTreeSet<LinkIx>,
}

/// A link that is left alone for a while, because changing it failed.
#[derive(Clone, Debug)]
struct Penalty {
    failures: u32,
    until: Duration,
    reason: String,
}

#[derive(Clone, Debug)]
pub struct Rollout {
    network: Arc<Network>,
    settings: Settings,
    now: Duration,
    sites: PerSite<SiteState>,
    takeover: Takeover,

    target: Option<Target>,
    rules: Rules,
    paused: bool,
    /// The links that rain is expected to take down.
    fading: BTreeSet<LinkIx>,
    outages: Outages,
    /// The cost of each link whose own reports decide it. It replaces the plan's.
    measured_costs: PerLink<Option<u32>>,

    moves: Vec<Move>,
    turns: RecentTurns,
    pending: Vec<PendingChange>,
    /// Whether a pending change lacks a detour, which a fresh report may yet show.
    lacks_detour: bool,
    penalties: BTreeMap<LinkIx, Penalty>,
    /// The links of the plan that have given up a radio to make way. Each does so once, or two
    /// could take turns for ever.
    lent: BTreeSet<LinkIx>,
    /// The working links whose aim disagrees with their sites' positions.
    disputed: BTreeSet<LinkIx>,

    /// Since when each link has been proven to be up.
    up_since: BTreeMap<LinkIx, Duration>,
    /// The links that were just set outside a move, and when their time to come up ends.
    coming_up: BTreeMap<LinkIx, Duration>,
    /// Since when each site outside a move has left its configuration unconfirmed.
    unconfirmed_since: BTreeMap<SiteIx, Duration>,
    /// Since when each site has had links that the files lack and that nobody depends on.
    unlisted_idle_since: BTreeMap<SiteIx, Duration>,
    unlisted_ends: saved::UnlistedEnds,
    /// When a move last ran or the target last changed.
    last_busy: Duration,

    announced: Announced,
    surprises: u64,
    events: Vec<Event>,
    unsaved: bool,
}

impl Rollout {
    /// `assumed` is what the sites are taken to have until they are heard.
    pub fn new(
        network: Arc<Network>,
        settings: Settings,
        assumed: &Alignment,
        now: Duration,
    ) -> Rollout {
        let site_state = |site: SiteIx| {
            let end = |&ix: &LinkIx| {
                let link = &network.links()[ix];
                Some((
                    ix,
                    LinkEnd::new(assumed.get(&ix)?, link.side(site), link.aim(site).rounded()),
                ))
            };
            let links = network.links_at(site).iter().filter_map(end).collect();
            SiteState::new(network.sites()[site].url.is_some(), links)
        };
        Rollout {
            sites: network.site_ixs().map(site_state).collect(),
            measured_costs: network.per_link(None),
            network,
            settings,
            now,
            takeover: Takeover::new(now),
            target: None,
            rules: Rules::default(),
            paused: false,
            fading: BTreeSet::new(),
            outages: Outages::default(),
            moves: Vec::new(),
            turns: RecentTurns::default(),
            pending: Vec::new(),
            lacks_detour: false,
            penalties: BTreeMap::new(),
            lent: BTreeSet::new(),
            disputed: BTreeSet::new(),
            up_since: BTreeMap::new(),
            coming_up: BTreeMap::new(),
            unconfirmed_since: BTreeMap::new(),
            unlisted_idle_since: BTreeMap::new(),
            unlisted_ends: Default::default(),
            last_busy: now,
            announced: Announced::Done,
            surprises: 0,
            events: Vec::new(),
            unsaved: false,
        }
    }

    /// Heads for `target`, and calls off the moves that it does not want.
    pub fn set_target(&mut self, target: Target) {
        if self.target.as_ref().is_none_or(|old| !old.links.keys().eq(target.links.keys())) {
            self.last_busy = self.now;
            self.lent.clear();
        }
        self.target = Some(target);
        self.unsaved = true;
    }

    /// Whether heading for `other` instead would change nothing.
    pub fn has_target(&self, other: &Target) -> bool {
        let tuning = |setup: &LinkSetup| (setup.channel, setup.route_cost);
        self.target.as_ref().is_some_and(|own| {
            own.has_same_links_as(other)
                && own.links.values().map(tuning).eq(other.links.values().map(tuning))
        })
    }

    /// The latest forecast holds at once, whatever plan is being rolled out.
    pub fn set_fading(&mut self, fading: BTreeSet<LinkIx>) {
        self.fading = fading;
    }

    /// An operator's rules hold at once, whatever plan is being rolled out.
    pub fn set_rules(&mut self, rules: Rules) {
        self.rules = rules;
    }

    pub fn rules(&self) -> &Rules {
        &self.rules
    }

    pub fn outages(&self) -> &Outages {
        &self.outages
    }

    pub fn set_outages(&mut self, outages: Outages) {
        self.outages = outages;
    }

    pub fn set_measured_costs(&mut self, costs: PerLink<Option<u32>>) {
        self.measured_costs = costs;
    }

    /// While paused, antennas that are turning finish, and nothing else changes.
    pub fn set_paused(&mut self, paused: bool) {
        self.paused = paused;
        self.last_busy = self.now;
        self.unsaved = true;
    }

    /// Does whatever has become possible.
    pub fn advance(&mut self, now: Duration, evidence: &impl LinkEvidence) -> Vec<Event> {
        self.now = now;
        self.take_over(evidence);
        self.watch_links(evidence);
        self.watch_aims();
        self.step_moves();
        self.start_moves();
        self.update_costs();
        self.watch_sites();
        self.announce_stage();
        std::mem::take(&mut self.events)
    }

    fn watch_links(&mut self, evidence: &impl LinkEvidence) {
        let since = |link: LinkIx| (link, self.up_since.get(&link).copied().unwrap_or(self.now));
        let proven = self.configured_links().filter(|&link| self.is_proven_up(link, evidence));
        self.up_since = proven.map(since).collect();

        let mut coming_up = std::mem::take(&mut self.coming_up);
        coming_up.retain(|&link, deadline| {
            let has_come_up = self.up_since.contains_key(&link)
                && self.ends(link).iter().all(|end| end.is_settled());
            self.now < *deadline && !has_come_up
        });
        self.coming_up = coming_up;
    }

    /// Whether the link is committed at both ends, and a fresh report says that it works.
    fn is_proven_up(&self, link: LinkIx, evidence: &impl LinkEvidence) -> bool {
        let mut is_witnessed = false;
        let is_radio = self.network.links()[link].spec.medium.is_radio();
        for end in self.ends(link) {
            let Some(&since) = end.committed().get(&link) else { return false };
            // An agent that is away has not moved its radios, so its peer's report is enough.
            if self.has_fresh_report(end) && (is_radio || end.mentions(link)) {
                if end.saw_up(link, since) != Some(true) {
                    return false;
                }
                is_witnessed = true;
            }
        }
        if self.ends(link).iter().all(|end| !end.has_agent()) || (!is_radio && !is_witnessed) {
            return evidence.is_freshly_up(link);
        }
        is_witnessed && !evidence.is_down(link)
    }

    fn has_fresh_report(&self, site: &SiteState) -> bool {
        site.report().is_some_and(|report| {
            self.now <= report.received + self.settings.max_evidence_age()
                || !SafetyRule::RequireFreshReports.is_on()
        })
    }

    /// Whether an end's own radios have just said that the link is down, and it is not coming up.
    fn is_seen_down(&self, link: LinkIx) -> bool {
        let says_down = |end: &&SiteState| {
            // A link that is staged to go is no longer committed, but its radio has not turned yet.
            let desired = end.desired();
            let before_staging =
                (desired.phase == Phase::Stage).then(|| desired.generation.saturating_sub(1));
            let since = end.committed().get(&link).copied().or(before_staging);
            self.has_fresh_report(end)
                && (self.network.links()[link].spec.medium.is_radio() || end.mentions(link))
                && since.is_some_and(|since| end.saw_up(link, since) == Some(false))
        };
        !self.coming_up.contains_key(&link) && self.ends(link).iter().any(says_down)
    }

    fn watch_sites(&mut self) {
        let busy = self.busy_sites();
        let is_unconfirmed = |site: &SiteIx| {
            let state = &self.sites[*site];
            let waits_for_a_plan = state.awaits_first_config() && !self.takeover.holds(*site);
            !state.is_settled() && !waits_for_a_plan && !busy.contains(site)
        };
        let since = |site| (site, self.unconfirmed_since.get(&site).copied().unwrap_or(self.now));
        self.unconfirmed_since =
            self.network.site_ixs().filter(is_unconfirmed).map(since).collect();
    }

    fn expect_up(&mut self, links: impl IntoIterator<Item = LinkIx>) {
        let deadline = self.now + self.settings.trial();
        self.coming_up.extend(links.into_iter().map(|link| (link, deadline)));
    }

    fn busy_sites(&self) -> BTreeSet<SiteIx> {
        self.moves.iter().flat_map(|active| active.sites.keys()).copied().collect()
    }

    fn is_unresponsive(&self, site: SiteIx) -> bool {
        let since = self.unconfirmed_since.get(&site);
        since.is_some_and(|&since| self.now >= since + self.settings.answer())
    }

    /// The sites that a plan should leave as they are, because nothing can be pushed to them.
    pub fn out_of_reach(&self) -> BTreeSet<SiteIx> {
        let is_out_of_reach = |&site: &SiteIx| {
            let state = &self.sites[site];
            !state.has_agent() || state.hold().is_some() || self.is_unresponsive(site)
        };
        self.network.site_ixs().filter(is_out_of_reach).collect()
    }

    /// A count that rises whenever the links in force turn out to be others than a plan assumed.
    pub fn surprises(&self) -> u64 {
        self.surprises
    }

    /// Whether a link is to be dropped, so that reports must be kept fresh enough to justify it.
    pub fn needs_fresh_reports(&self) -> bool {
        self.lacks_detour || self.dropping().next().is_some()
    }

    fn ends(&self, link: LinkIx) -> [&SiteState; 2] {
        self.network.links()[link].ends().map(|end| &self.sites[end])
    }

    /// The links that either end's desired configuration has.
    fn configured_links(&self) -> impl Iterator<Item = LinkIx> + '_ {
        self.sites.iter_enumerated().flat_map(move |(site, state)| {
            state.links().keys().copied().filter(move |&link| {
                let first_end = self.network.links()[link].a;
                site == first_end || !self.sites[first_end].links().contains_key(&link)
            })
        })
    }

    /// How the link is set up, if both ends have it.
    fn setup(&self, link: LinkIx) -> Option<LinkSetup> {
        let [a, b] = self.ends(link).map(|end| end.links().get(&link));
        let (a, b) = (a?, b?);
        let route_cost = a.route_cost.min(b.route_cost);
        Some(LinkSetup { radios: [a.radio, b.radio], channel: a.channel, route_cost })
    }

    /// The links that both ends' desired configurations have. A new plan starts from them.
    pub fn in_force(&self) -> Alignment {
        self.configured_links().filter_map(|link| Some((link, self.setup(link)?))).collect()
    }

    /// Whether the site would have the link whichever of its configurations it ran.
    pub fn is_committed_at(&self, site: SiteIx, link: LinkIx) -> bool {
        self.sites[site].committed().contains_key(&link)
    }

    /// Whether a link may be reported down only because its antennas turn.
    pub fn is_changing(&self, link: LinkIx) -> bool {
        self.coming_up.contains_key(&link) || self.moves.iter().any(|active| active.turns(link))
    }

    pub fn is_moving(&self) -> bool {
        !self.moves.is_empty()
    }

    /// The links that the moves under way take down, for good or to set them up anew.
    pub fn dropping(&self) -> impl Iterator<Item = LinkIx> + '_ {
        self.moves.iter().flat_map(|active| &active.drop).copied()
    }

    /// The links that are left alone for now, because changing them failed.
    pub fn avoided(&self) -> BTreeSet<LinkIx> {
        self.penalties.keys().copied().filter(|&link| self.penalty(link).is_some()).collect()
    }

    fn penalty(&self, link: LinkIx) -> Option<&Penalty> {
        self.penalties.get(&link).filter(|penalty| penalty.until > self.now)
    }

    fn penalise(&mut self, link: LinkIx, event: fn(BackOff) -> Event, reason: String) {
        // A success in between does not reset the count, or two plans could undo each other forever.
        let is_recent = |earlier: &&Penalty| self.now < earlier.until + FAILURES_FORGOTTEN_AFTER;
        let earlier = self.penalties.get(&link).filter(is_recent);
        let failures = earlier.map_or(0, |earlier| earlier.failures) + 1;
        let wait = self.settings.back_off(failures);
        let (name, seconds) = (self.network.name(link), wait.as_secs());
        self.events.push(event(BackOff { link: name, reason: reason.clone(), seconds }));
        self.penalties.insert(link, Penalty { failures, until: self.now + wait, reason });
        self.unsaved = true;
    }

    pub fn desired(&self, site: SiteIx) -> &DesiredConfig {
        self.sites[site].desired()
    }

    /// The site's desired links, as they are pushed.
    pub fn link_configs(&self, site: SiteIx) -> Vec<LinkConfig> {
        site::to_wire(&self.network, site, self.sites[site].links())
    }

    /// The configuration that the site has yet to accept. It is safe to deliver late, or many times.
    pub fn outstanding(&self, site: SiteIx) -> Option<&DesiredConfig> {
        self.sites[site].outstanding()
    }

    /// Why nothing is pushed to the site, if it is held.
    pub fn hold(&self, site: SiteIx) -> Option<&str> {
        self.sites[site].hold().or(self.takeover.reason(site))
    }

    fn is_idle(&self) -> bool {
        self.moves.is_empty() && self.coming_up.is_empty()
    }

    /// Whether so long has passed without a move that no link can still be settling.
    fn is_stalled(&self) -> bool {
        let patience = self.settings.answer() + self.settings.settle();
        self.is_idle() && self.now >= self.last_busy + patience
    }
}
