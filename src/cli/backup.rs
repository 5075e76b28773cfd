//! `stormvane backup`.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use serde::Serialize;

use super::{Output, inputs, print};
use crate::daemon::store;

#[derive(Args)]
pub struct Backup {
    /// The copy to make; it must not be there yet
    file: PathBuf,
    /// The settings, which name the database [default: stormvane.db here]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

#[derive(Serialize)]
struct Copied {
    file: PathBuf,
    bytes: u64,
}

impl Backup {
    pub async fn run(self, json: bool) -> Result<()> {
        store::back_up(&inputs::read_config(self.config.as_deref())?.database, &self.file).await?;
        print(&Copied { bytes: self.file.metadata()?.len(), file: self.file }, json)
    }
}

impl Output for Copied {
    fn text(&self) -> String {
        format!(
            "{} holds a checked copy of {:.1} MB.",
            self.file.display(),
            self.bytes as f64 / 1e6
        )
    }
}
