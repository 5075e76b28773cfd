//! Watches every second of a simulation, with a view of the truth that the controller lacks.
//!
//! A *cut* is a change of antennas that takes the path from a site which would have kept it. Each
//! is a foul, unless the controller could not have known: its inventory is wrong, or a link that it
//! relied on failed while the move was under way. Such a cut must heal within one revert's time.

use std::collections::BTreeMap;
use std::time::Duration;

use super::lab::TIMERS;
use crate::model::network::{LinkIx, PerLink, SiteIx};
use crate::sim::radios::Radios;
use crate::sim::{Simulation, sites_with_a_path};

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

struct OpenCut {
    /// The links that were aimed before it.
    aimed_before: Vec<LinkIx>,
    /// It does not count the time in which some agent or driver was out of order.
    lasted: Duration,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Cuts {
    pub by_races: u32,
    pub by_wrong_inventory: u32,
    pub longest: Duration,
}

pub struct Referee {
    pub is_inventory_wrong: bool,
    /// Off for a controller that was given an old backup, which rightly lacks what sites hold.
    pub checks_storage: bool,
    pub cuts: Cuts,
    aimed: Vec<LinkIx>,
    last_clear: PerLink<Duration>,
    open: BTreeMap<SiteIx, OpenCut>,
}

impl Referee {
    pub fn new(simulation: &Simulation) -> Referee {
        let radios = simulation.field.radios();
        Referee {
            is_inventory_wrong: false,
            checks_storage: true,
            cuts: Cuts::default(),
            aimed: radios.aimed_links().collect(),
            last_clear: radios.network().per_link(Duration::ZERO),
            open: BTreeMap::new(),
        }
    }

    pub fn count_cuts(&self) -> u32 {
        self.cuts.by_races + self.cuts.by_wrong_inventory
    }

    pub fn watch(&mut self, simulation: &Simulation) -> Result<(), String> {
        let (radios, now) = (simulation.field.radios(), simulation.now().uptime);
        for link in radios.network().link_ixs().filter(|&link| radios.is_clear(link)) {
            self.last_clear[link] = now;
        }
        self.time_open_cuts(simulation)?;
        if !radios.aimed_links().eq(self.aimed.iter().copied()) {
            self.judge_change(radios, now)?;
            self.aimed = radios.aimed_links().collect();
        }
        self.check_storage(simulation)
    }

    fn judge_change(&mut self, radios: &Radios, now: Duration) -> Result<(), String> {
        let network = radios.network();
        let would_have_path = sites_with_a_path(
            network,
            self.aimed.iter().copied().filter(|&link| radios.is_clear(link)),
        );
        let was_lately_clear = |link: &LinkIx| now <= self.last_clear[*link] + race_window();
        let seems_to_have_path =
            sites_with_a_path(network, radios.aimed_links().filter(was_lately_clear));
        let has_path = sites_with_a_path(network, radios.up().iter().copied());
        for site in network.site_ixs().filter(|&site| would_have_path[site] && !has_path[site]) {
            if seems_to_have_path[site] {
                self.cuts.by_races += 1;
            } else if self.is_inventory_wrong {
                self.cuts.by_wrong_inventory += 1;
            } else {
                return Err(format!("a change of antennas cut off {}", network.id(site)));
            }
            let cut = OpenCut { aimed_before: self.aimed.clone(), lasted: Duration::ZERO };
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
                self.cuts.longest = self.cuts.longest.max(cut.lasted);
            }
            if cut.lasted > one_revert() {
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
