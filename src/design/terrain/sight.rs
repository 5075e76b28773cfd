//! How well the beam between two antennas clears the surface (ITU-R P.530, section 2.2).
//!
//! A place on a path is `t`, from 0 at the first antenna to 1 at the second.

mod search;
mod worst;

use std::ops::Range;

use serde::Serialize;
use utoipa::ToSchema;

use super::Terrain;
use crate::model::geo::{EFFECTIVE_EARTH_RADIUS_M, LatLon, Position, Sightline};
use crate::model::network::Site;
use crate::model::units::Metres;
use worst::{Worst, within};

/// A path loses nothing to diffraction if this share of its first Fresnel zone is free.
pub const CLEAR_SHARE: f64 = 0.6;

const SPEED_OF_LIGHT_M_S: f64 = 299_792_458.0;

/// However short a path is, the middle of it is judged.
const MAX_SKIPPED_SHARE: f64 = 0.49;

#[derive(Clone, Copy, Debug)]
pub struct Antenna {
    pub at: LatLon,
    pub altitude: Metres,
    pub surface: Metres,
}

/// Single precision halves the memory of a survey with millions of pairs.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, ToSchema)]
pub struct Clearance {
    /// The least height of the beam's axis above the surface. It is negative below it.
    pub clearance_m: f32,
    /// The least such height as a share of the first Fresnel zone's radius.
    pub fresnel_share: f32,
    /// How far from `a` that share is found.
    pub tightest_at_km: f32,
    pub clear: bool,
    /// Only a blocked path has this.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub raise_m: Option<Raise>,
}

/// Three ways to clear a path, in metres of further mast.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, ToSchema)]
pub struct Raise {
    /// At `a` alone.
    pub a: f32,
    /// At `b` alone.
    pub b: f32,
    /// At each end.
    pub both: f32,
}

pub struct Beam {
    pub ends: [Antenna; 2],
    pub length_m: f64,
    azimuth_deg: f64,
    wavelength_m: f64,
    /// The `t` at which the axis is nearest to sea level. It may lie beyond an end.
    lowest_at: f64,
}

impl Beam {
    pub fn new(ends: [Antenna; 2], frequency_ghz: f64) -> Beam {
        let [a, b] = ends;
        let line = Sightline::between(Position::Map(a.at), Position::Map(b.at), Metres(0.0));
        // Antennas that share a position count as a metre apart.
        let length_m = line.ground.0.max(1.0);
        let rise_m = b.altitude.0 - a.altitude.0;
        Beam {
            ends,
            length_m,
            azimuth_deg: line.aims[0].azimuth_deg,
            wavelength_m: SPEED_OF_LIGHT_M_S / (frequency_ghz * 1e9),
            lowest_at: 0.5 - rise_m * EFFECTIVE_EARTH_RADIUS_M / (length_m * length_m),
        }
    }

    /// The point of the geodesic under the beam.
    pub fn position(&self, t: f64) -> LatLon {
        self.ends[0].at.travel(self.azimuth_deg, Metres(t * self.length_m))
    }

    /// How far the earth stands above the chord between the two ends.
    pub fn earth_bulge_m(&self, t: f64) -> f64 {
        t * (1.0 - t) * self.length_m * self.length_m * (0.5 / EFFECTIVE_EARTH_RADIUS_M)
    }

    /// The height of the axis above that chord.
    pub fn axis_m(&self, t: f64) -> f64 {
        let [a, b] = self.ends.each_ref().map(|end| end.altitude.0);
        a + t * (b - a)
    }

    pub fn fresnel_radius_m(&self, t: f64) -> f64 {
        (self.wavelength_m * self.length_m * t * (1.0 - t)).sqrt()
    }

    fn gap_m(&self, t: f64, surface_m: f64) -> f64 {
        self.axis_m(t) - self.earth_bulge_m(t) - surface_m
    }

    /// The least gap along a stretch of ground that is nowhere higher than `peak_m`.
    fn least_gap_m(&self, stretch: &Range<f64>, peak_m: f64) -> f64 {
        self.gap_m(within(self.lowest_at, stretch), peak_m)
    }

    /// The path without a cell at each end, in which a model cannot tell the antenna's own roof from
    /// an obstacle.
    fn judged(&self, cell_diagonal: Metres) -> Range<f64> {
        let skipped = (cell_diagonal.0 / self.length_m).min(MAX_SKIPPED_SHARE);
        skipped..1.0 - skipped
    }
}

impl Terrain {
    /// `None` if the path crosses ground of which no file has data.
    pub(super) fn clearance_of(&self, beam: &Beam) -> Option<Clearance> {
        let mut worst = Worst::NOTHING;
        let mut unseen = vec![Range { start: 0.0, end: 1.0 }];
        for mosaic in &self.mosaics {
            unseen = search::search(mosaic, beam, &unseen, &mut worst);
            if unseen.is_empty() {
                return Some(worst.clearance(beam));
            }
        }
        None
    }

    /// A path of which nothing is known is not clear.
    pub fn is_clear(&self, ends: [&Site; 2], frequency_ghz: f64) -> bool {
        self.clearance(ends, frequency_ghz).is_some_and(|clearance| clearance.clear)
    }

    /// `None` also if the terrain has no data at one of the sites.
    pub fn clearance(&self, [a, b]: [&Site; 2], frequency_ghz: f64) -> Option<Clearance> {
        self.clearance_of(&Beam::new([self.antenna(a)?, self.antenna(b)?], frequency_ghz))
    }
}
