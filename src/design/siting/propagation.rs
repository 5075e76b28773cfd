//! The log-normal model: how strong a signal is between any two points.

use super::calibration::Obstacles;
use super::coverage::{Bounds, Location};
use super::shadowing::Shadowing;
use crate::model::geo::{Point, distance};
use crate::model::radio::Profile;
use crate::model::units::{Db, Dbm, Metres};

/// The search for a radio's range starts here, grows by this factor, and gives up there.
const MIN_RANGE_M: f64 = 3.0;
const RANGE_SEARCH_FACTOR: f64 = 1.01;
const MAX_RANGE_M: f64 = 1e6;

/// Generated shadowing is independent at points this many radio ranges apart.
const SHADOWING_SPACING: f64 = 0.75;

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

/// A point, and the factor by which the shadowing there lengthens or shortens a range.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Spot {
    pub at: Point,
    pub range_factor: f64,
}

impl Propagation {
    /// Agrees with the profile's own model at its range with the margin, and at a third of that.
    pub fn of(profile: &Profile, margin: Db) -> Propagation {
        let level = |metres: f64| profile.clear_rssi(profile, Metres(metres));
        let needed = profile.sensitivity();
        let mut range = MIN_RANGE_M;
        while range < MAX_RANGE_M && level(range) > needed + margin {
            range *= RANGE_SEARCH_FACTOR;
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

    /// The radio that the model describes.
    pub fn profile(&self) -> &Profile {
        &self.profile
    }

    /// Adds generated shadowing, for trying a design against an uneven building.
    pub fn shadowed(self, sigma: Db, bounds: Bounds, seed: u64) -> Propagation {
        let shadowing = (sigma.0 > 0.0)
            .then(|| Shadowing::new(sigma, bounds, SHADOWING_SPACING * self.range(), seed));
        Propagation { shadowing, ..self }
    }

    /// The factor by which a loss shortens a range.
    pub(super) fn range_factor(&self, loss: Db) -> f64 {
        (-loss.0 * std::f64::consts::LN_10 / (10.0 * self.exponent)).exp()
    }

    /// The distance in metres up to which an unobstructed signal keeps its margin.
    pub fn range(&self) -> f64 {
        self.range_factor(self.needed + self.margin - self.at_one_metre)
    }

    pub(super) fn spot(&self, at: Point) -> Spot {
        Spot {
            at,
            range_factor: self
                .shadowing
                .as_ref()
                .map_or(1.0, |field| self.range_factor(field.at(at))),
        }
    }

    pub(super) fn unobstructed_level(&self, metres: f64) -> Dbm {
        self.at_one_metre - Db(10.0 * self.exponent * metres.max(0.1).log10())
    }

    /// The level between two spots, if they were `extra_m` further apart.
    ///
    /// Shadowing builds up along a path, and has its full effect at the radio's range.
    pub(super) fn level(&self, a: Spot, b: Spot, extra_m: f64) -> Dbm {
        let blocked =
            self.obstacles.as_ref().map_or(Db(0.0), |field| field.loss_between(a.at, b.at));
        let length = distance(a.at, b.at) + extra_m;
        let mut range_factor = a.range_factor * b.range_factor;
        if range_factor != 1.0 {
            range_factor = range_factor.powf((length / self.range()).min(1.0));
        }
        self.unobstructed_level(length / range_factor) - blocked
    }

    pub(super) fn range_check(&self) -> RangeCheck<'_> {
        RangeCheck { propagation: self, range: self.range() }
    }
}

/// Answers whether [`Propagation::level`] keeps the margin, mostly without a logarithm.
#[derive(Clone, Copy)]
pub struct RangeCheck<'a> {
    pub propagation: &'a Propagation,
    pub range: f64,
}

impl RangeCheck<'_> {
    /// Whether a station covers a location, out to its radius.
    #[inline]
    pub fn covers(&self, station: Spot, location: &Location) -> bool {
        self.in_range(station, location.spot, location.radius_m)
    }

    pub fn any_covers(&self, stations: &[Spot], location: &Location) -> bool {
        stations.iter().any(|&station| self.covers(station, location))
    }

    /// Whether two spots would keep the margin even if they were `extra_m` further apart.
    #[inline]
    pub fn in_range(&self, a: Spot, b: Spot, extra_m: f64) -> bool {
        let range_factor = a.range_factor * b.range_factor;
        let (dx, dy) = (a.at[0] - b.at[0], a.at[1] - b.at[1]);
        let distance_squared = dx * dx + dy * dy;
        let max_distance = self.range * range_factor.max(1.0) - extra_m;
        // Obstacles can only shorten the range, so this holds with them too.
        if max_distance <= 0.0 || distance_squared > max_distance * max_distance {
            return false;
        }
        if self.propagation.obstacles.is_some() {
            return self.propagation.level(a, b, extra_m)
                >= self.propagation.needed + self.propagation.margin;
        }
        let share = (distance_squared.sqrt() + extra_m) / self.range;
        share <= range_factor || share.ln() <= share * range_factor.ln()
    }
}
