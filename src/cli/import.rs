//! `stormvane import`.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;

use super::text::Text;
use super::{Output, print};
use crate::files::exchange::{self, Imported};
use crate::files::inventory;
use crate::model::units::counted;

#[derive(Args)]
pub struct Import {
    /// NetJSON, GeoJSON, KML, CNML, a Terragraph topology, meshviewer's JSON, link state, or a
    /// table of links with their ends' positions; or UISP's sites, devices and data links; or a CSV of sites followed by a CSV of links
    #[arg(required = true, num_args = 1..=3, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Where to write sites.csv and links.csv
    #[arg(long, value_name = "DIR", default_value = ".")]
    out: PathBuf,
}

impl Import {
    pub fn run(self, json: bool) -> Result<()> {
        let imported = exchange::import(&self.files)?;
        inventory::write(&imported.network, &self.out)?;
        print(&imported, json)
    }
}

impl Output for Imported {
    fn text(&self) -> String {
        let mut text = Text::new(false).with_hint("--json");
        text.line(format!(
            "Read {} and {} as {}.",
            counted(self.nodes_read, "node"),
            counted(self.links_read, "link"),
            self.format
        ));
        text.line(format!(
            "Wrote {} ({}) and {}.",
            counted(self.sites, "site"),
            counted(self.gateways, "gateway"),
            counted(self.links, "link")
        ));
        for (reason, names) in &self.left_out {
            text.heading(format!("Left out, {reason} ({}):", names.len()));
            text.list(names);
        }
        for note in &self.notes {
            let stop = if note.ends_with('?') { "" } else { "." };
            text.heading(format!("Note: {note}{stop}"));
        }
        text.finish()
    }
}
