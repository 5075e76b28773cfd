//! Watches every second of a simulation, with a view of the truth that the controller lacks.
//!
//! A *cut* is a change of antennas that takes the path from a site which would have kept it. Each
//! is a foul, unless the controller could not have known: see [`Excuse`]. Such a cut must heal within
//! one revert's time.
//!
//! A trial and its rollback count as one action, so a path over a link on trial is not one that
//! the site would have kept.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::lab::TIMERS;
use crate::model::network::{LinkIx, PerLink, SiteIx};
use crate::sim::radios::{Radios, is_within_beam};
use crate::sim::{Field, Simulation, sites_with_a_path};

/// The latest that a message arrives, and a step each for the driver and the report.
const DELIVERY: Duration = Duration::from_secs(10);

/// A trial's push may arrive at the very end of the trial. The agent then waits for its
/// confirmation, and turns back.
pub fn one_revert() -> Duration {
    TIMERS.trial() + DELIVERY + TIMERS.revert_after() + Duration::from_secs_f64(TIMERS.turn_s)
}

/// From the oldest report that may justify a move to the last push that can start its turn.
fn race_window() -> Duration {
    TIMERS.max_evidence_age() + TIMERS.trial() + 2 * DELIVERY
}

/// Why a cut is no foul.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Excuse {
    /// A link of the detour failed, or a dead link returned, too lately for the controller to know.
    Race,
    /// The files hold a mistake that no report can show.
    WrongInventory,
    /// A first push had to guess the channels. The sites switch one hop at a time, and each hop
    /// may take one revert's time.
    GuessedChannels,
}

/// For each kind of cut that has happened, the longest that one has lasted.
pub type Cuts = BTreeMap<Excuse, Duration>;

struct OpenCut {
    excuse: Excuse,
    /// The links that were aimed before it.
    aimed_before: Vec<LinkIx>,
    /// It does not count the time in which some agent or driver was out of order.
    lasted: Duration,
}

pub struct Referee {
    /// What excuses a cut that is no race, for now.
    pub excuse: Option<Excuse>,
    /// Off for a controller that was given an old backup, which rightly lacks what sites hold.
    pub checks_storage: bool,
    pub cuts: Cuts,
    aimed: Vec<LinkIx>,
    /// The new links that have not been confirmed at both ends.
    on_trial: BTreeSet<LinkIx>,
    /// When each link's path was last clear, and last blocked, whether it was aimed or not.
    last_clear: PerLink<Duration>,
    last_blocked: PerLink<Option<Duration>>,
    last_down: PerLink<Option<Duration>>,
    /// Whether a mobile site may have its working links aimed anew.
    pub has_mobile_site: bool,
    open: BTreeMap<SiteIx, OpenCut>,
}

impl Referee {
    pub fn new(simulation: &Simulation) -> Referee {
        let radios = simulation.field.radios();
        Referee {
            excuse: None,
            checks_storage: true,
            cuts: Cuts::default(),
            aimed: radios.aimed_links().collect(),
            on_trial: BTreeSet::new(),
            last_clear: radios.network().per_link(Duration::ZERO),
            last_blocked: radios.network().per_link(None),
            last_down: radios.network().per_link(None),
            has_mobile_site: false,
            open: BTreeMap::new(),
        }
    }

    pub fn watch(&mut self, simulation: &Simulation) -> Result<(), String> {
        let (radios, now) = (simulation.field.radios(), simulation.now().uptime);
        for link in radios.network().link_ixs() {
            match radios.is_clear(link) {
                true => self.last_clear[link] = now,
                false => self.last_blocked[link] = Some(now),
            }
        }
        self.time_open_cuts(simulation)?;
        if !radios.aimed_links().eq(self.aimed.iter().copied()) {
            self.check_working_aims(radios, now)?;
            self.judge_change(radios, now)?;
            self.on_trial.extend(radios.aimed_links().filter(|link| !self.aimed.contains(link)));
            self.aimed = radios.aimed_links().collect();
        }
        self.on_trial.retain(|&link| !is_confirmed(&simulation.field, link));
        for link in
            radios.network().link_ixs().filter(|link| radios.up().binary_search(link).is_err())
        {
            self.last_down[link] = Some(now);
        }
        self.check_storage(simulation)
    }

