//! Warns from measured signal levels alone that a link may fade out within minutes.
//!
//! A fixed threshold is late for a sudden fade, and raises an alarm for every slow, shallow one.
//! This alarm also counts how fast the fade grows, and how hard it rains on other links nearby.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use super::trend::{FadeTrend, MIN_FADE, Measurement};
use crate::model::geo::{Point, distance};
use crate::model::network::{LinkIx, Network, Renumbering};
use crate::model::units::Db;

// These three were fitted to two days of measured links; docs/forecast.md has the method.
const RISE_WEIGHT: f64 = 1.0;
const NEIGHBOUR_WEIGHT: f64 = 0.33;
/// As a share of the link's margin in dry weather.
const ALARM_AT: f64 = 0.735;

/// Links whose middles are this close are taken to be under the same storm.
const NEIGHBOURHOOD_M: f64 = 20_000.0;

/// A radio may fail sooner than its profile says, so a fade this deep is taken for the cause.
const RAIN_FADE: Db = Db(8.0);

const RISE_OVER: Duration = Duration::from_secs(60);

/// The past fade is kept at this spacing, however often the link reports.
const HISTORY_STEP: Duration = Duration::from_secs(20);
/// A link that fades out sends no levels. If it returns within this time, its fade is the same one.
const LONGEST_FADE: Duration = Duration::from_secs(3600);

#[derive(Clone)]
struct WatchedLink {
    trend: FadeTrend,
    dry_margin: Db,
    /// Oldest first. The first is the latest that is at least [`RISE_OVER`] old, if any is.
    history: VecDeque<(Duration, Db)>,
    is_raised: bool,
    is_silent: bool,
}

impl WatchedLink {
    fn share_of_margin(&self, fade: Db) -> f64 {
        fade.0 / self.dry_margin.0
    }

    /// The part of the alarm's score that comes from the link's own readings.
    fn own_score(&self) -> f64 {
        let fade = self.trend.fade();
        let rise = self.history.front().map_or(0.0, |&(_, before)| (fade - before).0.max(0.0));
        self.share_of_margin(fade + Db(RISE_WEIGHT * rise))
    }
}

/// An alarm that has just been raised.
pub struct Alarm {
    pub link: LinkIx,
    pub fade: Db,
    pub dry_margin: Db,
}

#[derive(Clone, Default)]
pub struct FadeAlarms {
    links: BTreeMap<LinkIx, WatchedLink>,
}

impl FadeAlarms {
    pub fn reconfigure(&mut self, renumbering: &Renumbering) {
        self.links = renumbering.link_map(&self.links);
    }

    pub fn measure(&mut self, link: LinkIx, measurement: Measurement, now: Duration) {
        let Measurement { fade, dry_margin } = measurement;
        let watched = self.links.entry(link).or_insert_with(|| WatchedLink {
            trend: FadeTrend::new(fade, now),
            dry_margin,
            history: VecDeque::new(),
            is_raised: false,
            is_silent: false,
        });
        watched.trend.add(fade, now);
        watched.dry_margin = dry_margin;
        // One fade raises one alarm, which lasts until the fade is over.
        watched.is_raised &= watched.trend.fade() >= MIN_FADE;

        let history = &mut watched.history;
        while history.get(1).is_some_and(|&(time, _)| time + RISE_OVER <= now) {
            history.pop_front();
        }
        if history.back().is_none_or(|&(time, _)| time + HISTORY_STEP <= now) {
            history.push_back((now, watched.trend.fade()));
        }
    }

    pub fn is_raised(&self, link: LinkIx) -> bool {
        self.links.get(&link).is_some_and(|watched| watched.is_raised && !watched.is_silent)
    }

    /// Whether the link's last levels show rain, so that rain explains it if the link is down.
    pub fn shows_rain(&self, link: LinkIx) -> bool {
        self.is_raised(link)
            || self.links.get(&link).is_some_and(|watched| watched.trend.fade() >= RAIN_FADE)
    }

    /// Returns the new alarms. A link that has sent no level for `lifetime` no longer counts.
    pub fn update(&mut self, network: &Network, lifetime: Duration, now: Duration) -> Vec<Alarm> {
        self.links.retain(|_, watched| {
            let silence = now.saturating_sub(watched.trend.updated_at());
            watched.is_silent = silence > lifetime;
            !watched.is_silent || (watched.is_raised && silence < LONGEST_FADE)
        });
        let fading = self.fading_links(network);
        let mut alarms = Vec::new();
        for &(link, middle, _) in &fading {
            let Some(watched) = self.links.get_mut(&link).filter(|one| !one.is_raised) else {
                continue;
            };
            let lacking = ALARM_AT - watched.own_score();
            let mut wet_enough =
                fading.iter().take_while(|other| NEIGHBOUR_WEIGHT * other.2 >= lacking);
            let is_neighbour = |&(other, at, _): &(LinkIx, Point, f64)| {
                other != link && distance(middle, at) < NEIGHBOURHOOD_M
            };
            watched.is_raised = lacking <= 0.0 || wet_enough.any(is_neighbour);
            if watched.is_raised {
                alarms.push(Alarm {
                    link,
                    fade: watched.trend.fade(),
                    dry_margin: watched.dry_margin,
                });
            }
        }
        alarms
    }

    /// Each with its middle and the share of its margin that it has lost, the wettest first.
    fn fading_links(&self, network: &Network) -> Vec<(LinkIx, Point, f64)> {
        let describe = |(&link, watched): (&LinkIx, &WatchedLink)| {
            let [from, to] = network.segment(link);
            let middle = [0, 1].map(|axis| (from[axis] + to[axis]) / 2.0);
            (link, middle, watched.share_of_margin(watched.trend.fade()).min(1.0))
        };
        let heard = self.links.iter().filter(|(_, watched)| !watched.is_silent);
        let fading = heard.filter(|(_, watched)| watched.trend.fade() >= MIN_FADE);
        let mut fading: Vec<_> = fading.map(describe).collect();
        fading.sort_by(|one, other| other.2.total_cmp(&one.2));
        fading
    }
}

#[cfg(test)]
mod tests;
