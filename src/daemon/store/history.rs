//! Reading history a page at a time, and forgetting it when it is old.

use anyhow::Result;
use jiff::Timestamp;
use serde::Serialize;
use serde_json::{Map, Value, json};
use sqlx::query::QueryAs;
use sqlx::sqlite::SqliteArguments;
use sqlx::{AssertSqlSafe, Sqlite};
use utoipa::ToSchema;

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

/// The index of reports leads with the block of ids, so a query has to name the blocks.
const REPORTS_OF_A_SITE: &str = "site = ?4 AND id / 4096 IN ( \
    WITH RECURSIVE blocks (n) AS ( \
        SELECT min(id) / 4096 FROM reports UNION ALL \
        SELECT n + 1 FROM blocks WHERE n < min(?1, (SELECT max(id) FROM reports)) / 4096) \
    SELECT n FROM blocks)";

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

impl Filter {
    /// Binds the cursor, the two times, the site and the limit, as the parameters 1 to 5.
    pub(super) fn bind<'q, R>(&'q self, query: Query<'q, R>) -> Query<'q, R> {
        query
            .bind(self.before.unwrap_or(i64::MAX))
            .bind(self.since.map_or(i64::MIN, Timestamp::as_millisecond))
            .bind(self.until.map_or(i64::MAX, Timestamp::as_millisecond))
            .bind(&self.site)
            // The row beyond the limit tells whether there is a next page.
            .bind(self.limit as i64 + 1)
    }
}

type Query<'q, R> = QueryAs<'q, Sqlite, R, SqliteArguments>;

/// A row of history. Its further fields depend on the list.
#[derive(Serialize, ToSchema)]
pub struct Entry {
    #[serde(flatten)]
    #[schema(ignore)]
    rest: Map<String, Value>,
    id: i64,
    /// When it was stored.
    time: Timestamp,
    #[serde(skip_serializing_if = "Option::is_none")]
    site: Option<String>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct Page<T> {
    pub items: Vec<T>,
    /// The cursor of the next page, if there is one.
    pub next: Option<i64>,
}

impl<T> Page<T> {
    pub(super) fn of<R>(
        mut rows: Vec<R>,
        limit: usize,
        id: fn(&R) -> i64,
        item: fn(R) -> Result<T>,
    ) -> Result<Page<T>> {
        let has_more = rows.len() > limit;
        rows.truncate(limit);
        let next = rows.last().map(id).filter(|_| has_more);
        Ok(Page { items: rows.into_iter().map(item).collect::<Result<_>>()?, next })
    }
}

impl Store {
    /// The newest rows first.
    pub async fn history(&self, log: Log, filter: &Filter) -> Result<Page<Value>> {
        let (table, (site, body)) = (log.table(), log.columns());
        let (by_site, order) = match (&filter.site, log) {
            (None, _) => ("?4 IS NULL".into(), "id DESC"),
            (Some(_), Log::Reports) => (REPORTS_OF_A_SITE.into(), "id / 4096 DESC, id DESC"),
            (Some(_), _) => (format!("{site} = ?4"), "id DESC"),
        };
        let select = format!(
            "SELECT id, time, {site}, {body} FROM {table} \
             WHERE id < ?1 AND +time BETWEEN ?2 AND ?3 AND {by_site} \
             AND (?6 IS NULL OR instr(',' || ?6 || ',', ',' || ({body} ->> 'kind') || ',')) ORDER BY {order} LIMIT ?5"
        );
        let query = filter.bind(sqlx::query_as(AssertSqlSafe(select))).bind(&filter.kind);
        Page::of(
            query.fetch_all(&self.readers).await?,
            filter.limit,
            |row: &(i64, _, _, _)| row.0,
            item,
        )
    }

    pub async fn last_event(&self) -> Result<i64> {
        Ok(sqlx::query_scalar("SELECT coalesce(max(id), 0) FROM events")
            .fetch_one(&self.readers)
            .await?)
    }

    /// Some of the next, oldest first.
    pub async fn events_after(&self, id: i64) -> Result<Vec<Value>> {
        let query = sqlx::query_as(
            "SELECT id, time, site, body FROM events WHERE id > ? ORDER BY id LIMIT 200",
        );
        query.bind(id).fetch_all(&self.readers).await?.into_iter().map(item).collect()
    }
}

fn item((id, time, site, body): (i64, i64, Option<String>, String)) -> Result<Value> {
    Ok(json!(Entry { id, time: timestamp(time)?, site, rest: serde_json::from_str(&body)? }))
}
