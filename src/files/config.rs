//! The settings file, and the network that it names.

mod deployment;
mod edits;
mod gear;
mod radar;
mod services;
mod site_terrain;
mod siting_area;

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use serde::Deserialize;

pub use deployment::Deployment;
pub use edits::{Edits, SiteEdit};
pub use radar::RadarSettings;
pub use services::{Tiles, Topology, Webhook};
pub use siting_area::{CoverageSettings, SitingArea};

use crate::control::{self, Mode, rollout};
use crate::devices::{routers, snmp};
use crate::files::inventory;
use crate::files::terrain::TerrainSettings;
use crate::model::radio::{Equipment, Profile};
use crate::model::units::{Metres, MmPerHour, ensure_within};
use crate::planning;
use crate::weather::outlook;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub listen: SocketAddr,
    pub database: PathBuf,
    pub mode: Mode,
    /// The longest time between two cycles.
    pub interval_s: f64,
    /// How long a report counts as news.
    pub report_lifetime_s: f64,
    /// How long a state must have been better before that counts.
    pub recover_s: f64,
    /// How long history is kept; 0 is for ever.
    pub keep_days: u16,
    /// The most reports that are kept, and the most pushes.
    pub keep_reports: u32,
    /// The maximum size of each of the stored reports, pushes and events. 0 means no limit.
    pub keep_log_mb: u32,
    pub network: NetworkSettings,
    pub radar: RadarSettings,
    pub terrain: TerrainSettings,
    pub coverage: CoverageSettings,
    pub outlook: outlook::Settings,
    pub planner: planning::Settings,
    pub rollout: rollout::Settings,
    pub security: Security,
    pub snmp: snmp::Settings,
    pub routers: routers::Settings,
    pub topology: Topology,
    pub webhooks: Vec<Webhook>,
    pub map: Tiles,
    pub profiles: BTreeMap<String, Profile>,
}

