//! The places that stations must serve, and how well they do.

use serde::Serialize;
use utoipa::ToSchema;

use super::lattice::Lattice;
use super::propagation::{Propagation, Spot};
use crate::control::health::Service;
use crate::model::geo::{Plane, Point, Position, distance};
use crate::model::units::{Db, round};

/// Coverage is judged on a lattice with this many samples per radio range, up to a total.
const SAMPLES_PER_RANGE: f64 = 30.0;
const MAX_SAMPLES: usize = 100_000;

/// The same for the coverage map that is drawn.
const MAP_NODES_PER_RANGE: f64 = 40.0;
const MAX_MAP_NODES: usize = 12_000;

/// A rectangle on the network's plane.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bounds {
    pub low: Point,
    pub high: Point,
}

impl Bounds {
    /// The smallest rectangle that contains the points.
    pub fn of(points: impl IntoIterator<Item = Point>) -> Bounds {
        let mut points = points.into_iter();
        let first = points.next().unwrap_or_default();
        points.fold(Bounds { low: first, high: first }, |Bounds { low, high }, [x, y]| Bounds {
            low: [low[0].min(x), low[1].min(y)],
            high: [high[0].max(x), high[1].max(y)],
        })
    }

    pub fn size(&self) -> [f64; 2] {
        [0, 1].map(|axis| self.high[axis] - self.low[axis])
    }

    /// The nearest point inside, to a tenth of a metre.
    pub(super) fn clamp(&self, at: Point) -> Point {
        [0, 1].map(|axis| round(at[axis], 1).clamp(self.low[axis], self.high[axis]))
    }
}

/// Service locations: single points, and an area.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Locations {
    pub points: Vec<Point>,
    /// The corners of a polygon, or none.
    pub area: Vec<Point>,
}

/// A place to cover. It represents everything within `radius_m` of it.
#[derive(Clone, Copy, Debug)]
pub struct Location {
    pub spot: Spot,
    pub radius_m: f64,
}

impl Locations {
    pub fn corners(&self) -> impl Iterator<Item = Point> + '_ {
        self.points.iter().chain(&self.area).copied()
    }

    pub fn is_empty(&self) -> bool {
        self.corners().next().is_none()
    }

    fn edges(&self) -> impl Iterator<Item = (Point, Point)> + '_ {
        self.area.iter().copied().zip(self.area.iter().copied().cycle().skip(1))
    }

    /// Whether the area contains a point: a ray to the east then crosses an odd number of edges.
    pub(super) fn encloses(&self, [x, y]: Point) -> bool {
        let crosses = |(a, b): &(Point, Point)| {
            (a[1] > y) != (b[1] > y) && x < a[0] + (y - a[1]) * (b[0] - a[0]) / (b[1] - a[1])
        };
        self.edges().filter(crosses).count() % 2 == 1
    }

    /// The locations by which coverage is judged: the points, then samples of the area's outline and
    /// inside. A sample's radius reaches to the next, so that nothing between them is missed.
    pub(super) fn samples(&self, propagation: &Propagation) -> Vec<Location> {
        let bounds = Bounds::of(self.area.iter().copied());
        let lattice = Lattice::new(bounds, propagation.range() / SAMPLES_PER_RANGE, MAX_SAMPLES);
        let radius_m = (distance([0.0; 2], lattice.steps()) / 2.0).max(1e-3);
        let outline = self.edges().flat_map(|(a, b)| {
            let parts = (distance(a, b) / radius_m).ceil().clamp(1.0, MAX_SAMPLES as f64);
            (0..parts as usize).map(move |part| {
                [0, 1].map(|axis| a[axis] + (b[axis] - a[axis]) * part as f64 / parts)
            })
        });
        let inside = lattice.points().filter(|&at| self.encloses(at));

        let location = |at: Point, radius_m: f64| Location { spot: propagation.spot(at), radius_m };
        let points = self.points.iter().map(|&at| location(at, 0.0));
        points.chain(outline.chain(inside).map(|at| location(at, radius_m))).collect()
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
pub struct Coverage {
    pub state: Service,
    /// The share of the service locations that has a signal.
    pub served: f64,
    /// The share that has a signal with the margin.
    pub redundant: f64,
    /// How far the signal at the weakest location is above the level needed.
    pub least_margin_db: Option<Db>,
    pub weakest: Position,
    /// The path loss exponent, as calibrated.
    pub exponent: f64,
    pub range_m: f64,
}

impl std::fmt::Display for Coverage {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (share, lack) = match self.state {
            Service::Normal => {
                return write!(
                    f,
                    "normal, with at least {} to spare",
                    self.least_margin_db.unwrap_or_default()
                );
            }
            Service::Error => (self.redundant, "its margin"),
            Service::Failure => (self.served, "a signal"),
        };
        write!(
            f,
            "in {}: {:.2}% lacks {lack}, worst at {}",
            self.state,
            100.0 * (1.0 - share),
            self.weakest
        )
    }
}

