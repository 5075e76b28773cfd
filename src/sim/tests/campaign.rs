//! Seeded runs that mix rain, faults, operators' commands and wrong inventory.
//!
//! `STORMVANE_RUNS=100000 cargo test --release --lib troubled_runs -- --nocapture` runs more of
//! them, and `STORMVANE_SEED=N STORMVANE_TRACE=1` tells the story of one.

mod draw;

use std::collections::BTreeMap;
use std::time::Duration;

use rayon::prelude::*;

use super::lab::{Lab, TIMERS, id};
use super::referee::{Cuts, Excuse};
use crate::control::protocol::Command;
use crate::control::rollout::{Progress, Stage};
use crate::control::{Change, Mode, SafetyRule};
use crate::model::network::SiteIx;
use crate::sim::traffic::Hazards;
use draw::{Fault, Happening, Mistake, Story};

const USUAL_RUNS: u64 = 300;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Ending {
    AtThePlan,
    BlockedWithAReason,
    PlanRefusedWithAReason,
}

struct Outcome {
    ending: Ending,
    cuts: Cuts,
    turns: u64,
    refusals: u32,
}

struct Run {
    lab: Lab,
    story: Story,
    /// The faults that are in effect, and the second at which each ends.
    faults: Vec<(Fault, u64)>,
    refusals: u32,
}

fn run(seed: u64) -> Result<Outcome, String> {
    let mut run = Run::new(seed);
    run.take_over()?;
    run.play_the_trouble()?;
    let ending = run.recover()?;
    run.check_blip()?;
    Ok(Outcome {
        ending,
        cuts: run.lab.referee.cuts.clone(),
        turns: run.lab.radios().turns(),
        refusals: run.refusals,
    })
}

impl Run {
    fn new(seed: u64) -> Run {
        let story = Story::draw(seed);
        let lab = Lab::new(&story.world, &story.files_with(story.first_mistake), story.field, seed);
        let mut run = Run { lab, story, faults: Vec::new(), refusals: 0 };
        run.tell_referee(run.story.first_mistake);
        run
    }

    /// Every other mistake shows in the reports, or fails a trial, and is no excuse for a cut.
    fn tell_referee(&mut self, mistake: Option<Mistake>) {
        let referee = &mut self.lab.referee;
        if matches!(mistake, Some(Mistake::FalseGateway(_))) {
            referee.excuse = Some(Excuse::WrongInventory);
        }
        referee.has_mobile_site |= matches!(mistake, Some(Mistake::MobilePosition(_)));
    }

    /// A first push that has to guess has nothing to revert to. It is tried with agents that start
    /// late and with lost messages, and the other trouble waits until it is over.
    fn take_over(&mut self) -> Result<(), String> {
        let usual_excuse = self.lab.referee.excuse;
        if !self.story.field.reports_channels {
            self.lab.referee.excuse = Some(Excuse::GuessedChannels);
        }
        self.lab.simulation.set_hazards(self.story.hazards);
        for (fault, seconds) in self.story.late_agents.clone() {
            self.begin(fault, seconds);
        }
        let is_taken_over = |lab: &Lab| {
            let mut sites = lab.radios().network().site_ixs();
            sites.all(|site| lab.simulation.field.disk(site).generations().confirmed > 0)
        };
        while self.story.waits_for_takeover && !is_taken_over(&self.lab) && self.lab.second() < 600
        {
            self.approve_if_asked();
            self.step()?;
        }
        self.lab.referee.excuse = usual_excuse;
        Ok(())
    }

    fn play_the_trouble(&mut self) -> Result<(), String> {
        let now = self.lab.simulation.now();
        let (rain, mut maps) = self.story.weather(now);
        self.lab.simulation.field.radios_mut().set_rain(rain);
        let mut happenings = std::mem::take(&mut self.story.happenings);
        for second in 0..draw::TROUBLE_S {
            for (_, map) in maps.extract_if(.., |(arrives, _)| *arrives == second) {
                let _ =
                    self.lab.simulation.request(Change::RadarMap { map, source: "test".into() });
            }
            for (_, happening) in happenings.extract_if(.., |(at, _)| *at == second) {
                self.happen(happening)?;
            }
            self.step()?;
        }
        Ok(())
    }

    fn step(&mut self) -> Result<(), String> {
        let second = self.lab.second();
        let ended: Vec<_> = self.faults.extract_if(.., |(_, until)| *until <= second).collect();
        ended.into_iter().for_each(|(fault, _)| self.set_fault(fault, false));
        self.lab.try_step()
    }

