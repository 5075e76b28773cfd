use std::cell::Cell;

use proptest::prelude::*;
use proptest::test_runner::TestRunner;

use super::*;
use crate::model::geo::Position;
use crate::model::network::{Demand, LinkSpec, Site};
use crate::model::units::{Db, Mbps, Metres};
use crate::testing::proptest_config;

const ABC: &str = "id,lat,lon\na,48,10\nb,48.1,10\nc,48,10.1\n";

/// An empty text stands for a file that is not given.
fn load(sites: impl AsRef<[u8]>, links: &str, demands: &str) -> Result<Inventory> {
    let optional = |name, text: &str| {
        (!text.is_empty()).then(|| Document::decode(name, text.as_bytes())).transpose()
    };
    assemble(
        &Document::decode("sites.csv", sites.as_ref())?,
        optional("links.csv", links)?.as_ref(),
        optional("demands.csv", demands)?.as_ref(),
    )
}

fn one_site(column: &str, cell: &str) -> Result<Site> {
    let sites = format!("id,lat,lon,{column}\na,48.5,10.5,\"{cell}\"");
    Ok(load(sites, "", "")?.network.sites().raw[0].clone())
}

#[track_caller]
fn refused<T: std::fmt::Debug>(result: Result<T>, expected: &str) {
    let message = format!("{:#}", result.expect_err(expected));
    assert!(message.contains(expected), "{message:?} lacks {expected:?}");
}

#[test]
fn every_column_reaches_the_network() {
    let Inventory { network, warnings } = load(
        "id,x_m,y_m,height_m,gateway,radios,demand_mbps,url,candidate,profile,sectors,maintenance\n\
         007,1,-2,-3.5,yes,4,12.5,roof.test:8471,x,v-band,300 – 60°; 60-180,y\n7,5,6,,,,,,,,,\n",
        "a,b,installed,fixed,attenuation_db,capacity_mbps,profile,pinned,forbidden,channel,radio_a,radio_b\n\
         7,007,no,yes,1.234,0,wide,yes,no,3,0,2\n",
        "from,to,mbps\n7,007,40\n",
    )
    .unwrap();
    let full = Site {
        aliases: Vec::new(),
        mobile: false,
        id: "007".into(),
        position: Position::Floor { x_m: 1.0, y_m: -2.0 },
        height: Some(Metres(-3.5)),
        antenna_height: None,
        gateway: true,
        radios: Some(4),
        demand: Some(Mbps(12.5)),
        url: Some("http://roof.test:8471".parse().unwrap()),
        router: None,
        candidate: true,
        profile: Some("v-band".into()),
        fields_of_view: [(300.0, 60.0), (60.0, 180.0)]
            .map(|(from_deg, to_deg)| crate::model::network::AzimuthRange { from_deg, to_deg })
            .into(),
        maintenance: true,
        is_inactive: false,
        is_located: true,
        sector_radios: Vec::new(),
    };
    assert_eq!(network.sites().raw, [full, Site::new("7", Position::Floor { x_m: 5.0, y_m: 6.0 })]);
    let spec = LinkSpec {
        installed: Some(false),
        fixed: true,
        attenuation: Some(Db(1.234)),
        capacity: Some(Mbps(0.0)),
        profile: Some("wide".into()),
        pinned: true,
        forbidden: false,
        channel: Some(3),
        radios: [Some(2), Some(0)],
        ..LinkSpec::default()
    };
    assert_eq!(*network.links().raw[0].spec, spec);
    assert_eq!(network.demands(), [Demand { from: 1.into(), to: 0.into(), rate: Mbps(40.0) }]);
    assert!(warnings.is_empty(), "{warnings:?}");
}