impl Propagation {
    /// How many dB the best station's signal is above the level needed.
    fn margin_at(&self, Location { spot, radius_m }: Location, stations: &[Spot]) -> f64 {
        // The distance as the most favourable shadowing would make it seem. It rules out most
        // stations without a logarithm.
        let best_case_distance = |station: &Spot| {
            (distance(station.at, spot.at) + radius_m)
                / (station.range_factor * spot.range_factor).max(1.0)
        };
        let nearest =
            stations.iter().min_by(|a, b| best_case_distance(a).total_cmp(&best_case_distance(b)));
        let mut best_db = f64::NEG_INFINITY;
        let mut distance_to_beat = f64::INFINITY;
        for station in nearest.into_iter().chain(stations) {
            if best_case_distance(station) < distance_to_beat {
                best_db = best_db.max((self.level(*station, spot, radius_m) - self.needed).0);
                distance_to_beat = self.range_factor(self.needed + Db(best_db) - self.at_one_metre);
            }
        }
        best_db
    }

    /// A coverage map: the size of a lattice over the bounds, and the margin at each of its nodes,
    /// row by row from the south-west.
    pub fn margins(&self, bounds: Bounds, stations: &[Point]) -> ([usize; 2], Vec<f64>) {
        let stations: Vec<Spot> = stations.iter().map(|&at| self.spot(at)).collect();
        let lattice = Lattice::new(bounds, self.range() / MAP_NODES_PER_RANGE, MAX_MAP_NODES);
        let margin =
            |at| self.margin_at(Location { spot: self.spot(at), radius_m: 0.0 }, &stations);
        (lattice.nodes, lattice.points().map(margin).collect())
    }
}

impl Coverage {
    /// `None` where there are no service locations.
    pub fn of(
        propagation: &Propagation,
        locations: &Locations,
        stations: &[Point],
        plane: Plane,
    ) -> Option<Coverage> {
        let stations: Vec<Spot> = stations.iter().map(|&at| propagation.spot(at)).collect();
        let margin =
            |location: Location| (propagation.margin_at(location, &stations), location.spot.at);
        let margins: Vec<(f64, Point)> =
            locations.samples(propagation).into_iter().map(margin).collect();
        let &(min_margin_db, weakest) = margins.iter().min_by(|a, b| a.0.total_cmp(&b.0))?;
        // Rounded down to four decimals, so that only complete coverage shows as 1.
        let share_with = |wanted_db: f64| {
            let count =
                margins.iter().filter(|&&(margin_db, _)| margin_db >= wanted_db - 1e-9).count();
            (count * 10_000 / margins.len()) as f64 / 10_000.0
        };
        let served = share_with(0.0);
        let redundant = share_with(propagation.margin.0);
        Some(Coverage {
            state: match (served < 1.0, redundant < 1.0) {
                (true, _) => Service::Failure,
                (_, true) => Service::Error,
                _ => Service::Normal,
            },
            served,
            redundant,
            least_margin_db: min_margin_db.is_finite().then(|| Db(round(min_margin_db, 1))),
            weakest: plane.position(weakest),
            exponent: round(propagation.exponent, 2),
            range_m: round(propagation.range(), 1),
        })
    }
}
