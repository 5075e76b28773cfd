//! Positions, and the distances and directions between them.

use geographiclib_rs::{DirectGeodesic, Geodesic, InverseGeodesic};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::model::units::{Metres, round};

const EARTH_RADIUS_M: f64 = 6_371_000.0;

/// The standard atmosphere bends a beam down as if the earth were 4/3 its size (ITU-R P.834).
pub const EFFECTIVE_EARTH_RADIUS_M: f64 = EARTH_RADIUS_M * 4.0 / 3.0;

/// A WGS84 position in degrees.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct LatLon {
    pub lat: f64,
    pub lon: f64,
}

impl LatLon {
    /// The position reached by following the geodesic that leaves at `azimuth_deg`.
    pub fn travel(self, azimuth_deg: f64, distance: Metres) -> LatLon {
        let (lat, lon) = Geodesic::wgs84().direct(self.lat, self.lon, azimuth_deg, distance.0);
        LatLon { lat, lon }
    }

    fn unit_vector(self) -> [f64; 3] {
        let (lat, lon) = (self.lat.to_radians(), self.lon.to_radians());
        [lat.cos() * lon.cos(), lat.cos() * lon.sin(), lat.sin()]
    }
}

/// Where a site stands. All sites of one network use the same kind.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(untagged)]
pub enum Position {
    Map(LatLon),
    /// On a flat floor plan, with `y_m` pointing north.
    Floor {
        x_m: f64,
        y_m: f64,
    },
}

impl Position {
    pub fn lat_lon(self) -> Option<LatLon> {
        match self {
            Position::Map(position) => Some(position),
            Position::Floor { .. } => None,
        }
    }
}

impl std::fmt::Display for Position {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Position::Map(LatLon { lat, lon }) => write!(f, "{lat:.6}, {lon:.6}"),
            Position::Floor { x_m, y_m } => write!(f, "x {x_m:.1} m, y {y_m:.1} m"),
        }
    }
}

/// Metres east and north on a plane that is local to the network.
pub type Point = [f64; 2];

/// The direction of an antenna: clockwise from true north, and up from the horizontal.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Aim {
    pub azimuth_deg: f64,
    pub elevation_deg: f64,
}

impl Aim {
    /// To a thousandth of a degree, far finer than any beam.
    pub fn rounded(self) -> Aim {
        Aim {
            azimuth_deg: round(self.azimuth_deg, 3) % 360.0,
            elevation_deg: round(self.elevation_deg, 3),
        }
    }
}

/// The straight line between two antennas.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sightline {
    /// Along the ground.
    pub ground: Metres,
    /// Through the air, which is longer where the heights differ.
    pub length: Metres,
    /// How the first and the second antenna point.
    pub aims: [Aim; 2],
}

impl Sightline {
    /// The line from one antenna to another that stands `rise` higher.
    pub fn between(from: Position, to: Position, rise: Metres) -> Sightline {
        let (ground, out, back, dip) = match (from, to) {
            (Position::Map(a), Position::Map(b)) => {
                let (ground, out, onward, _arc): (f64, f64, f64, f64) =
                    Geodesic::wgs84().inverse(a.lat, a.lon, b.lat, b.lon);
                // A chord leaves the horizontal by half the angle that it spans.
                (ground, out, onward + 180.0, ground / (2.0 * EFFECTIVE_EARTH_RADIUS_M))
            }
            _ => {
                let ([ax, ay], [bx, by]) = (floor_point(from), floor_point(to));
                let out = (bx - ax).atan2(by - ay).to_degrees();
                ((bx - ax).hypot(by - ay), out, out + 180.0, 0.0)
            }
        };
        let slope = rise.0.atan2(ground);
        let aim = |azimuth: f64, slope: f64| Aim {
            azimuth_deg: azimuth.rem_euclid(360.0),
            elevation_deg: (slope - dip).to_degrees(),
        };
        Sightline {
            ground: Metres(ground),
            length: Metres(ground.hypot(rise.0)),
            aims: [aim(out, slope), aim(back, -slope)],
        }
    }
}

fn floor_point(position: Position) -> Point {
    match position {
        Position::Floor { x_m, y_m } => [x_m, y_m],
        Position::Map(_) => unreachable!("a network refuses mixed kinds of position"),
    }
}

/// The middle of some positions. Averaging vectors keeps it right across the antimeridian.
pub fn centre(positions: impl IntoIterator<Item = LatLon>) -> LatLon {
    let [x, y, z] = positions
        .into_iter()
        .map(LatLon::unit_vector)
        .fold([0.0; 3], |sum, v| [sum[0] + v[0], sum[1] + v[1], sum[2] + v[2]]);
    LatLon { lat: z.atan2(x.hypot(y)).to_degrees(), lon: y.atan2(x).to_degrees() }
}

/// A plane for questions of crossing and nearness: the floor plan, or one that touches the map.
///
/// The projection is azimuthal equidistant: lengths are off by less than 0.1% within 450 km of its middle.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Plane(Option<LatLon>);

impl Plane {
    pub const FLOOR: Plane = Plane(None);

    /// The plane is only nearly true to length, so neighbours are sought this much further away.
    pub const LENGTH_TOLERANCE: f64 = 1.05;

    pub fn around(positions: &[Position]) -> Plane {
        let on_map = || positions.iter().filter_map(|at| at.lat_lon());
        Plane(on_map().next().map(|_| centre(on_map())))
    }

