use std::path::Path;

use serde_json::{Value, json};

use super::*;
use crate::model::geo::{LatLon, Position};
use crate::model::network::{LinkSpec, Network, Site};
use crate::testing::shared;

fn read(path: &Path) -> Value {
    serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap()
}

#[test]
fn link_state_has_the_nodes_and_links_that_netdiff_finds() {
    let Some(folder) = shared("linkstate") else { return };
    for (file, expected) in read(&folder.join("expected.json")).as_object().unwrap() {
        let dump = Dump::read(&read(&folder.join(file))).unwrap();
        assert_eq!(
            json!([dump.nodes.len(), dump.links.len()]),
            json!([expected["nodes"], expected["undirected_links"]]),
            "{file}"
        );
        for edge in expected["edges"].as_array().unwrap() {
            let mut ends = [0, 1].map(|end| edge[end].as_str().unwrap().to_owned());
            ends.sort();
            let is_broken = edge[2] == 4096.0;
            let is_up = dump.links[&ends].iter().any(|link| link.is_up);
            assert_eq!(is_up, !is_broken, "{file}: {edge}");
        }
        let imported = import(&[folder.join(file)]).unwrap();
        assert!(imported.network.sites().iter().all(|site| !site.id.contains('/')), "{file}");
        let broken = expected["edges"].as_array().unwrap().iter().filter(|edge| edge[2] == 4096.0);
        let up = dump.resolve(&imported.network).up;
        assert_eq!(up.len() + broken.count(), imported.links, "{file}");
    }
}

#[test]
fn imports_have_the_counts_of_their_files_and_account_for_every_item() {
    let Some(folder) = shared("networks/native") else { return };
    let expected = read(&folder.join("expected.json"));
    for (file, nodes, links, kept) in [
        ("terragraph-2-sites.json", "sites", "links", [2, 1]),
        ("terragraph-anp.kml", "Point", "LineString", [3, 0]),
        ("planner-square.kml", "Point", "LineString", [6, 8]),
        ("netjson-with-locations.json", "nodes", "links", [55, 25]),
        ("meshviewer-leipzig.json", "nodes", "links", [279, 347]),
    ] {
        let found = import(&[folder.join(file)]).unwrap();
        assert_eq!(
            json!([found.nodes_read, found.links_read]),
            json!([expected[file][nodes], expected[file][links]]),
            "{file}"
        );
        assert_eq!(
            found.sites + found.links + found.left_out.values().flatten().count(),
            found.nodes_read + found.links_read
        );
        assert!(
            found.links == kept[1] && (kept[0] == 0 || found.sites == kept[0]),
            "{file}: {} {}",
            found.sites,
            found.links
        );
    }
    let square =
        import(&["sites", "links"].map(|part| folder.join(format!("planner-square-{part}.csv"))))
            .unwrap();
    assert_eq!([square.sites, square.links_read, square.links, square.gateways], [6, 16, 8, 2]);
}

fn town() -> Network {
    let site = |(id, lat): (&str, f64)| Site {
        gateway: id == "b",
        aliases: vec![format!("fd00::{lat}")],
        ..Site::new(id, Position::Map(LatLon { lat, lon: 9.5 }))
    };
    let sites = [("<a>&\"", 1.0), ("b", 2.0), ("c", 3.0)].map(site);
    Network::new(sites.into())
        .unwrap()
        .with_numbered_links([(0, 1), (1, 2)].map(|(a, b)| (a, b, LinkSpec::default())))
        .unwrap()
}

#[test]
fn what_is_exported_is_imported_again() {
    let (network, file) = (town(), tempfile::NamedTempFile::new().unwrap());
    let sites = network
        .sites()
        .iter()
        .map(|site| json!({ "id": site.id, "gateway": site.gateway }))
        .collect();
    let drawing = Drawing {
        network: &network,
        sites,
        links: vec![(0.into(), json!({})), (1.into(), json!({}))],
    };
    let gist = |network: &Network| {
        let sites: Vec<_> = network
            .sites()
            .iter()
            .map(|site| (site.id.clone(), site.position, site.gateway))
            .collect();
        (sites, network.links().iter().map(|link| link.ends()).collect::<Vec<_>>())
    };
    for format in [Format::NetJson, Format::GeoJson, Format::Kml] {
        std::fs::write(&file, drawing.text(format).unwrap()).unwrap();
        assert_eq!(
            gist(&import(&[file.path().into()]).unwrap().network),
            gist(&network),
            "{format:?}"
        );
    }
}

