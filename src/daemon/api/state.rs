//! What holds now.

use std::sync::Arc;

use axum::Json;
use axum::extract::{Path, Query, State};
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use jiff::Timestamp;
use serde::Deserialize;
use serde_json::Value;
use utoipa::IntoParams;

use crate::control::records::{Signal, StoredPlan};
use crate::daemon::Handle;
use crate::daemon::views::Risks;
use crate::daemon::views::RulesView;
use crate::daemon::views::Status;
use crate::design::siting::Advice;
use crate::files::exchange::{Drawing, Format};
use crate::model::network::LinkKey;
use crate::planning::Why;
use crate::transport::http::ApiError;

pub type Answer<T> = Result<Json<T>, ApiError>;

/// The state of the observed mesh, the latest map and plan, warnings, and the rollout's progress.
#[utoipa::path(get, path = "/api/v1/status", tag = "state", responses((status = OK, body = Status)))]
pub async fn status(State(handle): State<Handle>) -> Json<Arc<Status>> {
    Json(handle.status())
}

/// A plan, by its number or as `current`.
#[utoipa::path(get, path = "/api/v1/plans/{id}", tag = "plans", params(("id" = String, Path, example = "current")), responses((status = OK, body = StoredPlan)))]
pub async fn plan(State(handle): State<Handle>, Path(id): Path<String>) -> Answer<StoredPlan> {
    find_plan(&handle, &id).await.map(Json)
}

pub async fn find_plan(handle: &Handle, id: &str) -> Result<StoredPlan, ApiError> {
    let missing = || match id {
        "current" => ApiError::new(StatusCode::NOT_FOUND, "the first plan is not made yet"),
        _ => ApiError::new(StatusCode::NOT_FOUND, format!("there is no plan {id:?}")),
    };
    let number = if id == "current" { None } else { Some(id.parse().map_err(|_| missing())?) };
    handle.store.plan(number).await.map_err(ApiError::unavailable)?.ok_or_else(missing)
}

/// A plan for other tools.
#[utoipa::path(
    get, path = "/api/v1/plans/{id}/{format}", tag = "plans",
    params(("id" = String, Path, example = "current"), ("format" = Format, Path)),
    responses((status = OK, content((Object = "application/json"), (String = "application/vnd.google-earth.kml+xml")))),
)]
pub async fn export(
    State(handle): State<Handle>,
    Path((id, format)): Path<(String, Format)>,
) -> Result<impl IntoResponse, ApiError> {
    let (stored, deployment) = (find_plan(&handle, &id).await?, handle.deployment());
    let text = handle
        .work(move || Drawing::of_plan(&deployment.network, &stored.plan).text(format))
        .await?;
    Ok((
        [(
            header::CONTENT_TYPE,
            if format == Format::Kml {
                "application/vnd.google-earth.kml+xml"
            } else {
                "application/json"
            },
        )],
        text,
    ))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Pair {
    pub a: String,
    pub b: String,
    /// Which link, where the two sites have several.
    pub id: Option<String>,
}

/// Why the latest plan has the link between two sites, or has not.
#[utoipa::path(get, path = "/api/v1/why", tag = "plans", params(Pair), responses((status = OK, body = Why)))]
pub async fn why(
    State(handle): State<Handle>,
    Query(Pair { a, b, id }): Query<Pair>,
) -> Answer<Why> {
    let question = handle.read(|view| view.why(LinkKey::new([a, b], id))).await?;
    handle
        .work(question.ok_or(ApiError::new(
            StatusCode::CONFLICT,
            "no plan is made yet for the network as it is",
        ))?)
        .await
        .map(Json)
}

/// The cut sites and bridges with what lies behind them, now and in the forecast.
#[utoipa::path(get, path = "/api/v1/risks", tag = "state", responses((status = OK, body = Risks)))]
pub async fn risks(State(handle): State<Handle>) -> Answer<Risks> {
    handle.work(handle.read(|view| view.risks()).await?).await.map(Json)
}

/// What to build, or null where planning alone gives redundancy.
#[utoipa::path(get, path = "/api/v1/advice", tag = "state", responses((status = OK, body = Option<Advice>)))]
pub async fn advice(State(handle): State<Handle>) -> Answer<Option<Advice>> {
    handle.read(|view| view.advisor.advice().cloned()).await.map(Json)
}

/// What is pinned, forbidden, avoided or in maintenance.
#[utoipa::path(get, path = "/api/v1/rules", tag = "operators", responses((status = OK, body = RulesView)))]
pub async fn rules(State(handle): State<Handle>) -> Answer<RulesView> {
    handle.read(|view| view.rules()).await.map(Json)
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Since {
    since: Option<Timestamp>,
}

/// A link's measured and expected signal: the latest thousand samples, oldest first.
#[utoipa::path(get, path = "/api/v1/signal", tag = "history", params(Pair, Since), responses((status = OK, body = Vec<Signal>)))]
pub async fn signal(
    State(handle): State<Handle>,
    Query(Pair { a, b, id }): Query<Pair>,
    Query(Since { since }): Query<Since>,
) -> Answer<Vec<Signal>> {
    let network = handle.deployment().network.clone();
    let link = match network.named_link([&a, &b], id.as_deref()) {
        Ok(link) => network.key(link),
        Err(error) if network.find_link([&a, &b], None).is_some() => {
            return Err(ApiError::unprocessable(error));
        }
        // History outlives a link.
        Err(_) => LinkKey::new(if a < b { [a, b] } else { [b, a] }, id),
    };
    handle
        .store
        .signals(&link, since.unwrap_or(Timestamp::MIN))
        .await
        .map(Json)
        .map_err(ApiError::unavailable)
}

/// The links that are up, as a NetJSON NetworkGraph.
#[utoipa::path(get, path = "/api/v1/topology", tag = "state", operation_id = "get_topology", responses((status = OK, body = Object)))]
pub async fn topology(State(handle): State<Handle>) -> Answer<Value> {
    let draw = handle.read(|view| view.drawing(true)).await?;
    handle.work(|| Ok(draw(|drawing| drawing.netjson()))).await.map(Json)
}