    pub fn point(self, position: Position) -> Point {
        let Some(middle) = self.0 else { return floor_point(position) };
        let line = Sightline::between(Position::Map(middle), position, Metres(0.0));
        let (east, north) = line.aims[0].azimuth_deg.to_radians().sin_cos();
        [line.ground.0 * east, line.ground.0 * north]
    }

    /// To the nearest centimetre.
    pub fn position(self, [x, y]: Point) -> Position {
        let Some(middle) = self.0 else {
            return Position::Floor { x_m: round(x, 2), y_m: round(y, 2) };
        };
        let LatLon { lat, lon } = middle.travel(x.atan2(y).to_degrees(), Metres(x.hypot(y)));
        Position::Map(LatLon { lat: round(lat, 7), lon: round(lon, 7) })
    }
}

pub fn distance(a: Point, b: Point) -> f64 {
    ((a[0] - b[0]).powi(2) + (a[1] - b[1]).powi(2)).sqrt()
}

/// How far an antenna sees over smooth ground.
pub fn horizon(height: Metres) -> Metres {
    Metres((2.0 * EFFECTIVE_EARTH_RADIUS_M * height.0).sqrt())
}

/// The smaller angle between two azimuths, from 0 to 180 degrees.
pub fn angle_between(a_deg: f64, b_deg: f64) -> f64 {
    let turn = (a_deg - b_deg).rem_euclid(360.0);
    turn.min(360.0 - turn)
}

/// Whether two segments have a point in common.
pub fn segments_meet([a, b]: [Point; 2], [c, d]: [Point; 2]) -> bool {
    let side = |p: Point, q: Point, r: Point| {
        (q[0] - p[0]) * (r[1] - p[1]) - (q[1] - p[1]) * (r[0] - p[0])
    };
    let overlap = |axis: usize| {
        a[axis].min(b[axis]) <= c[axis].max(d[axis]) && c[axis].min(d[axis]) <= a[axis].max(b[axis])
    };
    overlap(0)
        && overlap(1)
        && side(a, b, c) * side(a, b, d) <= 0.0
        && side(c, d, a) * side(c, d, b) <= 0.0
}

/// Whether one segment passes through the other, or through an end of it. Two that only share an
/// end, or both ends, do not.
pub fn segments_cross(first: [Point; 2], second: [Point; 2]) -> bool {
    let shares_an_end = first.iter().any(|end| second.contains(end));
    let runs_through = |ends: [Point; 2], other: [Point; 2]| {
        other.iter().any(|&point| !ends.contains(&point) && segments_meet(ends, [point, point]))
    };
    match shares_an_end {
        true => runs_through(first, second) || runs_through(second, first),
        false => segments_meet(first, second),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn map(lat: f64, lon: f64) -> Position {
        Position::Map(LatLon { lat, lon })
    }

    #[test]
    fn a_degree_along_the_equator_has_its_defined_length_and_runs_east() {
        let line = Sightline::between(map(0.0, 179.5), map(0.0, -179.5), Metres(0.0));
        assert!((line.ground.0 - 6_378_137.0 * 1f64.to_radians()).abs() < 1e-3);
        assert!((line.aims[0].azimuth_deg - 90.0).abs() < 1e-9);
        assert!((line.aims[1].azimuth_deg - 270.0).abs() < 1e-9);
    }

    #[test]
    fn elevations_match_the_triangle_through_the_earths_centre() {
        let from = LatLon { lat: 48.0, lon: 10.0 };
        for (ground, rise) in [(15_000.0, 0.0), (30_000.0, 400.0), (200.0, -60.0)] {
            let to = from.travel(37.0, Metres(ground));
            let line = Sightline::between(Position::Map(from), Position::Map(to), Metres(rise));
            let exact = |near: f64, far: f64| {
                let (sin, cos) = (ground / EFFECTIVE_EARTH_RADIUS_M).sin_cos();
                let (near, far) = (EFFECTIVE_EARTH_RADIUS_M + near, EFFECTIVE_EARTH_RADIUS_M + far);
                (far * cos - near).atan2(far * sin).to_degrees()
            };
            assert!((line.aims[0].elevation_deg - exact(0.0, rise)).abs() < 1e-3);
            assert!((line.aims[1].elevation_deg - exact(rise, 0.0)).abs() < 1e-3);
        }
    }

    #[test]
    fn a_floor_plan_is_flat_and_y_is_north() {
        let at = |x_m, y_m| Position::Floor { x_m, y_m };
        let line = Sightline::between(at(5.0, 5.0), at(5.0, 9.0), Metres(3.0));
        assert_eq!(line.length, Metres(5.0));
        assert_eq!([line.aims[0].azimuth_deg, line.aims[1].azimuth_deg], [0.0, 180.0]);
        assert_eq!(line.aims[0].elevation_deg, -line.aims[1].elevation_deg);
    }

    #[test]
    fn flattening_keeps_lengths_across_the_antimeridian() {
        let positions = [map(-17.0, 179.8), map(-16.7, -179.7), map(-17.4, -179.9)];
        let plane = Plane::around(&positions);
        let points = positions.map(|at| plane.point(at));
        assert_eq!(points.map(|at| plane.position(at)), positions);
        for (i, j) in [(0, 1), (1, 2), (0, 2)] {
            let flat = (points[i][0] - points[j][0]).hypot(points[i][1] - points[j][1]);
            let true_length = Sightline::between(positions[i], positions[j], Metres(0.0)).ground;
            assert!((flat / true_length.0 - 1.0).abs() < 1e-4);
        }
    }
}
