//! Each link's measured signal, beside what the model expected.

use anyhow::Result;
use jiff::Timestamp;

use super::{Store, timestamp};
use crate::control::records::Signal;
use crate::model::network::LinkKey;
use crate::model::units::Dbm;

impl Store {
    /// The latest thousand since a time, oldest first.
    pub async fn signals(&self, link: &LinkKey, since: Timestamp) -> Result<Vec<Signal>> {
        let query = sqlx::query_as(
            "SELECT time, measured_dbm, expected_dbm FROM signals WHERE a = ? AND b = ? AND time >= ? ORDER BY time DESC LIMIT 1000",
        );
        let rows: Vec<(i64, Option<f64>, f64)> = query
            .bind(link.ends()[0])
            .bind(link.far_end())
            .bind(since.as_millisecond())
            .fetch_all(&self.readers)
            .await?;
        let signal = |(time, measured, expected): (i64, Option<f64>, f64)| {
            Ok(Signal {
                time: timestamp(time)?,
                measured_dbm: measured.map(Dbm),
                expected_dbm: Dbm(expected),
            })
        };
        rows.into_iter().rev().map(signal).collect()
    }
}
