//! `availability`, and advice that is ranked by it.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::Value;

use crate::common::{STORMVANE, items, json, pairs, refusal, shared, text};
use crate::snapshots::check_text;

const NET: &str = "--sites sites.csv --links links.csv";

fn write_network(folder: &Path, sites: &str, links: &str) {
    fs::write(folder.join("sites.csv"), sites).unwrap();
    fs::write(folder.join("links.csv"), links).unwrap();
}

fn minutes(item: &Value) -> f64 {
    item["outage_min"].as_f64().unwrap()
}

fn site<'a>(report: &'a Value, id: &str) -> &'a Value {
    items(&report["sites"]).iter().find(|site| site["id"] == id).unwrap()
}

#[test]
fn sites_and_links_are_out_for_as_long_as_in_the_reference_meshes() {
    let Some(path) = shared("availability/meshes.json") else { return };
    let meshes: Value = serde_json::from_slice(&fs::read(path).unwrap()).unwrap();
    let folder = tempfile::tempdir().unwrap();
    for mesh in items(&meshes) {
        let site_row =
            |it: &Value| format!("{},{},{},{}\n", it["id"], it["lat"], it["lon"], it["gateway"]);
        let link_row = |it: &Value| {
            format!(
                "{},{},{},{},{}\n",
                it["a"], it["b"], it["margin_db"], mesh["frequency_ghz"], mesh["polarization"]
            )
        };
        let sites: String = items(&mesh["sites"]).iter().map(site_row).collect();
        let links: String = items(&mesh["links"]).iter().map(link_row).collect();
        write_network(
            folder.path(),
            &format!("id,lat,lon,gateway\n{sites}"),
            &format!("a,b,margin_db,frequency_ghz,polarisation\n{links}"),
        );
        let report =
            json(folder.path(), &format!("availability {NET} --r001-mm-h {}", mesh["r001_mm_h"]));
        for expected in items(&mesh["sites"]) {
            let found = site(&report, expected["id"].as_str().unwrap());
            assert!(
                (minutes(found) - minutes(expected)).abs() <= 0.015 * minutes(expected),
                "{found} {expected}"
            );
        }
        for expected in items(&mesh["links"]) {
            let is_same = |link: &&Value| {
                ["a", "b"].iter().all(|end| [&link["a"], &link["b"]].contains(&&expected[end]))
            };
            let found = items(&report["links"]).iter().find(is_same).unwrap();
            assert!((minutes(found) / minutes(expected) - 1.0).abs() < 0.002, "{found} {expected}");
        }
    }
}

#[test]
fn cables_never_fade_backups_fade_by_their_own_frequency_and_bounds_are_marked() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    write_network(
        folder,
        "id,lat,lon,gateway\nhub,48,10,yes\ncabled,48.01,10,\nbacked,48,10.02,\nbare,48,9.98,\nweak,47.9,10,\nlost,48.1,10,\n",
        "a,b,medium,frequency_ghz,margin_db\nhub,cabled,cable,,\nhub,backed,radio,60,15\nhub,backed,radio,5.8,15\n\
         hub,bare,radio,60,15\nhub,weak,radio,80,2\n",
    );
    let command = format!("availability {NET} --r001-mm-h 35");
    let report = json(folder, &command);
    assert_eq!(minutes(site(&report, "cabled")), 0.0);
    let [backed, bare, weak] = ["backed", "bare", "weak"].map(|id| site(&report, id));
    assert!(backed["bound"] == "at_most" && (minutes(backed) - 5.26).abs() < 0.1, "{backed}");
    assert!(bare["bound"].is_null() && minutes(bare) > 100.0, "{bare}");
    assert!(weak["bound"] == "at_least" && minutes(weak) == 5259.6, "{weak}");
    assert_eq!(report["unreachable"][0], "lost");

    let for_a_person = text(folder, &command);
    let mut on_one_core = Command::new(STORMVANE);
    on_one_core.current_dir(folder).args(command.split(' ')).env("RAYON_NUM_THREADS", "1");
    assert_eq!(String::from_utf8(on_one_core.output().unwrap().stdout).unwrap(), for_a_person);
    check_text("availability", &command, for_a_person);

    assert!(refusal(folder, &format!("availability {NET}")).contains("--r001-mm-h"));
    assert!(
        refusal(folder, &format!("availability {NET} --r001-mm-h nan"))
            .contains("r001_mm_h is NaN")
    );
}

/// Two spurs leave the gateway. The larger hangs on strong links, and the smaller on a weak one.
#[test]
fn with_a_rain_rate_advice_starts_with_what_saves_the_most_outage() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    let sites = "id,x_m,y_m,gateway,candidate\ng,0,0,yes,\ne1,2000,0,,\ne2,2000,900,,\ne3,1200,1500,,\n\
                 w1,-2000,0,,\nw2,-1500,900,,\n";
    let links = "a,b,margin_db\ng,e1,55\ne1,e2,55\ne2,e3,55\ng,w1,12\nw1,w2,55\n";
    let total = || {
        let report = json(folder, &format!("availability {NET} --r001-mm-h 40"));
        items(&report["sites"]).iter().map(minutes).sum::<f64>()
    };
    write_network(folder, sites, links);
    let before = total();
    assert_eq!(
        pairs(&json(folder, &format!("place {NET} --new-links 1"))["new_links"]),
        [["e3", "g"]]
    );
    let advice = json(folder, &format!("place {NET} --new-links 1 --r001-mm-h 40"));
    assert_eq!(pairs(&advice["new_links"]), [["g", "w2"]]);

    write_network(folder, sites, &format!("{links}g,w2,\n"));
    let promised = advice["new_links"][0]["outage_min_saved"].as_f64().unwrap();
    assert!((promised / (before - total()) - 1.0).abs() < 0.03, "{promised}");

    let relays = format!("{sites}ce,400,1000,,yes\ncw,-600,700,,yes\n");
    write_network(folder, &relays, &format!("{links}g,ce,\nce,e3,\ng,cw,\ncw,w2,\n"));
    assert_eq!(json(folder, &format!("place {NET} --new-sites 1"))["add"][0], "ce");
    assert_eq!(json(folder, &format!("place {NET} --new-sites 1 --r001-mm-h 40"))["add"][0], "cw");
    assert_eq!(
        json(folder, &format!("place {NET} --r001-mm-h 40"))["add"],
        serde_json::json!(["cw", "ce"])
    );
}
