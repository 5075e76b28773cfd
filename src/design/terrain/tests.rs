//! The search for obstacles, against a walk along the whole path over made-up ground.

use std::ops::Range;

use fastrand::Rng;

use super::*;
use crate::gis::grid::{Grid, Run, Window};
use crate::model::geo::{Position, Sightline};

const SIDE: usize = 200;
const STEP_DEG: f64 = 0.001;
const GHZ: f64 = 5.0;

/// Far north, where a path bows the most on the map, and across the antimeridian.
const NORTH_WEST: LatLon = LatLon { lat: 75.0, lon: 179.9 };

/// Hills, with a tower on one cell in fifty.
fn ground(row: usize, col: usize) -> f64 {
    let hills = 100.0 + 30.0 * (row as f64 / 17.0).sin() * (col as f64 / 23.0).cos();
    let is_tower = Rng::with_seed((row * SIDE + col) as u64).u8(..50) == 0;
    (hills + if is_tower { 25.0 } else { 0.0 }).round()
}

fn tile(rows: Range<usize>, cols: Range<usize>, height: fn(usize, usize) -> f64) -> Tile {
    let LatLon { lat: north, lon: west } = NORTH_WEST;
    let whole = Grid {
        proj: "EPSG:4326".into(),
        rows: SIDE,
        cols: SIDE,
        west,
        north,
        dx: STEP_DEG,
        dy: STEP_DEG,
    };
    let (top, left) = (rows.start, cols.start);
    let mut grid = whole.crop(&Window { rows, cols });
    grid.west = crate::gis::projection::wrap(grid.west);
    let read = move |window: &Window, visit: &mut dyn FnMut(Run)| {
        for row in window.rows.clone() {
            let values: Vec<f64> =
                window.cols.clone().map(|col| height(top + row, left + col)).collect();
            visit(Run { row, first_col: window.cols.start, values: &values });
        }
        Ok(())
    };
    Tile {
        name: String::new(),
        grid,
        scale: 1.0,
        offset: 0.0,
        read: Box::new(read),
        is_unit_in_doubt: false,
    }
}

fn terrain(tiles: impl IntoIterator<Item = Tile>) -> Terrain {
    let corners =
        [site(0.0, 0.0, 0.0), site(200.0, 200.0, 0.0)].map(|it| it.position.lat_lon().unwrap());
    let mut builder = TerrainBuilder::around(&corners);
    tiles.into_iter().for_each(|tile| builder.add(tile).unwrap());
    builder.build(Metres(3.0)).unwrap()
}

fn site(row: f64, col: f64, mast_m: f64) -> Site {
    let lon = crate::gis::projection::wrap(NORTH_WEST.lon + col * STEP_DEG);
    let at = LatLon { lat: NORTH_WEST.lat - row * STEP_DEG, lon };
    Site { antenna_height: Some(Metres(mast_m)), ..Site::new("", Position::Map(at)) }
}

fn random_pairs(count: usize) -> Vec<[Site; 2]> {
    let mut rng = Rng::with_seed(1);
    let mut random = || site(2.0 + 196.0 * rng.f64(), 2.0 + 196.0 * rng.f64(), 90.0 * rng.f64());
    (0..count).map(|_| [random(), random()]).collect()
}

fn bilinear(at: LatLon) -> f64 {
    let row = (NORTH_WEST.lat - at.lat) / STEP_DEG - 0.5;
    let col = (at.lon - NORTH_WEST.lon).rem_euclid(360.0) / STEP_DEG - 0.5;
    let along = |row| {
        (1.0 - col.fract()) * ground(row, col as usize)
            + col.fract() * ground(row, col as usize + 1)
    };
    (1.0 - row.fract()) * along(row as usize) + row.fract() * along(row as usize + 1)
}

