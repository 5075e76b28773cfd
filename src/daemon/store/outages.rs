//! The history of each site's outages.

use std::collections::BTreeMap;

use anyhow::Result;
use jiff::Timestamp;
use serde::Deserialize;
use serde_json::Value;
use sqlx::SqliteConnection;

use super::batch::insert_rows;
use super::{Filter, Page, Store, timestamp};
use crate::control::{Cause, Outage};

type Row = (i64, String, i64, Option<i64>, String, Option<String>);

/// A site's outages within a period.
#[derive(Clone, Copy, Default)]
pub struct Downtime {
    pub outages: u32,
    pub milliseconds: i64,
}

/// An outage that ends replaces the row of its beginning.
pub(super) async fn insert(database: &mut SqliteConnection, outages: &[Outage]) -> Result<()> {
    let statement = "INSERT INTO outages (site, since, until, cause, reported_with) \
        SELECT value ->> 0, value ->> 1, value ->> 2, value ->> 3, value ->> 4 FROM json_each(?) WHERE true \
        ON CONFLICT (site, since) DO UPDATE SET until = excluded.until";
    let mut rows = Vec::new();
    for Outage { site, since, until, cause, reported_with } in outages {
        rows.push((
            site,
            since.as_millisecond(),
            until.map(Timestamp::as_millisecond),
            cause,
            reported_with,
        ));
    }
    insert_rows(database, statement.into(), rows).await
}

fn outage((_, site, since, until, cause, reported_with): Row) -> Result<Outage> {
    let (since, until) = (timestamp(since)?, until.map(timestamp).transpose()?);
    Ok(Outage {
        site,
        since,
        until,
        cause: Cause::deserialize(Value::String(cause))?,
        reported_with,
    })
}

impl Store {
    pub(super) async fn open_outages(&self) -> Result<Vec<Outage>> {
        let query = sqlx::query_as(
            "SELECT id, site, since, until, cause, reported_with FROM outages WHERE until IS NULL",
        );
        query.fetch_all(&self.readers).await?.into_iter().map(outage).collect()
    }

    /// Those that overlap the filter's period, the newest first.
    pub async fn outages(&self, filter: &Filter) -> Result<Page<Outage>> {
        let query = sqlx::query_as(
            "SELECT id, site, since, until, cause, reported_with FROM outages \
             WHERE id < ?1 AND coalesce(until, ?2) >= ?2 AND since <= ?3 AND (?4 IS NULL OR site = ?4) \
             ORDER BY id DESC LIMIT ?5",
        );
        let rows: Vec<Row> = filter.bind(query).fetch_all(&self.readers).await?;
        Page::of(rows, filter.limit, |row| row.0, outage)
    }

    /// Since when outages are recorded.
    pub async fn outages_since(&self) -> Result<Timestamp> {
        timestamp(self.state("outages_since").await?.unwrap_or_default())
    }

    /// For each site that was down in the period, which must not reach into the future.
    pub async fn downtime(
        &self,
        since: Timestamp,
        until: Timestamp,
    ) -> Result<BTreeMap<String, Downtime>> {
        let query = sqlx::query_as(
            "SELECT site, count(*), sum(min(coalesce(until, ?2), ?2) - max(since, ?1)) FROM outages \
             WHERE since < ?2 AND coalesce(until, ?2) > ?1 GROUP BY site",
        );
        let query = query.bind(since.as_millisecond()).bind(until.as_millisecond());
        let rows: Vec<(String, u32, i64)> = query.fetch_all(&self.readers).await?;
        Ok(rows
            .into_iter()
            .map(|(site, outages, milliseconds)| (site, Downtime { outages, milliseconds }))
            .collect())
    }
}
