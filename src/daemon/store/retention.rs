//! Deletes old history, which keeps the size of the database bounded.
//!
//! Reports wait for the same writer connection, so all searching and measuring is done on a
//! reader, and the writer gets only short deletions by id.

use std::collections::BTreeMap;

use anyhow::Result;
use jiff::{SignedDuration, Timestamp};
use sqlx::AssertSqlSafe;

use super::Store;

/// One deletion takes at most this many rows.
const MAX_ROWS_PER_DELETE: usize = 2_000;

/// One deletion also stops at this many bytes, because SQLite must visit every page that it frees.
/// 4 MB is 1,000 pages, which is about as much as 2,000 rows of 2 kB.
const MAX_BYTES_PER_DELETE: i64 = 4 << 20;

/// Maps, plans and signal levels that are older than this are thinned to one an hour.
const THIN_AFTER: SignedDuration = SignedDuration::from_hours(48);
const HOUR_MS: i64 = 3_600_000;

/// A log's size is remembered for each block of this many ids. A million rows make 1,000 blocks.
const IDS_PER_BLOCK: i64 = 1_000;

/// How much history to keep. The latest row of each table is kept in any case.
#[derive(Clone, Copy, Debug)]
pub struct Retention {
    /// The maximum age of all history. 0 means no limit.
    pub days: u16,
    /// The maximum number of reports, and separately of pushes.
    pub rows: u32,
    /// The maximum size of each of the reports, pushes and events. 0 means no limit.
    pub log_mb: u32,
}

#[derive(Clone, Copy)]
struct Table {
    name: &'static str,
    /// The SQL for the size of a row. `octet_length` reads only the row's header, not its content.
    row_bytes: &'static str,
}

const LOG_ROW_BYTES: &str = "octet_length(body) + coalesce(octet_length(site), 0)";
const REPORTS: Table = Table { name: "reports", row_bytes: LOG_ROW_BYTES };
const PUSHES: Table = Table { name: "pushes", row_bytes: LOG_ROW_BYTES };
const EVENTS: Table = Table { name: "events", row_bytes: LOG_ROW_BYTES };
const MAPS: Table = Table { name: "maps", row_bytes: "octet_length(rates)" };
const PLANS: Table = Table { name: "plans", row_bytes: "octet_length(body)" };
const OUTAGES: Table = Table { name: "outages", row_bytes: "0" };
const SIGNALS: Table = Table { name: "signals", row_bytes: "0" };

/// Keep one pruner for as long as possible. Its first run measures the logs, and later runs
/// measure only the rows around those that were added or deleted since.
pub struct Pruner {
    store: Store,
    /// The bytes in each block, by table and block number. Rows of a log never change and ids are
    /// never reused, so a full block's size changes only when this pruner deletes from it.
    block_bytes: BTreeMap<(&'static str, i64), i64>,
}

impl Pruner {
    pub fn new(store: Store) -> Pruner {
        Pruner { store, block_bytes: BTreeMap::new() }
    }

    pub async fn prune(&mut self, now: Timestamp, keep: Retention) -> Result<()> {
        self.limit_rows(keep.rows).await?;
        if keep.days > 0 {
            self.delete_before(now - SignedDuration::from_hours(24 * i64::from(keep.days))).await?;
            self.thin_before(now - THIN_AFTER).await?;
        }
        if keep.log_mb > 0 {
            self.limit_bytes(i64::from(keep.log_mb) << 20).await?;
        }
        Ok(())
    }

    async fn limit_rows(&mut self, max_rows: u32) -> Result<()> {
        for table in [REPORTS, PUSHES] {
            let is_surplus = format!("id <= (SELECT max(id) FROM {}) - {max_rows}", table.name);
            self.delete_where(table, &is_surplus).await?;
        }
        Ok(())
    }

    async fn delete_before(&mut self, time: Timestamp) -> Result<()> {
        for table in [MAPS, REPORTS, PLANS, PUSHES, EVENTS, SIGNALS] {
            self.delete_where(table, &format!("time < {}", time.as_millisecond())).await?;
        }
        self.delete_where(OUTAGES, &format!("until < {}", time.as_millisecond())).await
    }

    /// Keeps the last map and plan of each hour, and the signal levels that are marked as hourly.
    async fn thin_before(&mut self, time: Timestamp) -> Result<()> {
        let is_old = format!("time < {}", time.as_millisecond());
        self.delete_where(SIGNALS, &format!("{is_old} AND NOT hourly")).await?;
        for table @ Table { name, .. } in [MAPS, PLANS] {
            let end_of_hour = format!("({name}.time / {HOUR_MS} + 1) * {HOUR_MS}");
            let has_later = format!(
                "EXISTS (SELECT 1 FROM {name} later \
                 WHERE later.time > {name}.time AND later.time < {end_of_hour})"
            );
            self.delete_where(table, &format!("{is_old} AND {has_later}")).await?;
        }
        Ok(())
    }

    async fn limit_bytes(&mut self, max_bytes: i64) -> Result<()> {
        for table in [REPORTS, PUSHES, EVENTS] {
            if let Some(id) = self.newest_id_beyond(table, max_bytes).await? {
                self.delete_where(table, &format!("id <= {id}")).await?;
            }
        }
        Ok(())
    }

