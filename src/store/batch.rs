//! Writes that are committed together or not at all.

use std::collections::BTreeMap;

use anyhow::Result;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use sqlx::AssertSqlSafe;

use super::{Log, Store, timestamp};
use crate::health::{Condition, Word};
use crate::planner::Plan;
use crate::units::Dbm;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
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

impl StoredPlan {
    pub fn summary(&self) -> Value {
        let plan = &self.plan;
        json!({
            "id": self.id,
            "time": self.time,
            "trigger": self.trigger,
            "strategy": plan.strategy,
            "map_time": plan.map_time,
            "state": plan.verdict.state,
            "forecast_state": plan.forecast.state,
            "cost": plan.cost,
            "link_count": plan.links.len(),
            "added_count": plan.links.iter().filter(|link| link.new).count(),
            "dropped_count": plan.dropped.len(),
            "faults": self.faults,
        })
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
    /// Rows of `[time, site, body]`.
    rows: BTreeMap<Log, Vec<Value>>,
    words: BTreeMap<(String, String), Word>,
    plans: Vec<StoredPlan>,
    state: BTreeMap<&'static str, String>,
}

/// How many rows of a log wait for a database that is failing, before the oldest are given up.
const MOST_WAITING: usize = 10_000;

impl Batch {
    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
            && self.words.is_empty()
            && self.plans.is_empty()
            && self.state.is_empty()
    }

    pub fn log(&mut self, log: Log, time: Timestamp, site: Option<&str>, body: Value) {
        self.rows.entry(log).or_default().push(json!([time.as_millisecond(), site, body]));
    }

    pub fn word(&mut self, StoredWord { site, peer, word }: StoredWord) {
        self.words.insert((site, peer), word);
    }

    pub fn plan(&mut self, plan: StoredPlan) {
        self.plans.push(plan);
    }

    pub fn state(&mut self, key: &'static str, value: &impl Serialize) {
        self.state.insert(key, json!(value).to_string());
    }

    /// After a failed commit: forgets the reports, whose senders were told, and bounds the rest.
    pub fn shed(&mut self) {
        self.rows.remove(&Log::Reports);
        for rows in self.rows.values_mut() {
            rows.drain(..rows.len().saturating_sub(MOST_WAITING));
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
                .bind(serde_json::to_string(rows)?)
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
        for plan in &batch.plans {
            sqlx::query(
                "INSERT OR REPLACE INTO plans (id, time, summary, body) VALUES (?, ?, ?, ?)",
            )
            .bind(plan.id)
            .bind(plan.time.as_millisecond())
            .bind(plan.summary().to_string())
            .bind(serde_json::to_string(plan)?)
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
        let text: Option<String> = query.bind(id).fetch_optional(&self.readers).await?;
        Ok(text.map(|text| serde_json::from_str(&text)).transpose()?)
    }
}
