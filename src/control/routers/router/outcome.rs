//! What a visit teaches: which changes were made, and which costs someone else has changed.

use std::time::Duration;

use super::Router;
use crate::control::Event;
use crate::control::routers::{CostChange, Interfaces, VisitOutcome, Visited, find_interface};

impl Router {
    pub fn end_visit(&mut self, outcome: VisitOutcome, now: Duration) -> Vec<Event> {
        let (was_failing, site) = (self.is_failing(), self.site_id.clone());
        (self.is_visited, self.visited_at) = (false, Some(now));
        let Visited { interfaces, has_changed } = match outcome.result {
            Ok(visited) => visited,
            Err(cause) => {
                (self.failures, self.error) = (self.failures + 1, Some(cause.clone()));
                let alarm = (self.is_failing() && !was_failing)
                    .then_some(Event::RouterFailed { site, cause });
                return alarm.into_iter().collect();
            }
        };
        (self.failures, self.error) = (0, None);
        let mut events = Vec::from_iter(was_failing.then_some(Event::RouterBack { site }));
        if has_changed {
            events.extend(self.note_changes(&outcome.visit.changes));
        }
        events.extend(self.note_reading(interfaces));
        events
    }

    fn note_changes(&mut self, changes: &[CostChange]) -> Vec<Event> {
        let mut events = Vec::new();
        for change in changes {
            let Some(raised) = self.raised.get_mut(&change.interface) else { continue };
            let is_news = raised.possible.len() > 1;
            raised.possible = [change.to].into();
            if change.restores {
                self.raised.remove(&change.interface);
            }
            // The next reading is compared with the last, and this change is no surprise.
            self.found.iter_mut().for_each(|found| drop(found.remove(&change.interface)));
            let site = self.site_id.clone();
            events.extend(is_news.then(|| Event::CostSet { site, change: change.clone() }));
        }
        events
    }

    fn note_reading(&mut self, interfaces: Interfaces) -> Vec<Event> {
        let mut events = Vec::new();
        for name in self.names().into_iter().cloned().collect::<Vec<_>>() {
            match find_interface(&interfaces, &name) {
                Ok(found) => {
                    self.unusable.remove(&name);
                    events.extend(self.note_cost(name, found.cost));
                }
                Err(problem) => events.extend(self.note_missing(name, problem)),
            }
        }
        self.found = Some(interfaces);
        events
    }

    /// A cost that is not the controller's is the operator's own from now on.
    fn note_cost(&mut self, interface: String, cost: u32) -> Option<Event> {
        let was_raised = match self.raised.get(&interface) {
            Some(raised) if raised.possible.contains(&cost) => return None,
            // False if it still had the operator's cost when last read: our first change was never made.
            Some(raised) => {
                self.current(&interface).is_none_or(|last| last.cost != raised.own.cost)
            }
            None if self.current(&interface)?.cost == cost => return None,
            None => false,
        };
        self.raised.remove(&interface);
        self.left_alone.extend(was_raised.then(|| interface.clone()));
        Some(Event::CostChangedByHand { site: self.site_id.clone(), interface, cost, was_raised })
    }

    fn note_missing(&mut self, interface: String, problem: String) -> Option<Event> {
        // BIRD forgets the raised cost of an interface that is away during another change.
        if let Some(raised) = self.raised.get_mut(&interface) {
            raised.possible.insert(raised.own.cost);
        }
        let site = self.site_id.clone();
        self.unusable.insert(interface).then_some(Event::InterfaceUnusable { site, problem })
    }
}
