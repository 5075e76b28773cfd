//! The worst obstacles that a search has found on a path, and what would be worse.

use std::ops::Range;

use super::{Beam, CLEAR_SHARE, Clearance, Raise};
use crate::model::units::round;

/// How far a figure may be from the exact one. Without it, a search over rough and level ground
/// would visit every cell for the sake of centimetres.
fn tolerance(figure: f64) -> f64 {
    0.02 + 0.02 * figure.abs()
}

// These spare the search the standard functions' care for NaN.
fn smaller(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

fn larger(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

pub fn within(t: f64, stretch: &Range<f64>) -> f64 {
    smaller(larger(t, stretch.start), stretch.end)
}

#[derive(Clone, Copy)]
struct Figures {
    gap_m: f64,
    share: f64,
    /// At the first end, at the second, and at both.
    raises_m: [f64; 3],
}

pub struct Worst {
    found: Figures,
    /// The same, made worse by the tolerance.
    to_beat: Figures,
    share_at: f64,
}

impl Worst {
    pub const NOTHING: Worst = {
        let nothing = Figures { gap_m: 1e9, share: 1e9, raises_m: [0.0; 3] };
        Worst { found: nothing, to_beat: nothing, share_at: 0.0 }
    };

    pub fn note(&mut self, beam: &Beam, t: f64, surface_m: f64) {
        let (gap_m, radius_m) = (beam.gap_m(t, surface_m), beam.fresnel_radius_m(t));
        let found = &mut self.found;
        found.gap_m = smaller(found.gap_m, gap_m);
        if gap_m < found.share * radius_m {
            (found.share, self.share_at) = (gap_m / radius_m, t);
        }
        // Raising one end lifts the beam at `t` by only part as much.
        let shortfall_m = CLEAR_SHARE * radius_m - gap_m;
        for (raise_m, leverage) in found.raises_m.iter_mut().zip([1.0 - t, t, 1.0]) {
            *raise_m = larger(*raise_m, shortfall_m / leverage);
        }
        self.to_beat = Figures {
            gap_m: found.gap_m - tolerance(found.gap_m),
            share: found.share - tolerance(found.share),
            raises_m: found.raises_m.map(|metres| metres + tolerance(metres)),
        };
    }

    /// The gap below which a stretch could hold something that is worse by more than the tolerance,
    /// or that turns a clear path into a blocked one.
    #[inline]
    pub fn gap_to_beat_m(&self, beam: &Beam, stretch: &Range<f64>) -> f64 {
        let Figures { gap_m, share, raises_m: [at_a, at_b, at_both] } = self.to_beat;
        let widest_m = beam.fresnel_radius_m(within(0.5, stretch));
        if self.is_clear() {
            return larger(gap_m, larger(share, CLEAR_SHARE) * widest_m);
        }
        let Range { start, end } = *stretch;
        let narrowest_m = beam.fresnel_radius_m(smaller(start, 1.0 - end));
        let by_share = larger(share * narrowest_m, share * widest_m);
        let least_lift_m = smaller(smaller(at_a * (1.0 - end), at_b * start), at_both);
        larger(larger(gap_m, by_share), CLEAR_SHARE * widest_m - least_lift_m)
    }

    fn is_clear(&self) -> bool {
        self.found.share >= CLEAR_SHARE
    }

    /// The raises include the tolerance, so that they also clear what the search has passed over.
    pub fn clearance(&self, beam: &Beam) -> Clearance {
        let [a, b, both] =
            self.to_beat.raises_m.map(|metres| ((metres * 10.0).ceil() / 10.0) as f32);
        Clearance {
            clearance_m: round(self.found.gap_m, 2) as f32,
            fresnel_share: round(self.found.share, 2) as f32,
            tightest_at_km: round(self.share_at * beam.length_m / 1000.0, 3) as f32,
            clear: self.is_clear(),
            raise_m: (!self.is_clear()).then_some(Raise { a, b, both }),
        }
    }
}