#[test]
fn every_way_of_saving_a_file_gives_the_same_sites() {
    let clean = "id,lat,lon,gateway,demand_mbps\nSüd 1,-27.5,153.25,1,1.234\n#2,48.125,-9.5,0,\n";
    let at = |lat, lon| Position::Map(LatLon { lat, lon });
    let south = Site::new("Süd 1", at(-27.5, 153.25));
    let south = Site { gateway: true, demand: Some(Mbps(1.234)), ..south };
    let expected = [Site::new("#2", at(48.125, -9.5)), south];
    let texts = [
        clean.to_owned(),
        format!("\u{feff}{}\u{1a}", clean.replace('\n', "\r\n")),
        clean.replace('\n', "\r"),
        clean.replace(',', "\t"),
        clean.replace(',', ";").replace('.', ","),
        format!("sep=~\n{}", clean.replace(',', "~")),
        format!("Our sites; north, 2024\n,,\n\n{}# the end", clean.replace('\n', "\n,,,,\n\n")),
        clean.lines().map(|line| format!(",{},,\n", line.replace(',', ",,"))).collect(),
        clean.lines().map(|line| format!("\"{}\"\n", line.replace(',', "\", \""))).collect(),
        clean.replace(' ', "\u{a0}").replace(',', " ,\u{a0}").replace('-', "\u{2212}"),
        "LNG,Latitude (deg),Name,Is Gateway,\"Demand\n[Mbit/s]\"\n\
         153°15′E,27°30'00\"S,Süd 1,TRUE,1.234 Mbps\nW 9 30,n48.125,=\"#2\",0.0,N/A"
            .to_owned(),
    ];
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
    let marked = format!("\u{feff}{clean}");
    let encoded: [Vec<u8>; 5] = [
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(clean, u16::to_le_bytes),
        utf16(clean, u16::to_be_bytes),
        clean.chars().map(|c| c as u8).collect(),
    ];
    for bytes in texts.map(String::into_bytes).into_iter().chain(encoded) {
        let shown = String::from_utf8_lossy(&bytes);
        let read = load(&bytes, "", "").unwrap_or_else(|error| panic!("{shown}: {error}"));
        assert_eq!(read.network.sites().raw, expected, "{shown}");
    }
}

#[test]
fn what_is_ignored_or_assumed_is_said() {
    let read = load(b"name,id,lat,lon,gatway,\r\nx,\xc3\xa4,1,2,1,\r\ny,\xfc,1,3,0,z", "", "");
    let Inventory { network, warnings } = read.unwrap();
    assert_eq!([network.id(0.into()), network.id(1.into())], ["ä", "ü"]);
    assert!(warnings[0].starts_with("sites.csv line 3: not UTF-8, so read as Windows-1252"));
    let ignored = [
        "sites.csv line 1: ignored column \"name\" in favour of \"id\"",
        "sites.csv line 1: ignored column \"gatway\"; did you mean gateway?",
        "sites.csv line 3: ignored column 6, which has no name",
    ];
    assert_eq!(warnings[1..], ignored);
}

#[test]
fn an_error_names_the_line_that_an_editor_shows() {
    let sites = "Title\n\nid,lat,lon,note\na,1,2,\"two\nlines\"\n,,,\n\n\nb,140.2,35,\n";
    for ending in ["\n", "\r\n", "\r"] {
        refused(
            load(sites.replace('\n', ending), "", ""),
            "sites.csv line 9: latitude 140.2 is out of range; are lat and lon swapped?",
        );
    }
}

#[test]
fn a_misshapen_or_ambiguous_sites_file_is_refused() {
    for (sites, expected) in [
        ("", "has no header"),
        ("id,lat,lon\n", "lists no sites"),
        ("a,48,10\n", "needs a header row with id,lat,lon or id,x_m,y_m"),
        ("id,lattitude,lon\na,1,2", "should \"lattitude\" be lat?"),
        ("id,lat,lon,LAT\na,1,2,3", "two columns are named"),
        ("id,lat,lon,Height (ft)\na,1,2,3", "line 1: column \"Height (ft)\" is not in metres"),
        ("id,lat,lon,Demand MB/s\na,1,2,3", "is not in Mbit/s"),
        ("id,X,Y\na,10.2,48.1", "metres or degrees"),
        ("id,lat,lon\na,48,1,10,2", "line 2: 5 cells for 3 columns"),
        ("id,lat,lon,note\na,1,2,\"open\nb,1,3,\n", "line 2: a quote"),
        ("id,lat,lon,note\na,1,2,\"open\nb,1,3,\"shut\"\n", "line 2: a quote"),
        ("id,lat,lon\na,1,2\na,1,3", "line 3: site \"a\" is already on line 2"),
        ("id,lat,lon\n,1,2", "line 2: column id has no value"),
        ("id,lat,lon\na,1,", "line 2: column lon has no value"),
        ("id,lat,lon\na\tb,1,2", "control character"),
        ("id,x_m,y_m\na,1e30,2", "x_m 1e30 is out of range"),
        (
            "id,lat,lon,url\na,1,2,h:80\nb,1,3,HTTP://H/",
            "line 3: url http://h/ is already on line 2",
        ),
        ("PK\x03\x04\0\0", "not UTF-8 or UTF-16 text"),
    ] {
        refused(load(sites, "", ""), expected);
    }
}

