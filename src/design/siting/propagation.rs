//! The log-normal model: how strong a signal is between any two points.

use super::calibration::Obstacles;
use super::coverage::Bounds;
use super::shadowing::Shadowing;
use crate::model::geo::{Point, distance};
use crate::model::radio::Profile;
use crate::model::units::{Db, Dbm, Metres};

#[derive(Clone, Debug)]
pub struct Propagation {
    /// The level one metre from a station.
    pub at_one_metre: Dbm,
    pub exponent: f64,
    /// The weakest signal that still serves.
    pub needed: Dbm,
    /// What a signal must have above that to count as redundant.
    pub margin: Db,
    profile: Profile,
    pub(super) shadowing: Option<Shadowing>,
    pub(super) obstacles: Option<Obstacles>,
}

/// A point with its own part of the shadowing, as the factor by which that stretches a range.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Spot {
    pub at: Point,
    pub stretch: f64,
}

impl Propagation {
    /// Agrees with the profile's own model at its range with the margin, and at a third of that.
    pub fn of(profile: &Profile, margin: Db) -> Propagation {
        let level = |metres: f64| profile.clear_rssi(profile, Metres(metres));
        let needed = profile.sensitivity();
        let mut range = 3.0;
        while range < 1e6 && level(range) > needed + margin {
            range *= 1.01;
        }
        let exponent = (level(range / 3.0) - level(range)).0 / (10.0 * 3f64.log10());
        let at_one_metre = level(range) + Db(10.0 * exponent * range.log10());
        Propagation {
            at_one_metre,
            exponent,
            needed,
            margin,
            profile: profile.clone(),
            shadowing: None,
            obstacles: None,
        }
    }

    /// The radio that it is for.
    pub fn profile(&self) -> &Profile {
        &self.profile
    }

    /// Adds generated shadowing, for trying a design against an uneven building.
    pub fn shadowed(self, sigma: Db, bounds: Bounds, seed: u64) -> Propagation {
        let shadowing =
            (sigma.0 > 0.0).then(|| Shadowing::new(sigma, bounds, 0.75 * self.range(), seed));
        Propagation { shadowing, ..self }
    }

    /// The factor by which a loss shortens a range.
    pub(super) fn stretch(&self, loss: Db) -> f64 {
        (-loss.0 * std::f64::consts::LN_10 / (10.0 * self.exponent)).exp()
    }

    /// How far a signal keeps its margin in the open.
    pub fn range(&self) -> f64 {
        self.stretch(self.needed + self.margin - self.at_one_metre)
    }

    pub(super) fn spot(&self, at: Point) -> Spot {
        Spot {
            at,
            stretch: self.shadowing.as_ref().map_or(1.0, |field| self.stretch(field.at(at))),
        }
    }

    pub(super) fn in_the_open(&self, metres: f64) -> Dbm {
        self.at_one_metre - Db(10.0 * self.exponent * metres.max(0.1).log10())
    }

    /// The level if the two were `pad` further apart. Shadowing builds up along a path, and is whole at the range.
    pub(super) fn level(&self, a: Spot, b: Spot, pad: f64) -> Dbm {
        let blocked = self.obstacles.as_ref().map_or(Db(0.0), |field| field.along(a.at, b.at));
        let (length, stretch) = (distance(a.at, b.at) + pad, a.stretch * b.stretch);
        let stretch =
            if stretch == 1.0 { 1.0 } else { stretch.powf((length / self.range()).min(1.0)) };
        self.in_the_open(length / stretch) - blocked
    }

    pub(super) fn hearing(&self) -> Hearing<'_> {
        Hearing { model: self, range: self.range() }
    }
}

/// Answers whether [`Propagation::level`] keeps the margin, mostly without a logarithm.
#[derive(Clone, Copy)]
pub struct Hearing<'a> {
    pub model: &'a Propagation,
    pub range: f64,
}

impl Hearing<'_> {
    #[inline]
    pub fn hears(&self, a: Spot, b: Spot, pad: f64) -> bool {
        let stretch = a.stretch * b.stretch;
        let (dx, dy) = (a.at[0] - b.at[0], a.at[1] - b.at[1]);
        let (square, furthest) = (dx * dx + dy * dy, self.range * stretch.max(1.0) - pad);
        // Obstacles only ever take away.
        if furthest <= 0.0 || square > furthest * furthest {
            return false;
        }
        if self.model.obstacles.is_some() {
            return self.model.level(a, b, pad) >= self.model.needed + self.model.margin;
        }
        let share = (square.sqrt() + pad) / self.range;
        share <= stretch || share.ln() <= share * stretch.ln()
    }
}
