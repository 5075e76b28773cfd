//! Notices radios that no longer do what was applied.

use crate::control::protocol::{LinkConfig, LinkReport};
use crate::model::network::Link;

/// Readings in a row that must differ, so that an antenna on its way is left in peace.
const READINGS_BEFORE_REPAIR: u32 = 3;

#[derive(Default)]
pub struct Drift {
    generation: u64,
    differing: u32,
    /// Each repair that does not help doubles that number, for a driver that just reports oddly.
    repairs: u32,
}

impl Drift {
    /// Returns the difference once it is time to apply the configuration again.
    pub fn check(
        &mut self,
        generation: u64,
        wanted: &[LinkConfig],
        seen: &[LinkReport],
    ) -> Option<String> {
        let difference = difference(wanted, seen);
        if difference.is_none() || generation != self.generation {
            *self = Drift { generation, ..Drift::default() };
        }
        self.differing += u32::from(difference.is_some());
        if self.differing < READINGS_BEFORE_REPAIR << self.repairs.min(10) {
            return None;
        }
        (self.differing, self.repairs) = (0, self.repairs + 1);
        difference
    }
}

/// A push names a link only where its pair has several, but a driver may name it anyway.
fn is_about(found: &LinkReport, link: &LinkConfig) -> bool {
    found.peer == link.peer && (link.id.is_none() || found.id == link.id)
}

/// A link that is merely down is no drift: that is what rain does.
fn difference(wanted: &[LinkConfig], seen: &[LinkReport]) -> Option<String> {
    for link in wanted {
        let Some(found) = seen.iter().find(|found| is_about(found, link)) else {
            return Some(format!("no radio points at {:?}", link.peer));
        };
        if found.radio.is_some_and(|radio| radio != link.radio && link.radio != Link::NO_RADIO)
            || found.channel.is_some_and(|channel| channel != link.channel)
        {
            return Some(format!("the link to {:?} is on another radio or channel", link.peer));
        }
        if found.route_cost.is_some_and(|cost| cost != link.route_cost) {
            return Some(format!("the link to {:?} has another routing cost", link.peer));
        }
    }
    let stray =
        seen.iter().find(|found| found.up && wanted.iter().all(|link| !is_about(found, link)));
    stray.map(|found| format!("a link to {:?} is up, which is not wanted", found.peer))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn repairs_that_do_not_help_grow_rarer() {
        let stray = [LinkReport { peer: "b".into(), up: true, ..LinkReport::default() }];
        let mut drift = Drift::default();
        let repairs: Vec<u32> =
            (1..=25).filter(|_| drift.check(1, &[], &stray).is_some()).collect();
        assert_eq!(repairs, [3, 3 + 6, 3 + 6 + 12]);
        assert!((0..25).all(|_| drift.check(1, &[], &[]).is_none()));
    }
}