/// The least gap and the least share, in steps of a metre.
fn walk(ends: [Antenna; 2], skip: f64) -> [f64; 2] {
    let [a, b] = ends;
    let line = Sightline::between(Position::Map(a.at), Position::Map(b.at), Metres(0.0));
    let length = line.ground.0;
    let places = (0..(length - 2.0 * skip) as u32).map(|metres| skip + f64::from(metres));
    places.fold([f64::INFINITY; 2], |[least_gap, least_share], s| {
        let beam = a.altitude.0 + (b.altitude.0 - a.altitude.0) * s / length;
        let bulge = s * (length - s) / (2.0 * 4.0 / 3.0 * 6_371_000.0);
        let gap = beam - bulge - bilinear(a.at.travel(line.aims[0].azimuth_deg, Metres(s)));
        let radius = (0.299_792_458 / GHZ * s * (length - s) / length).sqrt();
        [least_gap.min(gap), least_share.min(gap / radius)]
    })
}

#[test]
fn the_search_finds_what_a_walk_along_the_geodesic_finds() {
    let terrain = terrain([tile(0..SIDE, 0..SIDE, ground)]);
    let mut verdicts = [0, 0];
    for pair in random_pairs(40) {
        let found = terrain.clearance(pair.each_ref(), GHZ).unwrap();
        let [gap_m, share] = walk(
            pair.each_ref().map(|site| terrain.antenna(site).unwrap()),
            terrain.mosaics[0].cell_diagonal.0,
        );
        // The search may be 2% off, and a twentieth of a cell up the side of a tower is 1.25 m.
        assert!(
            (f64::from(found.clearance_m) - gap_m).abs() < 1.3 + 0.02 * gap_m.abs(),
            "{found:?} {gap_m}"
        );
        assert!(
            (f64::from(found.fresnel_share) - share).abs() < 0.2 + 0.02 * share.abs(),
            "{found:?} {share}"
        );
        verdicts[usize::from(found.clear)] += 1;
    }
    assert!(verdicts.iter().all(|&count| count >= 8), "{verdicts:?}");
}

#[test]
fn each_advised_raise_clears_the_path_and_a_little_less_does_not() {
    let terrain = terrain([tile(0..SIDE, 0..SIDE, ground)]);
    let mut blocked = 0;
    for pair in random_pairs(100) {
        let Some(raise) = terrain.clearance(pair.each_ref(), GHZ).unwrap().raise_m else {
            continue;
        };
        blocked += 1;
        for raises in [[raise.a, 0.0], [0.0, raise.b], [raise.both; 2]] {
            let is_clear_with = |share: f32, less_m: f32| {
                let raised = [0, 1].map(|end| {
                    let further_m = f64::from((share * raises[end] - less_m).max(0.0));
                    let antenna_height =
                        pair[end].antenna_height.map(|mast| Metres(mast.0 + further_m));
                    Site { antenna_height, ..pair[end].clone() }
                });
                terrain.is_clear(raised.each_ref(), GHZ)
            };
            assert!(is_clear_with(1.0, 0.0) && !is_clear_with(0.98, 0.13), "{raises:?}");
        }
    }
    assert!(blocked >= 30, "{blocked}");
}

#[test]
fn tiles_give_what_the_whole_gives_also_where_one_fills_anothers_voids() {
    let with_voids =
        |row, col| if (row / 9 + col / 9) % 3 == 0 { f64::NAN } else { ground(row, col) };
    let whole = terrain([tile(0..SIDE, 0..SIDE, ground)]);
    let tiled = terrain([
        tile(90..SIDE, 120..SIDE, ground),
        tile(0..SIDE, 0..120, with_voids),
        tile(0..SIDE, 0..120, ground),
        tile(0..90, 120..SIDE, ground),
    ]);
    for pair in random_pairs(200) {
        assert_eq!(tiled.clearance(pair.each_ref(), GHZ), whole.clearance(pair.each_ref(), GHZ));
    }
}

