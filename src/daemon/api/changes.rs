//! What callers send.

use std::sync::Arc;
use std::time::Duration;

use axum::body::Bytes;
use axum::extract::{DefaultBodyLimit, FromRequest, Path, Query, Request, State};
use axum::http::StatusCode;
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use serde::{Deserialize, Serialize};
use tokio::sync::Semaphore;
use tokio::time::timeout;
use utoipa::{IntoParams, ToSchema};

use super::state::{Answer, find_plan};
use super::{MAX_BODY_BYTES, access};
use crate::control::Change;
use crate::control::protocol::{Command, Receipt, Report};
use crate::daemon::Handle;
use crate::daemon::handle::Ingested;
use crate::daemon::sources::TopologySummary;
use crate::files::config::SiteEdit;
use crate::transport::http::{self, ApiError};
use crate::transport::keys::Caller;

/// Bounds the memory that large bodies take.
#[derive(Clone)]
pub struct Uploads(Arc<Semaphore>);

impl Default for Uploads {
    fn default() -> Uploads {
        Uploads(Arc::new(Semaphore::new(2)))
    }
}

pub async fn few_at_once(
    State(Uploads(turns)): State<Uploads>,
    request: Request,
    next: Next,
) -> Response {
    let Ok(_turn) = timeout(Duration::from_secs(10), turns.acquire()).await else {
        return ApiError::new(
            StatusCode::TOO_MANY_REQUESTS,
            "other large files are being taken in; try again",
        )
        .into_response();
    };
    let late = |_| {
        ApiError::new(StatusCode::REQUEST_TIMEOUT, "the file took more than two minutes")
            .into_response()
    };
    timeout(Duration::from_secs(120), next.run(request)).await.unwrap_or_else(late)
}

#[derive(Serialize, ToSchema)]
pub struct Done {
    /// In words.
    done: String,
}

fn operator(caller: Caller) -> String {
    match caller {
        Caller::Operator(name) => name,
        _ => "an operator".into(),
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Named {
    /// The file's name, for one that holds no time.
    name: Option<String>,
}

/// Takes a radar file of up to 128 MB.
#[utoipa::path(
    post, path = "/api/v1/radar", tag = "sources", operation_id = "post_radar", params(Named),
    request_body(content = String, content_type = "application/octet-stream"), responses((status = OK, body = Ingested)),
)]
pub async fn radar(
    State(handle): State<Handle>,
    Query(Named { name }): Query<Named>,
    file: Bytes,
) -> Answer<Ingested> {
    handle.ingest(file, name.unwrap_or_default(), "the API").await.map(Json)
}

/// Takes a site's report, and answers once it is stored.
#[utoipa::path(post, path = "/api/v1/reports", tag = "sources", request_body = Report, responses((status = OK, body = Receipt)))]
pub async fn report(State(handle): State<Handle>, mut request: Request) -> Answer<Receipt> {
    let caller = access::admit(&handle, &request)?;
    DefaultBodyLimit::max(MAX_BODY_BYTES).apply(&mut request);
    let body = Bytes::from_request(request, &()).await;
    let body = body.map_err(|refusal| ApiError::new(refusal.status(), refusal.body_text()))?;
    let report: Report = http::parse_json(&body)?;
    access::check_report(&caller, &report)?;
    handle.report(report).await.map(Json)
}

/// Takes the whole mesh's link state: NetJSON, OLSR jsoninfo or txtinfo, or batman-adv vis.
#[utoipa::path(post, path = "/api/v1/topology", tag = "sources", request_body = Object, responses((status = OK, body = TopologySummary)))]
pub async fn topology(State(handle): State<Handle>, body: Bytes) -> Answer<TopologySummary> {
    handle.take_topology(body).await.map(Json)
}

/// Carries out an operator's command.
#[utoipa::path(post, path = "/api/v1/commands", tag = "operators", request_body = Command, responses((status = OK, body = Done)))]
pub async fn command(
    State(handle): State<Handle>,
    Extension(caller): Extension<Caller>,
    body: Bytes,
) -> Answer<Done> {
    let command: Command = http::parse_json(&body)?;
    let plan = match command {
        Command::Approve { plan: None } => Some(find_plan(&handle, "current").await?),
        Command::Approve { plan: Some(id) } | Command::Restore { plan: id } => {
            Some(find_plan(&handle, &id.to_string()).await?)
        }
        _ => None,
    };
    let change = Change::Command { command, plan: plan.map(Arc::new), by: operator(caller) };
    Ok(Json(Done { done: handle.change(change).await? }))
}

/// Adds, moves or changes a site, and plans anew.
#[utoipa::path(put, path = "/api/v1/sites/{id}", tag = "operators", params(("id" = String, Path)), request_body = SiteEdit, responses((status = OK, body = Done)))]
pub async fn put_site(
    State(handle): State<Handle>,
    Extension(caller): Extension<Caller>,
    Path(id): Path<String>,
    body: Bytes,
) -> Answer<Done> {
    let edit: SiteEdit = http::parse_json(&body)?;
    let done = format!(
        "{} {} site {id}",
        operator(caller),
        if handle.deployment().network.find(&id).is_some() { "changed" } else { "added" }
    );
    handle
        .edit(done.clone(), move |edits, deployment| edits.put(&id, edit, deployment.whole()))
        .await?;
    Ok(Json(Done { done }))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Forced {
    /// Even if other sites depend on it.
    force: Option<bool>,
}

/// Removes a site with its links.
#[utoipa::path(delete, path = "/api/v1/sites/{id}", tag = "operators", params(("id" = String, Path), Forced), responses((status = OK, body = Done)))]
pub async fn delete_site(
    State(handle): State<Handle>,
    Extension(caller): Extension<Caller>,
    Path(id): Path<String>,
    Query(Forced { force }): Query<Forced>,
) -> Answer<Done> {
    let done = format!("{} removed site {id}", operator(caller));
    handle.remove_site(id, done.clone(), force == Some(true)).await?;
    Ok(Json(Done { done }))
}
