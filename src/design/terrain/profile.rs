//! A path seen from the side, for drawing.

use serde::Serialize;
use utoipa::ToSchema;

use super::sight::Beam;
use super::{Clearance, Terrain};
use crate::model::network::Site;
use crate::model::units::round;

const STEPS: u32 = 280;

/// Each point shows the highest of up to this many samples around it, so that a narrow tower stays
/// in the picture.
const MAX_SAMPLES_A_STEP: f64 = 64.0;

#[derive(Serialize, ToSchema)]
pub struct PathProfile {
    frequency_ghz: f64,
    /// Null if the path crosses missing data.
    clearance: Option<Clearance>,
    /// Evenly spaced from `a` to `b`.
    points: Vec<ProfilePoint>,
}

#[derive(Serialize, ToSchema)]
struct ProfilePoint {
    distance_km: f64,
    /// Above sea level. Null where there is no data.
    surface_m: Option<f64>,
    /// Add this to the surface to draw it under a straight beam.
    earth_bulge_m: f64,
    beam_m: f64,
    /// The radius of the first Fresnel zone.
    fresnel_m: f64,
}

impl Terrain {
    /// `None` if the terrain has no data at one of the sites.
    pub fn profile(&self, [a, b]: [&Site; 2], frequency_ghz: f64) -> Option<PathProfile> {
        let beam = Beam::new([self.antenna(a)?, self.antenna(b)?], frequency_ghz);
        let point = |step: u32| {
            let t = f64::from(step) / f64::from(STEPS);
            ProfilePoint {
                distance_km: round(t * beam.length_m / 1000.0, 4),
                surface_m: self.highest_around(&beam, t).map(|metres| round(metres, 2)),
                earth_bulge_m: round(beam.earth_bulge_m(t), 2),
                beam_m: round(beam.axis_m(t), 2),
                fresnel_m: round(beam.fresnel_radius_m(t), 2),
            }
        };
        let points = (0..=STEPS).map(point).collect();
        Some(PathProfile { frequency_ghz, clearance: self.clearance_of(&beam), points })
    }

    fn highest_around(&self, beam: &Beam, t: f64) -> Option<f64> {
        let step_m = beam.length_m / f64::from(STEPS);
        let half_cell_m = self.mosaics.first()?.cell_diagonal.0 / 2.0;
        let samples = (step_m / half_cell_m).ceil().clamp(1.0, MAX_SAMPLES_A_STEP) as u32;
        (0..samples).try_fold(f64::NEG_INFINITY, |highest, sample| {
            let steps_away = (f64::from(sample) + 0.5) / f64::from(samples) - 0.5;
            let at = beam.position((t + steps_away / f64::from(STEPS)).clamp(0.0, 1.0));
            Some(highest.max(self.surface_at(at)?.0))
        })
    }
}
