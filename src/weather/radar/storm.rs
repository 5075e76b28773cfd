//! A generated storm, for the demo and for tests.

use std::f64::consts::TAU;

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use jiff::{SignedDuration, Timestamp};

use super::{Grid, RainMap};
use crate::model::geo::{self, LatLon, Position};

const FRAME_S: i64 = 300;
/// This is 40 km/h. The band's width is chosen so that the storm moves at about this speed.
const TYPICAL_KM_PER_FRAME: f64 = 3.3;
const MARGIN_KM: f64 = 32.0;
const MAX_RADIUS_KM: f64 = 1000.0;
/// A side of the grid has at most this many cells. For a large network, the cells grow.
const MAX_SIDE: f64 = 400.0;
const FINEST_KM: f64 = 0.5;
/// This is half of the band's smallest half-width, so a core in the band's inner half ends within
/// the band.
const MAX_CORE_KM: f64 = 7.0;

/// A band of light rain with convective cores, moving at a steady speed.
///
/// Its own coordinates are km ahead of its middle line, and km along that line.
#[derive(Clone, Debug)]
pub struct Storm {
    grid: Grid,
    start: Timestamp,
    /// The unit vector of travel, east and north.
    heading: [f64; 2],
    /// How far upwind of the grid's middle the band starts.
    start_distance_km: f64,
    km_per_frame: f64,
    half_width_km: f64,
    phases: [f64; 3],
    cores: Vec<Core>,
}

#[derive(Clone, Debug)]
struct Core {
    at: [f64; 2],
    /// The distance at which its rain ends. At half its peak, the core is about this wide.
    radius_km: f64,
    peak_mm_h: f64,
    phase: f64,
}

impl Storm {
    /// Makes a storm of `frames` frames, five minutes apart. It starts upwind of the points,
    /// crosses them, and has left them by the last frame.
    pub fn over(points: &[LatLon], start: Timestamp, frames: usize, seed: u64) -> Result<Storm> {
        ensure!(!points.is_empty(), "a storm needs at least one position to cross");
        ensure!(frames >= 3, "a storm needs 3 frames or more to come and go, not {frames}");
        let last = i64::try_from(frames).ok().and_then(|frames| frames.checked_mul(FRAME_S));
        last.and_then(|seconds| start.checked_add(SignedDuration::from_secs(seconds)).ok())
            .with_context(|| format!("{frames} frames from {start} run past the end of time"))?;

        let positions: Vec<_> = points.iter().copied().map(Position::Map).collect();
        let plane = geo::Plane::around(&positions);
        let flat: Vec<_> = positions.iter().map(|&at| plane.point(at).map(|m| m / 1e3)).collect();
        ensure!(
            flat.iter().all(|[x, y]| x.hypot(*y) <= MAX_RADIUS_KM),
            "one storm cannot cross positions more than {MAX_RADIUS_KM} km from their middle"
        );
        let radius_km = flat.iter().map(|[x, y]| x.hypot(*y)).fold(0.0, f64::max);
        let grid = grid_around(geo::centre(points.iter().copied()), radius_km + MARGIN_KM);

        let mut rng = Rng::with_seed(seed);
        let steps = (frames - 1) as f64;
        let half_width_km =
            (TYPICAL_KM_PER_FRAME * steps / 2.0 - radius_km).clamp(2.0 * MAX_CORE_KM, 25.0);
        // A point takes its cell's value, so the band must clear the whole cell.
        let start_distance_km = radius_km + half_width_km + grid.dx / 1e3;
        let mut storm = Storm {
            grid,
            start,
            heading: random_between(&mut rng, 30.0, 150.0).to_radians().sin_cos().into(),
            start_distance_km,
            km_per_frame: 2.0 * start_distance_km / steps,
            half_width_km,
            phases: [(); 3].map(|()| rng.f64() * TAU),
            cores: Vec::new(),
        };
        storm.cores = storm.scatter_cores(&flat, radius_km + MARGIN_KM, &mut rng);
        Ok(storm)
    }

    /// Returns the rain `index` frames after the start. After the last frame, the storm moves on.
    pub fn frame(&self, index: usize) -> RainMap {
        let (grid, frame) = (&self.grid, index as f64);
        let rate = |cell: usize| {
            let x = grid.west + ((cell % grid.cols) as f64 + 0.5) * grid.dx;
            let y = grid.north - ((cell / grid.cols) as f64 + 0.5) * grid.dy;
            self.rate(self.in_band([x / 1e3, y / 1e3], frame), frame) as f32
        };
        let elapsed = SignedDuration::from_secs((frame as i64).saturating_mul(FRAME_S));
        RainMap {
            forecast: Vec::new(),
            time: self.start.checked_add(elapsed).unwrap_or(Timestamp::MAX),
            accumulation_s: None,
            grid: grid.clone(),
            rates: (0..grid.rows * grid.cols).map(rate).collect(),
        }
    }

    fn scatter_cores(&self, points: &[[f64; 2]], reach_km: f64, rng: &mut Rng) -> Vec<Core> {
        let inner = self.half_width_km / 2.0;
        let mut places = Vec::new();
        // Aim two cores at the points. By chance alone, a small network would often see only light
        // rain.
        for _ in 0..2 {
            let point = points[rng.usize(..points.len())];
            let arrival = (self.in_band(point, 0.0)[0] / self.km_per_frame).round();
            let [ahead, along] = self.in_band(point, arrival);
            places.push([ahead.clamp(-inner, inner), along]);
        }
        // The grid's corners are √2 times as far out as its sides.
        let mut along = -1.5 * reach_km;
        while along < 1.5 * reach_km {
            places.push([random_between(rng, -inner, inner), along]);
            along += random_between(rng, 5.0, 14.0);
        }
        let core = |at| Core {
            at,
            radius_km: random_between(rng, 3.5, MAX_CORE_KM),
            peak_mm_h: random_between(rng, 55.0, 100.0),
            phase: rng.f64() * TAU,
        };
        places.into_iter().map(core).collect()
    }

