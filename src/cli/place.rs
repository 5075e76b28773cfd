//! `stormvane place`.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::Args;

use super::inputs::{self, Net};
use super::text::Text;
use super::{Output, print, write_file};
use crate::design::siting::{self, Advice, Budget, Survey};
use crate::files::config::Terrain;
use crate::model::graph::State;
use crate::model::units::{Db, Metres, counted};
use crate::planning::{self, Rules};
use crate::weather::outlook::RainForecast;

#[derive(Args)]
pub struct Place {
    /// A floor to cover, in metres; stations may stand anywhere on it
    #[arg(long, value_name = "WxD", value_parser = floor)]
    floor: Option<[f64; 2]>,
    /// Places to cover, as a CSV of lat,lon or x_m,y_m
    #[arg(long, value_name = "FILE")]
    points: Option<PathBuf>,
    /// What a signal must have above the level needed [default: 10]
    #[arg(long, value_name = "DB")]
    margin_db: Option<f64>,
    /// Add generated shadowing with this deviation
    #[arg(long, value_name = "DB", default_value_t = 0.0)]
    shadowing_db: f64,
    /// Picks the shadowing and the search's path
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Build at most this many sites, those that protect the most demand
    #[arg(long, value_name = "N")]
    new_sites: Option<usize>,
    /// Advise this many links that the files do not list [default: 10 if no site can be built, else 0]
    #[arg(long, value_name = "N")]
    new_links: Option<u16>,
    /// The longest of those [default: the longest listed link]
    #[arg(long, value_name = "KM")]
    max_link_km: Option<f64>,
    /// Draw the result
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    #[command(flatten)]
    net: Net,
}

fn floor(text: &str) -> Result<[f64; 2], &'static str> {
    let sides =
        super::pair(text).filter(|sides| sides.iter().all(|side| (1.0..=1e6).contains(side)));
    sides.ok_or("write it like 200x150, with sides from 1 to 1000000")
}

impl Place {
    pub fn run(self, json: bool) -> Result<()> {
        ensure!((0.0..=20.0).contains(&self.shadowing_db), "--shadowing-db must be from 0 to 20");
        let mut config = self.net.config()?;
        let coverage = &mut config.coverage;
        coverage.points = self.points.or(coverage.points.take());
        coverage.margin_db = self.margin_db.map_or(coverage.margin_db, Db);
        if let Some([width, depth]) = self.floor {
            coverage.area = vec![[0.0, 0.0], [width, 0.0], [width, depth], [0.0, depth]];
        }
        config.network.max_link_km = self.max_link_km.or(config.network.max_link_km);
        config.validate()?;
        let is_bare = config.network.sites.is_none() && config.coverage.is_wanted();
        let model = (!is_bare).then(|| inputs::load(config.clone())).transpose()?;
        let terrain = model
            .as_ref()
            .map_or_else(|| Terrain::load(&config, None), |model| Ok(model.terrain.clone()))?;
        ensure!(
            self.floor.is_none()
                || terrain.whole.as_ref().is_none_or(|network| network.lat_lons().is_none()),
            "--floor needs sites with x_m and y_m"
        );

        // Only where the files count radios can any be lacking.
        let mut plan = None;
        if let Some(model) = model
            .as_ref()
            .filter(|model| model.network.sites().iter().any(|site| site.radio_count().is_some()))
        {
            let ample = model.network.as_ref().clone().with_sites(|ix, site| {
                site.radios = site.radio_count().or(Some(model.network.links_at(ix).len()))
            });
            let (outlook, rules, standing) = (
                model.outlook(RainForecast::Clear)?,
                Rules::of(&ample),
                model.assumed_alignment(&ample.presumed_up())?,
            );
            plan = Some(
                planning::plan(planning::Input {
                    network: &ample,
                    ..model.input(&outlook, &rules, &standing)
                })?
                .0,
            );
        }
        let propagation = terrain.propagation.clone().shadowed(
            Db(self.shadowing_db),
            terrain.extent(),
            self.seed,
        );
        let has_radios =
            |[a, b]: [&str; 2]| plan.as_ref().is_none_or(|plan| plan.link(a, b).is_some());
        let is_lost = |[a, b]: [&str; 2]| {
            model.as_ref().is_some_and(|model| {
                model.network.find_link(a, b).is_some_and(|link| model.cannot_be_set_up(link))
            })
        };
        let survey = Survey {
            is_lost: &is_lost,
            has_radios: &has_radios,
            seed: self.seed,
            ..terrain.survey(&propagation)
        };
        let advice = survey.advise(Budget {
            sites: self.new_sites,
            links: self.new_links.map_or(terrain.usual_links(), usize::from),
            longest: config.network.max_link_km.map(|km| Metres(1000.0 * km)),
        })?;
        self.svg.iter().try_for_each(|path| write_file(path, siting::picture(&survey, &advice)))?;
        print(&advice, json)
    }
}

impl Output for Advice {
    fn text(&self) -> String {
        let mut text = Text::new(false).with_hint("--json");
        let how = match (self.iterations, self.proven_fewest) {
            (0, true) => ", and no fewer will do".into(),
            (0, false) => String::new(),
            (count, _) => format!(", found in {}", counted(count, "iteration")),
        };
        match self.stations.len() {
            0 if self.instructions.is_empty() && self.connectivity.state == State::Redundant => {
                text.line("Nothing to build.")
            }
            0 if self.instructions.is_empty() => text.line("Nothing was found that would help."),
            0 => {}
            count => text.line(format!("{} to build{how}:", counted(count, "station"))),
        }
        (1..)
            .zip(&self.instructions)
            .for_each(|(number, step)| text.line(format!("{number}. {step}")));
        text.heading(format!("The mesh is then {}.", self.connectivity));
        if let Some(coverage) = &self.coverage {
            text.line(format!("Coverage is then {coverage}."));
        }
        let bridges: Vec<String> =
            self.connectivity.bridges.iter().map(|ends| ends.join("–")).collect();
        for (title, left) in [
            ("Still unreachable:", &self.connectivity.unreachable),
            ("Still cut sites:", &self.connectivity.cut_sites),
            ("Still bridges:", &bridges),
        ] {
            if !left.is_empty() {
                text.heading(title);
                text.list(left);
            }
        }
        self.notes.iter().for_each(|note| text.heading(note));
        text.finish()
    }
}
