//! `stormvane replay`.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use indicatif::ProgressBar;

use super::inputs::{self, Net};
use super::text::Text;
use super::{Output, print, write_file};
use crate::planning::{Rules, Strategy};
use crate::sim::replay;
use crate::weather::levels::Evidence;
use crate::weather::outlook::RainForecast;

#[derive(Args)]
pub struct Replay {
    /// A folder of radar maps, or the files
    #[arg(long, value_name = "DIR", num_args = 1.., required = true)]
    radar: Vec<PathBuf>,
    /// How to choose links [default: resilient]
    #[arg(long)]
    strategy: Option<Strategy>,
    /// Write each step's scores as CSV
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Write a report with charts, as one HTML file
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    #[command(flatten)]
    net: Net,
}

impl Replay {
    pub fn run(self, json: bool) -> Result<()> {
        let mut config = self.net.config()?;
        config.planner.strategy = self.strategy.unwrap_or(config.planner.strategy);
        let model = inputs::load(config)?;
        let maps = inputs::read_maps(&self.radar, &model.radar_options()?, usize::MAX)?;
        let (clear, rules, evidence) =
            (model.outlook(RainForecast::Clear)?, Rules::of(&model.network), Evidence::default());
        let installed = model.standing(&model.network.installed())?;
        // It draws only on a terminal.
        let bar = ProgressBar::new(replay::work(&maps));
        let replay = replay::replay(
            model.forecaster(&evidence),
            model.input(&clear, &rules, &installed),
            &maps,
            || bar.inc(1),
        )?;
        bar.finish_and_clear();
        print(&replay, json)?;
        self.csv.iter().try_for_each(|path| write_file(path, replay.to_csv()))?;
        self.html.iter().try_for_each(|path| write_file(path, replay.to_html()))
    }
}

impl Output for replay::Replay {
    fn text(&self) -> String {
        let mut text = Text::new(true);
        text.line(format!("Scored on {}", self.span()));
        text.line("");
        let header = replay::Replay::HEADER
            .map(|title| if title.is_empty() { title.into() } else { format!(">{title}") });
        text.table(&header.each_ref().map(String::as_str), &self.rows(), 0);
        text.finish()
    }
}
