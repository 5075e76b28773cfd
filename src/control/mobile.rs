//! The positions that mobile sites report.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Result, ensure};

use crate::model::geo::{Position, Sightline};
use crate::model::network::Site;
use crate::model::units::{Metres, ensure_within};

/// Satellite positions wander by less than this.
const MIN_MOVE: Metres = Metres(25.0);

/// Each new position rebuilds the network, so those of this time are gathered into one edit.
const GATHER_FOR: Duration = Duration::from_secs(2);

/// How long a position may wait for antennas that are turning.
const MAX_WAIT: Duration = Duration::from_secs(60);

#[derive(Clone, Default)]
pub struct MobileSites {
    positions: BTreeMap<String, Position>,
    waiting_since: Duration,
}

/// Refuses a position that a mobile site cannot have. Other sites' positions are ignored.
pub fn check_position(site: &Site, position: Position) -> Result<()> {
    if !site.mobile {
        return Ok(());
    }
    match position {
        Position::Map(at) => {
            ensure_within("lat", at.lat, -90.0..=90.0)?;
            ensure_within("lon", at.lon, -180.0..=180.0)?;
        }
        Position::Floor { x_m, y_m } => {
            ensure_within("x_m", x_m, Site::FLOOR_M)?;
            ensure_within("y_m", y_m, Site::FLOOR_M)?;
        }
    }
    ensure!(
        site.position.lat_lon().is_some() == position.lat_lon().is_some(),
        "the position is not of the kind that the sites have"
    );
    Ok(())
}

impl MobileSites {
    pub fn note(&mut self, site: &Site, position: Position, now: Duration) {
        let distance = || Sightline::between(site.position, position, Metres(0.0)).ground;
        if site.mobile && check_position(site, position).is_ok() && distance() >= MIN_MOVE {
            if self.positions.is_empty() {
                self.waiting_since = now;
            }
            self.positions.insert(site.id.clone(), position);
        }
    }

    /// The new positions, once it is time for them: between the moves of a rollout if possible.
    pub fn take_due(&mut self, now: Duration, is_moving: bool) -> Option<Vec<(String, Position)>> {
        let wait = if is_moving { MAX_WAIT } else { GATHER_FOR };
        let is_due = !self.positions.is_empty() && now >= self.waiting_since + wait;
        is_due.then(|| std::mem::take(&mut self.positions).into_iter().collect())
    }
}
