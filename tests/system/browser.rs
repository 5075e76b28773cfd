//! The map, in headless Chromium.

use std::io::{BufRead, BufReader};
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::common::*;
use crate::mesh::request;

/// A WebDriver session.
struct Browser {
    session: String,
    driver: Process,
}

/// Starts a program, and returns what follows `mark` in the first line of its output that has it.
fn started(command: &mut Command, mark: &str) -> Option<(Process, String)> {
    let mut process = Process(command.stdout(Stdio::piped()).spawn().ok()?);
    let mut lines = BufReader::new(process.0.stdout.take()?).lines().map_while(Result::ok);
    let rest = lines.find_map(|line| Some(line.split_once(mark)?.1.trim().to_owned()))?;
    std::thread::spawn(|| lines.count());
    Some((process, rest))
}

impl Browser {
    fn open() -> Option<Browser> {
        let (driver, port) = started(
            Command::new("chromedriver").arg("--port=0").process_group(0),
            "successfully on port",
        )?;
        let quiet = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update --disable-sync --disable-dev-shm-usage";
        // Chromium refuses to run as root with its sandbox on.
        let arguments: Vec<&str> = quiet
            .split(' ')
            .chain(rustix::process::geteuid().is_root().then_some("--no-sandbox"))
            .collect();
        let mut browser = Browser {
            session: format!("http://127.0.0.1:{}/session", port.trim_end_matches('.')),
            driver,
        };
        let made = browser.post(
            "",
            json!({"capabilities": {"alwaysMatch": {"goog:chromeOptions": {"args": arguments}}}}),
        );
        browser.session +=
            &format!("/{}", made["sessionId"].as_str().unwrap_or_else(|| panic!("{made}")));
        Some(browser)
    }

    fn post(&self, route: &str, body: Value) -> Value {
        request("POST", &format!("{}{route}", self.session), &[], body.to_string().as_bytes())
            .unwrap()
            .1["value"]
            .take()
    }

    fn evaluate(&self, expression: &str) -> Value {
        self.post("/execute/sync", json!({"script": format!("return {expression}"), "args": []}))
    }

    #[track_caller]
    fn wait_for(&self, text: &str) {
        eventually(&format!("the page says {text:?}"), || {
            self.evaluate("document.body.textContent").as_str()?.contains(text).then_some(())
        });
    }

    #[track_caller]
    fn press(&self, label: &str) {
        let button = format!(
            "[...document.querySelectorAll('button')].find(b => b.textContent.startsWith({}))",
            json!(label)
        );
        eventually(&format!("{label:?} can be pressed"), || {
            (self.evaluate(&format!("{button}?.dispatchEvent(new Event('click'))")) == true)
                .then_some(())
        });
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        request("DELETE", &self.session, &[], b"");
        let _ = rustix::process::kill_process_group(
            rustix::process::Pid::from_child(&self.driver.0),
            rustix::process::Signal::KILL,
        );
    }
}

#[test]
fn a_storm_crosses_the_map_a_plan_is_approved_and_a_name_in_html_stays_text() {
    let Some(browser) = Browser::open() else { return skip("chromium and chromedriver") };
    let demo = "demo --approve --frame-s 0.3 --listen 127.0.0.1:0".split(' ');
    let (_demo, address) = started(Command::new(STORMVANE).args(demo), "The map:").unwrap();
    let get =
        |route: &str| request("GET", &format!("{address}api/v1/{route}"), &[], b"").unwrap().1;
    let in_force = || {
        let links = get("links?limit=1000")["items"].take();
        pairs(&items(&links).iter().filter(|link| link["in_force"] == true).cloned().collect())
    };
    let before = in_force();
    browser.post("/url", json!({"url": address}));
    browser.wait_for("36 sites");
    eventually("the rain is drawn", || {
        (browser.evaluate("document.querySelector('img.rain')?.naturalWidth") == 400).then_some(())
    });

    eventually("the storm crosses", || {
        (browser.evaluate("Number(slider.max) >= 24 + 11") == true).then_some(())
    });
    // The storm is over by now, so a forbidden link gives the plan something to change.
    let forbid =
        json!({"command": "link", "a": before[0][0], "b": before[0][1], "rule": "forbidden"});
    request("POST", &format!("{address}api/v1/commands"), &[], forbid.to_string().as_bytes());
    browser.press(&format!("Drop {} – {}", before[0][0], before[0][1]));
    browser.wait_for("In the plan:");
    eventually("an approved plan has moved links", || {
        browser.evaluate("[...document.querySelectorAll('button')].find(b => b.textContent == 'Approve')?.click()");
        (in_force() != before).then_some(())
    });
    assert!(!items(&get("events?kind=plan_approved")["items"]).is_empty());
    browser.press("Pause");
    browser.wait_for("Resume");
    browser
        .evaluate("Object.assign(slider, {value: slider.max}).dispatchEvent(new Event('input'))");
    browser.wait_for("forecast, +");
    browser.press("Live");

    browser.evaluate("Object.assign(search, {value: 'ORCH'}).dispatchEvent(new Event('input'))");
    browser.evaluate("found.querySelector('button').click()");
    assert_eq!(browser.evaluate("location.hash"), "#site=orchard");
    browser.post("/refresh", json!({}));
    browser.wait_for("Begin maintenance");
    browser.press("Table");
    browser.press("Links");
    browser.press("km");
    let lengths = browser.evaluate(
        "[...rows.querySelectorAll('tbody tr')].map(row => Number(row.cells[3].textContent))",
    );
    assert!(items(&lengths).len() > 36 && items(&lengths).is_sorted_by_key(Value::as_f64));
    browser.wait_for("(backup)");

    let site = br#"{"lat": 47.99, "lon": 10.15}"#;
    let url = format!("{address}api/v1/sites/%3Cimg%20id=planted%20src=x%3E");
    assert_eq!(request("PUT", &url, &[], site).unwrap().0, 200);
    browser.wait_for("<img id=planted src=x>");
    eventually("it is labelled on the map", || {
        (browser.evaluate("document.querySelector('#map').textContent.includes('<img id=planted')")
            == true)
            .then_some(())
    });
    assert!(browser.evaluate("document.querySelector('#planted')").is_null());
}

#[test]
fn a_link_that_is_chosen_shows_its_profile_over_the_terrain() {
    let Some(browser) = Browser::open() else { return skip("chromium and chromedriver") };
    let mut mesh = crate::terrain::valley();
    mesh.start_daemon();
    browser.post("/url", json!({"url": format!("{}/#a=hub&b=north", mesh.url())}));
    browser.wait_for("It clears the terrain by");
    let height = browser.evaluate("document.querySelector('.fresnel').getBBox().height");
    assert!(height.as_f64().unwrap() > 50.0, "{height}");
}
