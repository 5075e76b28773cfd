//! Networks as people really keep them, against the right values of the reference data.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use serde_json::{Value, json};

use crate::common::*;

const WRITTEN: &str = "--sites sites.csv --links links.csv";

fn planned_link<'a>(plan: &'a Value, expected: &Value) -> (&'a Value, usize) {
    let has_ends =
        |link: &Value, [a, b]: [&str; 2]| link[a] == expected["a"] && link[b] == expected["b"];
    let found = items(&plan["links"]).iter().find_map(|link| {
        [["a", "b"], ["b", "a"]]
            .iter()
            .position(|&ends| has_ends(link, ends))
            .map(|side| (link, side))
    });
    found.unwrap_or_else(|| panic!("the plan lacks {expected}"))
}

/// What the case's command printed, what `check` says of its network, and a plan for that.
fn outputs(folder: &Path, case: &Value) -> [Value; 3] {
    let out = tempfile::tempdir().unwrap();
    let arguments: Vec<&str> =
        items(&case["args"]).iter().map(|word| word.as_str().unwrap()).collect();
    let printed = json(folder, &arguments.join(" ").replace("{out}", out.path().to_str().unwrap()));
    if arguments[0] == "import" {
        let [check, plan] =
            ["check", "plan"].map(|verb| json(out.path(), &format!("{verb} {WRITTEN}")));
        return [check.clone(), check, plan];
    }
    let check = json(folder, &format!("check {}", arguments[1..5].join(" ")));
    [printed.clone(), check, printed]
}

#[test]
fn every_case_gives_its_right_values() {
    let Some(folder) = shared("field-files/network") else { return };
    let cases: Value =
        serde_json::from_slice(&fs::read(folder.join("cases.json")).unwrap()).unwrap();
    assert!(items(&cases).len() >= 14);
    for case in items(&cases) {
        let [printed, check, plan] = outputs(&folder, case);
        let state = if case["args"][0] == "plan" { &printed["forecast"] } else { &printed };
        for (key, right) in case["right"].as_object().unwrap() {
            let about = format!("{key} of {}", case["name"]);
            match key.as_str() {
                "unreachable" | "bridges" => {
                    assert_eq!(json!(items(&state[key]).len()), *right, "{about}")
                }
                "attenuation_db" | "attenuation_db_at_most" => {
                    for expected in items(right) {
                        let found =
                            planned_link(&plan, expected).0["attenuation_db"].as_f64().unwrap();
                        let db = expected["db"].as_f64().unwrap();
                        let is_right = if key.ends_with("most") {
                            found <= db
                        } else {
                            (found - db).abs() <= 0.02 * db + 0.3
                        };
                        assert!(is_right, "{about}: {found} for {expected}");
                    }
                }
                "elevation_deg" => {
                    for expected in items(right) {
                        let (link, side) = planned_link(&plan, expected);
                        let found = link["aims"][side]["elevation_deg"].as_f64().unwrap();
                        assert!(
                            (found - expected["deg"].as_f64().unwrap()).abs() <= 0.1,
                            "{about}: {found}"
                        );
                    }
                }
                _ => assert_eq!(check["counts"][key], *right, "{about}"),
            }
        }
    }
}

#[test]
fn with_its_hubs_as_sectors_a_plan_of_nyc_mesh_reaches_every_site_that_its_links_do() {
    let Some(nyc) = shared("networks/nycmesh") else { return };
    let (folder, links) =
        (tempfile::tempdir().unwrap(), fs::read_to_string(nyc.join("links.csv")).unwrap());
    let mut degrees: BTreeMap<&str, usize> = BTreeMap::new();
    links
        .lines()
        .flat_map(|line| line.split(','))
        .for_each(|id| *degrees.entry(id).or_default() += 1);
    let with_sectors = |line: &str| match line.split(',').next().unwrap() {
        "id" => format!("{line},sector_radios\n"),
        id if degrees.get(id) > Some(&4) => format!("{line},3\n"),
        _ => format!("{line},\n"),
    };
    let sites: String =
        fs::read_to_string(nyc.join("sites.csv")).unwrap().lines().map(with_sectors).collect();
    fs::write(folder.path().join("sites.csv"), sites).unwrap();
    fs::write(folder.path().join("links.csv"), &links).unwrap();

    let [check, plan] =
        ["check", "plan"].map(|verb| json(folder.path(), &format!("{verb} {WRITTEN}")));
    assert_eq!(plan["unreachable"], check["unreachable"]);
    assert_eq!(plan["short_of_radios"], json!([]));
    assert!(!items(&check["cut_sectors"]).is_empty());
}

