//! Tests of the CF conventions, on classic NetCDF files made here by the format's specification.

use super::*;

#[derive(Clone)]
enum Values {
    Text(&'static str),
    Bytes(Vec<i8>),
    Shorts(Vec<i16>),
    Doubles(Vec<f64>),
}
use Values::*;

#[derive(Clone)]
struct Variable {
    name: &'static str,
    /// 0 is y, 1 is x, 2 is a single time, and 3 is three times.
    dimensions: Vec<usize>,
    about: Vec<(&'static str, Values)>,
    values: Values,
}

fn whole(number: usize) -> Vec<u8> {
    (number as u32).to_be_bytes().into()
}

fn padded(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.resize(bytes.len().next_multiple_of(4), 0);
    bytes
}

fn name(text: &str) -> Vec<u8> {
    [whole(text.len()), padded(text.into())].concat()
}

/// The number of the type, the count, and the bytes.
fn encoded(values: &Values) -> [Vec<u8>; 3] {
    let (kind, count, bytes) = match values {
        Bytes(all) => (1, all.len(), all.iter().map(|&it| it as u8).collect()),
        Text(text) => (2, text.len(), text.bytes().collect()),
        Shorts(all) => (3, all.len(), all.iter().flat_map(|it| it.to_be_bytes()).collect()),
        Doubles(all) => (6, all.len(), all.iter().flat_map(|it| it.to_be_bytes()).collect()),
    };
    [whole(kind), whole(count), padded(bytes)]
}

/// A grid of two by two.
fn file(variables: &[Variable]) -> Vec<u8> {
    let header = |mut begin: usize| {
        let mut header = [b"CDF\x01".to_vec(), whole(0), whole(10), whole(4)].concat();
        for (dimension, size) in [("y", 2), ("x", 2), ("time", 1), ("times", 3)] {
            header.extend([name(dimension), whole(size)].concat());
        }
        header.extend([0, 0, 11, variables.len()].into_iter().flat_map(whole));
        for variable in variables {
            header.extend([name(variable.name), whole(variable.dimensions.len())].concat());
            let counts = variable.dimensions.iter().copied().chain([12, variable.about.len()]);
            header.extend(counts.flat_map(whole));
            for (key, values) in &variable.about {
                header.extend([name(key), encoded(values).concat()].concat());
            }
            let [kind, _, bytes] = encoded(&variable.values);
            header.extend([kind, whole(bytes.len()), whole(begin)].concat());
            begin += bytes.len();
        }
        header
    };
    let data = variables.iter().flat_map(|variable| encoded(&variable.values)[2].clone());
    header(header(0).len()).into_iter().chain(data).collect()
}

fn variable(
    name: &'static str,
    dimensions: &[usize],
    unit: &'static str,
    values: Values,
) -> Variable {
    Variable { name, dimensions: dimensions.into(), about: vec![("units", Text(unit))], values }
}

fn with(mut variable: Variable, about: &[(&'static str, Values)]) -> Variable {
    variable.about.extend_from_slice(about);
    variable
}

fn time() -> Variable {
    variable("time", &[2], "minutes since 2024-06-01 12:00", Doubles(vec![5.0]))
}

fn in_degrees(lats: [f64; 2], lons: [f64; 2], maps: &[Variable]) -> Vec<u8> {
    let lat = variable("Latitude", &[0], "degrees_north", Doubles(lats.into()));
    let lon = variable("Longitude", &[1], "degrees_east", Doubles(lons.into()));
    file(&[&[time(), lat, lon], maps].concat())
}

fn of_maps(maps: &[Variable]) -> Vec<u8> {
    in_degrees([49.5, 48.5], [10.5, 11.5], maps)
}

fn rates(name: &'static str, values: [f64; 4]) -> Variable {
    variable(name, &[2, 0, 1], "mm h-1", Doubles(values.into()))
}

#[test]
fn cells_are_found_in_whichever_order_they_are_stored() {
    let rain = |lat: f64, lon: f64| 2.0 * lat + lon;
    for (lats, lons) in [[49.5, 48.5], [48.5, 49.5]]
        .into_iter()
        .flat_map(|lats| [(lats, [10.5, 11.5]), (lats, [11.5, 10.5])])
    {
        for dimensions in [[0, 1], [1, 0]] {
            let cell = |at: usize| {
                let [row, col] = dimensions.map(|dimension| [at / 2, at % 2][dimension]);
                rain(lats[row], lons[col])
            };
            let map = variable("rain", &dimensions, "mm/h", Doubles((0..4).map(cell).collect()));
            let bytes = in_degrees(lats, lons, &[map]);
            for point in
                [(49.9, 10.1), (49.1, 11.9), (48.1, 10.1)].map(|(lat, lon)| LatLon { lat, lon })
            {
                let map = decode(&bytes, &around(&[point])).unwrap();
                let expected = rain(point.lat.floor() + 0.5, point.lon.floor() + 0.5);
                assert_eq!(map.probe(&[point]).unwrap()[0].unwrap().0, expected);
                assert_eq!(map.time.to_string(), "2024-06-01T12:05:00Z");
            }
        }
    }
}

#[test]
fn the_rain_is_told_from_the_other_maps_or_named_by_the_user() {
    let [rain, other] = [[7.0; 4], [0.0; 4]];
    let standard = |name| [("standard_name", Text(name)), ("long_name", Text("quality checked"))];
    for maps in [
        vec![rates("a_rain", other), with(rates("rr", rain), &standard("rainfall_rate"))],
        vec![rates("convective_rainfall_rate", other), rates("rainfall_rate", rain)],
        vec![
            rates("IRprecipitation", other),
            rates("precipitationCal", rain),
            rates("precipitationUncal", other),
        ],
        vec![rates("precip_uncertainty", other), rates("rain", rain)],
        vec![variable("a", &[0, 1], "m s-1", Doubles(other.into())), rates("RR", rain)],
    ] {
        assert_eq!(read(&of_maps(&maps)).rates, [7.0; 4]);
    }
    let two = of_maps(&[rates("rain_1", other), rates("rain_2", rain)]);
    let hints = Hints { variable: Some("rain_2".into()), ..Hints::default() };
    assert_eq!(decode(&two, &Options { hints, ..Options::default() }).unwrap().rates, [7.0; 4]);
    assert_refused(&of_maps(&[rates("snow_rate", rain)]), "set variable");
}

#[test]
fn packed_values_are_unpacked_and_their_codes_are_no_data() {
    let half = ("scale_factor", Doubles(vec![0.5]));
    for (values, about) in [
        (
            Bytes(vec![2, -56, -1, 0]),
            vec![("_Unsigned", Text("true")), ("_FillValue", Bytes(vec![-1]))],
        ),
        (Shorts(vec![2, 200, 201, 0]), vec![("valid_range", Shorts(vec![0, 200]))]),
        (Shorts(vec![2, 200, 201, 0]), vec![("valid_max", Doubles(vec![100.0]))]),
        (Shorts(vec![2, 200, -32_767, 0]), vec![("_Unsigned", Text("true"))]),
    ] {
        let map =
            with(variable("rain", &[0, 1], "mm/h", values), &[about, vec![half.clone()]].concat());
        let found = read(&of_maps(&[map])).rates;
        assert_eq!(format!("{found:?}"), "[1.0, 100.0, NaN, 0.0]");
    }
}

#[test]
fn a_polar_grid_is_placed_however_its_mapping_is_written() {
    // DWD's grid has its middle, 51° N 9° E, at these km.
    let axes = [("y", 0, -4208.645), ("x", 1, -73.4622)].map(|(name, dimension, km)| {
        variable(name, &[dimension], "km", Doubles(vec![km, km + 1.0]))
    });
    let number = |name, value| (name, Doubles(vec![value]));
    for about in [
        vec![(
            "proj4_params",
            Text("+proj=stere +lat_0=90 +lat_ts=60 +lon_0=10 +a=6370.04 +b=6370.04"),
        )],
        vec![
            ("grid_mapping_name", Text("polar_stereographic")),
            number("standard_parallel", 60.0),
            number("straight_vertical_longitude_from_pole", 10.0),
            number("earth_radius", 6_370_040.0),
        ],
    ] {
        let crs = with(variable("crs", &[], "", Bytes(vec![0])), &about);
        let rain = with(rates("rain", [1.0, 2.0, 3.0, 4.0]), &[("grid_mapping", Text("crs"))]);
        let map = read(&file(&[&axes[..], &[time(), crs, rain]].concat()));
        let [col, row] = map.grid.locate(&[LatLon { lat: 51.0, lon: 9.0 }]).unwrap()[0].unwrap();
        assert!((col - 0.5).hypot(row - 1.5) < 0.01, "{col}, {row}");
    }
}

#[test]
fn a_mapping_is_found_in_the_extended_form_or_unnamed_and_axes_need_no_unit() {
    // UTM puts 9° E on the equator at 500 km east.
    let utm = with(
        variable("utm", &[], "", Bytes(vec![0])),
        &[("grid_mapping_name", Text("")), ("proj4", Text("+proj=utm +zone=32 +ellps=WGS84"))],
    );
    let other = with(
        variable("wgs", &[], "", Bytes(vec![0])),
        &[("grid_mapping_name", Text("latitude_longitude"))],
    );
    for (reference, mappings, cell) in [
        (Some("wgs: lat lon utm: x y"), vec![other, utm.clone()], 1000.0),
        (Some("utm:x y"), vec![utm.clone()], 2.0),
        (None, vec![utm], 1000.0),
    ] {
        let axes = [("y", 0, 0.0), ("x", 1, if cell < 20.0 { 500.0 } else { 500e3 })].map(
            |(name, dimension, first)| {
                variable(name, &[dimension], "", Doubles(vec![first, first + cell]))
            },
        );
        let about: Vec<_> =
            reference.map(|text| ("grid_mapping", Text(text))).into_iter().collect();
        let map = read(&file(
            &[&axes[..], &mappings, &[time(), with(rates("rain", [1.0; 4]), &about)]].concat(),
        ));
        let [col, row] = map.grid.locate(&[LatLon { lat: 0.0, lon: 9.0 }]).unwrap()[0].unwrap();
        assert!((col - 0.5).hypot(row - 1.5) < 0.01, "{reference:?}: {col}, {row}");
    }
}

#[test]
fn each_time_is_a_map_of_its_own_unless_it_is_a_forecast() {
    const SINCE: &str = "minutes since 2024-06-01 12:00";
    let axes =
        [("lat", 0, [49.5, 48.5]), ("lon", 1, [10.5, 11.5])].map(|(name, dimension, values)| {
            variable(name, &[dimension], "degrees", Doubles(values.into()))
        });
    let times = variable("Time", &[3], SINCE, Doubles(vec![5.0, 10.0, 15.0]));
    let time_first =
        variable("rain", &[3, 0, 1], "mm/h", Doubles([[5.0; 4], [10.0; 4], [15.0; 4]].concat()));
    let time_last = variable("rain", &[0, 1, 3], "mm/h", Doubles([5.0, 10.0, 15.0].repeat(4)));
    let minute = |map: &RainMap| (map.time.as_second() % 3600 / 60) as f32;
    for rain in [time_first, time_last] {
        let observed = [&axes[..], &[times.clone(), rain]].concat();
        let mut series = Series::new(2);
        series.read(&file(&observed), &Options::default()).unwrap();
        let found: Vec<_> =
            series.into_maps().into_iter().map(|map| (minute(&map), map.rates)).collect();
        assert_eq!(found, [(10.0, vec![10.0; 4]), (15.0, vec![15.0; 4])]);

        let issued = with(
            variable("issued", &[], SINCE, Doubles(vec![5.0])),
            &[("standard_name", Text("forecast_reference_time"))],
        );
        let map = read(&file(&[observed, vec![issued]].concat()));
        assert_eq!(
            (minute(&map), map.forecast.iter().map(minute).collect()),
            (5.0, vec![10.0, 15.0])
        );
    }
}

#[test]
fn tiles_of_one_map_are_refused_even_if_one_holds_the_network() {
    let tile = |west: f64| in_degrees([49.5, 48.5], [west, west + 1.0], &[rates("rain", [1.0; 4])]);
    let options = around(&[LatLon { lat: 49.0, lon: 11.0 }]);
    for wests in [[10.5, 12.5], [12.5, 10.5]] {
        let error = decode(&tar(&[&tile(wests[0]), &tile(wests[1])]), &options).unwrap_err();
        assert!(format!("{error:#}").contains("several tiles"), "{error:#}");
    }
    let snow = of_maps(&[rates("snow_rate", [9.0; 4])]);
    assert_eq!(decode(&tar(&[&snow, &tile(10.5), &tile(10.6)]), &options).unwrap().rates[0], 1.0);
}

#[test]
fn a_cut_classic_file_never_decodes_and_a_corrupt_one_never_panics() {
    let bytes = of_maps(&[rates("rain", [1.0; 4]), rates("quality", [1.0; 4])]);
    let decoded = assert_survives_damage(&bytes, &Options::default(), 3000);
    assert!(decoded >= 100, "only {decoded} corrupt files gave a map to check");
}

#[test]
fn a_header_that_would_fill_the_memory_is_refused() {
    let start = [b"CDF\x01".to_vec(), whole(0), whole(10), whole(1)].concat();
    assert_refused(&[start, name(&"y".repeat(100_000)), whole(2)].concat(), "100000 letters");
    let vast = variable("rain", &[2; 300_000], "mm/h", Doubles(vec![1.0]));
    assert_refused(&of_maps(&[vast]), "over 1 MiB");
}