    /// An antenna must not turn away from a link that has been working, while it is still meant for it.
    fn check_working_aims(&self, radios: &Radios, now: Duration) -> Result<(), String> {
        let network = radios.network();
        let has_worked =
            |link: LinkIx| self.last_down[link].is_none_or(|down| now > down + race_window());
        for site in network.site_ixs().filter(|_| !self.has_mobile_site && self.excuse.is_none()) {
            for (link, aim) in
                radios.antennas(site).iter().filter_map(|one| Some((one.link?, one.config.aim)))
            {
                if has_worked(link) && !is_within_beam(aim, network.links()[link].aim(site)) {
                    return Err(format!(
                        "{} was working, and was aimed wrongly",
                        network.name(link)
                    ));
                }
            }
        }
        Ok(())
    }

    fn judge_change(&mut self, radios: &Radios, now: Duration) -> Result<(), String> {
        let network = radios.network();
        let mut aimed_before = self.aimed.clone();
        aimed_before.retain(|link| !self.on_trial.contains(link));
        let working_before = aimed_before.iter().copied().filter(|&link| radios.is_clear(link));
        let would_have_path = sites_with_a_path(network, working_before);
        let was_lately_clear = |link: &LinkIx| now <= self.last_clear[*link] + race_window();
        let seems_to_have_path =
            sites_with_a_path(network, radios.aimed_links().filter(was_lately_clear));
        let was_lately_blocked =
            |link: LinkIx| self.last_blocked[link].is_some_and(|time| now <= time + race_window());
        let mut lost =
            aimed_before.iter().filter(|&&link| !radios.aimed_links().any(|aimed| aimed == link));
        let took_only_dead_links = lost.all(|&link| was_lately_blocked(link));
        let has_path = sites_with_a_path(network, radios.up().iter().copied());
        for site in network.site_ixs().filter(|&site| would_have_path[site] && !has_path[site]) {
            let race = (seems_to_have_path[site] || took_only_dead_links).then_some(Excuse::Race);
            let Some(excuse) = race.or(self.excuse) else {
                return Err(format!("a change of antennas cut off {}", network.id(site)));
            };
            self.cuts.entry(excuse).or_default();
            let cut =
                OpenCut { excuse, aimed_before: aimed_before.clone(), lasted: Duration::ZERO };
            self.open.entry(site).or_insert(cut);
        }
        Ok(())
    }

    fn time_open_cuts(&mut self, simulation: &Simulation) -> Result<(), String> {
        let (field, radios) = (&simulation.field, simulation.field.radios());
        let network = radios.network();
        self.open.retain(|&site, _| !radios.has_path(site));
        for (&site, cut) in &mut self.open {
            let working_before =
                cut.aimed_before.iter().copied().filter(|&link| radios.is_clear(link));
            let is_the_cause = sites_with_a_path(network, working_before)[site];
            if is_the_cause && network.site_ixs().all(|site| field.is_able(site)) {
                cut.lasted += Duration::from_secs(1);
                let longest = self.cuts.entry(cut.excuse).or_default();
                *longest = cut.lasted.max(*longest);
            }
            let reverts = match cut.excuse {
                Excuse::GuessedChannels => network.sites().len() as u32 - 1,
                Excuse::Race | Excuse::WrongInventory => 1,
            };
            if cut.lasted > reverts * one_revert() {
                return Err(format!(
                    "{} stays cut off after a change of antennas",
                    network.id(site)
                ));
            }
        }
        Ok(())
    }

    /// No agent may hold a configuration that the controller would forget in a crash.
    fn check_storage(&self, simulation: &Simulation) -> Result<(), String> {
        let (network, saved) =
            (simulation.field.radios().network(), &simulation.core.database().state.rollout);
        for site in network.site_ixs().filter(|_| self.checks_storage) {
            let held = simulation.field.disk(site).generations();
            let stored = saved.as_ref().and_then(|saved| saved.generation(network.id(site)));
            if held.accepted > 0 && stored < Some((held.accepted, held.phase)) {
                return Err(format!(
                    "{} holds a configuration that is not stored",
                    network.id(site)
                ));
            }
        }
        Ok(())
    }
}

fn is_confirmed(field: &Field, link: LinkIx) -> bool {
    let network = field.radios().network();
    let link = &network.links()[link];
    link.ends().into_iter().all(|end| {
        let confirmed = &field.disk(end).generations().confirmed_links;
        confirmed.iter().any(|config| config.peer == network.id(link.peer(end)))
    })
}