fn folder_with(files: &[(&str, &str)]) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    files.iter().for_each(|(name, text)| fs::write(folder.path().join(name), text).unwrap());
    folder
}

const SITES: &str =
    "id,lat,lon,gateway\ncore,48.10,11.50,yes\nridge,48.11,11.50,\nfarm,48.11,11.51,\n";

#[test]
fn a_backup_takes_the_traffic_only_when_rain_threatens_its_main_link() {
    let links = "a,b,frequency_ghz,margin_db,fixed\ncore,ridge,60,20,yes\ncore,ridge,5.5,,yes\nridge,farm,18,,yes\n";
    let folder = folder_with(&[("sites.csv", SITES), ("links.csv", links)]);
    // At 60 GHz the 1.1 km lose about 5 dB in 10 mm/h, and 22 dB in 70 mm/h.
    for (mm_h, carrier) in [(0, "60GHz"), (10, "60GHz"), (70, "5.5GHz")] {
        let plan = json(folder.path(), &format!("plan {WRITTEN} --rain-mm-h {mm_h}"));
        let pair = items(&plan["links"]).iter().filter(|link| link["a"] == "core");
        let cheapest = pair.min_by_key(|link| link["route_cost"].as_u64()).unwrap();
        assert_eq!(
            (&cheapest["id"], &cheapest["load_mbps"]),
            (&json!(carrier), &json!(2.0)),
            "{mm_h}"
        );
    }
    assert!(
        refusal(folder.path(), &format!("plan {WRITTEN} --why core ridge"))
            .contains("60GHz or 5.5GHz")
    );
}

#[test]
fn redundancy_that_rests_on_a_tunnel_is_named_and_an_unknown_medium_is_explained() {
    let links = "a,b,medium\ncore,ridge,fibre\nridge,farm,pigeon\nfarm,core,WireGuard\n";
    let folder = folder_with(&[("sites.csv", SITES), ("links.csv", links)]);
    let check = json(folder.path(), &format!("check {WRITTEN}"));
    assert_eq!(
        (&check["state"], &check["protected_by_tunnels"]),
        (&json!("redundant"), &json!(["farm", "ridge"]))
    );
    let warning =
        String::from_utf8(run(folder.path(), &format!("check {WRITTEN}")).stderr).unwrap();
    assert!(
        ["line 3", "pigeon", "radio", "cable", "tunnel"].iter().all(|word| warning.contains(word))
    );
}

#[test]
fn a_sector_shares_its_capacity_and_its_channel() {
    let sites = "id,lat,lon,gateway,demand_mbps\nhub,48.10,11.50,yes,\na,48.11,11.50,,70\nb,48.11,11.51,,70\n";
    let overload = |sector_of_b: &str| {
        let links =
            format!("a,b,sector_a,capacity_mbps\nhub,a,north,100\nhub,b,{sector_of_b},100\n");
        let plan = json(
            folder_with(&[("sites.csv", sites), ("links.csv", &links)]).path(),
            &format!("plan {WRITTEN}"),
        );
        assert_eq!(plan["links"][0]["channel"], plan["links"][1]["channel"]);
        plan["overload_mbps"].as_f64().unwrap()
    };
    assert_eq!([overload("north"), overload("east")], [40.0, 0.0]);
}

