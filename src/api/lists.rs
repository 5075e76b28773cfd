//! Paged lists. Each page names the `cursor` of the next.

use std::ops::Range;

use axum::Json;
use axum::extract::{Query, State};
use axum::http::StatusCode;
use axum::routing::{MethodRouter, get};
use jiff::Timestamp;
use serde::Deserialize;

use crate::controller::Handle;
use crate::http::Problem;
use crate::store::{Filter, Log, Page};

const USUAL_LIMIT: usize = 200;
const HIGHEST_LIMIT: usize = 1000;

#[derive(Deserialize)]
pub struct Paging {
    limit: Option<usize>,
    cursor: Option<u32>,
}

#[derive(Deserialize)]
struct HistoryQuery {
    limit: Option<usize>,
    cursor: Option<i64>,
    since: Option<Timestamp>,
    until: Option<Timestamp>,
    site: Option<String>,
    kind: Option<String>,
}

fn limit(asked: Option<usize>) -> Result<usize, Problem> {
    match asked {
        Some(0) => Err(Problem::new(StatusCode::BAD_REQUEST, "limit must be at least 1")),
        _ => Ok(asked.unwrap_or(USUAL_LIMIT).min(HIGHEST_LIMIT)),
    }
}

impl Paging {
    /// This page's part of a list of `length` items, and the next cursor.
    fn part(&self, length: usize) -> Result<(Range<usize>, Option<i64>), Problem> {
        let start = (self.cursor.unwrap_or(0) as usize).min(length);
        let end = (start + limit(self.limit)?).min(length);
        Ok((start..end, (end < length).then_some(end as i64)))
    }
}

pub async fn sites(
    State(handle): State<Handle>,
    Query(paging): Query<Paging>,
) -> Result<Json<Page>, Problem> {
    let (sites, next) = paging.part(handle.model.network.sites().len())?;
    let items = handle.read(|core| sites.map(|site| core.site_view(site)).collect()).await?;
    Ok(Json(Page { items, next }))
}

pub async fn links(
    State(handle): State<Handle>,
    Query(paging): Query<Paging>,
) -> Result<Json<Page>, Problem> {
    let (links, next) = paging.part(handle.model.network.links().len())?;
    let items = handle.read(|core| links.map(|link| core.link_view(link)).collect()).await?;
    Ok(Json(Page { items, next }))
}

pub fn history(log: Log) -> MethodRouter<Handle> {
    get(move |State(handle): State<Handle>, Query(query): Query<HistoryQuery>| async move {
        let HistoryQuery { cursor, since, until, site, kind, .. } = query;
        let filter =
            Filter { limit: limit(query.limit)?, before: cursor, since, until, site, kind };
        handle.store.history(log, &filter).await.map(Json).map_err(Problem::unavailable)
    })
}
