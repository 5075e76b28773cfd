//! Feeds the parsers valid files with random damage. Each must accept or refuse, and never panic.
//!
//! `FUZZ_ROUNDS=200000 cargo test --lib fuzz` runs many more cases than the default.

use std::cell::Cell;
use std::path::Path;

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::TestRunner;

use super::config::Config;
use super::exchange;
use super::inventory::{self, Files};
use crate::control::protocol;
use crate::model::geo::LatLon;
use crate::testing::{proptest_config, shared};
use crate::weather::radar::{self, Hints, Options};

const AWKWARD_NUMBERS: &[&str] =
    &["-1", "0", "1e308", "-1e308", "NaN", "inf", "4294967296", "18446744073709551615"];
const AWKWARD_TEXT: &[&str] =
    &["\"", "\n", ",", ";", "°", "é", "\u{feff}", "[]", "{}", "null", "</", "\0"];

/// Most of the parsing is in a file's header, so half of all mutations fall within these bytes.
const HEADER_BYTES: usize = 400;

#[derive(Clone, Debug)]
struct Mutation {
    at: Index,
    in_header: bool,
    edit: Edit,
}

#[derive(Clone, Debug)]
enum Edit {
    Overwrite(Vec<u8>),
    Delete {
        length: usize,
    },
    /// Inserts a copy of another part of the file.
    Repeat {
        from: Index,
        length: usize,
    },
    ReplaceWord(&'static str),
}

fn mutation() -> impl Strategy<Value = Mutation> {
    let edit = prop_oneof![
        any::<u8>().prop_map(|byte| Edit::Overwrite(vec![byte])),
        (b'0'..=b'9').prop_map(|digit| Edit::Overwrite(vec![digit])),
        select(&[0u8, 255][..]).prop_map(|byte| Edit::Overwrite(vec![byte; 4])),
        (1..20usize).prop_map(|length| Edit::Delete { length }),
        (any::<Index>(), 1..40usize).prop_map(|(from, length)| Edit::Repeat { from, length }),
        select([AWKWARD_NUMBERS, AWKWARD_TEXT].concat()).prop_map(Edit::ReplaceWord),
    ];
    (any::<Index>(), any::<bool>(), edit).prop_map(|(at, in_header, edit)| Mutation {
        at,
        in_header,
        edit,
    })
}

impl Mutation {
    fn apply(&self, bytes: &mut Vec<u8>) {
        let reach = if self.in_header { bytes.len().min(HEADER_BYTES) } else { bytes.len() };
        let at = self.at.index(reach + 1);
        let (removed, inserted) = match &self.edit {
            Edit::Overwrite(new) => (new.len(), new.clone()),
            Edit::Delete { length } => (*length, Vec::new()),
            Edit::Repeat { from, length } => {
                (0, bytes.iter().skip(from.index(bytes.len() + 1)).take(*length).copied().collect())
            }
            Edit::ReplaceWord(word) => {
                let is_in_word = |byte: &&u8| byte.is_ascii_alphanumeric() || **byte == b'.';
                (bytes[at..].iter().take_while(is_in_word).count(), word.as_bytes().to_vec())
            }
        };
        bytes.splice(at..(at + removed).min(bytes.len()), inserted);
    }
}

/// Calls `accepts` on damaged copies of `valid`. A parser with a `slowness` of 10 gets a tenth of
/// the usual cases.
#[track_caller]
fn fuzz(valid: &[u8], slowness: u32, accepts: impl Fn(&[u8]) -> bool) {
    let start = String::from_utf8_lossy(&valid[..40]);
    assert!(accepts(valid), "the valid file is refused: {start}");

    let rounds = std::env::var("FUZZ_ROUNDS").map_or(400, |rounds| rounds.parse().unwrap());
    let (cases, refused) = (rounds / slowness, Cell::new(0));
    let mutations = prop::collection::vec(mutation(), 1..4);
    let result = TestRunner::new(proptest_config(cases)).run(&mutations, |mutations| {
        let mut bytes = valid.to_vec();
        mutations.iter().for_each(|mutation| mutation.apply(&mut bytes));
        refused.set(refused.get() + u32::from(!accepts(&bytes)));
        Ok(())
    });
    result.unwrap_or_else(|failure| panic!("{start}: {failure}"));
    // Damage that is always or never refused would test only one side of the parser.
    assert!((1..cases).contains(&refused.get()), "{start}: {refused:?} of {cases} are refused");
}

/// [`fuzz`] for a parser that reads from disk.
#[track_caller]
fn fuzz_file(valid: &[u8], slowness: u32, accepts: impl Fn(&Path) -> bool) {
    let file = tempfile::NamedTempFile::new().unwrap();
    fuzz(valid, slowness, |bytes| {
        std::fs::write(&file, bytes).unwrap();
        accepts(file.path())
    });
}

fn shared_files<'a>(paths: &'a [&str]) -> impl Iterator<Item = Vec<u8>> + 'a {
    paths.iter().filter_map(|path| shared(path)).map(|path| std::fs::read(path).unwrap())
}

