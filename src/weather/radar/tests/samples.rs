//! Tests of `decode` on the weather services' own files.

use std::fs;
use std::path::Path;

use serde::Deserialize;

use super::*;
use crate::testing::shared;

#[derive(Deserialize)]
struct Sample {
    path: String,
    member: Option<String>,
    valid_time: Option<jiff::Timestamp>,
    accumulation_s: Option<f64>,
    rows: usize,
    cols: usize,
    first_row: String,
    format: String,
    proj: String,
    nodata_cells: usize,
    probes: Vec<Probe>,
}

/// What the user must say, because the file does not.
#[derive(Deserialize)]
struct Needs {
    scale: Option<f64>,
    unit: Option<String>,
    minutes: Option<f64>,
    nodata: Option<f64>,
    projection: Option<String>,
    bounds: Option<[f64; 4]>,
}

impl Needs {
    fn hints(&self, path: &Path) -> Hints {
        let legend = fs::read(path.with_file_name("legend.json")).ok();
        Hints {
            scale: self.scale,
            unit: self.unit.clone(),
            period_min: self.minutes,
            no_data: self.nodata,
            projection: self.projection.clone(),
            bounds: self.bounds,
            legend: legend.map(|json| serde_json::from_slice(&json).unwrap()),
            name: path.file_name().unwrap().to_string_lossy().into(),
            made: Some(crate::testing::at(0)),
            ..Hints::default()
        }
    }
}

#[derive(Debug, Deserialize)]
struct Probe {
    lat: f64,
    lon: f64,
    rain_mm_h: Option<f64>,
    file_row: usize,
    file_col: usize,
}

fn file(path: &str) -> Option<Vec<u8>> {
    Some(fs::read(shared("radar")?.join(path)).unwrap())
}

fn member(archive: &[u8], name: &str) -> Vec<u8> {
    use std::io::Read;
    let stream: Box<dyn Read> = match archive {
        [b'B', b'Z', ..] => Box::new(bzip2::read::BzDecoder::new(archive)),
        _ => Box::new(archive),
    };
    let mut archive = tar::Archive::new(stream);
    let mut entries = archive.entries().unwrap().map(Result::unwrap);
    let mut entry = entries.find(|entry| *entry.path_bytes() == *name.as_bytes()).unwrap();
    let mut bytes = Vec::new();
    entry.read_to_end(&mut bytes).unwrap();
    bytes
}

/// What a user would say about the formats that do not describe themselves.
fn hints(sample: &Sample) -> Hints {
    let path = shared("radar").unwrap().join(&sample.path);
    let legend = fs::read(path.with_file_name("legend.json")).ok();
    let placed = Hints {
        projection: Some(sample.proj.clone()),
        name: path.file_name().unwrap().to_string_lossy().into(),
        made: Some(crate::testing::at(0)),
        world: fs::read_to_string(path.with_extension("tfw")).ok(),
        legend: legend.map(|json| serde_json::from_slice(&json).unwrap()),
        ..Hints::default()
    };
    match sample.format.as_str() {
        "esri_ascii" => Hints { unit: Some("0.1 mm".into()), period_min: Some(60.0), ..placed },
        "palette_gif" => Hints {
            bounds: Some([255e3, -160e3, 965e3, 480e3]),
            time_pattern: Some("%y%j%H%M".into()),
            ..placed
        },
        "palette_png" => placed,
        _ => Hints::default(),
    }
}

