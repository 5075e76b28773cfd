//! The agent's side of a rollout: which configuration to run, and when to give one up.

use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

/// How far an order has come. One generation only ever moves forward through these.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Phase {
    /// Store it and do nothing.
    Stage,
    /// Run it, and go back unless told in time to keep it.
    Try,
    /// Run it for good.
    #[default]
    Keep,
}

/// Why an agent went back from a trial.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Abort {
    NotConfirmed,
    DriverFailed,
}

/// What an agent holds. Generation 0 stands for none.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Standing<L> {
    /// The latest generation that it accepted, with its phase and links.
    pub accepted: u64,
    pub phase: Phase,
    pub links: L,
    pub abort: Option<Abort>,
    /// The generation that the driver last set.
    pub applied: u64,
    /// The generation that it would go back to, with its links.
    pub confirmed: u64,
    pub confirmed_links: L,
}

impl<L> Standing<L> {
    pub fn map<M>(&self, convert: impl Fn(&L) -> M) -> Standing<M> {
        let Standing { accepted, phase, abort, applied, confirmed, .. } = *self;
        let (links, confirmed_links) = (convert(&self.links), convert(&self.confirmed_links));
        Standing { accepted, phase, links, abort, applied, confirmed, confirmed_links }
    }
}

/// `L` is a site's list of links. What is serialised must be stored before it is acted on.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Keeper<L> {
    standing: Standing<L>,
    /// When the running trial began, and how long it may last.
    trial: Option<(Timestamp, Duration)>,
}

impl<L: Clone + PartialEq> Keeper<L> {
    pub fn standing(&self) -> &Standing<L> {
        &self.standing
    }

    pub fn receive(
        &mut self,
        generation: u64,
        phase: Phase,
        links: L,
        revert_after: Duration,
        now: Timestamp,
    ) -> Result<(), String> {
        let standing = &mut self.standing;
        if generation == 0 || generation < standing.accepted {
            return Err(format!(
                "generation {generation} is older than {}",
                standing.accepted.max(1)
            ));
        }
        if generation > standing.accepted {
            (standing.accepted, standing.phase, standing.links) = (generation, Phase::Stage, links);
            standing.abort = None;
            self.trial = None;
        } else if links != standing.links {
            return Err(format!("generation {generation} was already given with other links"));
        }
        if phase > standing.phase && standing.abort.is_none() {
            standing.phase = phase;
            self.trial = (phase == Phase::Try).then_some((now, revert_after));
        }
        self.confirm();
        Ok(())
    }

    fn confirm(&mut self) {
        let standing = &mut self.standing;
        if standing.phase == Phase::Keep && standing.applied == standing.accepted {
            standing.confirmed = standing.accepted;
            standing.confirmed_links = standing.links.clone();
        }
    }

    fn abort(&mut self, why: Abort) {
        self.standing.abort = Some(why);
        self.trial = None;
    }

    /// Ends a trial whose time is up. A clock that was set back ends it too, since its length
    /// can then not be known.
    pub fn tick(&mut self, now: Timestamp) {
        if self.trial.is_some_and(|(began, length)| {
            now < began || now.duration_since(began).unsigned_abs() >= length
        }) {
            self.abort(Abort::NotConfirmed);
        }
    }

    /// The generation that the radios should have, with its links.
    pub fn wanted(&self) -> Option<(u64, &L)> {
        let standing = &self.standing;
        let wanted = match standing.phase > Phase::Stage && standing.abort.is_none() {
            true => (standing.accepted, &standing.links),
            false => (standing.confirmed, &standing.confirmed_links),
        };
        Some(wanted).filter(|&(generation, _)| generation > 0)
    }

    /// What the driver must be given next.
    pub fn to_apply(&self) -> Option<(u64, &L)> {
        self.wanted().filter(|&(generation, _)| generation != self.standing.applied)
    }

    /// Forgets what the radios run: as the driver starts, after a restart, or on drift.
    pub fn doubt(&mut self) {
        self.standing.applied = 0;
    }

    /// Takes the driver's answer. A trial that fails is given up at once.
    pub fn applied(&mut self, generation: u64, succeeded: bool) {
        self.standing.applied = if succeeded { generation } else { 0 };
        if !succeeded && generation == self.standing.accepted && self.standing.phase == Phase::Try {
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
    fn on_trial() -> Keeper<String> {
        let mut keeper = Keeper::default();
        assert_eq!(keeper.to_apply(), None);
        keeper.receive(1, Phase::Keep, "old".into(), MINUTE, at(0)).unwrap();
        keeper.applied(1, true);
        keeper.receive(2, Phase::Stage, "new".into(), MINUTE, at(50)).unwrap();
        assert_eq!(keeper.to_apply(), None);
        keeper.receive(2, Phase::Try, "new".into(), MINUTE, at(100)).unwrap();
        keeper.applied(2, true);
        keeper
    }

    #[test]
    fn a_site_that_is_never_confirmed_reverts_even_across_a_restart() {
        let mut keeper: Keeper<String> =
            serde_json::from_value(serde_json::json!(on_trial())).unwrap();
        keeper.receive(2, Phase::Try, "new".into(), MINUTE, at(150)).unwrap();
        keeper.tick(at(159));
        assert_eq!(keeper.wanted().unwrap().1, "new");
        keeper.tick(at(160));
        keeper.receive(2, Phase::Keep, "new".into(), MINUTE, at(161)).unwrap();
        assert_eq!(keeper.to_apply(), Some((1, &"old".into())));
    }

    #[test]
    fn a_confirmed_trial_stays_and_late_orders_change_nothing() {
        let mut keeper = on_trial();
        keeper.receive(2, Phase::Keep, "new".into(), MINUTE, at(110)).unwrap();
        keeper.receive(2, Phase::Try, "new".into(), MINUTE, at(120)).unwrap();
        assert!(keeper.receive(1, Phase::Keep, "old".into(), MINUTE, at(130)).is_err());
        assert!(keeper.receive(2, Phase::Keep, "other".into(), MINUTE, at(130)).is_err());
        keeper.tick(at(9999));
        assert_eq!((keeper.standing().confirmed, keeper.to_apply()), (2, None));
    }

    #[test]
    fn a_failing_driver_or_a_clock_set_back_ends_a_trial() {
        let (mut failed, mut set_back) = (on_trial(), on_trial());
        failed.applied(2, false);
        set_back.tick(at(0));
        assert_eq!([failed.to_apply(), set_back.to_apply()], [Some((1, &"old".into())); 2]);
    }
}