#[test]
fn place_advises_no_link_between_sites_on_one_spot_or_to_a_candidate_out_of_range() {
    let sites = "id,lat,lon,gateway,candidate\ncore,48.10,11.50,yes,\nroof,48.11,11.50,,\nattic,48.11,11.50,,\nfar,48.6,11.5,,yes\n";
    let links =
        "a,b,installed\ncore,roof,yes\ncore,attic,yes\nfar,roof,no\nfar,attic,no\nfar,core,no\n";
    let folder = folder_with(&[("sites.csv", sites), ("links.csv", links)]);
    let advice = json(folder.path(), &format!("place {WRITTEN} --profile 60ghz --new-links 5"));
    assert_eq!(advice["instructions"], json!([]));
}

#[test]
fn placemarks_on_one_roof_are_one_site_and_a_planners_report_is_read() {
    let point = |name: &str, lat: f64| {
        format!(
            "<Placemark><name>{name}</name><Point><coordinates>11.5,{lat}</coordinates></Point></Placemark>"
        )
    };
    let line = |from: f64, to: f64| {
        format!(
            "<Placemark><LineString><coordinates>11.5,{from} 11.5,{to}</coordinates></LineString></Placemark>"
        )
    };
    let points = [
        point("core", 48.1),
        point("north-dish", 48.11),
        point("south-dish", 48.11018),
        point("mast", 48.11009),
        point("farm", 48.12),
    ];
    let kml = format!(
        "<kml><Document>{}{}{}</Document></kml>",
        points.concat(),
        line(48.1, 48.11),
        line(48.11018, 48.12)
    );
    let sites = "Site Geohash,Status,Lat,Lon,Altitude,Site Type,Name\nx,EXISTING,48.1,11.5,500,POP,p\ny,PROPOSED,48.101,11.5,N/A,DN,d\nz,EXISTING,48.1,11.501,510,CN,c\n";
    let links = "Link Geohash,Link Type,Status,Tx Site Name,Rx Site Name,Channel\nxy,WIRELESS_BACKHAUL,PROPOSED,p,d,-1\nxz,ETHERNET,EXISTING,p,c,0\n";
    let folder = folder_with(&[("roof.kml", &kml), ("site.csv", sites), ("link.csv", links)]);
    let imported = json(folder.path(), "import roof.kml --out roof");
    assert_eq!([&imported["sites"], &imported["links"]], [3, 2]);
    json(folder.path(), "import site.csv link.csv");
    let check = json(folder.path(), &format!("check {WRITTEN}"));
    assert_eq!(
        check["counts"],
        json!({"sites": 2, "links": 1, "radio_links": 0, "cable_links": 1, "tunnel_links": 0})
    );
    assert_eq!(check["unreachable"], json!([]));
}

/// The two files that `import` writes for some files.
fn imported(files: &[(&str, &str)]) -> [String; 2] {
    let (folder, names) = (folder_with(files), Vec::from_iter(files.iter().map(|file| file.0)));
    json(folder.path(), &format!("import {} --out new", names.join(" ")));
    ["sites", "links"]
        .map(|name| fs::read_to_string(folder.path().join(format!("new/{name}.csv"))).unwrap())
}

fn column(table: &str, heading: &str) -> Vec<String> {
    let mut rows = table.lines().map(|line| line.split(',').collect::<Vec<_>>());
    let at = rows.next().unwrap().iter().position(|cell| *cell == heading);
    rows.map(|row| at.map_or("", |at| row[at]).into()).collect()
}

#[test]
fn a_link_with_no_status_is_still_up_after_an_import() {
    let links = "a,b,status\ncore,ridge,active\ncore,farm,planned\nridge,farm,\n";
    let [_, links] = imported(&[("s.csv", SITES), ("l.csv", links)]);
    assert_eq!(column(&links, "installed"), ["no", "yes", "yes"]);
}