#[test]
fn a_damaged_sites_file_is_read_or_refused() {
    let sites = "Title\n\
        Name;Latitude;lng;Height (m);gateway;sectors;url;radios\n\
        a;48°06'00\"N;11,5;1 234,5;x;300-60;10.0.0.1:80;3\n\
        \"b\";-48,1;11.5 W;;;;;\n";
    fuzz_file(sites.as_bytes(), 1, |path| {
        inventory::read(&Files { sites: path.into(), links: None, demands: None }).is_ok()
    });
}

#[test]
fn a_damaged_links_file_is_read_or_refused() {
    let sites = Path::new(env!("CARGO_MANIFEST_DIR")).join("config/sites.csv");
    fuzz_file(include_bytes!("../../config/links.csv"), 1, |path| {
        let files = Files { sites: sites.clone(), links: Some(path.into()), demands: None };
        inventory::read(&files).is_ok()
    });
}

#[test]
fn damaged_settings_are_read_or_refused() {
    // Without its prose, so that the damage falls on the settings themselves.
    let example = include_str!("../../config/stormvane.toml").replace("\n#  ", "\n");
    let settings: Vec<&str> = example.lines().filter(|line| !line.starts_with('#')).collect();
    fuzz_file(settings.join("\n").as_bytes(), 2, |path| Config::read(path).is_ok());
}

#[test]
fn a_damaged_file_from_another_tool_is_imported_or_refused() {
    let kml = "<kml>\
        <Placemark><name>a</name><Point><coordinates>1,2,3</coordinates></Point></Placemark>\
        <Placemark><LineString><coordinates>1,2 1,2.0001</coordinates></LineString></Placemark>\
        </kml>";
    let geojson = r#"{"type":"FeatureCollection","features":[
{"id":1,"geometry":{"type":"Point","coordinates":[1,2]}},
{"geometry":{"type":"LineString","coordinates":[[1,2],[1,3]]}}]}"#;
    let real_files = shared_files(&[
        "networks/native/terragraph-2-sites.json",
        "linkstate/batman/batman.json",
        "linkstate/netjson/netjson-3-links.json",
        "linkstate/olsr/olsr-5-links.json",
    ]);
    for valid in real_files.chain([kml, geojson].map(Vec::from)) {
        fuzz_file(&valid, 2, |path| exchange::import(&[path.into()]).is_ok());
    }
}

#[test]
fn a_damaged_report_is_read_or_refused() {
    let report = br#"{"site":"a","position":{"lat":1,"lon":2},
"links":[{"peer":"b","up":true,"rssi_dbm":-48.5,"hellos":{"good":3}}]}"#;
    fuzz(report, 1, |bytes| protocol::from_json::<protocol::Report>(bytes).is_ok());
}

/// `decode` turns a panic into an error, so a panic shows only in the error's message.
fn accepts_radar_file(bytes: &[u8]) -> bool {
    let hints = Hints {
        projection: Some("EPSG:4326".into()),
        unit: Some("mm/h".into()),
        name: "202401010000".into(),
        ..Hints::default()
    };
    match radar::decode(bytes, &Options { hints, ..Options::default() }) {
        Ok(map) => map.grid.cell_size().and(map.probe(&[LatLon { lat: 50.0, lon: 10.0 }])).is_ok(),
        Err(error) => {
            // The HDF5 library may panic, which is why `decode` catches panics. Our code must not.
            let panicked = format!("{error:#}").contains("broke down");
            assert!(!panicked || bytes.starts_with(b"\x89HDF"), "{error:#}");
            false
        }
    }
}

#[test]
fn a_damaged_radar_file_is_decoded_or_refused() {
    let esri =
        b"ncols 3\nnrows 2\nxllcorner 9\nyllcorner 49\ncellsize 1\nNODATA_value -1\n1 2 3\n4 -1 6\n";
    fuzz(esri, 1, accepts_radar_file);

    let header = |size: usize| {
        format!("RX102050100000814BY{size:7}VS 3SW   2.13.1INT   5GP 450x 450MS  5<boo>\x03")
    };
    let cells = vec![9; 450 * 450];
    let radolan = [header(header(0).len() + cells.len()).into_bytes(), cells].concat();
    fuzz(&radolan, 8, accepts_radar_file);

    for valid in shared_files(&[
        "radar/cf_netcdf/66_20201031_050000.prcp-c10.nc",
        "radar/knmi_hdf5/RAD_NL25_RAP_5min_201008260400.h5",
    ]) {
        fuzz(&valid, 20, accepts_radar_file);
    }
}
