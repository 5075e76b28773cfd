//! Tests of `decode` on the weather services' own files.

use std::fs;

use serde::Deserialize;

use super::*;
use crate::testing::shared;

#[derive(Deserialize)]
struct Sample {
    path: String,
    member: Option<String>,
    valid_time: jiff::Timestamp,
    accumulation_s: Option<f64>,
    rows: usize,
    cols: usize,
    first_row: String,
    nodata_cells: usize,
    probes: Vec<Probe>,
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

fn check(sample: &Sample, bytes: &[u8]) {
    let whole = read(bytes);
    assert_eq!(whole.time, sample.valid_time);
    assert_eq!(whole.accumulation_s.map(f64::from), sample.accumulation_s);
    assert_eq!((whole.grid.rows, whole.grid.cols), (sample.rows, sample.cols));
    assert_eq!(whole.rates.iter().filter(|rate| rate.is_nan()).count(), sample.nodata_cells);
    for probe in &sample.probes {
        let point = [LatLon { lat: probe.lat, lon: probe.lon }];
        let [col, row] = whole.grid.locate(&point).unwrap()[0].unwrap();
        let row = if sample.first_row == "south" { sample.rows as f64 - row } else { row };
        let off = (col - 0.5 - probe.file_col as f64).hypot(row - 0.5 - probe.file_row as f64);
        assert!(off < 0.01, "{}: {probe:?} is {off} cells off", sample.path);

        let cropped = decode(bytes, &around(&point)).unwrap();
        assert!(cropped.rates.len() < 400);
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

fn check_format(format: &str) {
    let Some(expected) = file("expected.json") else { return };
    let expected: serde_json::Value = serde_json::from_slice(&expected).unwrap();
    let listed = expected["files"].as_array().unwrap().iter().filter(|f| f["format"] == format);
    let samples: Vec<Sample> = listed.map(|entry| Sample::deserialize(entry).unwrap()).collect();
    assert!(!samples.is_empty());
    for sample in &samples {
        let bytes = file(&sample.path).unwrap();
        let Some(name) = &sample.member else {
            check(sample, &bytes);
            continue;
        };
        let member = member(&bytes, name);
        check(sample, &member);
        if name.contains("_000") {
            assert_eq!(read(&bytes).pack_rates(), read(&member).pack_rates());
        }
    }
}

#[test]
fn odim_files_match_the_reference_whole_and_cropped() {
    check_format("odim_hdf5");
}

#[test]
fn radolan_files_match_the_reference_whole_and_cropped() {
    check_format("radolan");
}

#[test]
fn other_files_are_refused_as_what_they_are() {
    for (path, cause) in [
        ("refuse/comp.h5", "corners contradict its cell size"),
        ("refuse/T_PAGZ35_C_ENMI_20170421090837.hdf", "polar"),
        ("refuse/MRMS_PrecipFlag_00.00_20260219-042400.grib2.gz", "GRIB"),
        ("knmi_hdf5/RAD_NL25_RAP_5min_201008260400.h5", "KNMI"),
        ("cf_netcdf/66_20201031_050000.prcp-c10.nc", "NetCDF"),
        ("geotiff/201609281600_FINUTM.tif", "GeoTIFF"),
        ("esri_ascii/RW_20221018-0550.asc", "ESRI ASCII"),
        ("palette_gif/AQC161932200V_00005.801.gif", "GIF"),
        ("palette_png/n0r.png", "PNG"),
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
        assert_survives_damage(&file, &options, 150);
    }
}
