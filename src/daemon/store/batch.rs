//! Writes the controller's records, and reads back what it needs after a restart.

use std::io::Write;
use std::sync::Arc;

use anyhow::Result;
use flate2::Compression;
use flate2::read::ZlibDecoder;
use flate2::write::ZlibEncoder;
use jiff::Timestamp;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use sqlx::{AssertSqlSafe, SqliteConnection};

use super::{Log, Store, maps, outages, timestamp};
use crate::control::health::{Condition, LinkObservation};
use crate::control::records::{
    Batch, Observations, Row, SavedState, SignalRecord, Stored, StoredPlan,
};
use crate::control::{Details, Event};
use crate::model::network::LinkKey;
use crate::model::units::Dbm;
use crate::weather::radar::MAPS_USED;

// The keys of the `state` table.
const ROLLOUT: &str = "rollout";
const ROUTERS: &str = "routers";
const OVERRIDES: &str = "operator";
const LEVELS: &str = "levels";
const PLANNED_FOR: &str = "planned_for";
const SERVICES: &str = "states";
const EXPOSED_SITES: &str = "exposed_sites";
const EDITS: &str = "edits";

#[derive(Serialize)]
struct EventBody {
    kind: &'static str,
    message: String,
    #[serde(flatten)]
    details: Details,
}

impl Store {
    pub async fn commit(&self, batch: &Batch) -> Result<()> {
        let mut transaction = self.writer.begin().await?;
        let database = &mut *transaction;
        insert_log(database, Log::Reports, batch.reports.iter().map(log_row)).await?;
        insert_log(database, Log::Pushes, batch.pushes.iter().map(log_row)).await?;
        insert_log(database, Log::Events, batch.events.iter().map(event_row)).await?;
        insert_observations(database, &batch.observations).await?;
        insert_signals(database, &batch.signals).await?;
        outages::insert(database, &batch.outages).await?;
        for map in &batch.maps {
            maps::insert(database, map).await?;
        }
        for plan in &batch.plans {
            insert_plan(database, plan).await?;
        }
        for (key, value) in state_rows(&batch.state)? {
            put_state(database, key, value).await?;
        }
        Ok(transaction.commit().await?)
    }

    /// For the background tasks' own state, which the controller does not know.
    pub async fn save_state(&self, key: &str, value: &impl Serialize) -> Result<()> {
        put_state(&mut *self.writer.acquire().await?, key, serde_json::to_string(value)?).await
    }

    pub async fn load(&self) -> Result<Stored> {
        let maps = self.maps_until(Timestamp::MAX, MAPS_USED as u32).await?;
        Ok(Stored {
            state: SavedState {
                rollout: self.state(ROLLOUT).await?,
                routers: self.state(ROUTERS).await?,
                overrides: self.state(OVERRIDES).await?,
                levels: self.state(LEVELS).await?,
                planned_for: self.state(PLANNED_FOR).await?.flatten(),
                services: self.state(SERVICES).await?,
                exposed_sites: self.state(EXPOSED_SITES).await?,
                edits: None,
            },
            observations: self.observations().await?,
            open_outages: self.open_outages().await?,
            maps: maps.into_iter().map(Arc::new).collect(),
            latest_plan: self.plan(None).await?.map(Arc::new),
        })
    }

    pub async fn edits<T: DeserializeOwned>(&self) -> Result<Option<T>> {
        self.state(EDITS).await
    }

    async fn observations(&self) -> Result<Observations> {
        let query = sqlx::query_as("SELECT site, peer, time, condition, rssi_dbm FROM words");
        let rows: Vec<(String, String, i64, String, Option<f64>)> =
            query.fetch_all(&self.readers).await?;
        let observation =
            |(site, peer, time, condition, rssi): (String, String, _, _, Option<f64>)| {
                let condition = Condition::deserialize(Value::String(condition))?;
                Ok((
                    LinkKey::with_far_end(&site, &peer),
                    LinkObservation { time: timestamp(time)?, condition, rssi: rssi.map(Dbm) },
                ))
            };
        rows.into_iter().map(observation).collect()
    }

    /// The plan with this id, or else the latest.
    pub async fn plan(&self, id: Option<i64>) -> Result<Option<StoredPlan>> {
        let query = sqlx::query_scalar(
            "SELECT body FROM plans WHERE id = coalesce(?, (SELECT max(id) FROM plans))",
        );
        unpack_plan(query.bind(id).fetch_optional(&self.readers).await?).await
    }

    /// The last plan that was made before the map of a time came.
    pub async fn plan_before(&self, map_time: Timestamp) -> Result<Option<StoredPlan>> {
        let query = sqlx::query_scalar(
            "SELECT body FROM plans \
             WHERE time < (SELECT time FROM maps WHERE valid_time <= ? ORDER BY valid_time DESC LIMIT 1) \
             ORDER BY time DESC LIMIT 1",
        );
        unpack_plan(query.bind(map_time.as_millisecond()).fetch_optional(&self.readers).await?)
            .await
    }
}

