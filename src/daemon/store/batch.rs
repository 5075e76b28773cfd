//! Writes that are committed together or not at all.

use std::collections::BTreeMap;
use std::io::Write;
use std::sync::Arc;

use anyhow::Result;
use flate2::Compression;
use flate2::read::ZlibDecoder;
use flate2::write::ZlibEncoder;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use sqlx::AssertSqlSafe;

use super::{Log, Signal, Store, timestamp};
use crate::control::health::{Condition, Word};
use crate::model::graph::State;
use crate::model::units::Dbm;
use crate::planning::{Plan, Strategy};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct StoredPlan {
    pub id: i64,
    pub time: Timestamp,
    /// What started the cycle.
    pub trigger: String,
    /// Why it must not be pushed, if anything.
    pub faults: Vec<String>,
    #[serde(flatten)]
    pub plan: Plan,
}

/// A plan without its links.
#[derive(Clone, Debug, Serialize, utoipa::ToSchema)]
pub struct PlanSummary {
    pub id: i64,
    time: Timestamp,
    trigger: String,
    strategy: Strategy,
    pub map_time: Option<Timestamp>,
    state: State,
    forecast_state: State,
    cost: f64,
    link_count: usize,
    added_count: usize,
    dropped_count: usize,
    faults: Vec<String>,
}

impl StoredPlan {
    pub fn summary(&self) -> PlanSummary {
        let plan = &self.plan;
        PlanSummary {
            id: self.id,
            time: self.time,
            trigger: self.trigger.clone(),
            strategy: plan.strategy,
            map_time: plan.map_time,
            state: plan.connectivity.state,
            forecast_state: plan.forecast.state,
            cost: plan.cost,
            link_count: plan.links.len(),
            added_count: plan.links.iter().filter(|link| link.new).count(),
            dropped_count: plan.dropped.len(),
            faults: self.faults.clone(),
        }
    }

    fn pack(&self) -> Result<Vec<u8>> {
        let mut packer = ZlibEncoder::new(Vec::new(), Compression::fast());
        packer.write_all(&serde_json::to_vec(self)?)?;
        Ok(packer.finish()?)
    }

