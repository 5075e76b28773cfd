//! Reading history a page at a time, and forgetting it when it is old.

use anyhow::Result;
use jiff::Timestamp;
use serde::Serialize;
use serde_json::{Map, Value, json};
use sqlx::AssertSqlSafe;

use super::{Store, timestamp};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Log {
    Maps,
    Reports,
    Plans,
    Pushes,
    Events,
}

impl Log {
    const ALL: [Log; 5] = [Log::Maps, Log::Reports, Log::Plans, Log::Pushes, Log::Events];

    pub fn table(self) -> &'static str {
        match self {
            Log::Maps => "maps",
            Log::Reports => "reports",
            Log::Plans => "plans",
            Log::Pushes => "pushes",
            Log::Events => "events",
        }
    }

    /// The SQL for a row's site, and for its JSON in a list.
    fn columns(self) -> (&'static str, &'static str) {
        match self {
            Log::Maps => (
                "NULL",
                "json_object('map_time', strftime('%Y-%m-%dT%H:%M:%SZ', valid_time / 1000, 'unixepoch'), \
                 'source', source, 'rows', grid ->> 'rows', 'cols', grid ->> 'cols')",
            ),
            Log::Plans => ("NULL", "summary"),
            Log::Reports | Log::Pushes | Log::Events => ("site", "body"),
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Filter {
    pub limit: usize,
    /// Only rows with a lower id.
    pub before: Option<i64>,
    pub since: Option<Timestamp>,
    pub until: Option<Timestamp>,
    pub site: Option<String>,
    /// Kinds of event, with commas between.
    pub kind: Option<String>,
}

#[derive(Debug, Serialize)]
pub struct Page {
    pub items: Vec<Value>,
    /// The cursor of the next page, if there is one.
    pub next: Option<i64>,
}

/// Rows deleted in one statement: few enough that reports do not wait long for the writer.
const PRUNE_STEP: u64 = 5_000;

impl Store {
    /// The newest rows first.
    pub async fn history(&self, log: Log, filter: &Filter) -> Result<Page> {
        let (table, (site, body)) = (log.table(), log.columns());
        let by_site =
            if filter.site.is_some() { format!("{site} = ?4") } else { "?4 IS NULL".into() };
        let select = format!(
            "SELECT id, time, {site}, {body} FROM {table} \
             WHERE id < ?1 AND +time BETWEEN ?2 AND ?3 AND {by_site} \
             AND (?6 IS NULL OR instr(',' || ?6 || ',', ',' || ({body} ->> 'kind') || ',')) ORDER BY id DESC LIMIT ?5"
        );
        let mut rows: Vec<(i64, i64, Option<String>, String)> =
            sqlx::query_as(AssertSqlSafe(select))
                .bind(filter.before.unwrap_or(i64::MAX))
                .bind(filter.since.map_or(i64::MIN, Timestamp::as_millisecond))
                .bind(filter.until.map_or(i64::MAX, Timestamp::as_millisecond))
                .bind(&filter.site)
                .bind(filter.limit as i64 + 1)
                .bind(&filter.kind)
                .fetch_all(&self.readers)
                .await?;
        let has_more = rows.len() > filter.limit;
        rows.truncate(filter.limit);
        let next = rows.last().map(|row| row.0).filter(|_| has_more);
        let item = |(id, time, site, body): (i64, i64, Option<String>, String)| {
            let mut item: Map<String, Value> = serde_json::from_str(&body)?;
            item.extend([("id".into(), json!(id)), ("time".into(), json!(timestamp(time)?))]);
            item.extend(site.map(|site| ("site".into(), json!(site))));
            Ok(Value::Object(item))
        };
        Ok(Page { items: rows.into_iter().map(item).collect::<Result<_>>()?, next })
    }

    /// Deletes what was received before `cutoff`, but never a log's latest row.
    pub async fn prune(&self, cutoff: Timestamp) -> Result<()> {
        for table in Log::ALL.map(Log::table) {
            let delete = format!(
                "DELETE FROM {table} WHERE id IN (SELECT id FROM {table} \
                 WHERE time < ? AND id < (SELECT max(id) FROM {table}) LIMIT {PRUNE_STEP})"
            );
            let step = || sqlx::query(AssertSqlSafe(delete.clone())).bind(cutoff.as_millisecond());
            while step().execute(&self.writer).await?.rows_affected() == PRUNE_STEP {}
        }
        Ok(())
    }
}
