//! Tests of `decode` on files that they make themselves.

mod netcdf;
mod pictures;
mod samples;

use std::cell::Cell;
use std::io::Write;

use proptest::prelude::*;
use proptest::test_runner::TestRunner;

use super::*;
use crate::model::geo::LatLon;
use crate::model::units::Metres;
use crate::testing::{gzip, proptest_config, tar};

const FIVE_MINUTES: &str = "VS 3SW   2.13.1PR E-02INT   5GP 900x 900";

/// A RADOLAN file of 10 August 2014, 20:50.
fn radolan(product: &str, fields: &str, cells: &[u8]) -> Vec<u8> {
    let header = |size: usize| format!("{product}102050100000814BY{size:7}{fields}MS  5<boo>\x03");
    [header(header(0).len() + cells.len()).as_bytes(), cells].concat()
}

/// Dry but for the first cells, which lie in the south-west corner.
fn words(count: usize, first: &[u16]) -> Vec<u8> {
    let mut cells: Vec<u8> = first.iter().flat_map(|word| word.to_le_bytes()).collect();
    cells.resize(2 * count, 0);
    cells
}

fn bzip2(bytes: &[u8]) -> Vec<u8> {
    let mut packer = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
    packer.write_all(bytes).unwrap();
    packer.finish().unwrap()
}

fn read(bytes: &[u8]) -> RainMap {
    decode(bytes, &Options::default()).unwrap()
}

fn around(points: &[LatLon]) -> Options {
    let area = Area { points: points.to_vec(), margin: Metres(5000.0) };
    Options { area: Some(area), ..Options::default() }
}

#[track_caller]
fn assert_refused(bytes: &[u8], cause: &str) {
    let error = decode(bytes, &Options::default()).map(|map| map.grid).unwrap_err();
    assert!(format!("{error:#}").contains(cause), "expected {cause:?} in: {error:#}");
}

#[track_caller]
fn assert_south_row_starts(map: &RainMap, expected: &[Option<f64>]) {
    let south = &map.rates[(map.grid.rows - 1) * map.grid.cols..];
    for (&found, expected) in south.iter().zip(expected) {
        let close = |rate: f64| (f64::from(found) - rate).abs() <= 1e-5 * rate;
        assert!(expected.map_or(found.is_nan(), close), "{found} is not {expected:?}");
    }
}

/// Checks that a truncated copy of `file` is always refused, and that a corrupted copy is either
/// refused or gives a valid map. Returns how many of the corrupted copies gave a map.
#[must_use]
fn assert_survives_damage(file: &[u8], options: &Options, cases: u32) -> u32 {
    let last = file.len() - 1;
    assert!(decode(&file[..last], options).is_err(), "cut before the last byte");

    // Most damage falls near the start of the file, where its structure is.
    let reach = prop::sample::select([128, 8192, last].map(|reach| reach.min(last)).to_vec());
    let damage = reach
        .prop_flat_map(|reach| (0..reach, prop::collection::vec((0..=reach, any::<u8>()), 1..6)));
    let decoded = Cell::new(0);
    let check = |(cut, changes): (usize, Vec<(usize, u8)>)| {
        // The length is odd, because a tar archive that lost whole blocks of padding is still
        // valid.
        prop_assert!(decode(&file[..cut | 1], options).is_err());

        let mut damaged = file.to_vec();
        changes.into_iter().for_each(|(at, byte)| damaged[at] = byte);
        // This bypasses `decode`, which would turn a panic into an error.
        let series = Series::new(1).read_new_maps(&damaged, options);
        for map in series.map_or(Vec::new(), Series::into_maps) {
            let is_valid = |rate: &f32| rate.is_nan() || (0.0..=f32::MAX).contains(rate);
            prop_assert_eq!(map.rates.len(), map.grid.rows * map.grid.cols);
            prop_assert!(map.rates.iter().all(is_valid));
            decoded.set(decoded.get() + 1);
        }
        Ok(())
    };
    TestRunner::new(proptest_config(cases)).run(&damage, check).unwrap();
    decoded.get()
}

#[test]
fn radolan_depths_become_rates_and_flags_become_no_data() {
    let cells = words(900 * 900, &[100, 0x1000 | 50, 0x2000 | 2500, 0x8000 | 9, 0x4000 | 1, 4095]);
    let map = read(&radolan("RY", FIVE_MINUTES, &cells));
    assert_south_row_starts(&map, &[Some(12.0), Some(6.0), None, None, Some(0.0), Some(491.4)]);
    assert_eq!(map.time.to_string(), "2014-08-10T20:50:00Z");
    assert_eq!(map.accumulation_s, Some(300));

    let map = read(&radolan("SF", "VS 3SW   2.18.3PR E+00INT   1U1GP 900x 900", &cells));
    assert_south_row_starts(&map, &[Some(100.0 / 24.0)]);
}

