//! The figures in docs/terrain.md and docs/availability.md:
//! `cargo bench --bench terrain -- [viewshed] [town] [plain] [availability]`.
//!
//! It needs GDAL's programs and GNU time.

#[allow(dead_code)]
mod common;

use std::fmt::Write;
use std::fs::{self, File};
use std::io::BufWriter;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use common::{shared, stormvane, wanted};
use fastrand::Rng;
use tiff::encoder::TiffEncoder;
use tiff::encoder::colortype::Gray32Float;

const STORMVANE: &str = env!("CARGO_BIN_EXE_stormvane");

/// The large rasters have this many cells of half a metre each way.
const SIDE: u32 = 10_000;

fn main() {
    if let Some(root) = shared("terrain").filter(|_| wanted("viewshed")) {
        for sample in
            ["bilbao/dsm.tif", "eugene/dsm_feet.tif", "olympic/dem.tif", "riviera/N43E007.hgt"]
        {
            beside_viewshed(&root.join(sample));
        }
    }
    if wanted("town") {
        every_pair("a town on hills", town, |rng| 2.0 + 28.0 * rng.f64());
    }
    if wanted("plain") {
        every_pair("a rough plain, with equal masts", |row, col| noise(row, col) * 2.0, |_| 15.0);
    }
    if let Some(folder) = shared("networks/nycmesh").filter(|_| wanted("availability")) {
        availability(&folder);
    }
}

/// Returns what a shell command prints, and the seconds that it takes.
fn shell(folder: &Path, command: &str) -> (String, f64) {
    let began = Instant::now();
    let output = Command::new("sh")
        .current_dir(folder)
        .args(["-ec", command])
        .stderr(Stdio::inherit())
        .output()
        .unwrap();
    assert!(output.status.success(), "{command}");
    (String::from_utf8(output.stdout).unwrap(), began.elapsed().as_secs_f64())
}

fn beside_viewshed(raster: &Path) {
    let folder = tempfile::tempdir().unwrap();
    let (sites, raster) = (raster.with_file_name("sites.csv"), raster.display());
    let mut reader = csv::Reader::from_path(&sites).unwrap();
    let mut viewsheds = String::new();
    for row in reader.deserialize::<(String, f64, f64, f64)>() {
        let (_, lat, lon, mast_m) = row.unwrap();
        let project = format!(
            "echo {lon} {lat} | gdaltransform -s_srs EPSG:4326 -t_srs $(gdalsrsinfo -o epsg '{raster}')"
        );
        let (projected, _) = shell(folder.path(), &project);
        let [x, y] = [0, 1].map(|axis| projected.split(' ').nth(axis).unwrap());
        writeln!(
            viewsheds,
            "gdal_viewshed -q -cc 0.75 -ox {x} -oy {y} -oz {mast_m} '{raster}' out.tif"
        )
        .unwrap();
    }
    let survey =
        format!("{STORMVANE} survey --sites '{}' --terrain '{raster}' --json", sites.display());
    let [theirs, ours] = [viewsheds, survey].map(|command| {
        let mut seconds = [0; 3].map(|_| shell(folder.path(), &command).1);
        seconds.sort_by(f64::total_cmp);
        seconds[1]
    });
    println!(
        "{raster}: gdal_viewshed {theirs:.2} s, survey {ours:.3} s, {:.0} times faster",
        theirs / ours
    );
}

/// From 0 to 1, and always the same for one cell.
fn noise(row: u32, col: u32) -> f32 {
    Rng::with_seed(u64::from(row) << 32 | u64::from(col)).f32()
}

/// Houses of 20 m square and up to 40 m high, most of them low, between streets of 10 m.
fn town(row: u32, col: u32) -> f32 {
    let hills = 100.0 + 25.0 * (row as f32 / 700.0).sin() * (col as f32 / 900.0).cos();
    let is_house = row % 60 < 40 && col % 60 < 40;
    let house = if is_house { 5.0 + 35.0 * noise(row / 60, col / 60).powi(6) } else { 0.0 };
    hills + house + 0.2 * noise(row, col)
}

/// Surveys 2,000 sites in a circle 5 km across, which makes 1,999,000 pairs.
fn every_pair(name: &str, height: fn(u32, u32) -> f32, mast_m: fn(&mut Rng) -> f64) {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    let heights: Vec<f32> = (0..SIDE * SIDE).map(|cell| height(cell / SIDE, cell % SIDE)).collect();
    let file = BufWriter::new(File::create(folder.join("plain.tif")).unwrap());
    TiffEncoder::new(file).unwrap().write_image::<Gray32Float>(SIDE, SIDE, &heights).unwrap();
    // The middle is at 45° N 9° E.
    let place = "-a_srs EPSG:32632 -a_ullr 497500 4985450 502500 4980450";
    shell(
        folder,
        &format!(
            "gdal_translate -q {place} -co TILED=YES -co COMPRESS=DEFLATE -co PREDICTOR=3 plain.tif dsm.tif"
        ),
    );

    let (mut rng, mut sites) = (Rng::with_seed(1), String::from("id,lat,lon,antenna_height_m\n"));
    for site in 0..2000 {
        let radius_m = 2490.0 * rng.f64().sqrt();
        let (east, north) = (std::f64::consts::TAU * rng.f64()).sin_cos();
        let (lat, lon) = (45.0 + radius_m * north / 111_132.0, 9.0 + radius_m * east / 78_847.0);
        writeln!(sites, "s{site},{lat},{lon},{}", mast_m(&mut rng)).unwrap();
    }
    fs::write(folder.join("sites.csv"), sites).unwrap();
    let survey =
        format!("{STORMVANE} survey --sites sites.csv --terrain dsm.tif --out links.csv --json");
    let (_, seconds) = shell(folder, &format!("/usr/bin/time -f %M -o peak {survey} > pairs.json"));
    let peak_kb: f64 = fs::read_to_string(folder.join("peak")).unwrap().trim().parse().unwrap();
    let clear = fs::read_to_string(folder.join("links.csv")).unwrap().lines().count() - 1;
    println!("{name}: {clear} pairs clear, {seconds:.1} s, {:.0} MB", peak_kb / 1000.0);
}

fn availability(folder: &Path) {
    let (report, seconds) = stormvane(folder, "availability --r001-mm-h 45");
    let relative_error = |site: &serde_json::Value| {
        Some(site["standard_error_min"].as_f64()? / site["outage_min"].as_f64()?)
    };
    let sites = report["sites"].as_array().unwrap().iter();
    let mut errors: Vec<f64> =
        sites.filter_map(relative_error).filter(|&error| error > 0.0).collect();
    errors.sort_by(f64::total_cmp);
    let [median, worst] = [errors.len() / 2, errors.len() - 1].map(|rank| 100.0 * errors[rank]);
    println!(
        "availability: {seconds:.1} s, standard error {median:.1}% at the median and {worst:.1}% at worst"
    );
    let (advice, seconds) = stormvane(folder, "place --r001-mm-h 45");
    advice["instructions"].as_array().unwrap().iter().for_each(|step| println!("{step}"));
    println!("place: {seconds:.1} s");
}
