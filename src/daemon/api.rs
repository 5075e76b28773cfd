//! The REST API, and the map that it serves.

mod access;
mod changes;
mod etag;
mod gear;
mod lists;
mod map;
mod metrics;
mod outages;
mod pages;
mod state;
mod stream;

use axum::extract::DefaultBodyLimit;
use axum::routing::{get, post, put};
use axum::{Router, middleware};
use utoipa::OpenApi;

use crate::control::protocol;
use crate::daemon::Handle;
use crate::daemon::sources::MAX_TOPOLOGY_BYTES;
use crate::files::inventory::MAX_RADAR_BYTES;
use crate::transport::http;
use pages::Common;

/// For every body but a radar file and link state.
const MAX_BODY_BYTES: usize = 1 << 20;

#[derive(OpenApi)]
#[openapi(
    info(title = "stormvane", description = "Times are RFC 3339 in UTC. A list names the `cursor` of its next page. Answers carry an ETag."),
    paths(
        state::status, state::plan, state::export, state::why, state::risks, state::advice, state::rules, state::signal, state::topology,
        lists::sites, lists::links, lists::plans, lists::events, lists::pushes, lists::reports, lists::radar,
        gear::devices, gear::routers, outages::outages, outages::availability,
        changes::radar, changes::report, changes::command, changes::topology, changes::put_site, changes::delete_site,
        map::network, map::timeline, map::rain, map::coverage, map::profile, stream::stream, metrics::metrics, pages::health,
    ),
    components(schemas(crate::files::exchange::Format)),
    modifiers(&Common),
)]
struct Description;

pub fn routes(handle: Handle) -> Router {
    // Reports come by the thousand each second, and the layers round the other routes would double
    // their cost. Their handler admits the caller and limits the body itself.
    let reports = Router::new().route(protocol::REPORTS_ROUTE, post(changes::report));
    reports.merge(layered_routes(&handle)).with_state(handle)
}

fn layered_routes(handle: &Handle) -> Router<Handle> {
    let limit = DefaultBodyLimit::max;
    let large = middleware::from_fn_with_state(changes::Uploads::default(), changes::few_at_once);
    Router::new()
        .route("/api/v1/status", get(state::status))
        .route("/api/v1/sites", get(lists::sites))
        .route("/api/v1/sites/{id}", put(changes::put_site).delete(changes::delete_site))
        .route("/api/v1/links", get(lists::links))
        .route("/api/v1/devices", get(gear::devices))
        .route("/api/v1/routers", get(gear::routers))
        .route("/api/v1/plans", get(lists::plans))
        .route("/api/v1/plans/{id}", get(state::plan))
        .route("/api/v1/plans/{id}/{format}", get(state::export))
        .route("/api/v1/why", get(state::why))
        .route("/api/v1/risks", get(state::risks))
        .route("/api/v1/advice", get(state::advice))
        .route("/api/v1/rules", get(state::rules))
        .route("/api/v1/signal", get(state::signal))
        .route("/api/v1/events", get(lists::events))
        .route("/api/v1/outages", get(outages::outages))
        .route("/api/v1/availability", get(outages::availability))
        .route("/api/v1/pushes", get(lists::pushes))
        .route(
            "/api/v1/radar",
            get(lists::radar).merge(
                post(changes::radar).layer(limit(MAX_RADAR_BYTES)).route_layer(large.clone()),
            ),
        )
        .route(
            "/api/v1/topology",
            get(state::topology)
                .merge(post(changes::topology).layer(limit(MAX_TOPOLOGY_BYTES)).route_layer(large)),
        )
        .route(protocol::REPORTS_ROUTE, get(lists::reports))
        .route("/api/v1/commands", post(changes::command))
        .route("/api/v1/network.geojson", get(map::network))
        .route("/api/v1/timeline", get(map::timeline))
        .route("/api/v1/rain.png", get(map::rain))
        .route("/api/v1/coverage", get(map::coverage))
        .route("/api/v1/profile", get(map::profile))
        .route("/api/v1/stream", get(stream::stream))
        .route("/metrics", get(metrics::metrics))
        .layer(middleware::from_fn_with_state(handle.clone(), access::guard))
        .merge(pages::routes(Description::openapi()))
        .layer(middleware::from_fn(etag::tag))
        .layer(limit(MAX_BODY_BYTES))
        .layer(middleware::map_response(http::as_problem))
}
