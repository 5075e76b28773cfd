//! The safe way from the links in force to a plan, as a state machine.
//!
//! Safety rests on one rule. A link is *firm* at a site when every configuration that the site
//! could yet run has it: the last one confirmed, and each ordered since. A link is dropped only
//! while its two ends stay joined by links that are firm at both of theirs, reported up, and old
//! enough to be routed over. No order of arrival, loss or revert can then cut a site off.
//!
//! Times are from any clock that runs steadily forward.

mod costs;
mod first;
mod keeper;
mod ledger;
mod moves;
mod saved;
mod schedule;
mod settings;
mod ways;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;

pub use keeper::{Abort, Keeper, Phase, Standing};
pub use ledger::{End, Ends, Order, Reading};
pub use settings::Settings;

use crate::model::network::{LinkIx, Network, PerSite, SiteIx};
use crate::model::units::counted;
use crate::planning::{Alignment, LinkSetup, Rules};
use ledger::Ledger;
use moves::Move;

/// Something for the event log.
#[derive(Clone, Debug, PartialEq)]
pub struct Notice {
    pub kind: &'static str,
    pub site: Option<SiteIx>,
    pub message: String,
}

/// A change that the plan asks for and that is not under way.
#[derive(Clone, Debug, PartialEq, Serialize, utoipa::ToSchema)]
pub struct Leftover {
    pub a: String,
    pub b: String,
    pub change: Change,
    pub reason: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Change {
    Add,
    Drop,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Stage {
    /// The sites have confirmed the plan, or there is none.
    Done,
    Running,
    /// Nothing more can be done for now.
    Blocked,
    Paused,
}

#[derive(Clone, Debug, PartialEq, Serialize, utoipa::ToSchema)]
pub struct Progress {
    pub stage: Stage,
    pub moves: Vec<moves::Summary>,
    pub left: Vec<Leftover>,
    /// The sites that have not confirmed their latest order.
    pub waiting_for: Vec<String>,
}

impl Progress {
    /// What keeps the rollout from finishing, in one line.
    pub fn obstacles(&self) -> String {
        let links = self.left.first().map(|Leftover { a, b, reason, .. }| {
            format!("{} left, such as {a}–{b}: {reason}", counted(self.left.len(), "change"))
        });
        let sites = self.waiting_for.first().map(|site| {
            format!("waiting for {}, such as {site}", counted(self.waiting_for.len(), "site"))
        });
        links.into_iter().chain(sites).collect::<Vec<_>>().join("; ")
    }
}

/// A link that is left alone for a while, because changing it failed.
#[derive(Clone, Debug)]
struct Penalty {
    count: u32,
    until: Duration,
    reason: String,
}

#[derive(Clone, Debug)]
pub struct Rollout {
    network: Arc<Network>,
    settings: Settings,
    ledgers: PerSite<Ledger>,
    target: Option<Alignment>,
    /// The routing costs of the target's links, and of those that stay until it is reached.
    costs: BTreeMap<LinkIx, u32>,
    /// The links that rain is expected to take down.
    fading: BTreeSet<LinkIx>,
    moves: Vec<Move>,
    penalties: BTreeMap<LinkIx, Penalty>,
    /// Links of the plan that have given up a radio to make way. Once each, or two could take turns for ever.
    lent: BTreeSet<LinkIx>,
    paused: bool,
    rules: Rules,
    now: Duration,
    /// Since when each link has been heard to be up.
    up_since: BTreeMap<LinkIx, Duration>,
    /// Links just ordered outside a move, and when they have had their time to come up.
    coming_up: BTreeMap<LinkIx, Duration>,
    /// When a move last ran or the target last changed.
    last_busy: Duration,
    /// Since when each site outside a move has owed an answer.
    owing: BTreeMap<SiteIx, Duration>,
    /// Counts the times that a site was found to have other links than was thought, or went back to them.
    surprises: u64,
    left: Vec<Leftover>,
    notices: Vec<Notice>,
    unsaved: bool,
}

impl Rollout {
    pub fn new(
        network: Arc<Network>,
        settings: Settings,
        standing: &Alignment,
        now: Duration,
    ) -> Rollout {
        let ledger = |site: SiteIx| {
            let end = |&link: &LinkIx| {
                Some((link, End::of(standing.get(&link)?, network.links()[link].side(site))))
            };
            Ledger::new(
                network.sites()[site].url.is_some(),
                network.links_at(site).iter().filter_map(end).collect(),
            )
        };
        Rollout {
            ledgers: network.site_ixs().map(ledger).collect(),
            network,
            settings,
            target: None,
            costs: BTreeMap::new(),
            fading: BTreeSet::new(),
            moves: Vec::new(),
            penalties: BTreeMap::new(),
            lent: BTreeSet::new(),
            paused: false,
            rules: Rules::default(),
            now,
            up_since: BTreeMap::new(),
            coming_up: BTreeMap::new(),
            last_busy: now,
            owing: BTreeMap::new(),
            surprises: 0,
            left: Vec::new(),
            notices: Vec::new(),
            unsaved: false,
        }
    }

    /// Heads for `target`, and calls off the moves that it does not want. `leaving` has the
    /// routing costs of the links that it drops, which carry traffic until then.
    pub fn aim(&mut self, target: Alignment, leaving: BTreeMap<LinkIx, u32>) {
        if self.target.as_ref().is_none_or(|old| !old.keys().eq(target.keys())) {
            self.last_busy = self.now;
            self.lent.clear();
        }
        self.costs = leaving;
        self.costs.extend(target.iter().map(|(&link, setup)| (link, setup.route_cost)));
        self.target = Some(target);
        self.unsaved = true;
    }

    /// The latest forecast holds at once, whatever plan is being rolled out.
    pub fn expect_down(&mut self, fading: BTreeSet<LinkIx>) {
        self.fading = fading;
    }

    pub fn aims_at(&self, target: &Alignment) -> bool {
        let gist = |(&link, setup): (&LinkIx, &LinkSetup)| (link, setup.channel, setup.route_cost);
        self.target.as_ref().is_some_and(|own| own.iter().map(gist).eq(target.iter().map(gist)))
    }

    /// An operator's rules hold at once, whatever plan is being rolled out.
    pub fn obey(&mut self, rules: Rules) {
        self.rules = rules;
    }

    fn is_in_maintenance(&self, link: LinkIx) -> bool {
        self.network.links()[link].ends().iter().any(|end| self.rules.maintenance.contains(end))
    }

    /// Why a change must not be made, whatever the plan says.
    fn ban(&self, link: LinkIx, change: Change) -> Option<&'static str> {
        let is_fixed = self.network.links()[link].spec.fixed;
        match change {
            _ if self.is_in_maintenance(link) => Some("has an end in maintenance"),
            Change::Add if self.rules.forbidden.contains(&link) && !is_fixed => {
                Some("is forbidden")
            }
            Change::Drop if is_fixed => Some("is fixed"),
            Change::Drop if self.rules.pinned.contains(&link) => Some("is pinned"),
            Change::Add | Change::Drop => None,
        }
    }

    /// While paused, antennas that are turning finish, and nothing else changes.
    pub fn set_paused(&mut self, paused: bool) {
        self.paused = paused;
        self.last_busy = self.now;
        self.unsaved = true;
    }

    /// Takes in what a site's agent holds, and what its radios do if that came with it.
    pub fn hear(&mut self, site: SiteIx, standing: Standing<Ends>, reading: Option<Reading>) {
        let ledger = &mut self.ledgers[site];
        let (order, firm) = (ledger.order.clone(), ledger.firm.clone());
        if let Some((kind, message)) = ledger.hear(standing, reading) {
            self.notices.push(Notice { kind, site: Some(site), message });
        }
        if ledger.order == order && ledger.firm == firm {
            return;
        }
        self.unsaved = true;
        self.surprises += u64::from(ledger.order.links != order.links);
        // Those that the site has only now set, or is about to.
        let is_new = |link: &LinkIx| !firm.contains_key(link) || !ledger.firm.contains_key(link);
        let links: Vec<LinkIx> = ledger.order.links.keys().copied().filter(is_new).collect();
        self.expect_up(links);
        if self.ledgers[site].order.generation > 0 {
            self.tell_peers(site);
        }
    }

    pub fn has_reading(&self, site: SiteIx) -> bool {
        self.ledgers[site].has_reading()
    }

    /// Gives a settled site the same links again, as a new generation.
    pub fn repeat_order(&mut self, site: SiteIx) {
        let is_busy = self.busy_sites().contains(&site);
        let ledger = &mut self.ledgers[site];
        if ledger.has_agent && ledger.is_settled() && ledger.hold.is_none() && !is_busy {
            ledger.issue(ledger.order.links.clone(), Phase::Keep);
            self.unsaved = true;
        }
    }

    /// Keeps a site from being given any order, or with `None` releases it.
    pub fn hold(&mut self, site: SiteIx, reason: Option<String>) {
        let ledger = &mut self.ledgers[site];
        if let Some(message) = reason.clone().filter(|_| reason != ledger.hold) {
            self.notices.push(Notice { kind: "site_held", site: Some(site), message });
        }
        ledger.hold = reason;
    }

    /// Does whatever has become possible. `is_down` is the word of any report, an agent's or not.
    pub fn advance(&mut self, now: Duration, is_down: &dyn Fn(LinkIx) -> bool) -> Vec<Notice> {
        self.now = now;
        self.give_first_orders();
        self.watch_links(is_down);
        self.step_moves();
        self.schedule();
        self.update_costs();
        self.watch_sites();
        std::mem::take(&mut self.notices)
    }

    fn expect_up(&mut self, links: impl IntoIterator<Item = LinkIx>) {
        let deadline = self.now + self.settings.trial();
        self.coming_up.extend(links.into_iter().map(|link| (link, deadline)));
    }

    fn watch_links(&mut self, is_down: &dyn Fn(LinkIx) -> bool) {
        let up = self.links().filter(|&link| self.is_proven(link) && !is_down(link));
        self.up_since =
            up.map(|link| (link, self.up_since.get(&link).copied().unwrap_or(self.now))).collect();
        let Rollout { coming_up, up_since, now, ledgers, network, .. } = self;
        let is_quiet = |link: LinkIx| {
            network.links()[link].ends().iter().all(|&end| ledgers[end].is_settled())
        };
        coming_up.retain(|&link, deadline| {
            *deadline > *now && !(up_since.contains_key(&link) && is_quiet(link))
        });
    }

    fn watch_sites(&mut self) {
        let busy = self.busy_sites();
        let owes = |site: &SiteIx| {
            let ledger = &self.ledgers[*site];
            !ledger.is_settled() && !ledger.awaits_first_order() && !busy.contains(site)
        };
        let since = |site: SiteIx| (site, self.owing.get(&site).copied().unwrap_or(self.now));
        self.owing = self.ledgers.keys().filter(owes).map(since).collect();
    }

    fn busy_sites(&self) -> BTreeSet<SiteIx> {
        self.moves.iter().flat_map(|active| active.sites.keys()).copied().collect()
    }

    fn is_silent(&self, site: SiteIx) -> bool {
        self.owing.get(&site).is_some_and(|&since| self.now >= since + self.settings.answer())
    }

    /// The sites that a plan should leave as they are, because they cannot be given orders.
    pub fn out_of_reach(&self) -> BTreeSet<SiteIx> {
        let sites = self.ledgers.iter_enumerated();
        sites
            .filter(|(site, ledger)| {
                !ledger.has_agent || ledger.hold.is_some() || self.is_silent(*site)
            })
            .map(|(site, _)| site)
            .collect()
    }

    /// Changes whenever the links in force turn out to be others than a plan started from.
    pub fn surprises(&self) -> u64 {
        self.surprises
    }

    fn ends(&self, link: LinkIx) -> [&Ledger; 2] {
        self.network.links()[link].ends().map(|end| &self.ledgers[end])
    }

    /// Whether the link is firm at both ends, and the radios have said that it works.
    fn is_proven(&self, link: LinkIx) -> bool {
        let ends = self.ends(link);
        // Between two sites with no agent, the files are all the word that there is.
        let is_stated =
            ends.iter().all(|end| !end.has_agent) && self.network.links()[link].is_installed();
        ends.iter().all(|end| end.vouches_for(link))
            && (ends.iter().any(|end| end.has_reading()) || is_stated)
    }

    /// The links that either end has orders for.
    fn links(&self) -> impl Iterator<Item = LinkIx> + '_ {
        self.ledgers.iter_enumerated().flat_map(move |(site, ledger)| {
            ledger.order.links.keys().copied().filter(move |&ix| {
                let link = &self.network.links()[ix];
                site == link.a || !self.ledgers[link.a].order.links.contains_key(&ix)
            })
        })
    }

