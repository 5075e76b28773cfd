//! The places that stations must serve, and how well they do.

use serde::Serialize;
use utoipa::ToSchema;

use super::lattice::Lattice;
use super::propagation::{Hearing, Propagation, Spot};
use crate::control::health::Service;
use crate::model::geo::{Plane, Point, Position, distance};
use crate::model::units::{Db, round};

/// A rectangle on the network's plane.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bounds {
    pub low: Point,
    pub high: Point,
}

impl Bounds {
    /// The smallest that holds the points.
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
    pub(super) fn hold(&self, at: Point) -> Point {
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

/// A place to cover. It stands for everything within `pad` of it.
#[derive(Clone, Copy, Debug)]
pub struct Location {
    pub spot: Spot,
    pub pad: f64,
}

impl Location {
    pub fn is_served(&self, hearing: &Hearing, stations: &[Spot]) -> bool {
        stations.iter().any(|&station| hearing.hears(station, self.spot, self.pad))
    }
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

    /// By the number of edges that a ray to the east crosses.
    pub(super) fn encloses(&self, [x, y]: Point) -> bool {
        let crosses = |(a, b): &(Point, Point)| {
            (a[1] > y) != (b[1] > y) && x < a[0] + (y - a[1]) * (b[0] - a[0]) / (b[1] - a[1])
        };
        self.edges().filter(crosses).count() % 2 == 1
    }

    /// The points, and the area at `per_range` samples to a range. Each sample must be covered with
    /// a pad, so that nothing between samples is missed.
    pub(super) fn sample(&self, model: &Propagation, per_range: f64, most: usize) -> Vec<Location> {
        let mut all: Vec<Location> =
            self.points.iter().map(|&at| Location { spot: model.spot(at), pad: 0.0 }).collect();
        let lattice =
            Lattice::new(Bounds::of(self.area.iter().copied()), model.range() / per_range, most);
        let pad = (distance([0.0; 2], lattice.steps()) / 2.0).max(1e-3);
        let outline = self.edges().flat_map(|(a, b)| {
            let parts = (distance(a, b) / pad).ceil().clamp(1.0, most as f64);
            (0..parts as usize).map(move |part| {
                [0, 1].map(|axis| a[axis] + (b[axis] - a[axis]) * part as f64 / parts)
            })
        });
        let inside = lattice.points().filter(|&at| self.encloses(at));
        all.extend(outline.chain(inside).map(|at| Location { spot: model.spot(at), pad }));
        all
    }

    /// The samples by which coverage is judged.
    pub(super) fn finely(&self, model: &Propagation) -> Vec<Location> {
        self.sample(model, 30.0, 100_000)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
pub struct Coverage {
    pub state: Service,
    /// The share of the service locations that has a signal, and that has it with the margin.
    pub served: f64,
    pub redundant: f64,
    /// Above the level needed, at the weakest location.
    pub least_margin_db: Option<Db>,
    pub weakest: Position,
    /// The model, as calibrated.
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
    /// The best signal above the level needed.
    pub(super) fn margin_at(&self, Location { spot, pad }: Location, stations: &[Spot]) -> f64 {
        let mut best = f64::NEG_INFINITY;
        // The most that shadowing can give rules most stations out without a logarithm.
        let mut reach = f64::INFINITY;
        let scaled = |station: &Spot| {
            (distance(station.at, spot.at) + pad) / (station.stretch * spot.stretch).max(1.0)
        };
        let nearest = stations.iter().min_by(|a, b| scaled(a).total_cmp(&scaled(b)));
        for station in nearest.into_iter().chain(stations) {
            if scaled(station) < reach {
                best = best.max((self.level(*station, spot, pad) - self.needed).0);
                reach = self.stretch(self.needed + Db(best) - self.at_one_metre);
            }
        }
        best
    }

    /// The margin at each point of a lattice over the bounds, row by row from the south-west, with its nodes along x and y.
    pub fn margins(&self, bounds: Bounds, stations: &[Point]) -> ([usize; 2], Vec<f64>) {
        let stations: Vec<Spot> = stations.iter().map(|&at| self.spot(at)).collect();
        let lattice = Lattice::new(bounds, self.range() / 40.0, 12_000);
        let margin = |at| self.margin_at(Location { spot: self.spot(at), pad: 0.0 }, &stations);
        (lattice.nodes, lattice.points().map(margin).collect())
    }
}

impl Coverage {
    /// `None` where there are no service locations.
    pub fn of(
        model: &Propagation,
        locations: &Locations,
        stations: &[Point],
        plane: Plane,
    ) -> Option<Coverage> {
        let stations: Vec<Spot> = stations.iter().map(|&at| model.spot(at)).collect();
        let margin = |location: Location| (model.margin_at(location, &stations), location.spot.at);
        let margins: Vec<(f64, Point)> = locations.finely(model).into_iter().map(margin).collect();
        let &(least, weakest) = margins.iter().min_by(|a, b| a.0.total_cmp(&b.0))?;
        // Rounded down, so that only the whole shows as 1.
        let share = |db: f64| {
            (margins.iter().filter(|margin| margin.0 >= db - 1e-9).count() * 10_000 / margins.len())
                as f64
                / 1e4
        };
        let (served, redundant) = (share(0.0), share(model.margin.0));
        Some(Coverage {
            state: match (served < 1.0, redundant < 1.0) {
                (true, _) => Service::Failure,
                (_, true) => Service::Error,
                _ => Service::Normal,
            },
            served,
            redundant,
            least_margin_db: least.is_finite().then(|| Db(round(least, 1))),
            weakest: plane.position(weakest),
            exponent: round(model.exponent, 2),
            range_m: round(model.range(), 1),
        })
    }
}
