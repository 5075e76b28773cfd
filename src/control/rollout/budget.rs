//! The operator's budget of antenna turns.

use std::collections::VecDeque;
use std::time::Duration;

const HOUR: Duration = Duration::from_secs(3600);

/// The turns of the last hour.
#[derive(Clone, Debug, Default)]
pub struct RecentTurns(VecDeque<Duration>);

impl RecentTurns {
    pub fn add(&mut self, count: usize, now: Duration) {
        self.0.drain(..self.0.len() - self.count(now));
        self.0.extend(std::iter::repeat_n(now, count));
    }

    pub fn count(&self, now: Duration) -> usize {
        self.0.len() - self.0.partition_point(|&turned| turned + HOUR <= now)
    }
}