#[test]
fn a_bad_cell_is_refused() {
    for (column, cell, expected) in [
        ("height_m", "NaN", "not a number"),
        ("height_m", "-inf", "not a number"),
        ("height_m", "1e999", "not a number"),
        ("height_m", "99999", "out of range"),
        ("height_m", "100 ft", "not in metres"),
        ("height_m", "100'", "not in metres"),
        ("demand_mbps", "-1", "out of range"),
        ("demand_mbps", "5 10", "not a number"),
        ("radios", "1025", "out of range"),
        ("radios", "2.5", "whole number"),
        ("gateway", "2", "write yes or no"),
        ("url", "ftp://host", "not http or https"),
        ("url", "host", "no scheme"),
        ("url", "host:99999", "not valid"),
        ("url", "http://me:secret@host", "line 2: url has a user name or password"),
        ("profile", &"p".repeat(129), "longer than 128"),
    ] {
        refused(one_site(column, cell), expected);
    }
}

#[test]
fn a_mark_before_three_digits_is_decimal_only_where_the_file_shows_it() {
    let rate = |rows: &str| {
        let read = load(ABC, "", &format!("a;b;demand_mbps\na;b;{rows}"))?;
        Ok(read.network.demands()[0].rate.0)
    };
    for text in ["1,234.5", "1.234,5", "1 234,5", "1'234.5", "1,2345E+03"] {
        assert_eq!(rate(text).unwrap(), 1234.5, "{text}");
    }
    for rows in ["1,234\nb;c;0,5", "1.234\nb;c;0.5", "1,2340"] {
        assert_eq!(rate(rows).unwrap(), 1.234, "{rows}");
    }
    for rows in ["1,234", "1.234", "1,234\nb;c;0.5", "1.234\nb;c;0,5"] {
        refused(rate(rows), "could mean 1.234 or 1234");
    }
    refused(one_site("demand_mbps", "1,234"), "line 2: demand_mbps \"1,234\" could mean");
}

#[test]
fn a_blank_installed_cell_means_no_unless_the_link_is_fixed() {
    let installed = |links| -> Vec<_> {
        load(ABC, links, "").unwrap().network.links().iter().map(|l| l.spec.installed).collect()
    };
    assert_eq!(installed("Source,Target,fixed\na,b,1\na,c,\n"), [None, None]);
    let expected = [Some(true), Some(false), Some(false)];
    assert_eq!(installed("a,b,fixed,installed\na,b,1,\na,c,,\nb,c,1,0\n"), expected);
}

#[test]
fn a_repeated_link_counts_once_unless_its_values_differ() {
    let read = load(ABC, "a,b,fixed\na,b,1\nb,a,yes\n", "").unwrap();
    assert_eq!((read.network.links().len(), read.warnings.len()), (1, 1));
    refused(
        load(ABC, "a,b,fixed\na,b,1\na,c,1\nb,a,0\n", ""),
        "links.csv line 4: the link between \"b\" and \"a\" is also on line 2 with different",
    );
}

#[test]
fn both_ends_must_be_known_and_a_link_from_a_site_to_itself_is_dropped() {
    let sites = "id,lat,lon\n007,1,2\n8,1,3\nTower,1,4\n";
    refused(load(sites, "a,b\n7,8", ""), "the nearest id is \"007\"");
    refused(load(sites, "", "from,to,mbps\n8,towre,1"), "the nearest id is \"Tower\"");
    refused(load(sites, "", "from,to,mbps\n8,8,1"), "line 2: both ends are site \"8\"");
    let looped = load(sites, "a,b\n8,8\n8,007", "").unwrap();
    assert_eq!(looped.network.links().len(), 1);
    assert_eq!(looped.warnings, ["links.csv line 2: dropped a link from \"8\" to itself"]);
}

#[test]
fn a_link_finds_its_sites_however_their_accents_are_stored() {
    let read = load("id,lat,lon\nu\u{308},1,2\né,1,3\n", "a,b\nü,e\u{301}\n", "").unwrap();
    assert_eq!(read.network.ids(0.into()), ["u\u{308}", "é"]);
}