#[test]
fn radolan_reflectivities_are_read_from_bytes_and_from_words() {
    // 145 / 2 - 32.5 = 40 dBZ.
    let rate = Some((1e4f64 / 200.0).powf(1.0 / 1.6));
    for (product, rows, cols) in [("RX", 900, 900), ("WX", 1100, 900), ("EX", 1500, 1400)] {
        let mut cells = vec![145, 249, 250];
        cells.resize(rows * cols, 0);
        let map =
            read(&radolan(product, &format!("VS 3PR E+00INT   5GP{rows:4}x{cols:4}"), &cells));
        assert_south_row_starts(&map, &[rate, None, None]);
        assert_eq!(map.accumulation_s, None);
    }
    let cells = words(1200 * 1100, &[1450, 0x29c4]);
    let map = read(&radolan("WN", "VS 5SW P300001HPR E-01INT   5GP1200x1100VV 000", &cells));
    assert_south_row_starts(&map, &[rate, None]);
}

#[test]
fn radolan_grids_have_their_published_south_west_corners() {
    for (version, rows, cols, lat, lon) in [
        (3, 900, 900, 46.9526, 3.5889),
        (3, 1100, 900, 46.1929, 4.6759),
        (3, 1500, 1400, 43.9336, 2.3419),
        (5, 1200, 1100, 45.6964, 3.5670),
    ] {
        let fields = format!("VS {version}GP{rows:4}x{cols:4}");
        let map = read(&radolan("RX", &fields, &vec![0; rows * cols]));
        let [col, row] = map.grid.locate(&[LatLon { lat, lon }]).unwrap()[0].unwrap();
        assert!(col.hypot(row - rows as f64) < 0.1, "{fields}: {col}, {row}");
    }
}

#[test]
fn a_forecast_gives_its_earliest_map_however_it_is_packed() {
    let lead = |minutes: u16| {
        radolan("RV", &format!("{FIVE_MINUTES}VV {minutes:03}"), &words(900 * 900, &[minutes]))
    };
    let archive = tar(&[b"About these files\n", &lead(60), &gzip(&lead(5)), &lead(10)]);
    for file in [gzip(&archive), bzip2(&archive), archive] {
        let map = read(&file);
        assert_eq!(map.time.to_string(), "2014-08-10T20:55:00Z");
        assert_south_row_starts(&map, &[Some(0.6)]);
    }
    assert_refused(&tar(&[&lead(0)[..5000], &lead(5)]), "\"member0\": the RADOLAN file is trunc");
    assert_refused(&tar(&[&[0; 5000], &lead(5)]), "\"member0\": the file is damaged");
    let whole = tar(&[&lead(5)]);
    assert_refused(&whole[..whole.len() - 1024], "truncated");
}

#[test]
fn forecasts_join_their_analysis_and_observations_stay_apart_in_any_files() {
    let map = |(minute, lead): (u8, u8)| {
        let mut file =
            radolan("RV", &format!("{FIVE_MINUTES}VV {lead:03}"), &words(900 * 900, &[]));
        file[6..8].copy_from_slice(format!("{minute:02}").as_bytes());
        file
    };
    let files = [(10, 60), (0, 0), (10, 0), (5, 0), (10, 5), (0, 0)].map(map);
    let archive = tar(&files.each_ref().map(Vec::as_slice));
    let minutes = |map: &RainMap| -> Vec<i64> {
        [map].into_iter().chain(&map.forecast).map(|map| map.time.as_second() / 60 % 120).collect()
    };
    let options = around(&[LatLon { lat: 50.0, lon: 10.0 }]);
    for given in [&files[..], std::slice::from_ref(&archive)] {
        for max_maps in 1..5 {
            let mut series = Series::new(max_maps);
            given.iter().for_each(|file| series.read(file, &options).unwrap());
            let found: Vec<_> = series.into_maps().iter().map(minutes).collect();
            assert_eq!(found, [vec![0], vec![5], vec![10, 15, 70]][3 - max_maps.min(3)..]);
        }
    }
    assert_eq!(minutes(&decode(&archive, &options).unwrap()), [10, 15, 70]);
}

#[test]
fn a_cropped_map_agrees_with_the_whole_one() {
    let mut rng = fastrand::Rng::with_seed(5);
    // These are up to 62 dBZ, or else the code for no data.
    let cell = |_| Some(rng.u8(..200)).filter(|&stored| stored < 190).unwrap_or(250);
    let cells: Vec<u8> = (0..900 * 900).map(cell).collect();
    let file = radolan("RX", FIVE_MINUTES, &cells);
    let whole = read(&file);
    let (inside, outside) = (Cell::new(0), Cell::new(0));
    // Some of these links cross the map's edges, and some lie beyond them.
    let links = (46.0..56.0, 2.0..16.0, 0.0..360.0);
    let check = |(lat, lon, azimuth)| {
        let points = [LatLon { lat, lon }, LatLon { lat, lon }.travel(azimuth, Metres(60e3))];
        let located = whole.grid.locate(&points).unwrap();
        let cropped = decode(&file, &around(&points));
        if located.iter().any(|at| whole.grid.cell_at(at.unwrap()).is_some()) {
            let cropped = cropped.unwrap();
            prop_assert!(cropped.grid.rows.max(cropped.grid.cols) < 85);
            prop_assert_eq!(cropped.probe(&points).unwrap(), whole.probe(&points).unwrap());
            inside.set(inside.get() + 1);
        } else {
            prop_assert!(cropped.unwrap_err().to_string().contains("51.0°N 9.0°E"));
            outside.set(outside.get() + 1);
        }
        Ok(())
    };
    TestRunner::new(proptest_config(200)).run(&links, check).unwrap();
    assert!(inside.get() >= 100 && outside.get() >= 20, "{inside:?} inside, {outside:?} outside");
}

