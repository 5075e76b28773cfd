//! `stormvane survey`.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::Args;
use serde::{Serialize, Serializer};

use super::inputs::read_config;
use super::text::Text;
use super::{Output, print, progress_bar};
use crate::design::terrain::{self, Clearance, HeightUnit, Pair};
use crate::files::config::Config;
use crate::files::inventory::{self, Files, SurveyedLinks};
use crate::model::network::Network;
use crate::model::units::{Metres, counted, ensure_within};

const MAX_ROWS: usize = 10;

#[derive(Args)]
pub struct Survey {
    /// The sites, as CSV, with antenna_height_m above the surface
    #[arg(long, value_name = "FILE")]
    sites: Option<PathBuf>,
    /// SRTM .hgt or GeoTIFF files, plain or zipped, or folders of them
    #[arg(long, value_name = "FILE", num_args = 1..)]
    terrain: Vec<PathBuf>,
    /// It sets the size of the Fresnel zone [default: that of the default radio]
    #[arg(long, value_name = "GHZ")]
    frequency_ghz: Option<f64>,
    /// Leave out longer pairs
    #[arg(long, value_name = "KM")]
    max_link_km: Option<f64>,
    /// The height above the surface of antennas that have none in the sites file [default: 3]
    #[arg(long, value_name = "M")]
    antenna_height_m: Option<f64>,
    /// The unit of heights in terrain files that state none: m, ft or us-ft [default: m]
    #[arg(long, value_name = "UNIT")]
    height_unit: Option<HeightUnit>,
    /// Write the clear pairs as a links file
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// List every pair
    #[arg(long)]
    all: bool,
    /// The settings, which may name the files too
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

#[derive(Serialize)]
struct SurveyOutput<'a> {
    frequency_ghz: f64,
    /// The sites where the terrain has no data.
    outside: Vec<String>,
    pairs: Pairs<'a>,
    #[serde(skip)]
    arguments: &'a Survey,
}

/// There may be millions, so each gets its names only as it is printed.
struct Pairs<'a> {
    network: &'a Network,
    by_site: Vec<Vec<Pair>>,
}

#[derive(Serialize)]
struct NamedPair<'a> {
    a: &'a str,
    b: &'a str,
    distance_km: f32,
    #[serde(flatten)]
    finding: Finding,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Finding {
    Known(Clearance),
    Unknown { clearance_m: (), fresnel_share: (), clear: () },
}

impl Survey {
    pub fn run(self, json: bool) -> Result<()> {
        let config = self.settings()?;
        let frequency_ghz =
            self.frequency_ghz.unwrap_or(config.equipment()?.default_profile().frequency_ghz);
        ensure_within("--frequency-ghz", frequency_ghz, 0.1..=400.0)?;
        let out = self.out.as_deref().map(SurveyedLinks::at).transpose()?;

        let sites = config.sites_file()?;
        let mut inventory = inventory::read(&Files { sites, links: None, demands: None })?;
        let network = inventory.network.in_service()?;
        let longest = config.network.max_link();
        let survey = terrain::Survey::of(&network, longest)?;
        let terrain = config.terrain.read(&network, &[], &mut inventory.warnings)?;
        for warning in inventory.warnings.iter().chain(&terrain.warnings(&network)) {
            eprintln!("warning: {warning}");
        }

        let bar = progress_bar("surveying", survey.work() as u64)?;
        let by_site = survey.judge(&terrain, frequency_ghz, |pairs| bar.inc(pairs as u64));
        bar.finish_and_clear();
        let outside = terrain.sites_outside(&network);
        drop(terrain);

        let pairs = Pairs { network: &network, by_site };
        if let Some(file) = out {
            file.write(&network, pairs.where_clear_is(true))?;
        }
        print(&SurveyOutput { frequency_ghz, outside, pairs, arguments: &self }, json)
    }

    /// The settings, with what the flags say in place of what the file says.
    fn settings(&self) -> Result<Config> {
        let mut config = read_config(self.config.as_deref())?;
        let (network, terrain) = (&mut config.network, &mut config.terrain);
        network.sites = self.sites.clone().or(network.sites.take());
        network.max_link_km = self.max_link_km.or(network.max_link_km);
        terrain.height_unit = self.height_unit.or(terrain.height_unit);
        terrain.antenna_height_m = self.antenna_height_m.map_or(terrain.antenna_height_m, Metres);
        if !self.terrain.is_empty() {
            terrain.files.clone_from(&self.terrain);
        }
        ensure!(
            !terrain.files.is_empty(),
            "no terrain is given; use --terrain, or set files under [terrain]"
        );
        config.validate()?;
        Ok(config)
    }
}

