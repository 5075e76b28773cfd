//! The agent's side of a rollout: which configuration to run, and when to give one up.

use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::control::protocol::{Abort, Generations, Phase};
use crate::control::safety::SafetyRule;

/// `L` is a site's list of links. What is serialised must be stored before it is acted on.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct AgentState<L> {
    #[serde(rename = "standing")]
    generations: Generations<L>,
    /// When the running trial began, and how long it may last.
    trial: Option<(Timestamp, Duration)>,
}

impl<L: Clone + PartialEq> AgentState<L> {
    pub fn generations(&self) -> &Generations<L> {
        &self.generations
    }

    pub fn receive(
        &mut self,
        generation: u64,
        phase: Phase,
        links: L,
        revert_after: Duration,
        now: Timestamp,
    ) -> Result<(), String> {
        let held = &mut self.generations;
        if generation == 0 || generation < held.accepted {
            return Err(format!("generation {generation} is older than {}", held.accepted.max(1)));
        }
        if generation > held.accepted {
            (held.accepted, held.phase, held.links) = (generation, Phase::Stage, links);
            held.abort = None;
            self.trial = None;
        } else if links != held.links {
            return Err(format!("generation {generation} was already given with other links"));
        }
        if phase > held.phase && held.abort.is_none() {
            held.phase = phase;
            self.trial = (phase == Phase::Try).then_some((now, revert_after));
        }
        self.confirm();
        Ok(())
    }

    fn confirm(&mut self) {
        let held = &mut self.generations;
        if held.phase == Phase::Keep && held.applied == held.accepted {
            held.confirmed = held.accepted;
            held.confirmed_links = held.links.clone();
        }
    }

    fn abort(&mut self, why: Abort) {
        self.generations.abort = Some(why);
        self.trial = None;
    }

    /// Ends a trial whose time is up. A clock that was set back ends it too, since its length
    /// can then not be known.
    pub fn end_overdue_trial(&mut self, now: Timestamp) {
        let Some((began, length)) = self.trial else { return };
        let is_overdue = now < began || now.duration_since(began).unsigned_abs() >= length;
        if is_overdue && SafetyRule::RevertTrials.is_on() {
            self.abort(Abort::NotConfirmed);
        }
    }

    pub fn is_on_trial(&self) -> bool {
        self.trial.is_some()
    }

    /// The generation that the radios should have, with its links.
    pub fn wanted(&self) -> Option<(u64, &L)> {
        let held = &self.generations;
        let wanted = match held.phase > Phase::Stage && held.abort.is_none() {
            true => (held.accepted, &held.links),
            false => (held.confirmed, &held.confirmed_links),
        };
        Some(wanted).filter(|&(generation, _)| generation > 0)
    }

    /// What the driver must be given next.
    pub fn to_apply(&self) -> Option<(u64, &L)> {
        self.wanted().filter(|&(generation, _)| generation != self.generations.applied)
    }

    /// Forgets what the radios run: as the driver starts, after a restart, or on drift.
    pub fn forget_applied(&mut self) {
        self.generations.applied = 0;
    }

    /// Takes the driver's answer. A trial that fails is given up at once.
    pub fn applied(&mut self, generation: u64, succeeded: bool) {
        self.generations.applied = if succeeded { generation } else { 0 };
        if !succeeded
            && generation == self.generations.accepted
            && self.generations.phase == Phase::Try
        {
            self.abort(Abort::DriverFailed);
        }
        self.confirm();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::at;

    const MINUTE: Duration = Duration::from_secs(60);

    /// Has confirmed "old" as generation 1, and has run "new" on trial since second 100.
    fn on_trial() -> AgentState<String> {
        let mut state = AgentState::default();
        assert_eq!(state.to_apply(), None);
        state.receive(1, Phase::Keep, "old".into(), MINUTE, at(0)).unwrap();
        state.applied(1, true);
        state.receive(2, Phase::Stage, "new".into(), MINUTE, at(50)).unwrap();
        assert_eq!(state.to_apply(), None);
        state.receive(2, Phase::Try, "new".into(), MINUTE, at(100)).unwrap();
        state.applied(2, true);
        state
    }

    #[test]
    fn a_site_that_is_never_confirmed_reverts_even_across_a_restart() {
        let mut state: AgentState<String> =
            serde_json::from_value(serde_json::json!(on_trial())).unwrap();
        state.receive(2, Phase::Try, "new".into(), MINUTE, at(150)).unwrap();
        state.end_overdue_trial(at(159));
        assert_eq!(state.wanted().unwrap().1, "new");
        state.end_overdue_trial(at(160));
        state.receive(2, Phase::Keep, "new".into(), MINUTE, at(161)).unwrap();
        assert_eq!(state.to_apply(), Some((1, &"old".into())));
    }

    #[test]
    fn a_confirmed_trial_stays_and_late_pushes_change_nothing() {
        let mut state = on_trial();
        state.receive(2, Phase::Keep, "new".into(), MINUTE, at(110)).unwrap();
        state.receive(2, Phase::Try, "new".into(), MINUTE, at(120)).unwrap();
        assert!(state.receive(1, Phase::Keep, "old".into(), MINUTE, at(130)).is_err());
        assert!(state.receive(2, Phase::Keep, "other".into(), MINUTE, at(130)).is_err());
        state.end_overdue_trial(at(9999));
        assert_eq!((state.generations().confirmed, state.to_apply()), (2, None));
    }

    #[test]
    fn a_failing_driver_or_a_clock_set_back_ends_a_trial() {
        let (mut failed, mut set_back) = (on_trial(), on_trial());
        failed.applied(2, false);
        set_back.end_overdue_trial(at(0));
        assert_eq!([failed.to_apply(), set_back.to_apply()], [Some((1, &"old".into())); 2]);
    }
}