impl Default for Config {
    fn default() -> Config {
        let control = control::Settings::default();
        Config {
            listen: SocketAddr::from(([127, 0, 0, 1], 8470)),
            database: "stormvane.db".into(),
            mode: Mode::default(),
            interval_s: control.interval.as_secs_f64(),
            report_lifetime_s: control.report_lifetime.as_secs_f64(),
            recover_s: control.recover_after.as_secs_f64(),
            keep_days: 30,
            keep_reports: 1_000_000,
            keep_log_mb: 500,
            network: NetworkSettings::default(),
            radar: RadarSettings::default(),
            terrain: TerrainSettings::default(),
            coverage: CoverageSettings::default(),
            outlook: outlook::Settings::default(),
            planner: planning::Settings::default(),
            rollout: rollout::Settings::default(),
            security: Security::default(),
            snmp: snmp::Settings::default(),
            routers: routers::Settings::default(),
            topology: Topology::default(),
            webhooks: Vec::new(),
            map: Tiles::default(),
            profiles: BTreeMap::new(),
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct NetworkSettings {
    pub sites: Option<PathBuf>,
    pub links: Option<PathBuf>,
    pub demands: Option<PathBuf>,
    /// For sites and links that name none.
    pub profile: Option<String>,
    /// Takes every listed link as installed, where the links file does not say.
    pub installed: bool,
    /// The longest link that is derived, surveyed or advised.
    pub max_link_km: Option<f64>,
    pub min_spacing_m: Metres,
    /// The rain rate that is exceeded for 0.01% of the year.
    pub r001_mm_h: Option<MmPerHour>,
}

impl NetworkSettings {
    pub fn max_link(&self) -> Option<Metres> {
        self.max_link_km.map(|km| Metres(1000.0 * km))
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Security {
    /// The folder that `stormvane keys` fills.
    pub keys: Option<PathBuf>,
    /// Whether the API speaks TLS itself when there are keys.
    pub tls: bool,
}

impl Default for Security {
    fn default() -> Security {
        Security { keys: None, tls: true }
    }
}

/// A year, which keeps every sum of a time and a setting in range.
const MAX_INTERVAL_S: f64 = 365.0 * 86_400.0;

impl Config {
    pub fn read(path: &Path) -> Result<Config> {
        let text = inventory::read_text(path)?;
        let mut config = Config::parse(&text).with_context(|| path.display().to_string())?;
        let base = path.parent().unwrap_or(Path::new(""));
        let NetworkSettings { sites, links, demands, .. } = &mut config.network;
        let RadarSettings { dir, header_file, legend, world_file, .. } = &mut config.radar;
        let optional = [
            sites,
            links,
            demands,
            dir,
            header_file,
            legend,
            world_file,
            &mut config.security.keys,
            &mut config.coverage.points,
        ];
        for file in optional
            .into_iter()
            .flatten()
            .chain([&mut config.database])
            .chain(&mut config.terrain.files)
        {
            *file = base.join(&file);
        }
        config.snmp.start_paths_at(base);
        config.routers.start_paths_at(base);
        Ok(config)
    }

    fn parse(text: &str) -> Result<Config> {
        // The parser would quote the line, which may hold a key.
        let config: Config = toml::from_str(text).map_err(|error| {
            let line = error.span().map_or(1, |span| {
                1 + text.bytes().take(span.start).filter(|&byte| byte == b'\n').count()
            });
            let setting = text
                .lines()
                .nth(line - 1)
                .and_then(|line| line.split_once('='))
                .map(|(name, _)| format!(", at {}", name.trim()));
            anyhow::anyhow!(
                "line {line}{}: {}",
                setting.unwrap_or_default(),
                error.message().split(": \"").next().unwrap_or_default()
            )
        })?;
        config.validate()?;
        Ok(config)
    }

    pub fn sites_file(&self) -> Result<PathBuf> {
        (self.network.sites.clone())
            .context("no sites file is given; use --sites, or set sites under [network]")
    }

    /// The part that the controller decides by.
    fn control_settings(&self) -> control::Settings {
        let max_age_s = self.radar.max_age_s;
        control::Settings {
            mode: self.mode,
            interval: Duration::from_secs_f64(self.interval_s),
            report_lifetime: Duration::from_secs_f64(self.report_lifetime_s),
            recover_after: Duration::from_secs_f64(self.recover_s),
            max_map_age: (max_age_s > 0).then(|| Duration::from_secs(max_age_s.into())),
            expects_maps: self.radar.has_source(),
            router_check: Duration::from_secs_f64(self.routers.check_s),
            outlook: self.outlook.clone(),
            planner: self.planner.clone(),
            rollout: self.rollout,
        }
    }

    /// Where there are places to cover, the usual radio is Wi-Fi.
    pub fn equipment(&self) -> Result<Equipment> {
        let usual = if self.coverage.is_wanted() { "wifi" } else { Profile::DEFAULT_NAME };
        Equipment::new(&self.profiles, self.network.profile.as_deref().unwrap_or(usual))
    }

    pub fn validate(&self) -> Result<()> {
        let radar = &self.radar;
        ensure_within("interval_s", self.interval_s, 0.1..=MAX_INTERVAL_S)?;
        ensure_within("report_lifetime_s", self.report_lifetime_s, 0.1..=MAX_INTERVAL_S)?;
        ensure_within("recover_s", self.recover_s, 0.0..=MAX_INTERVAL_S)?;
        self.network.max_link_km.map_or(Ok(()), |value| {
            ensure_within("[network] max_link_km", value, 0.001..=1000.0)
        })?;
        ensure_within("[network] min_spacing_m", self.network.min_spacing_m.0, 0.0..=1e6)?;
        self.network
            .r001_mm_h
            .map_or(Ok(()), |rate| ensure_within("r001_mm_h", rate.0, 0.1..=300.0))?;
        radar
            .poll_s
            .map_or(Ok(()), |value| ensure_within("[radar] poll_s", value, 0.1..=MAX_INTERVAL_S))?;
        ensure_within("[radar] timeout_s", radar.timeout_s, 0.1..=3600.0)?;
        ensure_within("[radar] margin_km", radar.margin_km, 0.0..=1000.0)?;
        services::validate(&self.topology, &self.webhooks)?;
        radar.validate().context("[radar]")?;
        self.terrain.validate().context("[terrain]")?;
        self.snmp.validate().context("[snmp]")?;
        self.routers.validate().context("[routers]")?;
        self.coverage.validate().context("[coverage]")?;
        self.outlook.validate().context("[outlook]")?;
        self.rollout.validate().context("[rollout]")?;
        self.planner.validate().context("[planner]")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn refusal(text: &str) -> String {
        format!("{:#}", Config::parse(text).unwrap_err())
    }

    #[test]
    fn a_misspelt_or_absurd_setting_is_refused_by_name() {
        assert!(refusal("intervall_s = 5").contains("intervall_s"));
        assert!(refusal("[radar]\nmax_age = 5").contains("max_age_s"));
        assert!(refusal("interval_s = 0").contains("interval_s is 0"));
        assert!(refusal("[planner]\neffort = nan").contains("effort is NaN"));
        assert!(refusal("mode = \"automatic\"").contains("observe"));
    }

    #[test]
    fn a_secret_in_place_of_its_source_is_refused_and_not_repeated() {
        for text in [
            "[snmp.logins.default]\ncommunity = 's3cret'",
            "[routers]\nrouteros_password = 's3cret'",
        ] {
            let message = refusal(text);
            assert!(message.contains("file =") && !message.contains("s3cret"), "{message}");
        }
    }

    #[test]
    fn the_example_shows_the_defaults() {
        let example = include_str!("../../config/stormvane.toml");
        let mut config = Config::parse(example).unwrap();
        assert!(config.network.sites.is_some());
        config.network = NetworkSettings::default();
        config.radar.dir = None;
        assert_eq!(config, Config::default());

        let uncommented = example.lines().map(|line| line.strip_prefix("#  ").unwrap_or(line));
        assert!(
            Config::parse(&uncommented.collect::<Vec<_>>().join("\n")).unwrap().profiles.len() == 1
        );
    }
}