#[test]
fn a_path_over_a_void_an_impossible_height_or_a_missing_tile_is_unknown() {
    let across = [site(100.5, 10.0, 500.0), site(100.5, 190.0, 500.0)];
    let beside = [site(10.0, 10.0, 500.0), site(190.0, 10.0, 500.0)];
    for tiles in [
        vec![tile(
            0..SIDE,
            0..SIDE,
            |row, col| if [row, col] == [100; 2] { f64::NAN } else { 0.0 },
        )],
        vec![tile(0..SIDE, 0..SIDE, |row, col| if [row, col] == [100; 2] { -9999.0 } else { 0.0 })],
        vec![tile(0..SIDE, 0..90, ground), tile(0..SIDE, 110..SIDE, ground)],
    ] {
        let terrain = terrain(tiles);
        assert_eq!(terrain.clearance(across.each_ref(), GHZ), None);
        assert!(terrain.is_clear(beside.each_ref(), GHZ));
    }
}

#[test]
fn a_coarser_model_is_used_only_where_the_finer_has_no_data() {
    let plateau = || {
        let mut coarse = tile(0..SIDE, 0..SIDE, |_, _| 50.0);
        (coarse.grid.dx, coarse.grid.dy) = (2.5 * STEP_DEG, 2.5 * STEP_DEG);
        coarse
    };
    let terrain = terrain([
        plateau(),
        tile(0..SIDE, 0..SIDE, |_, col| if col == 100 { f64::NAN } else { 0.0 }),
    ]);
    let clearance_m = |last_col| {
        let pair = [site(50.0, 90.0, 20.0), site(50.0, last_col, 20.0)];
        terrain.clearance(pair.each_ref(), GHZ).unwrap().clearance_m.round()
    };
    assert_eq!([clearance_m(99.0), clearance_m(110.0)], [20.0, -30.0]);
}

#[test]
fn a_mask_is_not_taken_for_heights_and_of_two_models_the_higher_counts() {
    let corners =
        [site(0.0, 0.0, 0.0), site(200.0, 200.0, 0.0)].map(|it| it.position.lat_lon().unwrap());
    let mut builder = TerrainBuilder::around(&corners);
    builder.add(tile(0..SIDE, 0..SIDE, ground)).unwrap();
    builder.add(tile(0..SIDE, 0..SIDE, |_, _| 1.0)).unwrap();
    assert!(
        builder.build(Metres(3.0)).is_err_and(|error| error.to_string().contains("other heights"))
    );

    let wall = |_, col| if col == 100 { 30.0 } else { 0.0 };
    let terrain = terrain([tile(0..SIDE, 0..SIDE, |_, _| 0.0), tile(0..SIDE, 0..SIDE, wall)]);
    assert!(!terrain.is_clear([&site(50.0, 90.0, 20.0), &site(50.0, 110.0, 20.0)], GHZ));
}

#[test]
fn sites_on_one_spot_see_each_other() {
    let terrain = terrain([tile(0..SIDE, 0..SIDE, |_, _| 7.0)]);
    let found = terrain.clearance([&site(50.0, 50.0, 4.0); 2], GHZ).unwrap();
    assert_eq!((found.clear, found.clearance_m), (true, 4.0));
}

#[test]
fn an_srtm_tile_lies_where_its_name_says() {
    for (name, south, west) in
        [("N42E001.hgt", 42.0, 1.0), ("a/n01e002/s34w071.SRTMGL3.hgt.zip", -34.0, -71.0)]
    {
        let corner = LatLon { lat: south, lon: west };
        let [col, row] = srtm_grid(name, 3601).unwrap().locate(&[corner]).unwrap()[0].unwrap();
        assert!((col - 0.5).abs() < 1e-6 && (row - 3600.5).abs() < 1e-6, "{name}");
    }
    assert_eq!(srtm_grid("hügel.hgt", 1201), None);
}

#[test]
fn units_of_height_are_known_as_gdal_and_people_write_them() {
    let unit = |name: &str| name.parse::<HeightUnit>().ok();
    for same in
        [["m", "Meters", "metre"], ["ft", "Feet", "foot"], ["us-ft", "US survey foot", "ftUS"]]
    {
        assert!(unit(same[0]).is_some() && same.iter().all(|name| unit(name) == unit(same[0])));
    }
    assert!(unit("ft") != unit("us-ft") && unit("fathom").is_none());
}
