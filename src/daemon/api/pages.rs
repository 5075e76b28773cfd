//! What needs no token: the map's own files, the API's description, and liveness.

use axum::Router;
use axum::http::header;
use axum::routing::get;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityRequirement, SecurityScheme};
use utoipa::openapi::{Content, OpenApi, Ref, ResponseBuilder};
use utoipa::{Modify, PartialSchema};
use utoipa_swagger_ui::{Config, SwaggerUi};

use crate::daemon::Handle;
use crate::transport::http::ProblemBody;

/// Only its own scripts run, and no other page may frame it. Tiles may come from anywhere.
const POLICY: &str =
    "default-src 'self'; img-src * blob: data:; frame-ancestors 'none'; base-uri 'none'";

macro_rules! files {
    ($($name:literal)*) => { [$(($name, include_str!(concat!("web/", $name)))),*] };
}

pub fn routes(description: OpenApi) -> Router<Handle> {
    let docs = SwaggerUi::new("/docs")
        .url("/openapi.json", description)
        .config(Config::default().validator_url("none").use_base_layout());
    let mut router = Router::new().route("/healthz", get(health)).merge(docs);
    for (name, text) in files!("index.html" "style.css" "app.js" "api.js" "dom.js" "map.js" "panel.js" "detail.js" "chart.js" "profile.js" "choice.js" "search.js" "table.js" "leaflet/leaflet.js" "leaflet/leaflet.css")
    {
        let kind = match name.rsplit('.').next() {
            Some("html") => "text/html; charset=utf-8",
            Some("css") => "text/css",
            _ => "text/javascript",
        };
        let path = format!("/{}", name.trim_end_matches("index.html"));
        router = router.route(
            &path,
            get(async move || {
                ([(header::CONTENT_TYPE, kind), (header::CONTENT_SECURITY_POLICY, POLICY)], text)
            }),
        );
    }
    router
}

/// `ok` while the daemon runs.
#[utoipa::path(get, path = "/healthz", tag = "state", security(()), responses((status = OK, body = String)))]
pub async fn health() -> &'static str {
    "ok\n"
}

/// Adds what every route has: the token, and the one shape of a refusal.
pub struct Common;

impl Modify for Common {
    fn modify(&self, api: &mut OpenApi) {
        let components = api.components.get_or_insert_default();
        components
            .add_security_scheme("token", SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer)));
        components.schemas.insert("Problem".into(), ProblemBody::schema());
        api.security =
            Some(vec![SecurityRequirement::new("token", [""; 0]), SecurityRequirement::default()]);
        let refusal = ResponseBuilder::new()
            .description("A refusal, with its cause. On 429 or 503, try again.");
        let refusal = refusal
            .content(
                "application/problem+json",
                Content::new(Some(Ref::from_schema_name("Problem"))),
            )
            .build();
        for item in api.paths.paths.values_mut() {
            for operation in [&mut item.get, &mut item.post, &mut item.put, &mut item.delete]
                .into_iter()
                .flatten()
            {
                operation.responses.responses.insert("default".into(), refusal.clone().into());
            }
        }
    }
}