#[test]
fn a_row_of_sums_is_pointed_out() {
    let read = load("id,x_m,y_m\na,1,2\nb,1,3\nTotal:,2,5\n", "", "").unwrap();
    assert!(read.warnings[0].starts_with("sites.csv line 4: \"Total:\" is read as a site"));
}

#[test]
fn too_many_rows_and_too_many_bytes_are_refused() {
    let rows: String = (0..=100_000).map(|id| format!("{id},1,2\n")).collect();
    refused(load(format!("id,x_m,y_m\n{rows}"), "", ""), "line 100002: more than 100000 rows");
    let file = tempfile::NamedTempFile::new().unwrap();
    file.as_file().set_len((256 << 20) + 1).unwrap();
    refused(read_text(file.path()), "larger than 256 MB");
}

#[test]
fn a_typed_point_is_read_in_any_notation_or_refused() {
    for text in ["-0.5,10.26", " −0,5; 10,26", "-0,5, 10,26", "0°30'S 10°15'36\"E", "-0:30,1.026e1"]
    {
        let LatLon { lat, lon } = parse_point(text).unwrap();
        assert!(lat == -0.5 && (lon - 10.26).abs() < 1e-12, "{text}");
    }
    refused(parse_point("48,1,10,2"), "not LAT,LON");
    refused(parse_point("10E,48N"), "swapped");
    refused(parse_point("-27S,10"), "keep one");
    refused(parse_point("1,181"), "out of range");
    for text in ["nan,1", "1,inf", "48°61',1", "48°30\",1", "48.5°30',1", "48,1 10", "--1,1", "1,"]
    {
        refused(parse_point(text), "not an angle");
    }
}

#[test]
fn points_keep_their_order_with_or_without_a_header() {
    let points = |text: &str| points::read(&Document::decode("points.csv", text.as_bytes())?);
    let expected = [LatLon { lat: 48.5, lon: 10.0 }, LatLon { lat: -3.0, lon: 9.5 }];
    for text in [
        "48.5,10\n-3,9.5",
        "\n48,5;10\n-3;9,5\n",
        "sep=;\n;48,5;10\n;-3;9,5\n",
        "Probes\nname,Longitude,Latitude\nx,10,48.5\ny,9.5,-3\n",
    ] {
        assert_eq!(points(text).unwrap(), expected, "{text}");
    }
    refused(points("4x.5,10\n-3,9.5"), "points.csv line 1: latitude");
    refused(points("48,5,10,2"), "4 cells for 2 columns");
}

#[test]
fn a_damaged_file_is_read_or_refused_by_name() {
    let clean = "id,lat,lon,height_m,url\n\"ä\",48°7'N,\"10,5\",1 200 m,h:1\nb,−1,2,,\n".as_bytes();
    let byte = prop_oneof![any::<u8>(), prop::sample::select(clean)];
    let changes = prop::collection::vec((0..clean.len(), byte), 1..4);
    let refusals = Cell::new(0);
    let check = |changes: Vec<(usize, u8)>| {
        let mut bytes = clean.to_vec();
        changes.into_iter().for_each(|(at, byte)| bytes[at] = byte);
        if let Err(error) = load(&bytes, "", "") {
            prop_assert!(error.to_string().starts_with("sites.csv"), "{error}");
            refusals.set(refusals.get() + 1);
        }
        Ok(())
    };
    TestRunner::new(proptest_config(500)).run(&changes, check).unwrap();
    assert!(refusals.get() >= 250, "only {refusals:?} files were refused");
}

#[test]
fn the_reference_networks_are_read_whole() {
    let mut compared = 0;
    for group in ["networks", "scenarios", "optima"] {
        let Some(group) = crate::testing::shared(group) else { return };
        let folders = std::fs::read_dir(group).unwrap().map(|entry| entry.unwrap().path());
        let folders: Vec<_> = folders.filter(|dir| dir.join("sites.csv").exists()).collect();
        assert!(!folders.is_empty());
        for dir in folders {
            let (sites, links) = (dir.join("sites.csv"), dir.join("links.csv"));
            let rows =
                [&sites, &links].map(|f| std::fs::read_to_string(f).unwrap().lines().count() - 1);
            let files = Files { sites, links: Some(links), demands: None };
            let Inventory { network, warnings } = read(&files).unwrap();
            assert!(warnings.is_empty(), "{warnings:?}");
            assert_eq!([network.sites().len(), network.links().len()], rows);
            if let Ok(json) = std::fs::read(dir.join("expected.json")) {
                let expected: serde_json::Value = serde_json::from_slice(&json).unwrap();
                let heightless = network.sites().iter().filter(|site| site.height.is_none());
                assert_eq!(expected["nodes"], network.sites().len());
                assert_eq!(expected["links"], network.links().len());
                assert_eq!(expected["gateways"], network.gateways().len());
                assert_eq!(expected["sites_without_height"], heightless.count());
                compared += 1;
            }
        }
    }
    assert!(compared >= 2, "only {compared} networks have expected counts");
}

