//! Line of sight: `survey`, and terrain in the settings.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use serde_json::Value;

use crate::common::{items, json, pairs, refusal, run, shared, text};
use crate::gdal::{gdal, has_gdal};
use crate::mesh::Mesh;
use crate::snapshots::check_text;

const SAMPLES: [&str; 5] = [
    "pyrenees/N42E001.hgt.zip",
    "riviera/N43E007.hgt",
    "olympic/dem.tif",
    "bilbao/dsm.tif",
    "eugene/dsm_feet.tif",
];

/// The reference's clearance and verdict for each pair.
fn reference(folder: &Path) -> BTreeMap<[String; 2], (Option<f64>, Option<bool>)> {
    type Row = (String, String, f64, Option<f64>, Option<f64>, Option<u8>);
    let mut reader = csv::Reader::from_path(folder.join("pairs.csv")).unwrap();
    let rows = reader.deserialize::<Row>().map(Result::unwrap);
    rows.map(|(a, b, _, clearance, _, clear)| ([a, b], (clearance, clear.map(|it| it == 1))))
        .collect()
}

fn ends(pair: &Value) -> [String; 2] {
    ["a", "b"].map(|end| pair[end].as_str().unwrap().to_owned())
}

fn survey(folder: &Path, terrain: &str) -> Value {
    json(folder, &format!("survey --sites sites.csv --terrain {terrain} --frequency-ghz 60"))
}

#[test]
fn a_survey_agrees_with_every_decided_pair_and_knows_where_data_is_missing() {
    let Some(root) = shared("terrain") else { return };
    let (mut decided, mut unknown) = (0, 0);
    for (name, file) in SAMPLES.map(|sample| sample.split_once('/').unwrap()) {
        let (expected, found) = (reference(&root.join(name)), survey(&root.join(name), file));
        assert_eq!(items(&found["pairs"]).len(), expected.len());
        assert!(items(&found["pairs"]).iter().map(ends).is_sorted(), "{name}");
        for pair in items(&found["pairs"]) {
            let (clearance_m, clear) = expected[&ends(pair)];
            if clear.is_some() {
                assert_eq!(pair["clear"].as_bool(), clear, "{name}: {pair}");
                decided += 1;
            } else if clearance_m.is_none() {
                assert_eq!(pair.get("clear"), Some(&Value::Null), "{name}: {pair}");
                unknown += 1;
            }
        }
    }
    assert_eq!([decided, unknown], [3563, 163]);
}

#[test]
fn the_same_heights_give_the_same_survey_however_they_are_cut_and_packed() {
    let Some(bilbao) = shared("terrain/bilbao").filter(|_| has_gdal()) else { return };
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    for file in ["sites.csv", "dsm.tif"] {
        std::os::unix::fs::symlink(bilbao.join(file), folder.join(file)).unwrap();
    }
    fs::create_dir(folder.join("tiles")).unwrap();
    for options in [
        "-srcwin 0 0 700 600 -co COMPRESS=ZSTD -co PREDICTOR=2 dsm.tif tiles/nw.tif",
        "-srcwin 700 0 650 600 -co BIGTIFF=YES -co ENDIANNESS=BIG dsm.tif tiles/ne.TIF",
        "-srcwin 0 600 700 750 -of COG -ot Float64 dsm.tif tiles/sw.tiff",
        "-srcwin 690 590 660 760 -mo AREA_OR_POINT=Point dsm.tif se.tif",
    ] {
        gdal(folder, &format!("gdal_translate {options}"));
    }
    gdal(folder, "python3 -m zipfile -c tiles/se.zip se.tif sites.csv");
    let [whole, tiled] = ["dsm.tif", "tiles"].map(|terrain| survey(folder, terrain));
    for (whole, tiled) in items(&whole["pairs"]).iter().zip(items(&tiled["pairs"])) {
        let difference =
            whole["clearance_m"].as_f64().unwrap() - tiled["clearance_m"].as_f64().unwrap();
        let tolerance = 0.04 + 0.021 * whole["clearance_m"].as_f64().unwrap().abs();
        assert!(
            difference.abs() < tolerance && whole["clear"] == tiled["clear"],
            "{whole} {tiled}"
        );
    }

    gdal(
        folder,
        "gdal_create -outsize 30000 30000 -co SPARSE_OK=YES -co TILED=YES -a_srs EPSG:25830 -a_ullr 499400 4797200 502400 4794200 huge.tif",
    );
    assert!(
        refusal(folder, "survey --sites sites.csv --terrain huge.tif")
            .contains("the limit is 200 million")
    );
}

/// A plain at 100 m with a ridge of 130 m, which runs north along 10.01° E up to 48.01° N. The hub
/// and `west` are on one side of it, `east` on the other, and `north` beyond its end on a hill.
pub fn valley() -> Mesh {
    let sites = "id,lat,lon,antenna_height_m,gateway\nhub,48.004,10.004,10,yes\nwest,48.008,10.002,10,\n\
                 east,48.004,10.014,10,\nnorth,48.017,10.010,30,\n";
    let links = "a,b,installed\nhub,west,1\nhub,north,1\nwest,north,1\nnorth,east,1\n";
    let mesh = Mesh::new(sites, links, "", "[terrain]\nfiles = ['N48E010.hgt']");
    let height = |cell: usize| match (cell / 1201, cell % 1201) {
        (1188.., 12) => 130i16,
        (1170..=1180, 8..=16) => 200,
        _ => 100,
    };
    let samples = (0..1201 * 1201).flat_map(|cell| height(cell).to_be_bytes());
    mesh.write("N48E010.hgt", samples.collect::<Vec<_>>());
    mesh
}