    fn happen(&mut self, happening: Happening) -> Result<(), String> {
        if std::env::var_os("STORMVANE_TRACE").is_some() {
            println!("{:4} >>> {happening:?}", self.lab.second());
        }
        let before = self.commanded();
        let answer = match happening {
            Happening::Fault(fault, seconds) => {
                self.begin(fault, seconds);
                return Ok(());
            }
            Happening::Command(command) => self.lab.command(command),
            Happening::Reload(mistake) => {
                let answer = self.lab.reload(&self.story.files_with(mistake));
                self.tell_referee(mistake);
                answer
            }
        };
        self.refusals += u32::from(answer.is_err() && before.is_some());
        match answer {
            Err(refusal) if self.commanded() != before => {
                Err(format!("it took effect, though: {refusal}"))
            }
            _ => Ok(()),
        }
    }

    /// All that an operator's request can change.
    fn commanded(&self) -> Option<String> {
        let controller = self.lab.simulation.core.controller()?;
        let is_paused = controller.rollout().stage() == Stage::Paused;
        let files = std::sync::Arc::as_ptr(controller.managed());
        Some(format!("{:?}", (controller.overrides(), controller.rules(), is_paused, files)))
    }

    fn begin(&mut self, fault: Fault, seconds: u64) {
        // Two faults of one site's computer would end each other.
        let clashes = |(other, _): &(Fault, u64)| {
            *other == fault || (other.host().is_some() && other.host() == fault.host())
        };
        if !self.faults.iter().any(clashes) {
            self.set_fault(fault, true);
            self.faults.push((fault, self.lab.second() + seconds));
        }
    }

    fn set_fault(&mut self, fault: Fault, is_on: bool) {
        let simulation = &mut self.lab.simulation;
        match (fault, is_on) {
            (Fault::Blocked(link), _) => simulation.field.radios_mut().set_blocked(link, is_on),
            (Fault::PowerCut(site), _) => self.lab.set_power(site.index(), !is_on),
            (Fault::DriverBroken(site), _) => simulation.field.set_driver_broken(site, is_on),
            (Fault::AgentDown(site), true) => simulation.crash_agent(site),
            (Fault::AgentDown(site), false) => simulation.field.start_agent(site),
            (Fault::ControllerDown, true) => simulation.crash_controller(),
            (Fault::ControllerDown, false) => self.lab.start_controller(),
            (Fault::DatabaseFailing, _) => simulation.core.set_database_failing(is_on),
        }
    }

    fn approve_if_asked(&mut self) -> bool {
        let controller = self.lab.simulation.core.controller();
        controller.is_some_and(|controller| controller.awaiting_approval().is_some())
            && self.lab.approve().is_ok()
    }

    /// Ends every fault. A wrong inventory stays wrong.
    fn recover(&mut self) -> Result<Ending, String> {
        std::mem::take(&mut self.faults)
            .into_iter()
            .for_each(|(fault, _)| self.set_fault(fault, false));
        self.lab.simulation.set_hazards(Hazards::default());
        self.lab.command(Command::Resume).map_err(|refusal| refusal.to_string())?;
        for site in self.lab.controller().rules().maintenance.clone() {
            let _ = self.lab.command(Command::Maintenance { site: id(site.index()), on: false });
        }
        let mut progress = self.lab.try_finish()?;
        for _ in 0..100 {
            if !self.approve_if_asked() {
                break;
            }
            progress = self.lab.try_finish()?;
        }
        match self.lab.cut_off().first() {
            Some(site) => {
                let excuse = self.lab.referee.excuse;
                Err(format!("s{site} is stranded for good, with {excuse:?}: {progress:?}"))
            }
            None => self.judge_ending(&progress),
        }
    }

    fn judge_ending(&self, progress: &Progress) -> Result<Ending, String> {
        let lab = &self.lab;
        if !lab.plan().faults.is_empty() {
            Ok(Ending::PlanRefusedWithAReason)
        } else if progress.stage == Stage::Blocked && !progress.obstacles().is_empty() {
            Ok(Ending::BlockedWithAReason)
        } else if lab.is_at_plan() {
            Ok(Ending::AtThePlan)
        } else {
            Err(format!(
                "the mesh is not at its plan, and the rollout does not say why: {progress:?}"
            ))
        }
    }