impl Pairs<'_> {
    fn all(&self) -> impl Iterator<Item = &Pair> {
        self.by_site.iter().flatten()
    }

    fn where_clear_is(&self, clear: bool) -> impl Iterator<Item = (&Pair, &Clearance)> {
        let known = self.all().filter_map(|pair| Some((pair, pair.clearance.as_ref()?)));
        known.filter(move |(_, clearance)| clearance.clear == clear)
    }

    fn name(&self, pair: &Pair) -> String {
        pair.ends.map(|site| self.network.id(site)).join("–")
    }
}

impl Serialize for Pairs<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        const UNKNOWN: Finding = Finding::Unknown { clearance_m: (), fresnel_share: (), clear: () };
        serializer.collect_seq(self.all().map(|pair| {
            let [a, b] = pair.ends.map(|site| self.network.id(site));
            let finding = pair.clearance.map_or(UNKNOWN, Finding::Known);
            NamedPair { a, b, distance_km: pair.distance_km, finding }
        }))
    }
}

impl Output for SurveyOutput<'_> {
    fn text(&self) -> String {
        let (pairs, mut text) = (&self.pairs, Text::new(self.arguments.all));
        let [clear, blocked] = [true, false].map(|clear| pairs.where_clear_is(clear).count());
        let unknown: Vec<&Pair> = pairs.all().filter(|pair| pair.clearance.is_none()).collect();
        text.line(format!(
            "{} of {} at {} GHz: {clear} clear, {blocked} blocked, {} unknown.",
            counted(pairs.all().count(), "pair"),
            counted(pairs.network.sites().len(), "site"),
            self.frequency_ghz,
            unknown.len()
        ));
        self.clear_pairs(&mut text);
        self.blocked_pairs(&mut text);
        if !unknown.is_empty() {
            text.heading("Unknown, because the terrain has no data on the way:");
            let row = |pair: &&Pair| vec![pairs.name(pair), format!("{:.2}", pair.distance_km)];
            text.table_of(&["pair", ">km"], &unknown, row, MAX_ROWS);
        }
        self.lone_sites(&mut text);
        if let Some(path) = &self.arguments.out {
            text.heading(format!(
                "Wrote the {} to {}.",
                counted(clear, "clear pair"),
                path.display()
            ));
        }
        text.finish()
    }
}

impl SurveyOutput<'_> {
    fn clear_pairs(&self, text: &mut Text) {
        let mut clear: Vec<_> = self.pairs.where_clear_is(true).collect();
        if clear.is_empty() {
            return;
        }
        clear.sort_by(|a, b| a.1.fresnel_share.total_cmp(&b.1.fresnel_share));
        let row = |&(pair, clearance): &(&Pair, &Clearance)| {
            vec![
                self.pairs.name(pair),
                format!("{:.2}", pair.distance_km),
                format!("{:.1}", clearance.clearance_m),
                format!("{:.0}%", 100.0 * clearance.fresnel_share),
                format!("{:.2}", clearance.tightest_at_km),
            ]
        };
        text.heading("Clear, the tightest first:");
        text.table_of(
            &["pair", ">km", ">clearance, m", ">of Fresnel zone", ">at km"],
            &clear,
            row,
            MAX_ROWS,
        );
    }

    fn blocked_pairs(&self, text: &mut Text) {
        let mut blocked: Vec<_> = self.pairs.where_clear_is(false).collect();
        if blocked.is_empty() {
            return;
        }
        let raises =
            |clearance: &Clearance| clearance.raise_m.map_or([0.0; 3], |it| [it.a, it.b, it.both]);
        blocked.sort_by(|a, b| raises(a.1)[2].total_cmp(&raises(b.1)[2]));
        let row = |&(pair, clearance): &(&Pair, &Clearance)| {
            let distances =
                [pair.distance_km, clearance.tightest_at_km].map(|km| format!("{km:.2}"));
            let raises = raises(clearance).map(|metres| format!("{metres:.1}"));
            [self.pairs.name(pair)].into_iter().chain(distances).chain(raises).collect()
        };
        text.heading("Blocked, with the metres of further mast that would clear each:");
        let header =
            ["pair", ">km", ">obstacle at km", ">at the first", ">or the second", ">or at both"];
        text.table_of(&header, &blocked, row, MAX_ROWS);
    }

    fn lone_sites(&self, text: &mut Text) {
        let network = self.pairs.network;
        let mut sees_another = network.per_site(false);
        for site in self.pairs.where_clear_is(true).flat_map(|(pair, _)| pair.ends) {
            sees_another[site] = true;
        }
        let lone = network
            .site_ixs()
            .filter(|&site| !sees_another[site])
            .map(|site| network.id(site).to_owned());
        let lone: Vec<String> = lone.filter(|id| self.outside.binary_search(id).is_err()).collect();
        for (title, ids) in
            [("Outside the terrain's data", &self.outside), ("With no clear pair", &lone)]
        {
            if !ids.is_empty() {
                text.heading(format!("{title} ({}):", counted(ids.len(), "site")));
                text.list(ids);
            }
        }
    }
}
