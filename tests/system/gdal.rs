//! GeoTIFFs as GDAL writes them, against where GDAL says that their cells are.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::common::{items, json, skip};

pub fn has_gdal() -> bool {
    let is_found = Command::new("gdalinfo").arg("--version").output().is_ok();
    if !is_found {
        skip("GDAL's programs");
    }
    is_found
}

/// Runs a command line in a shell, and returns what it prints.
#[track_caller]
pub fn gdal(folder: &Path, command: &str) -> String {
    let output = Command::new("sh").current_dir(folder).args(["-c", command]).output().unwrap();
    assert!(output.status.success(), "{command}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// Each has the position of a place that it suits, as longitude and latitude.
const PROJECTIONS: [(&str, &str); 22] = [
    ("+proj=tmerc +lat_0=42 +lon_0=12.5 +k=0.9992 +x_0=7e5 +y_0=-3e5 +ellps=WGS84", "15 45"),
    (
        "+proj=tmerc +lon_0=9 +x_0=3.5e6 +ellps=bessel +towgs84=598.1,73.7,418.2,0.202,0.045,-2.455,6.7",
        "10 50",
    ),
    ("+proj=utm +zone=56 +south +ellps=intl", "152 -27"),
    (
        "+proj=lcc +lat_1=43 +lat_2=45.5 +lat_0=41.75 +lon_0=-120.5 +x_0=4e5 +ellps=GRS80 +units=ft",
        "-123 44",
    ),
    (
        "+proj=lcc +lat_1=40 +lat_2=41 +lat_0=39 +lon_0=-74 +x_0=3e5 +datum=WGS84 +units=us-ft",
        "-73 40.5",
    ),
    (
        "+proj=lcc +lat_1=46.8 +lat_0=46.8 +lon_0=2.3 +k_0=0.9998 +x_0=6e5 +y_0=2.2e6 +ellps=GRS80",
        "5 44",
    ),
    ("+proj=laea +lat_0=55 +lon_0=10 +x_0=1950000 +y_0=-2100000 +ellps=WGS84", "2 47"),
    ("+proj=aea +lat_0=-27 +lon_0=153 +lat_1=-26 +lat_2=-29 +ellps=GRS80", "151 -28"),
    ("+proj=aeqd +lat_0=60 +lon_0=25 +R=6371000", "27 61"),
    ("+proj=stere +lat_0=90 +lat_ts=60 +lon_0=10 +R=6370040 +units=km", "12 51"),
    ("+proj=stere +lat_0=-90 +lon_0=100 +k=0.994 +x_0=2e6 +y_0=2e6 +datum=WGS84", "110 -70"),
    ("+proj=stere +lat_0=56 +lon_0=10.5666 +ellps=WGS84", "12 55"),
    ("+proj=sterea +lat_0=52.2 +lon_0=5.4 +k=0.9999 +x_0=155000 +y_0=463000 +ellps=bessel", "6 53"),
    ("+proj=merc +lat_ts=48.43 +lon_0=18.7 +ellps=WGS84", "20 49"),
    ("+proj=merc +k=0.997 +lon_0=110 +x_0=3.9e6 +ellps=WGS84", "107 -6"),
    ("+proj=somerc +lat_0=46.95 +lon_0=7.44 +x_0=6e5 +y_0=2e5 +ellps=bessel", "9 46"),
    (
        "+proj=omerc +lat_0=4 +lonc=102.25 +alpha=323.03 +gamma=323.13 +k=0.99984 +no_uoff +ellps=GRS80",
        "101 3",
    ),
    ("+proj=cass +lat_0=31.7 +lon_0=35.2 +x_0=170000 +ellps=WGS84", "35 32"),
    ("+proj=longlat +R=6371229", "-100 40"),
    ("EPSG:3857", "11 48"),
    ("EPSG:2263+6360", "-73.9 40.7"),
    ("EPSG:2056", "8.5 47.4"),
];

/// Each cell of the map is 10 m or so wide, and holds its own number.
#[test]
fn a_projection_that_is_spelt_out_in_geo_keys_puts_cells_where_gdal_does() {
    if !has_gdal() {
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    let cells: Vec<String> = (0..25).map(|cell| cell.to_string()).collect();
    let header = "ncols 5\nnrows 5\nxllcorner 0\nyllcorner 0\ncellsize 1\n";
    fs::write(folder.join("cells.asc"), format!("{header}{}\n", cells.join(" "))).unwrap();
    for (projection, place) in PROJECTIONS {
        let projected = gdal(
            folder,
            &format!("echo {place} | gdaltransform -s_srs EPSG:4326 -t_srs '{projection}'"),
        );
        let [x, y] =
            [0, 1].map(|axis| projected.split(' ').nth(axis).unwrap().parse::<f64>().unwrap());
        let reach = match projection {
            _ if projection.contains("longlat") => 0.000_25,
            _ if projection.contains("units=km") => 0.025,
            _ if projection.contains("ft") || projection.contains("2263") => 80.0,
            _ => 25.0,
        };
        let corners = format!("{} {} {} {}", x - reach, y + reach, x + reach, y - reach);
        gdal(
            folder,
            &format!(
                "gdal_translate -a_srs '{projection}' -a_ullr {corners} cells.asc 202401010000.tif"
            ),
        );
        let (lon, lat) = place.split_once(' ').unwrap();
        let map = json(folder, &format!("radar 202401010000.tif --unit mm/h --at={lat},{lon}"));
        assert_eq!(items(&map["probes"])[0]["rain_mm_h"], 12.0, "{projection}");
    }
}

#[test]
fn the_rain_is_read_from_its_own_band_however_the_file_is_laid_out_or_packed() {
    if !has_gdal() {
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    let band = |number: u8, name: &str, value: u8| {
        gdal(folder, &format!("gdal_create -outsize 40 40 -ot Float32 -burn {value} {name}.tif"));
        format!(
            "<VRTRasterBand dataType='Float32' band='{number}'><Description>{name}</Description><SimpleSource>\
             <SourceFilename>{name}.tif</SourceFilename></SimpleSource></VRTRasterBand>"
        )
    };
    let bands = band(1, "quality", 99) + &band(2, "RATE", 7);
    fs::write(
        folder.join("both.vrt"),
        format!("<VRTDataset rasterXSize='40' rasterYSize='40'>{bands}</VRTDataset>"),
    )
    .unwrap();
    let place = "-a_srs EPSG:4326 -a_ullr 10 50 12 48 -mo 'TIFFTAG_DATETIME=2024:06:01 12:05:00'";
    let tiles = "-co TILED=YES -co BLOCKXSIZE=16 -co BLOCKYSIZE=16";
    for (layout, packing) in [
        ("-co INTERLEAVE=PIXEL -co COMPRESS=ZSTD -co PREDICTOR=3".into(), "cat map.tif"),
        (format!("-co INTERLEAVE=PIXEL -co COMPRESS=LZW -co PREDICTOR=2 {tiles}"), "xz -c map.tif"),
        ("-co INTERLEAVE=BAND -co BLOCKYSIZE=16".into(), "gzip -c map.tif | xz"),
        (format!("-co INTERLEAVE=BAND -co COMPRESS=DEFLATE {tiles}"), "cat map.tif"),
    ] {
        gdal(
            folder,
            &format!("gdal_translate {place} {layout} both.vrt map.tif && {packing} > packed"),
        );
        let map = json(folder, "radar packed --at=48.01,11.99");
        assert!(
            map["probes"][0]["rain_mm_h"] == 7.0
                && map["wet_cells"] == 1600
                && map["max_mm_h"] == 7.0,
            "{layout}: {map}"
        );
        assert_eq!(map["time"], "2024-06-01T12:05:00Z");
    }
}
