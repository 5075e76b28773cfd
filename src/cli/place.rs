//! `stormvane place`.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::Args;

use super::inputs::{self, Net};
use super::text::Text;
use super::{Output, print, write_file};
use crate::design::siting::{self, Advice, BuildLimits, Study};
use crate::files::config::{Config, Deployment, SitingArea};
use crate::model::graph::State;
use crate::model::network::LinkKey;
use crate::model::units::{Db, MmPerHour, counted};
use crate::planning::{self, Plan, Rules};
use crate::weather::outlook::RainForecast;

#[derive(Args)]
pub struct Place {
    #[command(flatten)]
    options: Options,
    #[command(flatten)]
    net: Net,
}

#[derive(Args)]
struct Options {
    /// A floor to cover, in metres; stations may be placed anywhere on it
    #[arg(long, value_name = "WxD", value_parser = parse_floor)]
    floor: Option<[f64; 2]>,
    /// Places to cover, as a CSV of lat,lon or x_m,y_m
    #[arg(long, value_name = "FILE")]
    points: Option<PathBuf>,
    /// How much more signal than the radio needs each place must get [default: 10]
    #[arg(long, value_name = "DB")]
    margin_db: Option<f64>,
    /// Add random shadowing with this standard deviation
    #[arg(long, value_name = "DB", default_value_t = 0.0)]
    shadowing_db: f64,
    /// The seed of the shadowing and of the search
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Build at most this many sites, those that protect the most demand
    #[arg(long, value_name = "N")]
    new_sites: Option<usize>,
    /// Advise this many links that the files do not list [default: 10 if no site can be built, else 0]
    #[arg(long, value_name = "N")]
    new_links: Option<u16>,
    /// The maximum length of a new link [default: the longest listed link]
    #[arg(long, value_name = "KM")]
    max_link_km: Option<f64>,
    /// Rank the advice by the yearly outage that it saves, where 0.01% of the year has more rain than this
    #[arg(long, value_name = "MM_H")]
    r001_mm_h: Option<f64>,
    /// Draw the result
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
}

fn parse_floor(text: &str) -> Result<[f64; 2], &'static str> {
    let sides =
        super::pair(text).filter(|sides| sides.iter().all(|side| (1.0..=1e6).contains(side)));
    sides.ok_or("write it like 200x150, with sides from 1 to 1000000")
}

impl Place {
    pub fn run(self, json: bool) -> Result<()> {
        let Place { options, net } = self;
        ensure!(
            (0.0..=20.0).contains(&options.shadowing_db),
            "--shadowing-db must be from 0 to 20"
        );
        let config = options.override_settings(net.config()?)?;
        let (deployment, siting_area) = load(&config)?;
        let is_on_map =
            siting_area.whole.as_ref().is_some_and(|network| network.lat_lons().is_some());
        ensure!(!(options.floor.is_some() && is_on_map), "--floor needs sites with x_m and y_m");

        let plan = deployment.as_ref().map(plan_with_listed_radios).transpose()?.flatten();
        let has_radios =
            |key: &LinkKey| plan.as_ref().is_none_or(|plan| plan.has_link(key.ends(), key.id()));
        let (shadowing, seed) = (Db(options.shadowing_db), options.seed);
        let propagation =
            siting_area.propagation.clone().shadowed(shadowing, siting_area.extent(), seed);
        let study = Study { has_radios: &has_radios, seed, ..siting_area.study(&propagation) };
        let advice = study.advise(BuildLimits {
            sites: options.new_sites,
            links: options.new_links.map_or(siting_area.default_new_links(), usize::from),
            longest: config.network.max_link(),
        })?;
        if let Some(path) = &options.svg {
            write_file(path, siting::picture(&study, &advice))?;
        }
        print(&advice, json)
    }
}

impl Options {
    fn override_settings(&self, mut config: Config) -> Result<Config> {
        let coverage = &mut config.coverage;
        coverage.points = self.points.clone().or(coverage.points.take());
        coverage.margin_db = self.margin_db.map_or(coverage.margin_db, Db);
        if let Some([width, depth]) = self.floor {
            coverage.area = vec![[0.0, 0.0], [width, 0.0], [width, depth], [0.0, depth]];
        }
        config.network.max_link_km = self.max_link_km.or(config.network.max_link_km);
        config.network.r001_mm_h = self.r001_mm_h.map(MmPerHour).or(config.network.r001_mm_h);
        config.validate()?;
        Ok(config)
    }
}

/// There is no deployment if the user gave only places to cover, and no sites.
fn load(config: &Config) -> Result<(Option<Deployment>, SitingArea)> {
    if config.network.sites.is_none() && config.coverage.is_wanted() {
        return Ok((None, SitingArea::load(config, None, None)?));
    }
    let deployment = inputs::load(config.clone())?;
    let siting_area = deployment.siting_area.clone();
    Ok((Some(deployment), siting_area))
}

/// Plans for a clear sky, to learn which links the existing radios can serve. A site whose radios
/// the files do not count is assumed to have enough, so there is no plan if they count none.
fn plan_with_listed_radios(deployment: &Deployment) -> Result<Option<Plan>> {
    let listed = &deployment.network;
    if listed.sites().iter().all(|site| site.radio_count().is_none()) {
        return Ok(None);
    }
    let network = listed.as_ref().clone().with_sites(|ix, site| {
        site.radios = site.radio_count().or(Some(listed.links_at(ix).len()));
    });
    let outlook = deployment.outlook(RainForecast::Clear)?;
    let rules = Rules::of(&network);
    let active = deployment.assumed_alignment(&network.presumed_up())?;
    let input =
        planning::Input { network: &network, ..deployment.input(&outlook, &rules, &active) };
    let (plan, _) = planning::plan(input)?;
    Ok(Some(plan))
}

impl Output for Advice {
    fn text(&self) -> String {
        let mut text = Text::new(false).with_hint("--json");
        if let Some(headline) = headline(self) {
            text.line(headline);
        }
        for (number, instruction) in (1..).zip(&self.instructions) {
            text.line(format!("{number}. {instruction}"));
        }
        text.heading(format!("The mesh is then {}.", self.connectivity));
        if let Some(coverage) = &self.coverage {
            text.line(format!("Coverage is then {coverage}."));
        }
        let bridges: Vec<String> =
            self.connectivity.bridges.iter().map(|ends| ends.join("–")).collect();
        for (title, remaining) in [
            ("Still unreachable:", &self.connectivity.unreachable),
            ("Still cut sites:", &self.connectivity.cut_sites),
            ("Still bridges:", &bridges),
        ] {
            if !remaining.is_empty() {
                text.heading(title);
                text.list(remaining);
            }
        }
        text.hidden_risks(&self.connectivity);
        self.notes.iter().for_each(|note| text.heading(note));
        text.finish()
    }
}

/// Advice that adds only links or radios has no headline.
fn headline(advice: &Advice) -> Option<String> {
    if !advice.stations.is_empty() {
        let how_found = match (advice.iterations, advice.proven_fewest) {
            (0, true) => ", and no fewer will do".into(),
            (0, false) => String::new(),
            (count, _) => format!(", found in {}", counted(count, "iteration")),
        };
        Some(format!("{} to build{how_found}:", counted(advice.stations.len(), "station")))
    } else if !advice.instructions.is_empty() {
        None
    } else if advice.connectivity.state == State::Redundant {
        Some("Nothing to build.".into())
    } else {
        Some("Nothing was found that would help.".into())
    }
}
