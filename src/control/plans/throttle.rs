//! A token bucket. It lets a few changes through at once, and paces a steady stream of them.

use std::time::Duration;

#[derive(Clone, Copy)]
pub struct Throttle {
    burst: u32,
    period: Duration,
    /// When every token that was taken will be back.
    full_at: Duration,
}

impl Throttle {
    /// Holds `burst` tokens, and gains one each `period`.
    pub fn new(burst: u32, period: Duration) -> Throttle {
        Throttle { burst, period, full_at: Duration::ZERO }
    }

    pub fn has_token(&self, now: Duration) -> bool {
        self.full_at + self.period <= now + self.burst * self.period
    }

    pub fn take_token(&mut self, now: Duration) {
        self.full_at = self.full_at.max(now) + self.period;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_steady_stream_gets_the_burst_and_then_one_each_period() {
        let mut throttle = Throttle::new(3, Duration::from_secs(10));
        let passes = |&second: &u64| {
            let now = Duration::from_secs(second);
            throttle.has_token(now).then(|| throttle.take_token(now)).is_some()
        };
        assert_eq!((0..35).filter(passes).collect::<Vec<_>>(), [0, 1, 2, 10, 20, 30]);
    }
}