    /// Apart from the runtime's own threads, since a city's plan takes a tenth of a second.
    async fn unpack(packed: Option<Vec<u8>>) -> Result<Option<StoredPlan>> {
        let unpack = |packed: Vec<u8>| {
            Ok(serde_json::from_str(&std::io::read_to_string(ZlibDecoder::new(&packed[..]))?)?)
        };
        tokio::task::spawn_blocking(move || packed.map(unpack).transpose()).await?
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct StoredWord {
    pub site: String,
    pub peer: String,
    pub word: Word,
}

#[derive(Debug, Default)]
pub struct Batch {
    /// Rows of `[time, site, body]`, as JSON.
    rows: BTreeMap<Log, Vec<String>>,
    words: BTreeMap<(String, String), Word>,
    plans: Vec<Arc<StoredPlan>>,
    /// Rows of `[time, a, b, measured, expected, hourly]`.
    signals: Vec<Value>,
    state: BTreeMap<String, String>,
}

/// How many rows of a log wait for a database that is failing, before the oldest are given up.
const MAX_WAITING: usize = 10_000;

impl Batch {
    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
            && self.words.is_empty()
            && self.plans.is_empty()
            && self.signals.is_empty()
            && self.state.is_empty()
    }

    pub fn log(&mut self, log: Log, time: Timestamp, site: Option<&str>, body: impl Serialize) {
        self.rows.entry(log).or_default().extend(serde_json::to_string(&(
            time.as_millisecond(),
            site,
            body,
        )));
    }

    pub fn word(&mut self, StoredWord { site, peer, word }: StoredWord) {
        self.words.insert((site, peer), word);
    }

    pub fn plan(&mut self, plan: Arc<StoredPlan>) {
        self.plans.push(plan);
    }

    pub fn has_events(&self) -> bool {
        self.rows.contains_key(&Log::Events)
    }

    /// An `hourly` one is kept longer.
    pub fn signal(&mut self, [a, b]: [String; 2], signal: Signal, hourly: bool) {
        self.signals.push(json!([
            signal.time.as_millisecond(),
            a,
            b,
            signal.measured_dbm,
            signal.expected_dbm,
            hourly
        ]));
    }

    pub fn state(&mut self, key: impl Into<String>, value: &impl Serialize) {
        // Only a map whose keys are not text could fail, and the tests store every kind.
        self.state.extend(serde_json::to_string(value).map(|text| (key.into(), text)));
    }

    /// After a failed commit: forgets the reports, whose senders were told, and bounds the rest.
    pub fn shed(&mut self) {
        self.rows.remove(&Log::Reports);
        self.signals.clear();
        for rows in self.rows.values_mut() {
            rows.drain(..rows.len().saturating_sub(MAX_WAITING));
        }
        self.plans.drain(..self.plans.len().saturating_sub(10));
    }
}

impl Store {
    pub async fn commit(&self, batch: &Batch) -> Result<()> {
        let mut transaction = self.writer.begin().await?;
        // Rows travel as one JSON array, because each statement is a trip to SQLite's thread.
        for (log, rows) in &batch.rows {
            let table = log.table();
            let insert = format!(
                "INSERT INTO {table} (time, site, body) SELECT value ->> 0, value ->> 1, value -> 2 FROM json_each(?)"
            );
            sqlx::query(AssertSqlSafe(insert))
                .bind(format!("[{}]", rows.join(",")))
                .execute(&mut *transaction)
                .await?;
        }
        if !batch.words.is_empty() {
            let words = (batch.words.iter()).map(|((site, peer), word)| {
                (site, peer, word.time.as_millisecond(), word.condition, word.rssi)
            });
            sqlx::query(
                "INSERT OR REPLACE INTO words (site, peer, time, condition, rssi_dbm) \
                 SELECT value ->> 0, value ->> 1, value ->> 2, value ->> 3, value ->> 4 FROM json_each(?)",
            )
            .bind(serde_json::to_string(&words.collect::<Vec<_>>())?)
            .execute(&mut *transaction)
            .await?;
        }
        if !batch.signals.is_empty() {
            sqlx::query(
                "INSERT INTO signals (time, a, b, measured_dbm, expected_dbm, hourly) \
                 SELECT value ->> 0, value ->> 1, value ->> 2, value ->> 3, value ->> 4, value ->> 5 FROM json_each(?)",
            )
            .bind(serde_json::to_string(&batch.signals)?)
            .execute(&mut *transaction)
            .await?;
        }
        for plan in &batch.plans {
            let packing = plan.clone();
            sqlx::query(
                "INSERT OR REPLACE INTO plans (id, time, summary, body) VALUES (?, ?, ?, ?)",
            )
            .bind(plan.id)
            .bind(plan.time.as_millisecond())
            .bind(serde_json::to_string(&plan.summary())?)
            .bind(tokio::task::spawn_blocking(move || packing.pack()).await??)
            .execute(&mut *transaction)
            .await?;
        }
        for (key, value) in &batch.state {
            let save = sqlx::query("INSERT OR REPLACE INTO state (key, value) VALUES (?, ?)");
            save.bind(key).bind(value).execute(&mut *transaction).await?;
        }
        Ok(transaction.commit().await?)
    }

    pub async fn words(&self) -> Result<Vec<StoredWord>> {
        let query = sqlx::query_as("SELECT site, peer, time, condition, rssi_dbm FROM words");
        let rows: Vec<(String, String, i64, String, Option<f64>)> =
            query.fetch_all(&self.readers).await?;
        rows.into_iter()
            .map(|(site, peer, time, condition, rssi)| {
                let condition = Condition::deserialize(Value::String(condition))?;
                Ok(StoredWord {
                    site,
                    peer,
                    word: Word { time: timestamp(time)?, condition, rssi: rssi.map(Dbm) },
                })
            })
            .collect()
    }

    /// The plan with this id, or else the latest.
    pub async fn plan(&self, id: Option<i64>) -> Result<Option<StoredPlan>> {
        let query = sqlx::query_scalar(
            "SELECT body FROM plans WHERE id = coalesce(?, (SELECT max(id) FROM plans))",
        );
        StoredPlan::unpack(query.bind(id).fetch_optional(&self.readers).await?).await
    }

    /// The last plan that was made before the map of a time came.
    pub async fn plan_before(&self, map_time: Timestamp) -> Result<Option<StoredPlan>> {
        let query = sqlx::query_scalar(
            "SELECT body FROM plans WHERE time < (SELECT time FROM maps WHERE valid_time <= ? ORDER BY valid_time DESC LIMIT 1) ORDER BY time DESC LIMIT 1",
        );
        StoredPlan::unpack(
            query.bind(map_time.as_millisecond()).fetch_optional(&self.readers).await?,
        )
        .await
    }
}
