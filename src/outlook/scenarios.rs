//! Ways in which the forecast may be wrong, as a set that fits one machine word.
//!
//! Every link is tried in the same 64 scenarios: the rain in 16 places at 4 strengths. A path
//! survives in the intersection of its links' sets and a site in the union of its paths' sets,
//! so two paths through one rain cell are seen to fail together.

use std::ops::{BitAnd, BitOr};

use crate::units::Metres;

const PLACES: usize = 16;

/// Radar commonly misjudges a rate by half or by double.
const STRENGTHS: [f64; 4] = [1.0, 0.7, 1.4, 2.0];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Scenarios(u64);

impl Scenarios {
    pub const NONE: Scenarios = Scenarios(0);
    pub const ALL: Scenarios = Scenarios(u64::MAX);

    pub fn all_if(condition: bool) -> Scenarios {
        if condition { Scenarios::ALL } else { Scenarios::NONE }
    }

    /// `rain` gives the rain in each of the places of [`shifts`].
    pub fn those_where<R>(
        rain: impl Fn(usize) -> R,
        survives: impl Fn(&R, f64) -> bool,
    ) -> Scenarios {
        let mut bits = 0;
        for place in 0..PLACES {
            let rain = rain(place);
            for (level, &strength) in STRENGTHS.iter().enumerate() {
                bits |= u64::from(survives(&rain, strength)) << (place * STRENGTHS.len() + level);
            }
        }
        Scenarios(bits)
    }

    /// Whether the forecast itself is among them.
    pub fn includes_expected(self) -> bool {
        self.0 & 1 == 1
    }

    /// How many scenarios are not in the set.
    pub fn missing(self) -> u32 {
        self.0.count_zeros()
    }
}

impl BitAnd for Scenarios {
    type Output = Scenarios;
    fn bitand(self, other: Scenarios) -> Scenarios {
        Scenarios(self.0 & other.0)
    }
}

impl BitOr for Scenarios {
    type Output = Scenarios;
    fn bitor(self, other: Scenarios) -> Scenarios {
        Scenarios(self.0 | other.0)
    }
}

/// Displacements in metres that fill a disc evenly (a sunflower spiral), the first being none.
pub(super) fn shifts(radius: Metres) -> impl Iterator<Item = [f64; 2]> {
    const GOLDEN_ANGLE: f64 = 2.399_963_229_728_653;
    (0..PLACES).map(move |place| {
        let distance = radius.0 * (place as f64 / (PLACES - 1) as f64).sqrt();
        let (sin, cos) = (place as f64 * GOLDEN_ANGLE).sin_cos();
        [distance * cos, distance * sin]
    })
}
