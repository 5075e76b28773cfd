//! Mutation fuzzing of the parsers that are written here: each must refuse or accept, and never panic.
//!
//! `FUZZ_ROUNDS=200000 cargo test --lib fuzz` goes further than the usual few rounds.

use std::path::Path;

use fastrand::Rng;

use crate::control::protocol;
use crate::files::config::Config;
use crate::files::exchange;
use crate::files::inventory::{self, Files};
use crate::testing::shared;
use crate::weather::radar::{self, Hints, Options};

const WORDS: [&str; 20] = [
    "-1",
    "0",
    "1e308",
    "-1e308",
    "NaN",
    "inf",
    "4294967296",
    "18446744073709551615",
    "\"",
    "\n",
    ",",
    ";",
    "°",
    "é",
    "\u{feff}",
    "[]",
    "{}",
    "null",
    "</",
    "\u{0}",
];

fn mutate(rng: &mut Rng, seed: &[u8]) -> Vec<u8> {
    let mut bytes = seed.to_vec();
    for _ in 0..rng.usize(1..4) {
        // Headers come first, and are where most of the parsing is.
        let reach = if rng.bool() { bytes.len().min(400) } else { bytes.len() };
        let at = rng.usize(..=reach);
        let word = bytes[at..]
            .iter()
            .take_while(|byte| byte.is_ascii_alphanumeric() || **byte == b'.')
            .count();
        let (end, new) = match rng.u8(..6) {
            0 => (at + 1, vec![rng.u8(..)]),
            1 => (at + 1, vec![b'0' + rng.u8(..10)]),
            2 => (at + rng.usize(..20), Vec::new()),
            3 => (
                at,
                seed[rng.usize(..seed.len())..].iter().take(rng.usize(..40)).copied().collect(),
            ),
            4 => (at + 4, vec![[0, 255][rng.usize(..2)]; 4]),
            _ => (at + word, WORDS[rng.usize(..WORDS.len())].into()),
        };
        bytes.splice(at..end.min(bytes.len()), new);
    }
    bytes
}

/// `cost` is how many rounds one input counts as. `accepts` gets the input, and a file that holds it.
fn fuzz(seed: &[u8], cost: usize, accepts: impl Fn(&[u8], &Path) -> bool) {
    let rounds = std::env::var("FUZZ_ROUNDS").map_or(400, |rounds| rounds.parse().unwrap());
    let (mut rng, folder) = (Rng::with_seed(rounds as u64), tempfile::tempdir().unwrap());
    let attempt = |bytes: &[u8]| {
        std::fs::write(folder.path().join("input"), bytes).unwrap();
        accepts(bytes, &folder.path().join("input"))
    };
    assert!(attempt(seed), "the seed is refused: {}", String::from_utf8_lossy(&seed[..40]));
    for _ in 0..rounds / cost {
        attempt(&mutate(&mut rng, seed));
    }
}

#[test]
fn network_files() {
    let sites = "Title\nName;Latitude;lng;Height (m);gateway;sectors;url;radios\na;48°06'00\"N;11,5;1 234,5;x;300-60;10.0.0.1:80;3\n\"b\";-48,1;11.5 W;;;;;\n";
    let config = Path::new(env!("CARGO_MANIFEST_DIR")).join("config");
    fuzz(sites.as_bytes(), 1, |_, path| {
        inventory::read(&Files { sites: path.into(), links: None, demands: None }).is_ok()
    });
    let links = |_: &[u8], path: &Path| {
        inventory::read(&Files {
            sites: config.join("sites.csv"),
            links: Some(path.into()),
            demands: None,
        })
        .is_ok()
    };
    fuzz(include_bytes!("../config/links.csv"), 1, links);
    fuzz(
        include_str!("../config/stormvane.toml").replace("\n#  ", "\n").as_bytes(),
        2,
        |_, path| Config::read(path).is_ok(),
    );
}

#[test]
fn other_tools_files() {
    let kml = r#"<kml><Placemark><name>a</name><Point><coordinates>1,2,3</coordinates></Point></Placemark><Placemark><LineString><coordinates>1,2 1,2.0001</coordinates></LineString></Placemark></kml>"#;
    let geojson = r#"{"type":"FeatureCollection","features":[{"id":1,"geometry":{"type":"Point","coordinates":[1,2]}},{"geometry":{"type":"LineString","coordinates":[[1,2],[1,3]]}}]}"#;
    let files = [
        "networks/native/terragraph-2-sites.json",
        "linkstate/batman/batman.json",
        "linkstate/netjson/netjson-3-links.json",
        "linkstate/olsr/olsr-5-links.json",
    ];
    for seed in files
        .into_iter()
        .filter_map(shared)
        .map(|path| std::fs::read(path).unwrap())
        .chain([kml, geojson].map(Vec::from))
    {
        fuzz(&seed, 2, |_, path| exchange::import(&[path.into()]).is_ok());
    }
    let report = br#"{"site":"a","links":[{"peer":"b","up":true,"rssi_dbm":-48.5,"hellos":{"good":3}}],"position":{"lat":1,"lon":2}}"#;
    fuzz(report, 1, |bytes, _| protocol::from_json::<protocol::Report>(bytes).is_ok());
}

/// `decode` catches panics, so one of ours would show only in its message.
#[test]
fn radar_files() {
    let hints = Hints {
        projection: Some("EPSG:4326".into()),
        unit: Some("mm/h".into()),
        name: "202401010000".into(),
        ..Hints::default()
    };
    let accepts = |bytes: &[u8], _: &Path| match radar::decode(
        bytes,
        &Options { hints: hints.clone(), ..Options::default() },
    ) {
        Ok(map) => map
            .grid
            .cell_size()
            .and(map.probe(&[crate::model::geo::LatLon { lat: 50.0, lon: 10.0 }]))
            .is_ok(),
        Err(error) => {
            assert!(
                !format!("{error:#}").contains("broke down") || bytes.starts_with(b"\x89HDF"),
                "{error:#}"
            );
            false
        }
    };
    fuzz(b"ncols 3\nnrows 2\nxllcorner 9\nyllcorner 49\ncellsize 1\nNODATA_value -1\n1 2 3\n4 -1 6\n", 1, accepts);
    let header = "RX102050100000814BY 202566VS 3SW   2.13.1INT   5GP 450x 450MS  5<boo>\x03";
    fuzz(
        &[
            header.replace("202566", &(header.len() + 450 * 450).to_string()).as_bytes(),
            &[9; 450 * 450],
        ]
        .concat(),
        8,
        accepts,
    );
    for path in [
        "radar/cf_netcdf/66_20201031_050000.prcp-c10.nc",
        "radar/knmi_hdf5/RAD_NL25_RAP_5min_201008260400.h5",
    ]
    .into_iter()
    .filter_map(shared)
    {
        fuzz(&std::fs::read(path).unwrap(), 20, accepts);
    }
}
