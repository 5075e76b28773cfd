//! The `[rollout]` settings.

use std::time::Duration;

use anyhow::Result;
use serde::Deserialize;

use crate::model::units::ensure_within;

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// The longest that an antenna needs to turn and find its peer.
    pub turn_s: f64,
    /// What routing needs to follow a new cost or a new link.
    pub settle_s: f64,
    /// The longest that a site may take to answer.
    pub answer_s: f64,
    /// How long a link that failed is first left alone.
    pub back_off_s: f64,
}

impl Default for Settings {
    fn default() -> Settings {
        Settings { turn_s: 20.0, settle_s: 5.0, answer_s: 15.0, back_off_s: 60.0 }
    }
}

impl Settings {
    pub fn validate(&self) -> Result<()> {
        ensure_within("turn_s", self.turn_s, 0.0..=3600.0)?;
        ensure_within("settle_s", self.settle_s, 0.0..=3600.0)?;
        ensure_within("answer_s", self.answer_s, 0.1..=3600.0)?;
        ensure_within("back_off_s", self.back_off_s, 0.1..=3600.0)
    }

    pub fn settle(&self) -> Duration {
        Duration::from_secs_f64(self.settle_s)
    }

    pub fn answer(&self) -> Duration {
        Duration::from_secs_f64(self.answer_s)
    }

    /// From the order to turn until a link must have been reported up.
    pub fn trial(&self) -> Duration {
        Duration::from_secs_f64(self.turn_s + self.answer_s)
    }

    /// When an agent gives up on hearing the verdict: after the trial, and two tries to deliver it.
    pub fn revert_after(&self) -> Duration {
        self.trial() + 2 * self.answer()
    }

    /// Doubles with each failure, up to 256 times the first wait: about four hours by default.
    pub fn back_off(&self, failures: u32) -> Duration {
        Duration::from_secs_f64(self.back_off_s) * (1 << failures.saturating_sub(1).min(8))
    }
}