/// `max_off` is how many cells a probe may lie from the centre of its cell.
fn check(sample: &Sample, bytes: &[u8], hints: Hints, max_off: f64) {
    let whole = decode(bytes, &Options { hints: hints.clone(), ..Options::default() }).unwrap();
    assert_eq!(Some(whole.time), sample.valid_time.or(hints.made), "{}", sample.path);
    // A legend gives rates, whatever period the image stands for.
    let accumulation_s = sample.accumulation_s.filter(|_| hints.legend.is_none());
    assert_eq!(whole.accumulation_s.map(f64::from), accumulation_s);
    assert_eq!((whole.grid.rows, whole.grid.cols), (sample.rows, sample.cols));
    assert_eq!(whole.rates.iter().filter(|rate| rate.is_nan()).count(), sample.nodata_cells);
    for probe in &sample.probes {
        let point = [LatLon { lat: probe.lat, lon: probe.lon }];
        let [col, row] = whole.grid.locate(&point).unwrap()[0].unwrap();
        let row = if sample.first_row == "south" { sample.rows as f64 - row } else { row };
        // IMERG stores each meridian as a row.
        let (col, row) = if sample.path.contains("IMERG") { (row, col) } else { (col, row) };
        let off = (col - 0.5 - probe.file_col as f64).hypot(row - 0.5 - probe.file_row as f64);
        assert!(off < max_off, "{}: {probe:?} is {off} cells off", sample.path);

        let cropped = decode(bytes, &Options { hints: hints.clone(), ..around(&point) }).unwrap();
        assert!(cropped.rates.len() < 2500);
        for map in [&whole, &cropped] {
            match (map.probe(&point).unwrap()[0], probe.rain_mm_h) {
                // The reference is rounded to four decimals.
                (Some(found), Some(rate)) if (found.0 - rate).abs() <= 1e-3 * rate + 5e-5 => {}
                (None, None) => {}
                (found, _) => panic!("{}: {found:?} at {probe:?}", sample.path),
            }
        }
    }
}

#[test]
fn every_file_matches_the_reference_whole_and_cropped() {
    let Some(expected) = file("expected.json") else { return };
    let expected: serde_json::Value = serde_json::from_slice(&expected).unwrap();
    let listed = expected["files"].as_array().unwrap().iter();
    let samples: Vec<Sample> = listed.map(|entry| Sample::deserialize(entry).unwrap()).collect();
    assert!(!samples.is_empty());
    for sample in &samples {
        let bytes = file(&sample.path).unwrap();
        let Some(name) = &sample.member else {
            check(sample, &bytes, hints(sample), 0.01);
            continue;
        };
        let member = member(&bytes, name);
        check(sample, &member, hints(sample), 0.01);
        let (archive, alone) = (read(&bytes), read(&member));
        let mut maps = [&archive].into_iter().chain(&archive.forecast);
        assert_eq!(
            maps.find(|map| map.time == alone.time).unwrap().pack_rates(),
            alone.pack_rates()
        );
    }
}

#[test]
fn every_field_case_is_read_right_or_refused_with_its_cause() {
    let Some(root) = shared("field-files/radar") else { return };
    let expected: serde_json::Value =
        serde_json::from_slice(&fs::read(root.join("expected.json")).unwrap()).unwrap();
    let mut refusals = Vec::new();
    for case in expected["files"].as_array().unwrap() {
        let path = root.join(case["path"].as_str().unwrap());
        let (bytes, hints) =
            (fs::read(&path).unwrap(), Needs::deserialize(&case["needs"]).unwrap().hints(&path));
        if case["refuse"] == true {
            refusals.push(format!(
                "{:#}",
                decode(&bytes, &Options { hints, ..Options::default() }).unwrap_err()
            ));
        } else {
            // The probes of OPERA's GeoTIFF are a quarter of a cell off each way, on purpose.
            let max_off = if path.to_string_lossy().contains("OPERA") { 0.4 } else { 0.02 };
            check(&Sample::deserialize(case).unwrap(), &bytes, hints, max_off);
        }
    }
    let [impossible_rain, bounds] = &refusals[..] else { panic!("{refusals:?}") };
    assert!(impossible_rain.contains("set no_data to 65535") && impossible_rain.contains("scale"));
    assert!(bounds.contains("[-126.0, 24.0, -66.0, 50.0], seem to be in degrees"), "{bounds}");
}

