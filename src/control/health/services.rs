//! Ivanov and Nett's states of a service.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::control::Event;
use crate::model::graph::{Connectivity, State};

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
struct Debounced {
    state: Service,
    /// Since when it has been better, and the worst that it was in that time.
    better: Option<(Duration, Service)>,
}

impl Debounced {
    fn new(state: Service) -> Debounced {
        Debounced { state, better: None }
    }

    /// Returns whether the state has changed.
    fn observe(&mut self, seen: Service, now: Duration, quiet: Duration) -> bool {
        let mut next = seen;
        if seen < self.state {
            let (since, worst) = self.better.get_or_insert((now, seen));
            *worst = seen.max(*worst);
            if now < *since + quiet {
                return false;
            }
            next = *worst;
        }
        std::mem::replace(self, Debounced::new(next)).state != next
    }
}

/// The announced states of connectivity and of coverage.
#[derive(Clone, Debug)]
pub struct ServiceStates {
    connectivity: Debounced,
    coverage: Debounced,
    /// The latest assessment of coverage, and how it reads.
    assessed_coverage: Option<(Service, String)>,
}

impl ServiceStates {
    pub fn new(saved: Option<[Service; 2]>) -> ServiceStates {
        let [connectivity, coverage] = saved.unwrap_or([Service::Normal; 2]).map(Debounced::new);
        ServiceStates { connectivity, coverage, assessed_coverage: None }
    }

    /// Connectivity, then coverage.
    pub fn states(&self) -> [Service; 2] {
        [self.connectivity.state, self.coverage.state]
    }

    pub fn assess_coverage(&mut self, state: Service, summary: String) {
        self.assessed_coverage = Some((state, summary));
    }

    /// Returns an event for each state that has changed.
    pub fn update(&mut self, mesh: &Connectivity, now: Duration, quiet: Duration) -> Vec<Event> {
        // A state that recovers step by step lags behind what is observed.
        let lagging = |service: &str, state: Service| {
            format!("{service} has been no worse than in {state} for {} s", quiet.as_secs_f64())
        };
        let mut events = Vec::new();
        let observed = Service::from(mesh.state);
        if self.connectivity.observe(observed, now, quiet) {
            let state = self.connectivity.state;
            let summary = match state == observed {
                true => format!("the mesh is {mesh}"),
                false => lagging("connectivity", state),
            };
            events.push(Event::ConnectivityChanged { state, summary });
        }
        if let Some((assessed, text)) = &self.assessed_coverage
            && self.coverage.observe(*assessed, now, quiet)
        {
            let state = self.coverage.state;
            let summary = match state == *assessed {
                true => format!("coverage is {text}"),
                false => lagging("coverage", state),
            };
            events.push(Event::CoverageChanged { state, summary });
        }
        events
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
        let mut debounced = Debounced::new(Normal);
        let mut changes = Vec::new();
        for (second, seen) in (0..).zip(seen) {
            if debounced.observe(seen, Duration::from_secs(second), Duration::from_secs(3)) {
                changes.push((second, debounced.state));
            }
        }
        assert_eq!(changes, [(1, Error), (5, Failure), (9, Error), (13, Normal)]);
    }
}