    /// A link that drops for a moment must not be planned around.
    fn check_blip(&mut self) -> Result<(), String> {
        let lab = &mut self.lab;
        let Some(&link) = lab.radios().up().first().filter(|_| self.story.world.mode == Mode::Auto)
        else {
            return Ok(());
        };
        let [a, b] = lab.radios().network().ids(link);
        let listed = lab.controller().network().find_link([&a, &b], None);
        for second in 0..TIMERS.hold_down().as_secs() {
            lab.simulation.field.radios_mut().set_blocked(link, second < 2);
            lab.try_step()?;
            if listed.is_some_and(|link| lab.controller().failed_links().contains(&link)) {
                return Err(format!("{a}–{b} counts as failed after a drop of two seconds"));
            }
        }
        Ok(())
    }
}

impl Fault {
    fn host(self) -> Option<SiteIx> {
        match self {
            Fault::PowerCut(site) | Fault::AgentDown(site) => Some(site),
            _ => None,
        }
    }
}

fn number_from_environment(name: &str) -> Option<u64> {
    Some(std::env::var(name).ok()?.parse().expect("a number"))
}

#[test]
fn troubled_runs_cut_no_site_off_and_end_at_the_plan_or_say_why() {
    let first = number_from_environment("STORMVANE_SEED");
    let count =
        number_from_environment("STORMVANE_RUNS").unwrap_or(first.map_or(USUAL_RUNS, |_| 1));
    let seeds = first.unwrap_or(0)..first.unwrap_or(0) + count;
    let results: Vec<_> = seeds.into_par_iter().map(|seed| (seed, run(seed))).collect();
    let (mut outcomes, mut fouls) = (Vec::new(), Vec::new());
    for (seed, result) in results {
        match result {
            Ok(outcome) => outcomes.push(outcome),
            Err(foul) => fouls.push(format!("seed {seed}: {foul}")),
        }
    }
    let mut endings = BTreeMap::new();
    outcomes.iter().for_each(|outcome| *endings.entry(outcome.ending).or_insert(0) += 1);
    let count_runs = |holds: fn(&Outcome) -> bool| {
        outcomes.iter().filter(|outcome| holds(outcome)).count() as u64
    };
    println!("{count} runs ended {endings:?}");
    for excuse in [Excuse::Race, Excuse::WrongInventory, Excuse::GuessedChannels] {
        let cuts = || outcomes.iter().filter_map(|outcome| outcome.cuts.get(&excuse).copied());
        let (runs, longest) = (cuts().count(), cuts().max().unwrap_or(Duration::ZERO));
        println!("{runs} had a cut excused by {excuse:?}; the longest lasted {longest:?}");
    }
    println!("{} antennas turned", outcomes.iter().map(|outcome| outcome.turns).sum::<u64>());
    assert!(
        fouls.is_empty(),
        "{} fouls:\n{}",
        fouls.len(),
        fouls[..fouls.len().min(100)].join("\n")
    );
    if first.is_none() {
        // A controller that did nothing would be safe too.
        assert!(count_runs(|outcome| outcome.ending == Ending::AtThePlan) > count / 2);
        assert!(count_runs(|outcome| outcome.turns > 0) > count / 2);
        assert!(count_runs(|outcome| outcome.refusals > 0) > count / 10);
    }
}

#[test]
fn the_runs_notice_when_any_one_safety_rule_is_turned_off() {
    use SafetyRule::*;
    let rules = [
        RequireDetour,
        RequireFreshReports,
        ReserveDetours,
        RevertTrials,
        KeepWorkingAims,
        HoldGuessedChannels,
        HoldUnlistedLinks,
        HoldDownFailures,
        KeepLifeline,
        UndoRefusedRequests,
        StoreBeforePush,
    ];
    let first_foul = |rule: SafetyRule| {
        // A foul counts only if the same run has none with the rule on.
        let foul =
            |seed| Some((seed, rule.without(|| run(seed)).err()?)).filter(|_| run(seed).is_ok());
        (rule, (0..10 * USUAL_RUNS).find_map(foul))
    };
    let found: Vec<_> = rules.into_par_iter().map(first_foul).collect();
    for (rule, foul) in &found {
        println!("without {rule:?}: {foul:.90?}");
    }
    assert!(found.iter().all(|(_, foul)| foul.is_some()));
}

#[test]
fn a_seed_repeats_a_run_exactly() {
    let history = |seed: u64| {
        let mut run = Run::new(seed);
        run.take_over().and_then(|()| run.play_the_trouble()).unwrap();
        (run.lab.events, run.lab.simulation.field.pushes_accepted())
    };
    assert_eq!(history(7), history(7));
    assert_ne!(history(7), history(8));
}
