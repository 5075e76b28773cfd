//! Joins what a polled radio says of its link with what an agent or the link state says of it.
//!
//! They may well disagree: a radio that has failed over to its backup is down, while OSPF still has
//! the neighbour. Taken in turn, their reports would make the link flap.

use std::collections::BTreeMap;
use std::time::Duration;

use super::health::LinkObservation;
use crate::model::network::{LinkIx, Renumbering};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Source {
    Radio,
    Other,
}

#[derive(Clone, Copy, Default)]
struct LastObservations {
    radio: Option<LinkObservation>,
    other: Option<LinkObservation>,
}

#[derive(Clone, Default)]
pub struct PolledEnds(BTreeMap<LinkIx, [LastObservations; 2]>);

impl PolledEnds {
    pub fn reconfigure(&mut self, renumbering: &Renumbering) {
        self.0 = renumbering.link_map(&self.0);
    }

    /// The link is up if both sources say so. Its level is the radio's, if that gives one.
    pub fn merge(
        &mut self,
        (link, side): (LinkIx, usize),
        source: Source,
        new: LinkObservation,
        lifetime: Duration,
    ) -> LinkObservation {
        let last = &mut self.0.entry(link).or_default()[side];
        match source {
            Source::Radio => last.radio = Some(new),
            Source::Other => last.other = Some(new),
        }
        let is_fresh =
            |it: &LinkObservation| new.time.duration_since(it.time).unsigned_abs() <= lifetime;
        let fresh = [last.other, last.radio].map(|it| it.filter(is_fresh));
        let merged = match fresh.into_iter().flatten().find(|it| !it.is_up()) {
            Some(not_up) => not_up,
            None => LinkObservation { rssi: fresh.iter().rev().find_map(|it| (*it)?.rssi), ..new },
        };
        LinkObservation { time: new.time, ..merged }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::units::Dbm;
    use crate::testing::at;

    #[test]
    fn a_link_is_down_while_either_source_says_so_and_keeps_the_level_of_its_radio() {
        let mut ends = PolledEnds::default();
        let mut hear = |second, source, up, rssi: Option<f64>| {
            let new = LinkObservation::new(at(second), up, rssi.map(Dbm));
            let merged = ends.merge((LinkIx::new(0), 0), source, new, Duration::from_secs(120));
            (merged.is_up(), merged.rssi.map(|rssi| rssi.0))
        };
        assert_eq!(hear(0, Source::Radio, true, Some(-50.0)), (true, Some(-50.0)));
        assert_eq!(hear(1, Source::Other, true, None), (true, Some(-50.0)));
        assert_eq!(hear(2, Source::Radio, false, None), (false, None));
        assert_eq!(hear(3, Source::Other, true, None), (false, None));
        assert_eq!(hear(200, Source::Other, true, None), (true, None));
    }
}
