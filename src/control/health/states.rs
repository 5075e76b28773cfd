//! Ivanov and Nett's states of a service, and their rule for links that count hellos.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::model::graph::State;

/// From best to worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Service {
    Normal,
    /// Its redundancy is lost, and it still works.
    Error,
    Failure,
}

impl From<State> for Service {
    fn from(state: State) -> Service {
        match state {
            State::Redundant => Service::Normal,
            State::AtRisk => Service::Error,
            State::Disconnected => Service::Failure,
        }
    }
}

impl fmt::Display for Service {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

/// A state that worsens at once and improves only after a quiet time, so that it cannot flap.
#[derive(Clone, Copy, Debug)]
pub struct Steady {
    pub state: Service,
    /// Since when it has been better, and the worst that it was in that time.
    better: Option<(Duration, Service)>,
}

impl Steady {
    pub fn new(state: Service) -> Steady {
        Steady { state, better: None }
    }

    /// Returns whether the state has changed.
    pub fn observe(&mut self, seen: Service, now: Duration, quiet: Duration) -> bool {
        let mut next = seen;
        if seen < self.state {
            let (since, worst) = self.better.get_or_insert((now, seen));
            *worst = seen.max(*worst);
            if now < *since + quiet {
                return false;
            }
            next = *worst;
        }
        std::mem::replace(self, Steady::new(next)).state != next
    }
}

/// How many of a peer's latest hellos in a row came, or did not.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct Hellos {
    pub good: u64,
    pub missed: u64,
}

impl Hellos {
    /// Down after 3 missed and up after 10 good; in between a link stays as it was.
    pub fn is_up(self, was_up: bool) -> bool {
        self.missed < 3 && (self.good >= 10 || was_up)
    }
}

#[cfg(test)]
mod tests {
    use super::Service::*;
    use super::*;

    #[test]
    fn a_state_worsens_at_once_and_recovers_only_to_what_held_for_the_quiet_time() {
        let seen = [
            Normal, Error, Normal, Error, Normal, Failure, Normal, Error, Normal, Normal, Normal,
            Normal, Normal, Normal,
        ];
        let mut steady = Steady::new(Normal);
        let mut changes = Vec::new();
        for (second, seen) in (0..).zip(seen) {
            if steady.observe(seen, Duration::from_secs(second), Duration::from_secs(3)) {
                changes.push((second, steady.state));
            }
        }
        assert_eq!(changes, [(1, Error), (5, Failure), (9, Error), (13, Normal)]);
    }

    #[test]
    fn a_link_needs_ten_hellos_to_come_up_and_three_missed_to_go_down() {
        let (mut hellos, mut is_up) = (Hellos::default(), false);
        let mut hear = |heard: char| {
            hellos = match heard {
                '+' => Hellos { good: hellos.good + 1, missed: 0 },
                _ => Hellos { good: 0, missed: hellos.missed + 1 },
            };
            is_up = hellos.is_up(is_up);
            if is_up { 'u' } else { '.' }
        };
        let states: String = "+++++++++-++++++++++--+---+".chars().map(&mut hear).collect();
        assert_eq!(states, "...................uuuuuu..");
    }
}
