//! Forgetting, which bounds the database.

use anyhow::Result;
use jiff::{SignedDuration, Timestamp};
use sqlx::AssertSqlSafe;

use super::Store;

/// Rows deleted in one statement: few enough that reports do not wait long for the writer.
const STEP: u64 = 2_000;

/// Older maps, plans and signal levels are thinned to one an hour.
const IN_FULL: SignedDuration = SignedDuration::from_hours(48);

impl Store {
    /// Keeps `days` of history, or all if that is 0, and `rows` of reports and of pushes. A log's latest row always stays.
    pub async fn prune(&self, now: Timestamp, days: u16, rows: u32) -> Result<()> {
        let (old, aged) = (
            (now - SignedDuration::from_hours(24 * i64::from(days))).as_millisecond(),
            (now - IN_FULL).as_millisecond(),
        );
        let mut rules = Vec::new();
        for table in ["reports", "pushes"] {
            rules.push((table, format!("id <= (SELECT max(id) FROM {table}) - {rows}")));
        }
        if days > 0 {
            rules.extend(
                ["maps", "reports", "plans", "pushes", "events", "signals"]
                    .map(|table| (table, format!("time < {old}"))),
            );
            rules.push(("signals", format!("time < {aged} AND NOT hourly")));
            for table in ["maps", "plans"] {
                let later = format!(
                    "SELECT 1 FROM {table} later WHERE later.time > {table}.time AND later.time < ({table}.time / 3600000 + 1) * 3600000"
                );
                rules.push((table, format!("time < {aged} AND EXISTS ({later})")));
            }
        }
        for (table, rule) in rules {
            let delete = format!(
                "DELETE FROM {table} WHERE id IN (SELECT id FROM {table} WHERE {rule} AND +id < (SELECT max(id) FROM {table}) LIMIT {STEP})"
            );
            while sqlx::query(AssertSqlSafe(delete.clone()))
                .execute(&self.writer)
                .await?
                .rows_affected()
                == STEP
            {}
        }
        Ok(())
    }
}