#[test]
fn jpeg_2000_and_ccsds_give_the_same_cells_and_every_time_of_a_series_is_read() {
    let Some(root) = shared("field-files/radar") else { return };
    let maps_of = |path: &str| {
        let mut series = Series::new(usize::MAX);
        series.read(&fs::read(root.join(path)).unwrap(), &Options::default()).unwrap();
        series.into_maps()
    };
    let [jpeg, ccsds] = &maps_of("grib2/PrecipRate_20190610-000000.zip")[..] else { panic!() };
    assert_eq!(jpeg.pack_rates(), ccsds.pack_rates());
    let series = maps_of("netcdf/openMRG_example_rad_20150827_90minutes.nc");
    assert_eq!(series.len(), 19);
    let follows = |pair: &[RainMap]| {
        pair[1].time.duration_since(pair[0].time).as_secs() == 300 && pair[0].rates != pair[1].rates
    };
    assert!(series.windows(2).all(follows));
}

#[test]
fn only_a_column_maximum_gets_that_warning() {
    for (path, is_maximum) in [
        ("odim_opera/T_PABV21_C_EUOC_20241126010000.hdf", true),
        ("odim_opera/T_PAAH21_C_EUOC_20180824180000.hdf", false),
        ("odim_national/composite_rv_20250923_0855.tar", false),
    ] {
        let Some(bytes) = file(path) else { return };
        let (_, warnings) =
            Series::latest_in(&bytes, &around(&[LatLon { lat: 50.0, lon: 10.0 }])).unwrap();
        assert_eq!(warnings.iter().any(|it| it.contains("column maximum")), is_maximum, "{path}");
    }
}

#[test]
fn other_files_are_refused_as_what_they_are() {
    for (path, cause) in [
        ("refuse/comp.h5", "corners contradict its cell size"),
        ("refuse/T_PAGZ35_C_ENMI_20170421090837.hdf", "polar"),
        ("refuse/MRMS_PrecipFlag_00.00_20260219-042400.grib2.gz", "type of precipitation"),
        ("esri_ascii/RW_20221018-0550.asc", "set projection"),
        ("palette_png/n0r.png", "needs a legend"),
    ] {
        let Some(bytes) = file(path) else { return };
        assert_refused(&bytes, cause);
    }
}

#[test]
fn a_cut_odim_file_never_decodes_and_a_corrupt_one_never_panics() {
    let Some(archive) = file("odim_national/composite_rv_20250923_0855.tar") else { return };
    let opera = file("odim_opera/T_PAAH21_C_EUOC_20180824180000.hdf").unwrap();
    let options = around(&[LatLon { lat: 50.0, lon: 10.0 }]);
    for file in [member(&archive, "composite_rv_20250923_0855_000-hd5"), opera, archive] {
        let decoded = assert_survives_damage(&file, &options, 150);
        assert!(decoded >= 15, "only {decoded} corrupt files gave a map to check");
    }
}

#[test]
fn no_other_format_decodes_when_cut_or_panics_when_corrupt() {
    let mut decoded = 0;
    for (path, lat, lon, cases) in [
        ("knmi_hdf5/RAD_NL25_RAP_5min_201008260400.h5", 52.0, 5.0, 100),
        ("cf_netcdf/66_20201031_050000.prcp-c10.nc", -27.5, 153.0, 100),
        ("geotiff/201609281600_FINUTM.tif", 62.0, 25.0, 100),
        ("mrms_grib2/PrecipRate_00.00_20190610-000000.grib2", 54.9, -100.0, 4),
        ("../field-files/radar/geotiff/2023-01-01-00-00_ROMA_SRI.tif", 42.0, 12.5, 100),
        ("../field-files/radar/grib2/PrecipRate_20190610-000000.zip", 47.0, -82.0, 30),
    ] {
        let Some(bytes) = file(path) else { return };
        decoded += assert_survives_damage(&bytes, &around(&[LatLon { lat, lon }]), cases);
    }
    assert!(decoded >= 50, "only {decoded} corrupt files gave a map to check");
}
