//! `stormvane backup`.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use serde::Serialize;

use super::{Output, inputs, print};
use crate::daemon::store;

#[derive(Args)]
pub struct Backup {
    /// The file to write, which must not exist yet
    file: PathBuf,
    /// The settings, which name the database [default: stormvane.db here]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

#[derive(Serialize)]
struct BackupOutput {
    file: PathBuf,
    bytes: u64,
}

impl Backup {
    pub async fn run(self, json: bool) -> Result<()> {
        let config = inputs::read_config(self.config.as_deref())?;
        store::back_up(&config.database, &self.file).await?;
        print(&BackupOutput { bytes: self.file.metadata()?.len(), file: self.file }, json)
    }
}

impl Output for BackupOutput {
    fn text(&self) -> String {
        let megabytes = self.bytes as f64 / 1e6;
        format!("{} holds a checked copy of {megabytes:.1} MB.", self.file.display())
    }
}
