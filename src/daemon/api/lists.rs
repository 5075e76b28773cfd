//! Paged lists. Each page names the `cursor` of the next.

use axum::Json;
use axum::extract::{Query, State};
use axum::http::StatusCode;
use jiff::Timestamp;
use serde::Deserialize;
use serde_json::Value;
use utoipa::IntoParams;

use super::state::Answer;
use crate::daemon::Handle;
use crate::daemon::store::{Entry, Filter, Log, Page};
use crate::daemon::views::LinkView;
use crate::daemon::views::SiteView;
use crate::transport::http::ApiError;

const DEFAULT_LIMIT: usize = 200;
const MAX_LIMIT: usize = 1000;

#[derive(Clone, Copy, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Paging {
    /// 200 unless given, and 1,000 at most.
    #[param(minimum = 1)]
    limit: Option<u32>,
    /// The `next` of the page before.
    pub cursor: Option<i64>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Narrowing {
    since: Option<Timestamp>,
    until: Option<Timestamp>,
    site: Option<String>,
    /// Kinds of event, with commas between.
    kind: Option<String>,
}

impl Paging {
    pub fn limit(self) -> Result<usize, ApiError> {
        match self.limit {
            Some(0) => Err(ApiError::new(StatusCode::BAD_REQUEST, "limit must be at least 1")),
            asked => Ok(asked.map_or(DEFAULT_LIMIT, |asked| asked as usize).min(MAX_LIMIT)),
        }
    }

    /// This page's part of a list of `length` items.
    pub fn page<T>(self, length: usize, item: impl Fn(usize) -> T) -> Answer<Page<T>> {
        let start = self.cursor.unwrap_or(0).clamp(0, length as i64) as usize;
        let end = (start + self.limit()?).min(length);
        Ok(Json(Page {
            items: (start..end).map(item).collect(),
            next: (end < length).then_some(end as i64),
        }))
    }
}

/// Each site, with its desired links and its agent's generations.
#[utoipa::path(get, path = "/api/v1/sites", tag = "state", params(Paging), responses((status = OK, body = Page<SiteView>)))]
pub async fn sites(
    State(handle): State<Handle>,
    Query(paging): Query<Paging>,
) -> Answer<Page<SiteView>> {
    handle
        .read(move |view| {
            paging.page(view.controller.network().sites().len(), |site| view.site(site.into()))
        })
        .await?
}

/// Each candidate link.
#[utoipa::path(get, path = "/api/v1/links", tag = "state", params(Paging), responses((status = OK, body = Page<LinkView>)))]
pub async fn links(
    State(handle): State<Handle>,
    Query(paging): Query<Paging>,
) -> Answer<Page<LinkView>> {
    handle
        .read(move |view| {
            paging.page(view.controller.network().links().len(), |link| view.link(link.into()))
        })
        .await?
}

macro_rules! history {
    ($($(#[$doc:meta])* $name:ident $path:literal $log:ident;)*) => {$(
        $(#[$doc])*
        #[utoipa::path(get, path = $path, tag = "history", params(Paging, Narrowing), responses((status = OK, body = Page<Entry>)))]
        pub async fn $name(State(handle): State<Handle>, Query(paging): Query<Paging>, Query(narrowing): Query<Narrowing>) -> Answer<Page<Value>> {
            let Narrowing { since, until, site, kind } = narrowing;
            let filter = Filter { limit: paging.limit()?, before: paging.cursor, since, until, site, kind };
            handle.store.history(Log::$log, &filter).await.map(Json).map_err(ApiError::unavailable)
        }
    )*};
}

history! {
    /// Summaries of plans, newest first.
    plans "/api/v1/plans" Plans;
    /// Events, newest first.
    events "/api/v1/events" Events;
    /// Configurations that were pushed to agents, and costs to routers, newest first.
    pushes "/api/v1/pushes" Pushes;
    /// Reports, newest first.
    reports "/api/v1/reports" Reports;
    /// Radar maps, newest first.
    radar "/api/v1/radar" Maps;
}