fn log_row<T: Serialize>(row: &Row<T>) -> (i64, &str, &T) {
    (row.time.as_millisecond(), &row.site, &row.body)
}

fn event_row((time, event): &(Timestamp, Event)) -> (i64, Option<String>, EventBody) {
    let about = event.describe();
    (
        time.as_millisecond(),
        about.site,
        EventBody { kind: about.kind, message: about.message, details: about.details },
    )
}

/// Rows travel as one JSON array, because each statement is a trip to SQLite's thread.
pub(super) async fn insert_rows<R: Serialize>(
    database: &mut SqliteConnection,
    statement: String,
    rows: Vec<R>,
) -> Result<()> {
    if !rows.is_empty() {
        let rows = serde_json::to_string(&rows)?;
        sqlx::query(AssertSqlSafe(statement)).bind(rows).execute(database).await?;
    }
    Ok(())
}

fn insert_log<R: Serialize>(
    database: &mut SqliteConnection,
    log: Log,
    rows: impl Iterator<Item = R>,
) -> impl Future<Output = Result<()>> {
    let statement = format!(
        "INSERT INTO {} (time, site, body) SELECT value ->> 0, value ->> 1, value -> 2 FROM json_each(?)",
        log.table()
    );
    insert_rows(database, statement, rows.collect())
}

async fn insert_observations(
    database: &mut SqliteConnection,
    observations: &Observations,
) -> Result<()> {
    let statement = "INSERT OR REPLACE INTO words (site, peer, time, condition, rssi_dbm) \
        SELECT value ->> 0, value ->> 1, value ->> 2, value ->> 3, value ->> 4 FROM json_each(?)";
    let mut rows = Vec::new();
    for (key, LinkObservation { time, condition, rssi }) in observations {
        rows.push((key.ends()[0], key.far_end(), time.as_millisecond(), condition, rssi));
    }
    insert_rows(database, statement.into(), rows).await
}

async fn insert_signals(database: &mut SqliteConnection, signals: &[SignalRecord]) -> Result<()> {
    let statement = "INSERT INTO signals (time, a, b, measured_dbm, expected_dbm, hourly) \
        SELECT value ->> 0, value ->> 1, value ->> 2, value ->> 3, value ->> 4, value ->> 5 FROM json_each(?)";
    let mut rows = Vec::new();
    for SignalRecord { link, signal, hourly } in signals {
        rows.push((
            signal.time.as_millisecond(),
            link.ends()[0],
            link.far_end(),
            signal.measured_dbm,
            signal.expected_dbm,
            hourly,
        ));
    }
    insert_rows(database, statement.into(), rows).await
}

async fn insert_plan(database: &mut SqliteConnection, plan: &Arc<StoredPlan>) -> Result<()> {
    sqlx::query("INSERT OR REPLACE INTO plans (id, time, summary, body) VALUES (?, ?, ?, ?)")
        .bind(plan.id)
        .bind(plan.time.as_millisecond())
        .bind(serde_json::to_string(&plan.summary())?)
        .bind(pack_plan(plan.clone()).await?)
        .execute(database)
        .await?;
    Ok(())
}

/// Packing and unpacking run apart from the runtime's own threads, because a city's plan takes a
/// tenth of a second.
async fn pack_plan(plan: Arc<StoredPlan>) -> Result<Vec<u8>> {
    let pack = move || {
        let mut packer = ZlibEncoder::new(Vec::new(), Compression::fast());
        packer.write_all(&serde_json::to_vec(&plan)?)?;
        Ok(packer.finish()?)
    };
    tokio::task::spawn_blocking(pack).await?
}

async fn unpack_plan(packed: Option<Vec<u8>>) -> Result<Option<StoredPlan>> {
    let unpack = |packed: Vec<u8>| {
        Ok(serde_json::from_str(&std::io::read_to_string(ZlibDecoder::new(&packed[..]))?)?)
    };
    tokio::task::spawn_blocking(move || packed.map(unpack).transpose()).await?
}

fn state_rows(state: &SavedState) -> Result<Vec<(&'static str, String)>> {
    fn row(
        key: &'static str,
        value: &Option<impl Serialize>,
    ) -> Option<Result<(&'static str, String)>> {
        value.as_ref().map(|value| Ok((key, serde_json::to_string(value)?)))
    }
    let SavedState {
        rollout,
        routers,
        overrides,
        levels,
        planned_for,
        services,
        exposed_sites,
        edits,
    } = state;
    let rows = [
        row(ROLLOUT, rollout),
        row(ROUTERS, routers),
        row(OVERRIDES, overrides),
        row(LEVELS, levels),
        row(PLANNED_FOR, planned_for),
        row(SERVICES, services),
        row(EXPOSED_SITES, exposed_sites),
        row(EDITS, edits),
    ];
    rows.into_iter().flatten().collect()
}

async fn put_state(database: &mut SqliteConnection, key: &str, value: String) -> Result<()> {
    let save = sqlx::query("INSERT OR REPLACE INTO state (key, value) VALUES (?, ?)");
    save.bind(key).bind(value).execute(database).await?;
    Ok(())
}
