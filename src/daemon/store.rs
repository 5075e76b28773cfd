//! The SQLite database: history, and what a restart needs.

mod backup;
mod batch;
mod history;
mod maps;
mod outages;
mod retention;
mod signals;

use std::fs::{File, TryLockError};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use jiff::Timestamp;
use serde::de::DeserializeOwned;
use sqlx::migrate::{MigrateError, Migration, MigrationType, Migrator};
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions, SqliteSynchronous};
use sqlx::{ConnectOptions, SqlSafeStr, SqlitePool};

pub use backup::back_up;
pub use history::{Entry, Filter, Log, Page};
pub use retention::{Pruner, Retention};

#[derive(Clone)]
pub struct Store {
    /// SQLite has one writer at a time; waiting for this connection is its queue.
    writer: SqlitePool,
    readers: SqlitePool,
    _lock: Arc<File>,
}

impl Store {
    /// Opens the database, making or upgrading it as needed.
    pub async fn open(path: &Path) -> Result<Store> {
        Store::connect(path)
            .await
            .with_context(|| format!("cannot open the database {}", path.display()))
    }

    async fn connect(path: &Path) -> Result<Store> {
        if let Some(folder) = path.parent() {
            std::fs::create_dir_all(folder)?;
        }
        let lock = File::create(path.with_added_extension("lock"))?;
        match lock.try_lock() {
            Err(TryLockError::WouldBlock) => bail!("another stormvane is using it"),
            other => other?,
        }
        let options = SqliteConnectOptions::new()
            .filename(path)
            .create_if_missing(true)
            .disable_statement_logging()
            .journal_mode(SqliteJournalMode::Wal)
            // A configuration that a site has seen must survive a power cut of the core node.
            .synchronous(SqliteSynchronous::Full)
            .busy_timeout(Duration::from_secs(2))
            .pragma("journal_size_limit", "67108864");
        let pool = |size| SqlitePoolOptions::new().max_connections(size).test_before_acquire(false);
        let writer = pool(1).connect_with(options.clone()).await?;
        migrator().run(&writer).await.map_err(|error| match error {
            MigrateError::VersionMissing(_) => {
                anyhow!("a newer version of stormvane has written it; upgrade this one")
            }
            other => other.into(),
        })?;
        let readers = pool(2).connect_with(options.read_only(true)).await?;
        Ok(Store { writer, readers, _lock: Arc::new(lock) })
    }

    pub async fn close(&self) {
        self.readers.close().await;
        self.writer.close().await;
    }

    /// What was last saved under `key`.
    pub async fn state<T: DeserializeOwned>(&self, key: &str) -> Result<Option<T>> {
        let query = sqlx::query_scalar("SELECT value FROM state WHERE key = ?").bind(key);
        let text: Option<String> = query.fetch_optional(&self.readers).await?;
        let value = text.map(|text| serde_json::from_str(&text)).transpose();
        value.with_context(|| format!("the saved state {key:?} is damaged"))
    }
}

/// Listed by hand, because `sqlx::migrate!` has SQLite compiled a second time.
fn migrator() -> Migrator {
    let files = [
        ("history", include_str!("../../migrations/0001_history.sql")),
        ("report blocks", include_str!("../../migrations/0002_report_blocks.sql")),
        ("outages", include_str!("../../migrations/0003_outages.sql")),
    ];
    let migration = |(version, (name, sql)): (i64, (&'static str, &'static str))| {
        Migration::new(version, name.into(), MigrationType::Simple, sql.into_sql_str(), false)
    };
    Migrator::with_migrations((1..).zip(files).map(migration).collect())
}

fn timestamp(milliseconds: i64) -> Result<Timestamp> {
    Timestamp::from_millisecond(milliseconds).context("a stored time is damaged")
}

#[cfg(test)]
mod tests;
