//! Events as they happen.

use std::convert::Infallible;

use axum::extract::State;
use axum::http::HeaderMap;
use axum::response::IntoResponse;
use axum::response::sse::{Event, KeepAlive, Sse};
use futures_util::{StreamExt, stream};

use crate::daemon::Handle;
use crate::transport::http::ApiError;

/// Server-sent events, each as in `/events`. `Last-Event-ID` takes up where a connection ended.
#[utoipa::path(get, path = "/api/v1/stream", tag = "history", responses((status = OK, content_type = "text/event-stream")))]
pub async fn stream(
    State(handle): State<Handle>,
    headers: HeaderMap,
) -> Result<impl IntoResponse, ApiError> {
    let latest = handle.store.last_event().await.map_err(ApiError::unavailable)?;
    let after = headers
        .get("last-event-id")
        .and_then(|id| id.to_str().ok()?.parse().ok())
        .unwrap_or(latest)
        .min(latest);
    let batches = stream::unfold((handle, after), |(handle, after)| async move {
        let events = handle.events_after(after).await.ok()?;
        let last = events.last()?["id"].as_i64()?;
        Some((stream::iter(events), (handle, last)))
    });
    let events = batches
        .flatten()
        .map(|event| Event::default().id(event["id"].to_string()).data(event.to_string()));
    let all = stream::iter([Event::default().comment("connected")]).chain(events);
    let stream = Sse::new(all.map(Ok::<_, Infallible>)).keep_alive(KeepAlive::default());
    // Without this header, nginx holds the events back until its buffer is full.
    Ok(([("x-accel-buffering", "no")], stream))
}
