//! The REST API.

mod access;
mod lists;

use axum::body::Bytes;
use axum::extract::{DefaultBodyLimit, Path, Query, State};
use axum::http::StatusCode;
use axum::response::IntoResponse;
use axum::routing::{get, post};
use axum::{Extension, Json, Router, middleware};
use serde::Deserialize;

use crate::controller::Handle;
use crate::http::{self, Problem};
use crate::inventory::MOST_RADAR_BYTES;
use crate::keys::Caller;
use crate::protocol::{self, Command, Report};
use crate::store::{Log, StoredPlan};

/// For every body but a radar file.
const MOST_BODY_BYTES: usize = 1 << 20;

pub fn routes(handle: Handle) -> Router {
    let radar = post(take_radar).layer(DefaultBodyLimit::max(MOST_RADAR_BYTES));
    Router::new()
        .route("/api/v1/status", get(async |State(handle): State<Handle>| Json(handle.status())))
        .route("/api/v1/sites", get(lists::sites))
        .route("/api/v1/links", get(lists::links))
        .route("/api/v1/plans", lists::history(Log::Plans))
        .route(
            "/api/v1/plans/{id}",
            get(async |State(handle), Path(id): Path<String>| {
                find_plan(&handle, &id).await.map(Json)
            }),
        )
        .route("/api/v1/why", get(why))
        .route(
            "/api/v1/risks",
            get(async |State(handle): State<Handle>| {
                handle.work(handle.read(|core| core.risks()).await?).await.map(Json)
            }),
        )
        .route(
            "/api/v1/advice",
            get(async |State(handle): State<Handle>| {
                handle.read(|core| core.advice().cloned()).await.map(Json)
            }),
        )
        .route("/api/v1/events", lists::history(Log::Events))
        .route("/api/v1/pushes", lists::history(Log::Pushes))
        .route("/api/v1/radar", lists::history(Log::Maps).merge(radar))
        .route(protocol::REPORTS_ROUTE, lists::history(Log::Reports).post(take_report))
        .route(
            "/api/v1/rules",
            get(async |State(handle): State<Handle>| {
                handle.read(|core| core.rules_view()).await.map(Json)
            }),
        )
        .route("/api/v1/commands", post(take_command))
        .layer(middleware::from_fn_with_state(handle.clone(), access::guard))
        .route("/healthz", get(async || "ok\n"))
        .layer(DefaultBodyLimit::max(MOST_BODY_BYTES))
        .layer(middleware::map_response(http::as_problem))
        .with_state(handle)
}

/// `id` is a number, or "current" for the latest.
async fn find_plan(handle: &Handle, id: &str) -> Result<StoredPlan, Problem> {
    let missing = || match id {
        "current" => Problem::new(StatusCode::NOT_FOUND, "the first plan is not made yet"),
        _ => Problem::new(StatusCode::NOT_FOUND, format!("there is no plan {id:?}")),
    };
    let number = if id == "current" { None } else { Some(id.parse().map_err(|_| missing())?) };
    handle.store.plan(number).await.map_err(Problem::unavailable)?.ok_or_else(missing)
}

#[derive(Deserialize)]
struct Pair {
    a: String,
    b: String,
}

async fn why(
    State(handle): State<Handle>,
    Query(Pair { a, b }): Query<Pair>,
) -> Result<impl IntoResponse, Problem> {
    let question = handle.read(|core| core.why(a, b)).await?;
    handle
        .work(question.ok_or(Problem::unavailable("the first plan is not made yet"))?)
        .await
        .map(Json)
}

#[derive(Deserialize)]
struct Named {
    #[serde(default)]
    name: String,
}

async fn take_radar(
    State(handle): State<Handle>,
    Query(Named { name }): Query<Named>,
    file: Bytes,
) -> Result<impl IntoResponse, Problem> {
    handle.ingest(file, name, "the API").await.map(Json)
}

async fn take_command(
    State(handle): State<Handle>,
    Extension(caller): Extension<Caller>,
    body: Bytes,
) -> Result<impl IntoResponse, Problem> {
    let command: Command = http::parse_json(&body)?;
    let plan = match command {
        Command::Approve { plan: None } => Some(find_plan(&handle, "current").await?),
        Command::Approve { plan: Some(id) } | Command::Restore { plan: id } => {
            Some(find_plan(&handle, &id.to_string()).await?)
        }
        _ => None,
    };
    let by = match caller {
        Caller::Operator(name) => name,
        _ => "an operator".into(),
    };
    let done = handle.write(move |core| core.command(command, plan, &by)).await?;
    Ok(Json(serde_json::json!({ "done": done })))
}

async fn take_report(
    State(handle): State<Handle>,
    Extension(caller): Extension<Caller>,
    body: Bytes,
) -> Result<impl IntoResponse, Problem> {
    let report: Report = http::parse_json(&body)?;
    access::check_report(&caller, &report)?;
    handle.write(|core| core.take_report(report)).await.map(Json)
}
