//! What an agent answers over HTTP.

use std::sync::Arc;
use std::time::Duration;

use axum::body::Bytes;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::routing::{get, post, put};
use axum::{Json, Router, middleware};
use jiff::Timestamp;

use super::Agent;
use crate::control::protocol::{self, AgentStatus, Push};
use crate::transport::http::{self, ApiError};

impl Agent {
    pub fn routes(self: &Arc<Agent>) -> Router {
        Router::new()
            .route("/healthz", get(async || "ok\n"))
            .route(protocol::HELLO_ROUTE, post(hello))
            .route(protocol::CONFIG_ROUTE, put(configure))
            .layer(middleware::map_response(http::as_problem))
            .with_state(self.clone())
    }
}

fn admit(agent: &Agent, route: &str, headers: &HeaderMap, body: &[u8]) -> Result<(), ApiError> {
    let Some(key) = &agent.options.key else { return http::refuse_foreign_pages(headers) };
    match headers.get(protocol::SIGNATURE_HEADER) {
        Some(signature) if key.verifies(route, body, signature.as_bytes()) => Ok(()),
        _ => Err(ApiError::new(
            StatusCode::FORBIDDEN,
            "the request is not signed with this site's key",
        )),
    }
}

async fn hello(
    State(agent): State<Arc<Agent>>,
    headers: HeaderMap,
) -> Result<StatusCode, ApiError> {
    admit(&agent, protocol::HELLO_ROUTE, &headers, &[])?;
    agent.wake.notify_one();
    Ok(StatusCode::NO_CONTENT)
}

/// Answers once the order is stored. Applying it takes longer, and is told in a report.
async fn configure(
    State(agent): State<Arc<Agent>>,
    headers: HeaderMap,
    body: Bytes,
) -> Result<Json<AgentStatus>, ApiError> {
    admit(&agent, protocol::CONFIG_ROUTE, &headers, &body)?;
    let push: Push = http::parse_json(&body)?;
    // On a task of its own, so that a caller who hangs up cannot part what is stored from what is held.
    let taken = tokio::spawn(async move {
        let status = take(&agent, push).await;
        // After a refusal too: a report tells the controller whom it is speaking to.
        agent.wake.notify_one();
        status
    });
    taken.await.map_err(ApiError::unavailable)?.map(Json)
}

async fn take(agent: &Agent, push: Push) -> Result<AgentStatus, ApiError> {
    let conflict = |detail: String| ApiError::new(StatusCode::CONFLICT, detail);
    let mut state = agent.state.lock().await;
    if push.config.site != agent.options.site {
        return Err(conflict(format!(
            "this is the agent of site {:?}; check the url column",
            agent.options.site
        )));
    }
    if state.controller.as_ref() != Some(&push.controller) {
        return Err(conflict(
            "this agent obeys only the controller that answers its reports".into(),
        ));
    }
    if push.agent != agent.run {
        return Err(conflict("the order is for an earlier run of this agent".into()));
    }
    let revert_after =
        Duration::try_from_secs_f64(push.revert_after_s).map_err(ApiError::unprocessable)?;
    let mut keeper = state.keeper.clone();
    keeper
        .receive(
            push.config.generation,
            push.phase,
            push.config.links,
            revert_after,
            Timestamp::now(),
        )
        .map_err(conflict)?;
    if keeper != state.keeper {
        agent.file.write(&keeper).await.map_err(ApiError::unavailable)?;
        state.keeper = keeper;
    }
    Ok(agent.status(&mut state))
}
