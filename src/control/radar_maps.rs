//! The latest radar maps, and whether they are fit to plan with.

use std::sync::Arc;
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};

use super::{Event, ManagedNetwork, Refusal};
use crate::weather::radar::{MAPS_USED, RainMap};

/// How far a map's time may be ahead of the clock. One from further ahead would pass for the
/// latest until that time came.
const CLOCK_TOLERANCE: SignedDuration = SignedDuration::from_hours(1);

#[derive(Clone)]
pub struct RadarMaps {
    /// Oldest first.
    maps: Vec<Arc<RainMap>>,
    max_age: Option<Duration>,
    expects_maps: bool,
    /// Since when a first map has been waited for.
    waiting_since: Option<Timestamp>,
    was_stale: bool,
}

impl RadarMaps {
    pub fn new(managed: &ManagedNetwork, maps: Vec<Arc<RainMap>>) -> RadarMaps {
        let mut radar = RadarMaps {
            maps,
            max_age: None,
            expects_maps: false,
            waiting_since: None,
            was_stale: false,
        };
        radar.reconfigure(managed);
        radar
    }

    pub fn reconfigure(&mut self, managed: &ManagedNetwork) {
        self.max_age = managed.settings.max_map_age;
        self.expects_maps = managed.settings.expects_maps;
        let is_floor_plan = managed.network.lat_lons().is_none();
        if is_floor_plan {
            self.maps.clear();
        }
    }

    /// Takes a map, unless it is no news. One for the latest map's time corrects that map.
    pub fn add(&mut self, map: Arc<RainMap>, now: Timestamp) -> Result<(), Refusal> {
        let is_ahead = |map: &RainMap| self.max_age.is_some() && map.time > now + CLOCK_TOLERANCE;
        if is_ahead(&map) {
            let cause = format!("the map is for {}, but the clock says {now:.0}", map.time);
            return Err(Refusal::Invalid(cause));
        }
        let no_news = |why: String| Refusal::Conflict(format!("the map for {} {why}", map.time));
        // A map that was taken while the clock ran ahead must not keep the true ones out.
        if let Some(latest) = self.latest().filter(|latest| !is_ahead(latest)) {
            if latest.time > map.time {
                return Err(no_news(format!("is older than the latest, for {}", latest.time)));
            }
            if are_identical(latest, &map) {
                return Err(no_news("is a duplicate of one that is already stored".into()));
            }
        }
        self.maps.retain(|known| known.time < map.time);
        self.maps.push(map);
        self.maps.drain(..self.maps.len().saturating_sub(MAPS_USED));
        Ok(())
    }

    /// Oldest first.
    pub fn all(&self) -> &[Arc<RainMap>] {
        &self.maps
    }

    pub fn latest(&self) -> Option<&RainMap> {
        self.maps.last().map(Arc::as_ref)
    }

    pub fn is_stale(&self, now: Timestamp) -> bool {
        self.latest().is_some_and(|latest| self.is_too_long_ago(latest.time, now))
    }

    fn is_too_long_ago(&self, time: Timestamp, now: Timestamp) -> bool {
        self.max_age
            .is_some_and(|max_age| now.duration_since(time).as_secs() > max_age.as_secs() as i64)
    }

    /// Whether maps should be coming, and none ever has.
    fn is_missing(&self) -> bool {
        self.expects_maps && self.maps.is_empty()
    }

    /// The maps to plan with, which are none if the latest is stale.
    pub fn usable(&self, now: Timestamp) -> &[Arc<RainMap>] {
        if self.is_stale(now) { &[] } else { &self.maps }
    }

    /// Returns an event when the radar goes stale or never begins, and when it is fresh again.
    pub fn watch_age(&mut self, now: Timestamp) -> Option<Event> {
        self.waiting_since = self.is_missing().then(|| self.waiting_since.unwrap_or(now));
        let is_overdue = self.waiting_since.is_some_and(|since| self.is_too_long_ago(since, now));
        let is_stale = self.is_stale(now) || is_overdue;
        match (std::mem::replace(&mut self.was_stale, is_stale), is_stale) {
            (false, true) => Some(
                self.latest()
                    .map_or(Event::RadarMissing, |map| Event::RadarStale { map_time: map.time }),
            ),
            (true, false) => self.latest().map(|_| Event::RadarFresh),
            _ => None,
        }
    }
}

/// Compares bits, because a cell with no data is NaN, which equals nothing.
fn are_identical(one: &RainMap, other: &RainMap) -> bool {
    let mut cells = one.rates.iter().zip(&other.rates);
    one.time == other.time
        && one.grid == other.grid
        && cells.all(|(one, other)| one.to_bits() == other.to_bits())
}
