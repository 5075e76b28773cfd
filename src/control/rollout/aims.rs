//! What happens when a site's position on file changes under its links.
//!
//! A position can be mistyped, but a link that works is aimed right. So an antenna keeps its aim, and
//! is aimed anew only if its link is dead or a mobile site is at one end. That is a move like any
//! other: it needs a plan, has a trial, and reverts.

use std::collections::BTreeSet;

use super::{Rollout, Target};
use crate::control::Event;
use crate::control::safety::SafetyRule;
use crate::model::geo::{Aim, angle_between};
use crate::model::network::LinkIx;

/// Half the width of a narrow millimetre-wave beam. A smaller error is not worth a turn.
const AIM_TOLERANCE_DEG: f64 = 0.4;

fn degrees_apart(one: Aim, other: Aim) -> f64 {
    let elevation = (one.elevation_deg - other.elevation_deg).abs();
    angle_between(one.azimuth_deg, other.azimuth_deg).max(elevation)
}

impl Rollout {
    /// How far a link's antennas are from `aims`, if they can turn and it is enough to matter.
    fn aim_error(&self, link: LinkIx, aims: [Aim; 2]) -> Option<f64> {
        let [a, b] = self.ends(link).map(|end| Some(end.links().get(&link)?.aim));
        let error = degrees_apart(a?, aims[0]).max(degrees_apart(b?, aims[1]));
        (error > AIM_TOLERANCE_DEG && !self.network.links()[link].is_fixed()).then_some(error)
    }

    fn has_mobile_end(&self, link: LinkIx) -> bool {
        self.network.links()[link].ends().iter().any(|&end| self.network.sites()[end].mobile)
    }

    /// Whether the link may be aimed anew even while it works.
    pub(super) fn follows_positions(&self, link: LinkIx) -> bool {
        self.has_mobile_end(link) || !SafetyRule::KeepWorkingAims.is_on()
    }

    /// Whether a link that is in force may take its aim from its sites' positions.
    pub(super) fn may_reaim(&self, link: LinkIx) -> bool {
        self.outages.dead_links.contains(&link)
            || (self.follows_positions(link) && self.up_since.contains_key(&link))
    }

    /// The links of the target that should be aimed as it says, and are not.
    pub(super) fn links_to_reaim(&self, target: &Target) -> Vec<LinkIx> {
        let is_due = |&(&link, &aims): &(&LinkIx, &[Aim; 2])| {
            self.may_reaim(link) && self.aim_error(link, aims).is_some()
        };
        target.aims.iter().filter(is_due).map(|(&link, _)| link).collect()
    }

    /// Tells operators of each working link whose aim disagrees with its sites' positions.
    pub(super) fn watch_aims(&mut self) {
        let error = |link: LinkIx| self.aim_error(link, self.network.links()[link].line.aims);
        let mut disputed = BTreeSet::new();
        let mut events = Vec::new();
        for &link in self.disputed.iter().chain(self.up_since.keys()) {
            let Some(degrees) = error(link).filter(|_| !self.has_mobile_end(link)) else {
                continue;
            };
            if disputed.insert(link) && !self.disputed.contains(&link) {
                events.push(Event::PositionDisputed { link: self.network.name(link), degrees });
            }
        }
        self.disputed = disputed;
        self.events.extend(events);
    }
}
