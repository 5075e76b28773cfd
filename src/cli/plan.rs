//! `stormvane plan`.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use clap::{Args, ValueEnum};
use serde::Serialize;

use super::inputs::{self, Net};
use super::plan_text::{Comparison, Planned, Refusal};
use super::{Output, print, write_file};
use crate::files::exchange::{Drawing, Format};
use crate::model::graph::Mesh;
use crate::model::units::{MmPerHour, ensure_within};
use crate::planning::{self, Input, Redundancy, Routes, Rules, Strategy, Why};
use crate::weather::outlook::{Horizon, RainForecast};
use crate::weather::radar::{MAPS_USED, Nowcast};

#[derive(Args)]
pub struct Plan {
    /// Radar maps, or a folder of them; several give a forecast [default: a clear sky]
    #[arg(long, value_name = "FILE", num_args = 1..)]
    radar: Vec<PathBuf>,
    /// Plan for this rain rate everywhere
    #[arg(long, value_name = "RATE", conflicts_with = "radar")]
    rain_mm_h: Option<f64>,
    /// How to choose links [default: resilient]
    #[arg(long)]
    strategy: Option<Strategy>,
    /// Give every site this many radios
    #[arg(long, value_name = "K", value_parser = clap::value_parser!(u16).range(1..=1024))]
    radios: Option<u16>,
    /// What bba and sra keep when they leave out slow links [default: node]
    #[arg(long)]
    connectivity: Option<Redundancy>,
    /// How long exact may search [default: 60]
    #[arg(long, value_name = "SECONDS", alias = "time-limit")]
    time_limit_s: Option<f64>,
    /// Set every strategy side by side
    #[arg(long, group = "question", conflicts_with = "strategy")]
    compare: bool,
    /// Say why the link between two sites is chosen or is not
    #[arg(long, group = "question", num_args = 2, value_names = ["A", "B"], action = clap::ArgAction::Set)]
    why: Vec<String>,
    /// Add the matrix of disjoint paths, and routes of least loss against those of fewest hops
    #[arg(long, group = "question")]
    routes: bool,
    /// Write exact's integer program for HiGHS or CBC, instead of planning
    #[arg(long, group = "question", value_name = "FILE")]
    export_lp: Option<PathBuf>,
    /// Also write the plan for other tools: FILE.geojson, FILE.kml, or FILE.json as NetJSON
    #[arg(long, value_name = "FILE", conflicts_with_all = ["compare", "export_lp"])]
    export: Vec<PathBuf>,
    /// List everything, not only the first rows
    #[arg(long)]
    all: bool,
    #[command(flatten)]
    net: Net,
}

impl Plan {
    pub fn run(self, json: bool) -> Result<()> {
        let mut config = self.net.config()?;
        let settings = &mut config.planner;
        settings.strategy = self.strategy.unwrap_or(settings.strategy);
        settings.connectivity = self.connectivity.unwrap_or(settings.connectivity);
        settings.exact.time_limit_s = self.time_limit_s.unwrap_or(settings.exact.time_limit_s);
        settings.validate()?;
        let model = inputs::load(config)?;
        let maps = if self.radar.is_empty() {
            Vec::new()
        } else {
            inputs::read_maps(&self.radar, &model.radar_options()?, MAPS_USED)?
        };
        let nowcast = Nowcast::new(&maps)?;
        let (sky, in_words) = match (maps.last(), self.rain_mm_h) {
            (Some(map), _) if let Some(nowcast) = &nowcast => {
                let lead = format!(
                    "the rain forecast for {} min after {}",
                    nowcast.cadence_s / 60.0,
                    map.time
                );
                (RainForecast::Forecast(nowcast, Horizon::of_next_map(nowcast)), lead)
            }
            (Some(map), _) => (RainForecast::Map(map), format!("the radar map of {}", map.time)),
            (None, Some(rate)) => {
                ensure_within("--rain-mm-h", rate, 0.0..=200.0)?;
                (
                    RainForecast::Uniform(MmPerHour(rate)),
                    format!("{} of rain everywhere", MmPerHour(rate)),
                )
            }
            (None, None) => (RainForecast::Clear, "a clear sky (no --radar is given)".into()),
        };
        let outlook = model.outlook(sky)?;
        let rules = Rules { radios: self.radios.map(usize::from), ..Rules::of(&model.network) };
        let in_force = model.assumed_alignment(&model.network.installed())?;
        let input = model.input(&outlook, &rules, &in_force);
        if let Some(path) = &self.export_lp {
            write_file(path, planning::export(input)?)?;
            return print(&Exported { exported: path }, json);
        }
        let planned = |strategy: Strategy| {
            let settings = planning::Settings { strategy, ..input.settings.clone() };
            let input = Input { settings: &settings, ..input };
            let (plan, alignment) = planning::plan(input)?;
            let faults = planning::check(input, &plan);
            ensure!(
                faults.is_empty(),
                "the plan fails its own check, which is a bug: {}",
                faults.join("; ")
            );
            let mesh = Mesh::new(&model.network, alignment.into_keys());
            let routes = self.routes.then(|| Routes::of(input, &mesh)).transpose()?;
            let warnings = model
                .forecaster(&Default::default())
                .warnings(sky, &mesh)?
                .named(&model.network, usize::MAX);
            Ok(Planned { sky: &in_words, plan, warnings, routes, mesh, all: self.all })
        };
        if self.compare {
            let mut comparison =
                Comparison { sky: &in_words, plans: Vec::new(), refusals: Vec::new() };
            for &strategy in Strategy::value_variants() {
                match planned(strategy) {
                    Ok(planned) => comparison.plans.push(planned),
                    Err(error) => {
                        comparison.refusals.push(Refusal { strategy, reason: format!("{error:#}") })
                    }
                }
            }
            return print(&comparison, json);
        }
        let planned = planned(input.settings.strategy)?;
        for path in &self.export {
            let format = match path.extension().unwrap_or_default().to_ascii_lowercase().to_str() {
                Some("geojson") => Format::GeoJson,
                Some("kml") => Format::Kml,
                Some("json" | "netjson") => Format::NetJson,
                _ => bail!("{} must end in .geojson, .kml, or .json for NetJSON", path.display()),
            };
            write_file(path, Drawing::of_plan(&model.network, &planned.plan).text(format)?)?;
        }
        match self.why.as_slice() {
            [a, b] => print(&Why::of(input, &planned.plan.alignment(&model.network), a, b)?, json),
            _ => print(&planned, json),
        }
    }
}

#[derive(Serialize)]
struct Exported<'a> {
    exported: &'a Path,
}

impl Output for Exported<'_> {
    fn text(&self) -> String {
        format!("The integer program is in {}.", self.exported.display())
    }
}
