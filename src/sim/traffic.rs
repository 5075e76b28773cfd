//! The messages on their way between the core node and the sites.

use std::collections::BTreeMap;
use std::time::Duration;

use fastrand::Rng;

/// A late message takes up to this long, which is longer than its sender waits.
const MAX_DELAY_S: u64 = 8;

/// The chance of each fate, for every message.
#[derive(Clone, Copy, Debug, Default)]
pub struct Hazards {
    pub lost: f64,
    pub late: f64,
    pub doubled: f64,
}

pub struct Traffic<T> {
    pub hazards: Hazards,
    rng: Rng,
    /// By time of arrival, and then in the order of sending.
    under_way: BTreeMap<(Duration, u64), T>,
    sent: u64,
}

impl<T: Clone> Traffic<T> {
    pub fn new(seed: u64) -> Traffic<T> {
        Traffic {
            hazards: Hazards::default(),
            rng: Rng::with_seed(seed),
            under_way: BTreeMap::new(),
            sent: 0,
        }
    }

    pub fn send(&mut self, message: T, now: Duration) {
        if self.happens(self.hazards.doubled) {
            self.send_once(message.clone(), now);
        }
        self.send_once(message, now);
    }

    fn send_once(&mut self, message: T, now: Duration) {
        let delay_s =
            if self.happens(self.hazards.late) { self.rng.u64(1..=MAX_DELAY_S) } else { 0 };
        if !self.happens(self.hazards.lost) {
            self.sent += 1;
            self.under_way.insert((now + Duration::from_secs(delay_s), self.sent), message);
        }
    }

    fn happens(&mut self, chance: f64) -> bool {
        self.rng.f64() < chance
    }

    /// The next message that has arrived by `now`.
    pub fn receive(&mut self, now: Duration) -> Option<T> {
        let first = self.under_way.first_entry().filter(|first| first.key().0 <= now)?;
        Some(first.remove())
    }
}
