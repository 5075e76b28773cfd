//! `stormvane replay`.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use clap::{Args, value_parser};

use super::inputs::{self, Net};
use super::text::Text;
use super::{Output, print, progress_bar, write_file};
use crate::planning::Strategy;
use crate::sim::replay::{self, Table};

#[derive(Args)]
pub struct Replay {
    /// A folder of radar maps, or the files
    #[arg(long, value_name = "DIR", num_args = 1.., required = true)]
    radar: Vec<PathBuf>,
    /// How to choose links [default: resilient]
    #[arg(long)]
    strategy: Option<Strategy>,
    /// How long after its time a map reaches the simulated controller
    #[arg(long, value_name = "SECONDS", default_value_t = 300, value_parser = value_parser!(u64).range(..=3600))]
    radar_delay_s: u64,
    /// Make fades as fast, and the radar as wrong, as they are on real links
    #[arg(long)]
    rough: bool,
    /// Give the simulated controller no maps, to see what the radar adds
    #[arg(long)]
    no_radar: bool,
    /// Picks the simulation's noise
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Score the plans alone, which is quicker than simulating the controller
    #[arg(long)]
    plans_only: bool,
    /// Write the plans' scores for each map as CSV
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
        let deployment = inputs::load(config)?;
        let maps = inputs::read_maps(&self.radar, &deployment.radar_options()?, usize::MAX)?;
        let maps: Vec<_> = maps.into_iter().map(Arc::new).collect();
        let radar_delay = Duration::from_secs(self.radar_delay_s);
        let options = (!self.plans_only).then_some(replay::Options {
            radar_delay,
            is_rough: self.rough,
            has_radar: !self.no_radar,
            seed: self.seed,
        });

        let bar = progress_bar("replaying", replay::work(&maps, options.is_some()))?;
        let replay = replay::replay(&deployment, &maps, options, || bar.inc(1))?;
        bar.finish_and_clear();

        if options.is_some() && replay.simulated.is_none() {
            eprintln!(
                "warning: the controller is not simulated, because that takes three maps at most an hour apart"
            );
        }
        print(&replay, json)?;
        self.csv.iter().try_for_each(|path| write_file(path, replay.to_csv()?))?;
        self.html.iter().try_for_each(|path| write_file(path, replay.to_html()))
    }
}

impl Output for replay::Replay {
    fn text(&self) -> String {
        let mut text = Text::new(true);
        for (index, Table { title, note, header, rows }) in self.tables().into_iter().enumerate() {
            if index > 0 {
                text.line("");
            }
            text.line(title);
            text.line(note);
            text.line("");
            let align_right =
                |title: &&str| if title.is_empty() { String::new() } else { format!(">{title}") };
            let header: Vec<String> = header.iter().map(align_right).collect();
            text.table(&header.iter().map(String::as_str).collect::<Vec<_>>(), &rows, 0);
        }
        text.finish()
    }
}
