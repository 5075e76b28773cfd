//! The arguments that name a network, its settings and radar files.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::Args;

use crate::files::config::{Config, Deployment};
use crate::files::inventory;
use crate::weather::radar::{self, RainMap, Series};

#[derive(Args)]
#[command(next_help_heading = "Network")]
pub struct Net {
    /// The sites, as CSV
    #[arg(long, value_name = "FILE")]
    sites: Option<PathBuf>,
    /// The pairs with line of sight [default: every pair that the radio can bridge]
    #[arg(long, value_name = "FILE")]
    links: Option<PathBuf>,
    /// Take every listed link as installed, where the links file does not say
    #[arg(long)]
    installed: bool,
    /// Demands between pairs of sites
    #[arg(long, value_name = "FILE")]
    demands: Option<PathBuf>,
    /// The radio of sites that name none: e-band, 60ghz, wifi, or one from the settings
    #[arg(long, value_name = "NAME")]
    profile: Option<String>,
    /// SRTM .hgt or GeoTIFF files, or folders of them, for line of sight and true altitudes
    #[arg(long, value_name = "FILE", num_args = 1..)]
    terrain: Vec<PathBuf>,
    /// The settings, which may name the files too
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

pub fn read_config(path: Option<&Path>) -> Result<Config> {
    Ok(path.map(Config::read).transpose()?.unwrap_or_default())
}

/// Loads the network, and tells the user what looks wrong in it.
pub fn load(config: Config) -> Result<Deployment> {
    let deployment = Deployment::load(config)?;
    deployment.warnings.iter().for_each(|warning| eprintln!("warning: {warning}"));
    Ok(deployment)
}

impl Net {
    /// The settings, with what the flags say in place of what the file says.
    pub fn config(self) -> Result<Config> {
        let mut config = read_config(self.config.as_deref())?;
        let named = &mut config.network;
        named.sites = self.sites.or(named.sites.take());
        named.links = self.links.or(named.links.take());
        named.installed |= self.installed;
        named.demands = self.demands.or(named.demands.take());
        named.profile = self.profile.or(named.profile.take());
        if !self.terrain.is_empty() {
            config.terrain.files = self.terrain;
        }
        Ok(config)
    }
}

/// The latest `most` maps in the given files and folders, oldest first and one for each time.
pub fn read_maps(paths: &[PathBuf], options: &radar::Options, most: usize) -> Result<Vec<RainMap>> {
    let (mut series, mut modified) = (Series::new(most), BTreeSet::new());
    let mut read = |path: &Path| {
        let mut options = options.clone();
        let done = inventory::read_radar_file(path, &mut options.hints)
            .and_then(|bytes| series.read(&bytes, &options));
        modified.extend(options.hints.made);
        done.with_context(|| path.display().to_string())
    };
    for path in paths {
        if !path.is_dir() {
            read(path)?;
            continue;
        }
        // Names mostly sort by time, so that from the last one back few maps are read whole.
        let mut is_of_use = false;
        for file in inventory::radar_files(path)?.iter().rev() {
            match read(file) {
                Ok(()) => is_of_use = true,
                Err(error) => eprintln!("warning: left out {error:#}"),
            }
        }
        ensure!(is_of_use, "{} holds no radar map that can be used", path.display());
    }
    series.warnings.iter().for_each(|warning| eprintln!("warning: {warning}"));
    let maps = series.into_maps();
    // A service's own times are whole minutes, as good as always.
    if let Some(map) =
        maps.iter().find(|map| modified.contains(&map.time) && map.time.as_second() % 60 != 0)
    {
        eprintln!(
            "warning: a map has no time in it or in its name, and is taken to be from {}, when its file was written; see time_pattern",
            map.time
        );
    }
    Ok(maps)
}