#[test]
fn a_survey_writes_links_that_plan_takes_and_never_replaces_an_operators_own() {
    let mesh = valley();
    let folder = mesh.folder();
    let command = "survey --config stormvane.toml --out clear.csv";
    text(folder, command);
    check_text("survey", command, text(folder, command));

    let plan = run(folder, "plan --sites sites.csv --links clear.csv --json");
    assert_eq!(String::from_utf8_lossy(&plan.stderr), "");
    let plan: Value = serde_json::from_slice(&plan.stdout).unwrap();
    assert_eq!(plan["bridges"], serde_json::json!([["east", "north"]]));

    let own = fs::read(folder.join("links.csv")).unwrap();
    assert!(
        refusal(folder, "survey --config stormvane.toml --out links.csv").contains("already there")
    );
    assert_eq!(fs::read(folder.join("links.csv")).unwrap(), own);
}

#[test]
fn a_site_outside_the_terrain_is_named_and_a_file_that_is_no_terrain_is_refused() {
    let mesh = valley();
    let folder = mesh.folder();
    mesh.write("far.csv", "id,lat,lon,height_m\nin,48.5,10.5,12\nout,47.9,10.5,12\n");
    let output = run(folder, "survey --sites far.csv --terrain N48E010.hgt --json");
    let warnings = String::from_utf8_lossy(&output.stderr);
    assert!(
        warnings.contains("no data at 1 site (out)") && warnings.contains("surface at 1 site (in)"),
        "{warnings}"
    );
    let found: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert!(found["outside"][0] == "out" && found["pairs"][0]["clear"].is_null());

    fs::copy(folder.join("N48E010.hgt"), folder.join("valley.hgt")).unwrap();
    fs::copy(folder.join("N48E010.hgt"), folder.join("N10E048.hgt")).unwrap();
    mesh.write("n48e010.hgt", "short");
    mesh.write("cut.tif", "II*\0\x08\0\0\0\x09");
    for (file, cause) in [
        ("valley.hgt", "as in N42E001.hgt"),
        ("N10E048.hgt", "no data at any of the 4 sites (east, hub"),
        ("n48e010.hgt", "truncated"),
        ("cut.tif", "truncated"),
        ("links.csv", "holds no terrain"),
        ("absent.tif", "cannot be opened"),
    ] {
        let message = refusal(folder, &format!("survey --sites sites.csv --terrain {file}"));
        assert!(message.contains(cause), "{file}: {message}");
    }
}

#[test]
fn with_terrain_plans_and_advice_keep_to_clear_pairs() {
    let mesh = valley();
    let folder = mesh.folder();
    let planned = json(folder, "plan --sites sites.csv --terrain N48E010.hgt");
    assert_eq!(planned["bridges"], serde_json::json!([["east", "north"]]));

    let blind = json(folder, "place --sites sites.csv --links links.csv");
    assert_eq!(pairs(&blind["new_links"]), [["east", "hub"]]);
    assert!(items(&json(folder, "place --config stormvane.toml")["new_links"]).is_empty());

    let sites = fs::read_to_string(folder.join("sites.csv")).unwrap();
    fs::write(folder.join("sites.csv"), sites.replace("10.014,10", "10.014,45")).unwrap();
    let advice = json(folder, "place --config stormvane.toml");
    assert_eq!(pairs(&advice["new_links"]), [["east", "hub"]]);
    assert_eq!(advice["new_links"][0]["needs_survey"], false);
}

#[test]
fn the_daemon_aims_by_true_altitude_and_serves_each_links_profile() {
    let mut mesh = valley();
    mesh.start_daemon();
    let profile = mesh.get("profile?a=north&b=hub");
    let points = items(&profile["points"]);
    assert_eq!([&points[0]["beam_m"], &points.last().unwrap()["beam_m"]], [230.0, 110.0]);
    assert_eq!(profile["clearance"]["clear"], true);

    let plan = mesh.get("plans/current");
    let link = items(&plan["links"]).iter().find(|link| ends(link) == ["hub", "north"]).unwrap();
    let ground_m = 1000.0 * points.last().unwrap()["distance_km"].as_f64().unwrap();
    let elevation_deg = link["aims"][0]["elevation_deg"].as_f64().unwrap();
    assert!((elevation_deg - (120.0 / ground_m).atan().to_degrees()).abs() < 0.01, "{link}");
}

/// Each file has the valley's ridge, stored in tenths of the true heights, or else a void for it.
#[test]
fn a_scale_or_a_void_counts_wherever_gdal_keeps_it() {
    if !has_gdal() {
        return;
    }
    let mesh = valley();
    let folder = mesh.folder();
    let tenths = "gdal_translate -scale 0 10 0 1 -a_scale 10";
    let in_sidecar = "-co PROFILE=GeoTIFF";
    for (file, command, clear) in [
        ("vertical.tif", format!("{tenths} -a_srs EPSG:4326+5773"), Value::Bool(false)),
        ("scaled.tif", format!("{tenths} {in_sidecar}"), Value::Bool(false)),
        ("void.tif", format!("gdal_translate -a_nodata 130 {in_sidecar}"), Value::Null),
    ] {
        gdal(folder, &format!("{command} N48E010.hgt {file}"));
        let across_the_ridge = &survey(folder, file)["pairs"][0];
        assert!(
            ends(across_the_ridge) == ["east", "hub"] && across_the_ridge["clear"] == clear,
            "{file}: {across_the_ridge}"
        );
    }
}