#[test]
fn what_is_not_a_rain_map_is_refused_with_its_cause() {
    assert_refused(b"", "is empty");
    assert_refused(&gzip(b""), "is empty");
    assert_refused(b"\n<!DOCTYPE html><title>404</title>", "HTML page");
    assert_refused(b"<?xml version=\"1.0\"?><Error/>", "error message");
    assert_refused(&[0; 3000], "unknown format; supported are ODIM HDF5 and RADOLAN");
    assert_refused(b"\x89HDF\r\n\x1a\n\0\0", "truncated");
    let cells = words(900 * 900, &[]);
    for product in ["RE", "RD", "PG", "HG", "%M", "W1"] {
        assert_refused(&radolan(product, FIVE_MINUTES, &cells), &format!("product {product}"));
    }
    assert_refused(&radolan("RY", "PR E-02INT   5GP 810x1000", &cells), "810x1000");
    assert_refused(&radolan("RY", "PR E-02INT   0GP 900x 900", &cells), "over no time");
    assert_refused(&radolan("RX", FIVE_MINUTES, &cells), "instead of");

    let options = Options { z_r: ZR { a: 200.0, b: 0.0 }, ..Options::default() };
    assert!(decode(&radolan("RY", FIVE_MINUTES, &cells), &options).is_err());
}

#[test]
fn a_cut_file_never_decodes_and_a_corrupt_one_never_panics() {
    let file = radolan("RY", "VS 3SW   2.13.1PR E-02INT   5GP 450x 450", &words(450 * 450, &[7]));
    let options = around(&[LatLon { lat: 50.0, lon: 10.0 }]);
    let mut decoded = 0;
    for file in [gzip(&file), bzip2(&file), tar(&[&file]), gzip(&tar(&[&file])), file] {
        decode(&file, &options).unwrap();
        decoded += assert_survives_damage(&file, &options, 300);
    }
    assert!(decoded >= 200, "only {decoded} corrupt files gave a map to check");
}

/// An ESRI grid of 50 by 50 cells of about a kilometre, whose first `count` cells hold `value`.
fn grid_with(value: f64, count: usize, hints: Hints) -> anyhow::Result<RainMap> {
    let cells: String =
        (0..2500).map(|cell| format!("{} ", if cell < count { value } else { 1.0 })).collect();
    let text = format!("ncols 50\nnrows 50\nxllcorner 10\nyllcorner 48\ncellsize 0.01\n{cells}\n");
    let hints = Hints {
        projection: hints.projection.clone().or(Some("EPSG:4326".into())),
        unit: hints.unit.clone().or(Some("mm/h".into())),
        name: "202401010000".into(),
        ..hints
    };
    decode(text.as_bytes(), &Options { hints, ..Options::default() })
}

#[test]
fn widespread_impossible_rain_is_refused_with_the_setting_that_mends_it() {
    let scaled = |unit: &str, scale, offset| Hints {
        unit: Some(unit.into()),
        scale,
        offset,
        ..Hints::default()
    };
    for (code, hints) in [
        (65_535.0, Hints::default()),
        (255.0, Hints::default()),
        (65_535.0, scaled("0.01 mm/h", None, None)),
        (255.0, scaled("dBZ", Some(0.5), Some(-32.0))),
    ] {
        let error = grid_with(code, 800, hints.clone()).unwrap_err().to_string();
        assert!(error.contains(&format!("set no_data to {code} ")), "{error}");
        let mended = grid_with(code, 800, Hints { no_data: Some(code), ..hints.clone() }).unwrap();
        assert_eq!(mended.rates.iter().filter(|rate| rate.is_nan()).count(), 800);
        assert!(grid_with(code, 10, hints).unwrap().rates[0] > 200.0, "a lone spike passes");
    }
    assert_eq!(grid_with(300.0, 2500, Hints::default()).unwrap().rates[0], 300.0);
    // 23 dBZ is 1 mm/h.
    let rate = grid_with(110.0, 1, scaled("dBZ", Some(0.5), Some(-32.0))).unwrap().rates[0];
    assert!((rate - 1.0).abs() < 0.01, "{rate}");
}

#[test]
fn a_position_in_degrees_is_refused_with_a_projection_in_metres() {
    let hints = Hints { projection: Some("EPSG:25832".into()), ..Hints::default() };
    assert!(grid_with(1.0, 0, hints).unwrap_err().to_string().contains("seem to be in degrees"));
}