    fn setup(&self, link: LinkIx) -> Option<LinkSetup> {
        let [a, b] = self.ends(link).map(|end| end.order.links.get(&link));
        let (a, b) = (a?, b?);
        Some(LinkSetup {
            radios: [a.radio, b.radio],
            channel: a.channel,
            route_cost: a.route_cost.min(b.route_cost),
        })
    }

    /// The links that both ends have orders for: what a new plan starts from.
    pub fn in_force(&self) -> Alignment {
        self.links().filter_map(|link| Some((link, self.setup(link)?))).collect()
    }

    /// Whether a link may be reported down only because its antennas turn.
    pub fn is_changing(&self, link: LinkIx) -> bool {
        self.coming_up.contains_key(&link) || self.moves.iter().any(|active| active.turns(link))
    }

    /// The links that the moves under way give up.
    pub fn dropping(&self) -> impl Iterator<Item = LinkIx> + '_ {
        self.moves.iter().flat_map(|active| active.drop.difference(&active.add)).copied()
    }

    pub fn avoided(&self) -> BTreeSet<LinkIx> {
        self.penalties.keys().copied().filter(|&link| self.penalty(link).is_some()).collect()
    }

    fn penalty(&self, link: LinkIx) -> Option<&Penalty> {
        self.penalties.get(&link).filter(|penalty| penalty.until > self.now)
    }

    fn penalise(&mut self, link: LinkIx, kind: &'static str, reason: String) {
        let count = self.penalties.get(&link).map_or(0, |penalty| penalty.count) + 1;
        let wait = self.settings.back_off(count);
        let message = format!(
            "{}: {reason}; it is left alone for {} s",
            self.network.name(link),
            wait.as_secs()
        );
        self.notices.push(Notice { kind, site: None, message });
        self.penalties.insert(link, Penalty { count, until: self.now + wait, reason });
        self.unsaved = true;
    }

    pub fn order(&self, site: SiteIx) -> &Order {
        &self.ledgers[site].order
    }

    /// The order that the site has yet to accept. It is safe to deliver late, or many times.
    pub fn outstanding(&self, site: SiteIx) -> Option<&Order> {
        self.ledgers[site].outstanding()
    }

    pub fn progress(&self) -> Progress {
        let unsettled = self.ledgers.keys().filter(|&site| !self.ledgers[site].is_settled());
        let waiting_for: Vec<String> = unsettled
            .filter(|_| self.target.is_some())
            .map(|site| self.network.id(site).into())
            .collect();
        // A site that has only just been given a new cost blocks nothing.
        let has_obstacle = !self.left.is_empty() || self.owing.keys().any(|&s| self.is_silent(s));
        let stage = if self.paused {
            Stage::Paused
        } else if self.is_idle() && self.left.is_empty() && waiting_for.is_empty() {
            Stage::Done
        } else if self.is_stalled() && has_obstacle {
            Stage::Blocked
        } else {
            Stage::Running
        };
        let moves = self.moves.iter().map(|active| active.summary(&self.network)).collect();
        Progress { stage, moves, left: self.left.clone(), waiting_for }
    }

    fn is_idle(&self) -> bool {
        self.moves.is_empty() && self.coming_up.is_empty()
    }

    /// Whether so long has passed without a move that no link can still be settling.
    fn is_stalled(&self) -> bool {
        self.is_idle()
            && self.now >= self.last_busy + self.settings.answer() + self.settings.settle()
    }
}
