//! Against a stand-in that starts from the sample answers in the reference data.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use axum::Json;
use axum::extract::State;
use axum::http::{HeaderMap, Uri};

use super::*;
use crate::control::routers::Visited;
use crate::devices::routers::visit;
use crate::testing::shared;
use crate::transport::http::Server;

/// `api:s3cret` in Base64.
const AUTHORISATION: &str = "Basic YXBpOnMzY3JldA==";

#[derive(Default)]
struct StandIn {
    /// The records of each menu, by its path.
    menus: BTreeMap<String, Vec<Value>>,
    /// Each request that changes something, as `METHOD PATH BODY`.
    writes: Vec<String>,
    has_no_scheduler: bool,
    ignores_costs: bool,
}

impl StandIn {
    fn answer(&mut self, method: &Method, path: &str, body: Value) -> Option<Value> {
        if self.has_no_scheduler && path.contains(SCHEDULER) {
            return None;
        }
        if method == Method::GET {
            return Some(json!(self.menus.get(path)?));
        }
        self.writes.push(format!("{method} {path} {body}"));
        if method == Method::PUT {
            self.menus.get_mut(path)?.push(json!({".id": "*5", "name": body["name"]}));
            return self.menus[path].last().cloned();
        }
        let (menu, id) = path.rsplit_once('/')?;
        let records = self.menus.get_mut(menu)?;
        let place = records.iter().position(|record| record[".id"] == id)?;
        if method == Method::DELETE {
            return Some(records.remove(place));
        }
        records[place]["cost"] = body["cost"].clone();
        let changed = records[place].clone();
        if !self.ignores_costs {
            self.menus.get_mut("routing/ospf/interface")?[0]["cost"] = body["cost"].clone();
        }
        Some(changed)
    }
}

async fn serve(
    State(router): State<Arc<Mutex<StandIn>>>,
    method: Method,
    uri: Uri,
    headers: HeaderMap,
    body: String,
) -> (StatusCode, Json<Value>) {
    if headers["authorization"] != AUTHORISATION {
        return (StatusCode::UNAUTHORIZED, Json(json!({"error": 401})));
    }
    let (path, body) =
        (&uri.path()["/rest/".len()..], serde_json::from_str(&body).unwrap_or_default());
    match router.lock().unwrap().answer(&method, path, body) {
        Some(answer) => (StatusCode::OK, Json(answer)),
        None => (StatusCode::NOT_FOUND, Json(json!({"error": 404, "message": "Not Found"}))),
    }
}

struct Bench {
    router: Arc<Mutex<StandIn>>,
    address: RouterAddress,
    settings: Settings,
    folder: tempfile::TempDir,
}

fn certificate() -> rcgen::CertifiedKey<rcgen::KeyPair> {
    rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap()
}

impl Bench {
    async fn start() -> Option<Bench> {
        let samples = std::fs::read(shared("gear/routeros/rest-v7.json")?).unwrap();
        let samples: Value = serde_json::from_slice(&samples).unwrap();
        let mut router = StandIn::default();
        router.menus.insert(SCHEDULER.into(), Vec::new());
        for exchange in samples["exchanges"].as_array().unwrap() {
            let (path, answer) =
                (field(&exchange["request"], "path"), &exchange["response"]["body"]);
            if let Some(records) = answer.as_array() {
                router.menus.insert(path["/rest/".len()..].into(), records.clone());
            }
        }
        // The sample shows the cost after a change.
        router.menus.get_mut("routing/ospf/interface").unwrap()[0]["cost"] = json!("10");

        let (folder, own) = (tempfile::tempdir().unwrap(), certificate());
        let identity = Secret::new(&(own.cert.pem() + &own.signing_key.serialize_pem()));
        let server = Server::bind(([127, 0, 0, 1], 0).into(), Some(&identity)).await.unwrap();
        let address = server.url.replace("https://", "routeros://api@").parse().unwrap();
        let router = Arc::new(Mutex::new(router));
        tokio::spawn(server.serve(axum::Router::new().fallback(serve).with_state(router.clone())));
        let settings = Settings {
            routeros_password: Some(SecretSource::File(folder.path().join("password"))),
            routeros_authority: Some(folder.path().join("authority.pem")),
            ..Settings::default()
        };
        let bench = Bench { router, address, settings, folder };
        bench.write("password", "s3cret\n");
        bench.write("authority.pem", &own.cert.pem());
        Some(bench)
    }

    fn write(&self, name: &str, text: &str) {
        std::fs::write(self.folder.path().join(name), text).unwrap();
    }

    async fn change(&self, from: u32, to: u32) -> Result<Visited> {
        let change = CostChange {
            interface: "ether2".into(),
            from,
            to,
            restores: false,
            was_automatic: false,
            is_automatic: false,
            template: Some("*1".into()),
        };
        visit(&self.address, &[change], &self.settings).await
    }

    fn take_writes(&self) -> Vec<String> {
        std::mem::take(&mut self.router.lock().unwrap().writes)
    }
}

#[tokio::test]
async fn a_cost_is_set_under_a_timed_revert_that_is_removed_once_it_is_read_back() {
    let Some(bench) = Bench::start().await else { return };
    let visited = bench.change(10, 500).await.unwrap();
    assert_eq!(visited.interfaces["ether2"].as_ref().unwrap().cost, 500);
    assert!(visited.interfaces["ether3"].as_ref().unwrap_err().contains("other interfaces"));
    let [revert, patch, confirm] = &bench.take_writes()[..] else { panic!("not three requests") };
    assert!(revert.starts_with("PUT system/scheduler") && revert.contains("set *1 cost=10;"));
    assert_eq!(patch, r#"PATCH routing/ospf/interface-template/*1 {"cost":"500"}"#);
    assert_eq!(confirm, "DELETE system/scheduler/*5 null");

    assert!(!bench.change(10, 900).await.unwrap().has_changed && bench.take_writes().is_empty());
    bench.router.lock().unwrap().has_no_scheduler = true;
    assert!(bench.change(500, 10).await.unwrap().has_changed);
}

#[tokio::test]
async fn a_cost_that_does_not_come_into_force_is_undone() {
    let Some(bench) = Bench::start().await else { return };
    bench.router.lock().unwrap().ignores_costs = true;
    assert!(format!("{:#}", bench.change(10, 500).await.unwrap_err()).contains("ether2"));
    let menus = &bench.router.lock().unwrap().menus;
    assert_eq!((&menus[TEMPLATES][0]["cost"], menus[SCHEDULER].len()), (&json!("10"), 0));
}

#[tokio::test]
async fn a_wrong_password_or_certificate_changes_nothing() {
    let Some(bench) = Bench::start().await else { return };
    let refusal = async || format!("{:#}", bench.change(10, 500).await.unwrap_err());
    bench.write("password", "other-s3cret");
    assert_eq!(refusal().await, "it refuses the user or the password");
    bench.write("authority.pem", &certificate().cert.pem());
    assert!(refusal().await.contains("certificate") && bench.take_writes().is_empty());
}
