//! Rain maps.

use anyhow::Result;
use jiff::Timestamp;
use sqlx::SqliteConnection;

use super::{Store, timestamp};
use crate::control::records::MapRecord;
use crate::weather::radar::RainMap;

/// A map for a time that is already stored corrects it.
pub(super) async fn insert(database: &mut SqliteConnection, record: &MapRecord) -> Result<()> {
    let map = record.map.clone();
    sqlx::query(
        "INSERT INTO maps (time, valid_time, accumulation_s, source, grid, rates) VALUES (?1, ?2, ?3, ?4, ?5, ?6) \
         ON CONFLICT (valid_time) DO UPDATE SET time = ?1, accumulation_s = ?3, source = ?4, grid = ?5, rates = ?6",
    )
    .bind(record.received.as_millisecond())
    .bind(map.time.as_millisecond())
    .bind(map.accumulation_s)
    .bind(&record.source)
    .bind(serde_json::to_string(&map.grid)?)
    .bind(tokio::task::spawn_blocking(move || map.pack_rates()).await?)
    .execute(database)
    .await?;
    Ok(())
}

impl Store {
    /// Those of the latest maps, oldest first.
    pub async fn map_times(&self, count: u32) -> Result<Vec<Timestamp>> {
        let query =
            sqlx::query_scalar("SELECT valid_time FROM maps ORDER BY valid_time DESC LIMIT ?");
        query.bind(count).fetch_all(&self.readers).await?.into_iter().rev().map(timestamp).collect()
    }

    /// The latest maps up to a time, oldest first.
    pub async fn maps_until(&self, time: Timestamp, count: u32) -> Result<Vec<RainMap>> {
        let query = sqlx::query_as(
            "SELECT valid_time, accumulation_s, grid, rates FROM maps WHERE valid_time <= ? ORDER BY valid_time DESC LIMIT ?",
        );
        let rows: Vec<(i64, Option<u32>, String, Vec<u8>)> =
            query.bind(time.as_millisecond()).bind(count).fetch_all(&self.readers).await?;
        let unpack = |(time, accumulation_s, grid, rates): (i64, _, String, Vec<u8>)| {
            RainMap::unpack(timestamp(time)?, accumulation_s, serde_json::from_str(&grid)?, &rates)
        };
        rows.into_iter().rev().map(unpack).collect()
    }
}
