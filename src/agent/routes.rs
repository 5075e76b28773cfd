//! What an agent answers over HTTP.

use std::sync::Arc;

use axum::body::Bytes;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::routing::{get, post, put};
use axum::{Json, Router, middleware};
use tokio::sync::{mpsc, oneshot};

use super::{Call, Options};
use crate::control::agent::Input;
use crate::control::protocol::{self, AgentStatus};
use crate::transport::http::{self, ApiError};

#[derive(Clone)]
struct Api {
    options: Arc<Options>,
    calls: mpsc::Sender<Call>,
}

pub fn routes(options: Arc<Options>, calls: mpsc::Sender<Call>) -> Router {
    Router::new()
        .route("/healthz", get(async || "ok\n"))
        .route(protocol::HELLO_ROUTE, post(hello))
        .route(protocol::CONFIG_ROUTE, put(configure))
        .layer(middleware::map_response(http::as_problem))
        .with_state(Api { options, calls })
}

impl Api {
    fn admit(&self, route: &str, headers: &HeaderMap, body: &[u8]) -> Result<(), ApiError> {
        let Some(key) = &self.options.key else { return http::refuse_foreign_pages(headers) };
        match headers.get(protocol::SIGNATURE_HEADER) {
            Some(signature) if key.verifies(route, body, signature.as_bytes()) => Ok(()),
            _ => Err(ApiError::new(
                StatusCode::FORBIDDEN,
                "the request is not signed with this site's key",
            )),
        }
    }
}

fn stopping(_: impl std::error::Error) -> ApiError {
    ApiError::unavailable("the agent is stopping")
}

async fn hello(State(api): State<Api>, headers: HeaderMap) -> Result<StatusCode, ApiError> {
    api.admit(protocol::HELLO_ROUTE, &headers, &[])?;
    api.calls.send((Input::Hello, oneshot::channel().0)).await.map_err(stopping)?;
    Ok(StatusCode::NO_CONTENT)
}

/// Answers once the push is stored. Applying it takes longer, and is told in a report.
async fn configure(
    State(api): State<Api>,
    headers: HeaderMap,
    body: Bytes,
) -> Result<Json<AgentStatus>, ApiError> {
    api.admit(protocol::CONFIG_ROUTE, &headers, &body)?;
    let (replier, reply) = oneshot::channel();
    api.calls.send((Input::Push(http::parse_json(&body)?), replier)).await.map_err(stopping)?;
    Ok(Json(reply.await.map_err(stopping)??))
}