    /// Counts back from the latest row, and returns the first row that exceeds `max_bytes`.
    async fn newest_id_beyond(&mut self, table: Table, max_bytes: i64) -> Result<Option<i64>> {
        let Some((first_id, last_id)) = self.id_range(table).await? else { return Ok(None) };
        let (first_block, last_block) = (first_id / IDS_PER_BLOCK, last_id / IDS_PER_BLOCK);
        self.block_bytes.retain(|&(name, block), _| name != table.name || block >= first_block);

        let mut bytes_left = max_bytes;
        for block in (first_block..=last_block).rev() {
            let bytes = match self.block_bytes.get(&(table.name, block)) {
                Some(&bytes) => bytes,
                None => self.measure_block(table, block).await?,
            };
            // The last block is still growing.
            if block < last_block {
                self.block_bytes.insert((table.name, block), bytes);
            }
            if bytes > bytes_left {
                return self.newest_id_in_block_beyond(table, block, bytes_left).await;
            }
            bytes_left -= bytes;
        }
        Ok(None)
    }

    async fn id_range(&self, Table { name, .. }: Table) -> Result<Option<(i64, i64)>> {
        // SQLite answers min() or max() from the index only if it is alone in its query.
        let select = format!("SELECT (SELECT min(id) FROM {name}), (SELECT max(id) FROM {name})");
        let (first, last): (Option<i64>, Option<i64>) =
            sqlx::query_as(AssertSqlSafe(select)).fetch_one(&self.store.readers).await?;
        Ok(first.zip(last))
    }

    async fn measure_block(&self, Table { name, row_bytes }: Table, block: i64) -> Result<i64> {
        let select =
            format!("SELECT coalesce(sum({row_bytes}), 0) FROM {name} WHERE id >= ? AND id < ?");
        let query = sqlx::query_scalar(AssertSqlSafe(select))
            .bind(block * IDS_PER_BLOCK)
            .bind((block + 1) * IDS_PER_BLOCK);
        Ok(query.fetch_one(&self.store.readers).await?)
    }

    async fn newest_id_in_block_beyond(
        &self,
        Table { name, row_bytes }: Table,
        block: i64,
        max_bytes: i64,
    ) -> Result<Option<i64>> {
        let select = format!(
            "WITH sizes AS MATERIALIZED \
                 (SELECT id, {row_bytes} AS bytes FROM {name} WHERE id >= ? AND id < ?) \
             SELECT max(id) FROM (SELECT id, sum(bytes) OVER (ORDER BY id DESC) AS total FROM sizes) \
             WHERE total > ?"
        );
        let query = sqlx::query_scalar(AssertSqlSafe(select))
            .bind(block * IDS_PER_BLOCK)
            .bind((block + 1) * IDS_PER_BLOCK)
            .bind(max_bytes);
        Ok(query.fetch_one(&self.store.readers).await?)
    }

    /// Deletes the rows that meet an SQL condition, except the table's latest row.
    async fn delete_where(&mut self, table: Table, condition: &str) -> Result<()> {
        let Table { name, row_bytes } = table;
        // The `+` makes SQLite search by the condition's index, not by this range of ids.
        let select = format!(
            "SELECT id, {row_bytes} FROM {name} \
             WHERE {condition} AND +id < (SELECT max(id) FROM {name}) LIMIT {MAX_ROWS_PER_DELETE}"
        );
        loop {
            // The condition changes with every run, so caching the statement would gain nothing.
            let query = sqlx::query_as(AssertSqlSafe(select.as_str())).persistent(false);
            let rows: Vec<(i64, i64)> = query.fetch_all(&self.store.readers).await?;
            for ids in split_by_size(&rows) {
                self.delete_ids(table, &ids).await?;
            }
            if rows.len() < MAX_ROWS_PER_DELETE {
                return Ok(());
            }
        }
    }

    async fn delete_ids(&mut self, Table { name, .. }: Table, ids: &[i64]) -> Result<()> {
        for id in ids {
            self.block_bytes.remove(&(name, id / IDS_PER_BLOCK));
        }
        let delete = format!("DELETE FROM {name} WHERE id IN (SELECT value FROM json_each(?))");
        let query = sqlx::query(AssertSqlSafe(delete)).bind(serde_json::to_string(ids)?);
        query.execute(&self.store.writer).await?;
        Ok(())
    }
}

/// Groups the ids of `(id, bytes)` rows so that no group exceeds [`MAX_BYTES_PER_DELETE`]. A row
/// that is larger than that gets a group of its own.
fn split_by_size(rows: &[(i64, i64)]) -> Vec<Vec<i64>> {
    let (mut groups, mut group_bytes) = (Vec::<Vec<i64>>::new(), 0);
    for &(id, bytes) in rows {
        group_bytes += bytes;
        match groups.last_mut() {
            Some(group) if group_bytes <= MAX_BYTES_PER_DELETE => group.push(id),
            _ => {
                groups.push(vec![id]);
                group_bytes = bytes;
            }
        }
    }
    groups
}

#[cfg(test)]
mod tests;