#[test]
fn dual_stack_is_one_link_and_a_prefix_is_no_site() {
    let graph = |a: &str, b: &str| {
        let links = json!([{"source": a, "target": b}, {"source": b, "target": "10.0.0.0/8"}]);
        json!({"type": "NetworkGraph", "nodes": [{"id": a}, {"id": b}, {"id": "10.0.0.0/8"}], "links": links})
    };
    let both = json!({"type": "NetworkCollection", "collection": [graph("b", "c"), graph("FD00::3", "fd00::2")]});
    let resolved = Dump::read(&both).unwrap().resolve(&town());
    assert_eq!((resolved.up, resolved.unknown), ([[1.into(), 2.into()]].into(), vec![]));
}

#[test]
fn an_import_from_csv_keeps_every_column() {
    let folder = tempfile::tempdir().unwrap();
    let files = |folder: &Path| ["sites.csv", "links.csv"].map(|name| folder.join(name));
    let given = files(folder.path());
    let sites = "Survey of May\n\
        id;lat;lon;height_m;Type;radios;demand_mbps;url;candidate;profile;sectors;maintenance;mobile;aliases\n\
        =a;48,5;9,5;700,5;pop;3;12,5;h:1;;-x;300-60 60-180.5;yes;;10.0.0.1 fd00::1\n\
        b;48,6;9,6;;DN;0;;https://h:2/b;yes;POP;;;yes;\n\
        c;48,7;9,7;;;;;;;;;;;\n";
    let links = "Survey of May\n\
        a,b,installed,fixed,attenuation_db,capacity_mbps,profile,pinned,forbidden,channel,radio_a,radio_b\n\
        b,=a,yes,yes,1.5,100,wifi,yes,,3,0,2\n\
        b,c,no,,,,,,yes,,,\n";
    [sites, links].iter().zip(&given).for_each(|(text, path)| std::fs::write(path, text).unwrap());
    let read = |[sites, links]: [std::path::PathBuf; 2]| {
        let files = crate::files::inventory::Files { sites, links: Some(links), demands: None };
        crate::files::inventory::read(&files).unwrap().network
    };
    let (imported, out) = (import(&given).unwrap(), folder.path().join("out"));
    crate::files::inventory::write(&imported.network, &out).unwrap();
    assert_eq!((imported.links_read, imported.notes), (2, vec![]));
    assert_eq!(read(files(&out)), read(given).with_sites(|_, site| site.gateway = site.id == "=a"));
}

#[test]
fn drawn_lines_become_the_links_that_they_show() {
    let at = |site: usize| json!([9.5, 48.0 + 0.01 * site as f64]);
    let feature = |kind: &str, shape: Value, about: Value| json!({"type": "Feature", "geometry": {"type": kind, "coordinates": shape}, "properties": about});
    let mut features = vec![
        feature("LineString", json!([at(0), [9.6, 48.0], at(1), at(2)]), json!({})),
        feature(
            "MultiLineString",
            json!([[at(2), at(3)]]),
            json!({"installed": "no", "a": "?", "b": "?"}),
        ),
        feature(
            "LineString",
            json!([[0, 1], [0, 2]]),
            json!({"source": "s0", "target": "s3", "fixed": 1}),
        ),
    ];
    let about = |site: usize| json!({"name": format!("s{site}"), "gateway": u8::from(site == 0)});
    features.extend((0..4).map(|site| feature("Point", at(site), about(site))));
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, json!({"type": "FeatureCollection", "features": features}).to_string())
        .unwrap();
    let network = import(&[file.path().into()]).unwrap().network;
    let links = network
        .links()
        .iter()
        .map(|link| (link.ends().map(usize::from), link.is_installed(), link.spec.fixed));
    assert_eq!(
        links.collect::<Vec<_>>(),
        [
            ([0, 1], true, false),
            ([0, 3], true, true),
            ([1, 2], true, false),
            ([2, 3], false, false)
        ]
    );
    assert_eq!(network.gateways(), [0.into()]);
}

#[test]
fn a_kmz_file_is_read_as_its_kml() {
    let (network, file) = (town(), tempfile::NamedTempFile::new().unwrap());
    let drawing = Drawing {
        network: &network,
        sites: vec![json!({}); 3],
        links: vec![(0.into(), json!({}))],
    };
    let mut archive = zip::ZipWriter::new(file.as_file());
    archive.start_file("doc.kml", zip::write::SimpleFileOptions::default()).unwrap();
    std::io::Write::write_all(&mut archive, drawing.text(Format::Kml).unwrap().as_bytes()).unwrap();
    archive.finish().unwrap();
    let imported = import(&[file.path().into()]).unwrap();
    assert_eq!([imported.sites, imported.links], [3, 1]);
}
