//! Each site's outages, and its availability over a period.

use axum::Json;
use axum::extract::{Query, State};
use axum::http::StatusCode;
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::lists::Paging;
use super::state::Answer;
use crate::control::Outage;
use crate::daemon::Handle;
use crate::daemon::store::{Filter, Page};
use crate::model::units::round;
use crate::transport::http::ApiError;

const DEFAULT_PERIOD: SignedDuration = SignedDuration::from_hours(30 * 24);

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Period {
    since: Option<Timestamp>,
    until: Option<Timestamp>,
    site: Option<String>,
}

/// The outages that overlap a period, newest first.
#[utoipa::path(get, path = "/api/v1/outages", tag = "history", params(Paging, Period), responses((status = OK, body = Page<Outage>)))]
pub async fn outages(
    State(handle): State<Handle>,
    Query(paging): Query<Paging>,
    Query(Period { since, until, site }): Query<Period>,
) -> Answer<Page<Outage>> {
    let filter =
        Filter { limit: paging.limit()?, before: paging.cursor, since, until, site, kind: None };
    handle.store.outages(&filter).await.map(Json).map_err(ApiError::unavailable)
}

#[derive(Clone, Serialize, ToSchema)]
pub struct SiteAvailability {
    site: String,
    /// The share of the period in which it had a path, from 0 to 1. `null` if it has never had one,
    /// or nothing is on record for the period.
    availability: Option<f64>,
    down_s: f64,
    outages: u32,
}

#[derive(Serialize, ToSchema)]
pub struct Availability {
    /// The part of the period that was asked for of which there is a record.
    since: Timestamp,
    until: Timestamp,
    items: Vec<SiteAvailability>,
    next: Option<i64>,
}

/// Each site's availability, the worst first. The period is the last 30 days unless given.
#[utoipa::path(get, path = "/api/v1/availability", tag = "history", params(Paging, Period), responses((status = OK, body = Availability)))]
pub async fn availability(
    State(handle): State<Handle>,
    Query(paging): Query<Paging>,
    Query(period): Query<Period>,
) -> Answer<Availability> {
    let [since, until] = recorded_part(&handle, &period).await?;
    let downtime = handle.store.downtime(since, until).await.map_err(ApiError::unavailable)?;
    let (network, status) = (handle.deployment().network.clone(), handle.status());
    let period_ms = (until.as_millisecond() - since.as_millisecond()).max(1) as f64;
    let of_site = |site: &String| {
        let down = downtime.get(site).copied().unwrap_or_default();
        let is_unserved = down.outages == 0
            && status.observed.unreachable.binary_search(site).is_ok()
            && status.sites_down.binary_search(site).is_err();
        SiteAvailability {
            site: site.clone(),
            availability: (!is_unserved && since < until)
                .then(|| round(1.0 - down.milliseconds as f64 / period_ms, 7)),
            down_s: down.milliseconds as f64 / 1000.0,
            outages: down.outages,
        }
    };
    let ids = network.sites().iter().map(|site| &site.id);
    let wanted = ids.filter(|&id| period.site.as_ref().is_none_or(|site| site == id));
    let mut sites: Vec<SiteAvailability> = wanted.map(of_site).collect();
    sites.sort_by(|one, other| other.down_s.total_cmp(&one.down_s));
    let Json(Page { items, next }) = paging.page(sites.len(), |at| sites[at].clone())?;
    Ok(Json(Availability { since, until, items, next }))
}

async fn recorded_part(handle: &Handle, period: &Period) -> Result<[Timestamp; 2], ApiError> {
    if period.since.zip(period.until).is_some_and(|(since, until)| since > until) {
        return Err(ApiError::new(StatusCode::BAD_REQUEST, "since must not be later than until"));
    }
    let now = Timestamp::now();
    let mut first = handle.store.outages_since().await.map_err(ApiError::unavailable)?;
    if let days @ 1.. = handle.deployment().config.keep_days {
        first = first.max(now - SignedDuration::from_hours(24 * i64::from(days)));
    }
    let until = period.until.unwrap_or(now).min(now).max(first);
    let since = period.since.unwrap_or(until - DEFAULT_PERIOD).max(first).min(until);
    Ok([since, until])
}
