//! `stormvane plan`.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use clap::{Args, ValueEnum};
use serde::Serialize;

use super::inputs::{self, Net};
use super::plan_text::{Comparison, PlanOutput, Refusal};
use super::{Output, print, write_file};
use crate::files::config::{Config, Deployment};
use crate::files::exchange::{Drawing, Format};
use crate::model::graph::Mesh;
use crate::model::units::{MmPerHour, ensure_within};
use crate::planning::{self, Input, Redundancy, Routes, Rules, Strategy, Why};
use crate::weather::outlook::{Horizon, RainForecast};
use crate::weather::radar::{MAPS_USED, Nowcast, RainMap};

#[derive(Args)]
pub struct Plan {
    #[command(flatten)]
    options: Options,
    #[command(flatten)]
    net: Net,
}

#[derive(Args)]
struct Options {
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
    /// The connectivity that bba and sra keep when they leave out slow links [default: node]
    #[arg(long)]
    connectivity: Option<Redundancy>,
    /// How long the exact strategy may search [default: 60]
    #[arg(long, value_name = "SECONDS", alias = "time-limit")]
    time_limit_s: Option<f64>,
    /// Compare all strategies side by side
    #[arg(long, group = "question", conflicts_with = "strategy")]
    compare: bool,
    /// Say why the link between two sites is chosen or is not; ID names one of several
    #[arg(long, group = "question", num_args = 2..=3, value_names = ["A", "B", "ID"], action = clap::ArgAction::Set)]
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
}

impl Plan {
    pub fn run(self, json: bool) -> Result<()> {
        let Plan { options, net } = self;
        let deployment = inputs::load(options.override_settings(net.config()?)?)?;
        let network = &deployment.network;

        let maps = options.read_maps(&deployment)?;
        let nowcast = Nowcast::new(&maps)?;
        let (forecast, weather) = options.forecast(maps.last(), nowcast.as_ref())?;
        let outlook = deployment.outlook(forecast)?;
        let rules = Rules { radios: options.radios.map(usize::from), ..Rules::of(network) };
        let active = deployment.assumed_alignment(&network.installed())?;
        let input = deployment.input(&outlook, &rules, &active);

        if let Some(path) = &options.export_lp {
            write_file(path, planning::export(input)?)?;
            return print(&ExportOutput { exported: path }, json);
        }
        let job = Job { options: &options, deployment: &deployment, input, forecast, weather };
        if options.compare {
            return print(&job.compare_strategies(), json);
        }
        let output = job.plan(input.settings.strategy)?;
        for path in &options.export {
            let format = export_format(path)?;
            write_file(path, Drawing::of_plan(network, &output.plan).text(format)?)?;
        }
        match options.why.as_slice() {
            [a, b, id @ ..] => {
                let (planned, id) =
                    (output.plan.alignment(network), id.first().map(String::as_str));
                print(&Why::of(input, &planned, [a, b], id)?, json)
            }
            _ => print(&output, json),
        }
    }
}

impl Options {
    fn override_settings(&self, mut config: Config) -> Result<Config> {
        let planner = &mut config.planner;
        planner.strategy = self.strategy.unwrap_or(planner.strategy);
        planner.connectivity = self.connectivity.unwrap_or(planner.connectivity);
        planner.exact.time_limit_s = self.time_limit_s.unwrap_or(planner.exact.time_limit_s);
        planner.validate()?;
        Ok(config)
    }

    fn read_maps(&self, deployment: &Deployment) -> Result<Vec<RainMap>> {
        if self.radar.is_empty() {
            return Ok(Vec::new());
        }
        inputs::read_maps(&self.radar, &deployment.radar_options()?, MAPS_USED)
    }

    /// Returns the rain to plan for, and a description of it for the user.
    fn forecast<'a>(
        &self,
        latest_map: Option<&'a RainMap>,
        nowcast: Option<&'a Nowcast>,
    ) -> Result<(RainForecast<'a>, String)> {
        Ok(match (latest_map, nowcast, self.rain_mm_h) {
            (Some(map), Some(nowcast), _) => {
                let lead_min = nowcast.cadence_s / 60.0;
                let weather = format!("the rain forecast for {lead_min} min after {}", map.time);
                (RainForecast::Forecast(nowcast, Horizon::of_next_map(nowcast)), weather)
            }
            (Some(map), None, _) => {
                (RainForecast::Map(map), format!("the radar map of {}", map.time))
            }
            (None, _, Some(mm_h)) => {
                ensure_within("--rain-mm-h", mm_h, 0.0..=200.0)?;
                let rate = MmPerHour(mm_h);
                (RainForecast::Uniform(rate), format!("{rate} of rain everywhere"))
            }
            (None, _, None) => (RainForecast::Clear, "a clear sky (no --radar is given)".into()),
        })
    }
}

/// Everything that planning needs except the strategy.
struct Job<'a> {
    options: &'a Options,
    deployment: &'a Deployment,
    input: Input<'a>,
    forecast: RainForecast<'a>,
    /// Describes the forecast for the user.
    weather: String,
}

impl Job<'_> {
    fn plan(&self, strategy: Strategy) -> Result<PlanOutput<'_>> {
        let settings = planning::Settings { strategy, ..self.input.settings.clone() };
        let input = Input { settings: &settings, ..self.input };
        let (plan, alignment) = planning::plan(input)?;
        let faults = planning::check(input, &plan);
        ensure!(
            faults.is_empty(),
            "the plan fails its own check, which is a bug: {}",
            faults.join("; ")
        );
        let network = &self.deployment.network;
        let mesh = Mesh::new(network, alignment.into_keys());
        let routes = self.options.routes.then(|| Routes::of(input, &mesh)).transpose()?;
        let no_reports = Default::default();
        let warnings = self.deployment.forecaster(&no_reports).warnings(self.forecast, &mesh)?;
        Ok(PlanOutput {
            weather: &self.weather,
            plan,
            warnings: warnings.named(network, usize::MAX),
            routes,
            mesh,
            show_all: self.options.all,
        })
    }

    fn compare_strategies(&self) -> Comparison<'_> {
        let (mut plans, mut refusals) = (Vec::new(), Vec::new());
        for &strategy in Strategy::value_variants() {
            match self.plan(strategy) {
                Ok(output) => plans.push(output),
                Err(error) => refusals.push(Refusal { strategy, reason: format!("{error:#}") }),
            }
        }
        Comparison { weather: &self.weather, plans, refusals }
    }
}

fn export_format(path: &Path) -> Result<Format> {
    match path.extension().unwrap_or_default().to_ascii_lowercase().to_str() {
        Some("geojson") => Ok(Format::GeoJson),
        Some("kml") => Ok(Format::Kml),
        Some("json" | "netjson") => Ok(Format::NetJson),
        _ => bail!("{} must end in .geojson, .kml, or .json for NetJSON", path.display()),
    }
}

#[derive(Serialize)]
struct ExportOutput<'a> {
    exported: &'a Path,
}

impl Output for ExportOutput<'_> {
    fn text(&self) -> String {
        format!("The integer program is in {}.", self.exported.display())
    }
}