#[test]
fn a_workbook_gives_what_its_sheets_would_as_csv() {
    use std::io::Write;
    let text =
        |at: &str, text: &str| format!(r#"<c r="{at}" t="inlineStr"><is><t>{text}</t></is></c>"#);
    let number = |at: &str, number: f64| format!(r#"<c r="{at}"><v>{number}</v></c>"#);
    let sheet = |rows: &[&[String]]| {
        format!(
            "<worksheet><sheetData>{}</sheetData></worksheet>",
            rows.iter().map(|cells| format!("<row>{}</row>", cells.concat())).collect::<String>()
        )
    };
    let sites = sheet(&[
        &[text("A1", "Our mesh")],
        &[
            text("B3", "Name"),
            text("C3", "Latitude"),
            text("D3", "lng"),
            text("E3", "height"),
            text("F3", "gateway"),
        ],
        &[
            number("B4", 7.0),
            number("C4", 48.125),
            number("D4", 11.5),
            number("E4", 1.234),
            r#"<c r="F4" t="b"><v>1</v></c>"#.into(),
        ],
        &[text("B6", "Mühle, \"alt\""), text("C6", "48°6'N"), number("D6", 11.0)],
    ]);
    let links = sheet(&[
        &[text("A1", "from"), text("B1", "to")],
        &[number("A2", 7.0), text("B2", "Mühle, \"alt\"")],
    ]);
    let kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let related = |id: u8, role: &str, to: &str| {
        format!(r#"<Relationship Id="r{id}" Type="{kind}/{role}" Target="{to}"/>"#)
    };
    let file = tempfile::NamedTempFile::new().unwrap();
    let mut archive = zip::ZipWriter::new(file.as_file());
    for (name, content) in [
        (
            "_rels/.rels",
            format!(
                "<Relationships>{}</Relationships>",
                related(0, "officeDocument", "xl/workbook.xml")
            ),
        ),
        (
            "xl/workbook.xml",
            format!(
                r#"<workbook xmlns:r="{kind}"><sheets><sheet name="Links" sheetId="1" r:id="r1"/><sheet name="Sites" sheetId="2" r:id="r2"/></sheets></workbook>"#
            ),
        ),
        (
            "xl/_rels/workbook.xml.rels",
            format!(
                "<Relationships>{}{}</Relationships>",
                related(1, "worksheet", "worksheets/1.xml"),
                related(2, "worksheet", "worksheets/2.xml")
            ),
        ),
        ("xl/worksheets/1.xml", links),
        ("xl/worksheets/2.xml", sites),
    ] {
        archive.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(content.as_bytes()).unwrap();
    }
    archive.finish().unwrap();
    let found =
        read(&Files { sites: file.path().into(), links: Some(file.path().into()), demands: None })
            .unwrap();
    let name = "\"Mühle, \"\"alt\"\"\"";
    let expected = load(
        format!("id,lat,lon,height_m,gateway\n7,48.125,11.5,1.234,yes\n{name},48.1,11,,"),
        &format!("a,b\n7,{name}"),
        "",
    );
    assert_eq!((found.network, found.warnings), (expected.unwrap().network, vec![]));
}

#[test]
fn a_mast_stands_on_its_ground_unless_the_height_is_given_whole() {
    let height = |header: &str| {
        load(format!("id,lat,lon,{header}\na,48,10,900,12"), "", "").unwrap().network.sites().raw[0]
            .height
    };
    assert_eq!(height("Elevation (m),Antenna height (m)"), Some(Metres(912.0)));
    assert_eq!(height("height_m,mast height"), Some(Metres(900.0)));
}