#[test]
fn a_table_of_links_has_its_two_links_under_any_of_the_usual_headings() {
    let rows = "1,57.7,11.9,57.8,12,38.5,V\n2,57.7,11.9,57.8,12,36.5,V\n\
                1,57.8,12,57.7,11.9,37.2,H\n2,57.7,11.9,57.8,12,35.3,V\n";
    for headings in [
        "cml_id,site_0_lat,site_0_lon,site_1_lat,site_1_lon",
        "link_id,site_1_lat,site_1_lon,site_2_lat,site_2_lon",
        "id,lat1,lon1,lat2,lon2",
        "ID,YStart,XStart,YEnd,XEnd",
        "Link,NearLatitude_DecDeg,NearLongitude_DecDeg,FarLatitude_DecDeg,FarLongitude_DecDeg",
    ] {
        let table = format!("{headings},frequency,polarization\n{rows}");
        let [sites, links] = imported(&[("table.csv", &table)]);
        assert_eq!(column(&sites, "lat"), ["57.7", "57.8"], "{headings}");
        assert_eq!(column(&links, "frequency_ghz"), ["38.5", "36.5"], "{headings}");
        assert_eq!(column(&links, "polarisation"), ["horizontal", "vertical"], "{headings}");
    }
}

#[test]
fn a_planners_design_is_built_as_proposed_with_its_sectors() {
    let sites = "Name,Status,Lat,Lon,Site Type\np,PROPOSED,48.1,11.5,POP\nq,CANDIDATE,48.1,11.501,POP\nr,PROPOSED,48.101,11.5,CN\n";
    let links = "Link Geohash,Link Type,Status,Tx Site Name,Rx Site Name,Sectors\n\
                 rp,WIRELESS_ACCESS,CANDIDATE,r,p,N/A\npr,WIRELESS_ACCESS,PROPOSED,p,r,s1 --> s2\n";
    let [sites, links] = imported(&[("site.csv", sites), ("link.csv", links)]);
    assert_eq!(column(&sites, "candidate"), ["", "yes", ""]);
    let cells = ["frequency_ghz", "sector_a", "sector_b"].map(|name| column(&links, name).concat());
    assert_eq!(cells, ["60.48", "s1", "s2"]);
}

#[test]
fn an_interface_that_is_listed_as_a_node_belongs_to_its_router_and_a_broken_link_is_inactive() {
    for interface in ["10.0.0.1", "10.0.0.9"] {
        let graph = json!({
            "type": "NetworkGraph", "protocol": "OLSR v1",
            "nodes": [{"id": "10.0.0.5", "local_addresses": [interface]}, {"id": interface}],
            "links": [
                {"source": interface, "target": "10.0.1.1", "cost": 1, "properties": {"type": "wifi"}},
                {"source": "10.0.0.5", "target": "10.0.1.2", "cost": 4096},
            ],
        });
        let [_, links] = imported(&[("graph.json", &graph.to_string())]);
        assert_eq!(column(&links, "a"), ["10.0.0.5"; 2]);
        assert_eq!(column(&links, "status"), ["", "inactive"]);
        assert_eq!(column(&links, "frequency_ghz"), ["5.5", ""]);
    }
}

#[test]
fn an_export_keeps_sectors_and_polarisation_for_an_import() {
    let links = "a,b,sector_b,polarisation\nridge,core,north,h\nfarm,core,north,v\n";
    let folder = folder_with(&[("sites.csv", SITES), ("links.csv", links)]);
    for name in ["plan.json", "plan.geojson", "plan.kml"] {
        json(folder.path(), &format!("plan {WRITTEN} --export {name}"));
        let [_, links] =
            imported(&[(name, &fs::read_to_string(folder.path().join(name)).unwrap())]);
        assert_eq!(column(&links, "sector_a"), ["north"; 2], "{name}");
        assert_eq!(column(&links, "polarisation"), ["vertical", "horizontal"], "{name}");
    }
}
