use fastrand::Rng;

use super::*;
use crate::testing::at;

/// Showers on a map of 200 km, each carried by `wind`, which gives km a minute at a position.
fn showers(minute: i64, wind: impl Fn([f64; 2]) -> [f64; 2]) -> RainMap {
    let mut rng = Rng::with_seed(17);
    let cells: Vec<[f64; 2]> =
        (0..60).map(|_| [rng.f64() * 300.0 - 50.0, rng.f64() * 300.0 - 50.0]).collect();
    let cells: Vec<[f64; 2]> = cells
        .iter()
        .map(|&start| [0, 1].map(|axis| start[axis] + wind(start)[axis] * minute as f64))
        .collect();
    let rain = |row: usize, col: usize| {
        let nearness = |[x, y]: &[f64; 2]| {
            ((x - col as f64 - 0.5).powi(2) + (y - row as f64 - 0.5).powi(2)) / 50.0
        };
        cells
            .iter()
            .map(nearness)
            .filter(|&squared| squared < 7.0)
            .map(|squared| 30.0 * (-squared).exp() as f32)
            .sum()
    };
    let proj = "+proj=aeqd +lat_0=48 +lon_0=10 +ellps=WGS84".into();
    let grid = Grid { proj, rows: 200, cols: 200, west: -1e5, north: 1e5, dx: 1e3, dy: 1e3 };
    RainMap {
        time: at(60 * minute),
        accumulation_s: None,
        grid,
        rates: Field::from_fn(200, 200, rain).values,
        forecast: Vec::new(),
    }
}

#[track_caller]
fn assert_wind(nowcast: &Nowcast, position: [f64; 2], wind: [f64; 2]) {
    let from = nowcast.upwind(position, 600.0);
    let error =
        (position[0] - from[0] - 10.0 * wind[0]).hypot(position[1] - from[1] - 10.0 * wind[1]);
    assert!(error < 1.0, "{error} km off in ten minutes at {position:?}");
}

#[test]
fn the_wind_is_found_through_uneven_steps_gaps_in_cover_and_clutter() {
    for wind in [[0.0, 0.0], [0.6, -0.3], [-1.2, 0.9]] {
        let mut maps = [0, 5, 20, 25].map(|minute| showers(minute, |_| wind));
        for map in &mut maps {
            map.rates[..200 * 40].fill(f32::NAN);
            map.rates.iter_mut().skip(200 * 40).step_by(997).for_each(|rate| *rate = 1200.0);
        }
        let nowcast = Nowcast::new(&maps).unwrap().unwrap();
        assert_eq!(nowcast.cadence_s, 300.0);
        for position in [[100.0, 100.0], [30.0, 170.0], [150.0, 20.0]] {
            assert_wind(&nowcast, position, wind);
        }
        assert!(nowcast.latest.rates.iter().all(|rate| rate.is_nan() || *rate < 200.0));
    }
}

#[test]
fn two_parts_of_a_map_may_move_apart() {
    let wind = |[_, y]: [f64; 2]| [if y < 100.0 { 0.4 } else { -0.2 }, 0.0];
    let nowcast = Nowcast::new(&[0, 5, 10].map(|minute| showers(minute, wind))).unwrap().unwrap();
    for position in [[100.0, 25.0], [100.0, 175.0]] {
        assert_wind(&nowcast, position, wind(position));
    }
}

#[test]
fn a_forecast_is_near_the_later_map_and_knows_nothing_of_what_blows_in() {
    let frame = |minute| showers(minute, |_| [0.8, 0.0]);
    let forecast = Nowcast::new(&[frame(0), frame(10)]).unwrap().unwrap().map_at(1200.0).unwrap();
    let error = |map: &RainMap| {
        forecast
            .rates
            .iter()
            .zip(&map.rates)
            .map(|(a, b)| (a - b).abs())
            .filter(|e| !e.is_nan())
            .sum::<f32>()
    };
    assert!(error(&frame(30)) < 0.15 * error(&frame(10)));
    assert!(
        forecast.time == at(1800)
            && forecast.rates[200 * 100 + 10].is_nan()
            && !forecast.rates[200 * 100 + 20].is_nan()
    );
}

#[test]
fn maps_that_tell_no_motion_give_no_nowcast_unless_the_service_forecasts() {
    let frame = |minute| showers(minute, |_| [0.8, 0.0]);
    assert!(Nowcast::new(&[frame(0), frame(90)]).unwrap().is_none());
    let with_own = RainMap { forecast: vec![frame(5), frame(10)], ..frame(0) };
    let forecast = Nowcast::new(&[with_own]).unwrap().unwrap().map_at(600.0).unwrap();
    assert!(forecast.rates.iter().zip(frame(10).rates).all(|(a, b)| (a - b).abs() < 1e-3));
}
