//! Copying a database that may be in use.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{ConnectOptions, Connection};

/// The copy is of one moment, and appears under its name only once it is whole and checked.
pub async fn back_up(database: &Path, copy: &Path) -> Result<()> {
    ensure!(database.is_file(), "there is no database {}", database.display());
    ensure!(!copy.exists(), "{} is already there; name a new file", copy.display());
    let open = async |path: &Path| {
        SqliteConnectOptions::new().filename(path).read_only(true).connect().await
    };
    let work = async {
        let draft = tempfile::NamedTempFile::new_in(
            std::path::absolute(copy)?.parent().unwrap_or(Path::new("/")),
        )?;
        let mut source = open(database).await?;
        sqlx::query("VACUUM INTO ?")
            .bind(draft.path().to_str().context("the path is not UTF-8")?)
            .execute(&mut source)
            .await?;
        source.close().await?;
        let mut made = open(draft.path()).await?;
        let integrity: String =
            sqlx::query_scalar("PRAGMA integrity_check(1)").fetch_one(&mut made).await?;
        ensure!(integrity == "ok", "the copy is damaged: {integrity}");
        made.close().await?;
        draft.as_file().sync_all()?;
        draft.persist_noclobber(copy)?;
        Ok(())
    };
    work.await.with_context(|| format!("cannot copy {} to {}", database.display(), copy.display()))
}
