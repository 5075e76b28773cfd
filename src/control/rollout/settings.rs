//! The `[rollout]` settings, and the timers that follow from them.

use std::time::Duration;

use anyhow::Result;
use serde::Deserialize;

use crate::model::units::ensure_within;

/// A back-off doubles this many times: to 256 times the first, or about four hours by default.
const MAX_DOUBLINGS: u32 = 8;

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
    /// How long a link must stay down before antennas move because of it.
    pub hold_down_s: f64,
    /// How many antennas may turn in any hour, in the whole mesh.
    pub max_turns_an_hour: Option<u32>,
}

impl Default for Settings {
    fn default() -> Settings {
        // The hold-down outlasts the time between two reports, so a second report decides.
        Settings {
            turn_s: 20.0,
            settle_s: 5.0,
            answer_s: 15.0,
            back_off_s: 60.0,
            hold_down_s: 15.0,
            max_turns_an_hour: None,
        }
    }
}

impl Settings {
    pub fn validate(&self) -> Result<()> {
        ensure_within("turn_s", self.turn_s, 0.0..=3600.0)?;
        ensure_within("settle_s", self.settle_s, 0.0..=3600.0)?;
        ensure_within("answer_s", self.answer_s, 0.1..=3600.0)?;
        ensure_within("back_off_s", self.back_off_s, 0.1..=3600.0)?;
        ensure_within("hold_down_s", self.hold_down_s, 0.0..=3600.0)
    }

    pub fn settle(&self) -> Duration {
        Duration::from_secs_f64(self.settle_s)
    }

    pub fn answer(&self) -> Duration {
        Duration::from_secs_f64(self.answer_s)
    }

    pub fn hold_down(&self) -> Duration {
        Duration::from_secs_f64(self.hold_down_s)
    }

    /// From the push that turns the antennas until a link must have been reported up.
    pub fn trial(&self) -> Duration {
        Duration::from_secs_f64(self.turn_s + self.answer_s)
    }

    /// When an agent gives up on a confirmation: after the trial, and two tries to deliver it.
    pub fn revert_after(&self) -> Duration {
        self.trial() + 2 * self.answer()
    }

    /// How old a report may be and still justify dropping a link. A site that is asked for a new
    /// one at half this age has its full time to answer.
    pub fn max_evidence_age(&self) -> Duration {
        2 * self.answer()
    }

    /// How long a site must be down before its neighbours' radios may serve other links. By
    /// default that is 150 s, which is enough for a reboot.
    pub fn release_after(&self) -> Duration {
        10 * self.answer()
    }

    /// How long a link is left alone after this many failures in a row.
    pub fn back_off(&self, failures: u32) -> Duration {
        let doublings = failures.saturating_sub(1).min(MAX_DOUBLINGS);
        Duration::from_secs_f64(self.back_off_s) * (1 << doublings)
    }
}