    fn in_band(&self, [x, y]: [f64; 2], frame: f64) -> [f64; 2] {
        let [east, north] = self.heading;
        [
            x * east + y * north + self.start_distance_km - frame * self.km_per_frame,
            x * north - y * east,
        ]
    }

    fn rate(&self, [ahead, along]: [f64; 2], frame: f64) -> f64 {
        if ahead.abs() >= self.half_width_km {
            return 0.0;
        }
        let [edge, patch, streak] = self.phases;
        let width = self.half_width_km * (0.88 + 0.12 * (along / 8.0 + edge).sin());
        let texture = (along / 4.3 + ahead / 9.0 + patch).sin() * (ahead / 3.1 + streak).sin();
        let light = (5.0 + 2.5 * texture) * bump((ahead / width).powi(2));
        self.cores.iter().fold(light, |rate, core| {
            let squared = (ahead - core.at[0]).powi(2) + (along - core.at[1]).powi(2);
            match bump(squared / core.radius_km.powi(2)) {
                0.0 => rate,
                share => {
                    // A core swells and fades over an hour, so that the storm is not merely moved.
                    let strength = 0.9 + 0.1 * (frame * TAU / 12.0 + core.phase).sin();
                    rate.max(light + (core.peak_mm_h * strength - light) * share)
                }
            }
        })
    }
}

fn grid_around(middle: LatLon, reach_km: f64) -> Grid {
    let cell_km = FINEST_KM.max(2.0 * reach_km / MAX_SIDE);
    let (half, cell) = ((reach_km / cell_km).ceil(), cell_km * 1e3);
    let proj = format!("+proj=aeqd +lat_0={} +lon_0={} +ellps=WGS84", middle.lat, middle.lon);
    let side = 2 * half as usize;
    Grid {
        proj,
        rows: side,
        cols: side,
        west: -half * cell,
        north: half * cell,
        dx: cell,
        dy: cell,
    }
}

/// Like a bell curve of a squared distance, but exactly 0 from 1 on.
fn bump(squared: f64) -> f64 {
    (1.0 - squared).max(0.0).powi(3)
}

fn random_between(rng: &mut Rng, low: f64, high: f64) -> f64 {
    low + rng.f64() * (high - low)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::TestRunner;

    use super::*;
    use crate::model::units::Metres;

    const START: Timestamp = Timestamp::UNIX_EPOCH;

    fn assert_storm_crosses(points: &[LatLon], frames: usize, seed: u64) {
        let storm = Storm::over(points, START, frames, seed).unwrap();
        let heaviest_in_frame = |index| {
            let rates = storm.frame(index).probe(points).unwrap();
            rates.iter().map(|rate| rate.unwrap().0).fold(0.0, f64::max)
        };
        let heaviest: Vec<f64> = (0..frames).map(heaviest_in_frame).collect();
        assert_eq!([heaviest[0], heaviest[frames - 1]], [0.0, 0.0]);
        let peak = heaviest.iter().copied().fold(0.0, f64::max);
        assert!((40.0..=100.0).contains(&peak), "{peak} mm/h at {:?}", points[0]);

        let ring = |point: &LatLon| [0., 90., 180., 270.].map(|to| point.travel(to, Metres(30e3)));
        let surroundings: Vec<_> = points.iter().flat_map(ring).collect();
        assert!(storm.frame(0).probe(&surroundings).unwrap().iter().all(Option::is_some));
    }

    #[test]
    fn a_storm_comes_pours_on_the_points_and_goes_anywhere_on_earth() {
        let places = [(48.0, 11.0), (-17.0, 179.99), (0.0, 0.0), (89.9, -40.0), (-90.0, 0.0)];
        let storms = (prop::array::uniform6(0.0..360.0), 12..30usize, any::<u64>());
        // Each place and radius gets a random stream of its own, and so a different storm.
        let mut runner = TestRunner::new(crate::testing::proptest_config(1));
        for (lat, lon) in places {
            for radius in [0.0, 50.0, 8e3, 60e3].map(Metres) {
                let config = runner.config().clone();
                let check = |(azimuths, frames, seed): ([f64; 6], usize, u64)| {
                    let points =
                        azimuths.map(|azimuth| LatLon { lat, lon }.travel(azimuth, radius));
                    assert_storm_crosses(&points, frames, seed);
                    Ok(())
                };
                TestRunner::new_with_rng(config, runner.new_rng()).run(&storms, check).unwrap();
            }
        }
    }

    #[test]
    fn the_seed_decides_the_storm_and_frames_are_five_minutes_apart() {
        let points = [LatLon { lat: 40.7, lon: -74.0 }];
        let frame = |seed| Storm::over(&points, START, 12, seed).unwrap().frame(6);
        assert_eq!(frame(1).rates, frame(1).rates);
        assert_ne!(frame(1).rates, frame(2).rates);
        assert_eq!(frame(1).time.as_second(), 30 * 60);
    }

    #[test]
    fn an_impossible_storm_is_refused() {
        let at = |lat| LatLon { lat, lon: 0.0 };
        assert!(Storm::over(&[], START, 12, 0).is_err());
        assert!(Storm::over(&[at(0.0)], START, 2, 0).is_err());
        assert!(Storm::over(&[at(0.0)], START, usize::MAX, 0).is_err());
        assert!(Storm::over(&[at(0.0), at(40.0)], START, 12, 0).is_err());
    }
}
