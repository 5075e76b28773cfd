//! The `[radar]` settings.

use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use jiff::Timestamp;
use serde::Deserialize;
use url::Url;

use crate::files::inventory;
use crate::weather::radar::{Hints, Options, ZR};

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct RadarSettings {
    pub dir: Option<PathBuf>,
    /// May hold times, as `strftime` patterns in braces.
    pub url: Option<String>,
    /// Between two requests to `url`.
    pub poll_s: Option<f64>,
    /// The longest that one request may take.
    pub timeout_s: f64,
    /// Between the times that `url` has maps for.
    pub step_min: u16,
    /// The name of a header that carries a key, and the file that holds its value.
    pub header: Option<String>,
    pub header_file: Option<PathBuf>,
    /// If `url` answers with JSON, the field that holds the address of the map.
    pub follow: Option<String>,
    /// 0: maps never go stale.
    pub max_age_s: u32,
    /// How much of each map around the network is kept.
    pub margin_km: f64,
    pub z_r: ZR,
    // For files that do not say it themselves; see `Hints`.
    pub projection: Option<String>,
    pub unit: Option<String>,
    pub period_min: Option<f64>,
    pub scale: Option<f64>,
    pub offset: Option<f64>,
    #[serde(alias = "nodata")]
    pub no_data: Option<f64>,
    pub variable: Option<String>,
    pub legend: Option<PathBuf>,
    pub world_file: Option<PathBuf>,
    pub bounds: Option<[f64; 4]>,
    pub time_pattern: Option<String>,
}

impl Default for RadarSettings {
    fn default() -> RadarSettings {
        RadarSettings {
            dir: None,
            url: None,
            poll_s: None,
            timeout_s: 60.0,
            step_min: 5,
            header: None,
            header_file: None,
            follow: None,
            max_age_s: 1800,
            margin_km: 100.0,
            z_r: ZR::default(),
            projection: None,
            unit: None,
            period_min: None,
            scale: None,
            offset: None,
            no_data: None,
            variable: None,
            legend: None,
            world_file: None,
            bounds: None,
            time_pattern: None,
        }
    }
}

impl RadarSettings {
    pub(super) fn validate(&self) -> Result<()> {
        ensure!(self.step_min > 0, "step_min must be at least 1");
        ensure!(
            self.header.is_some() == self.header_file.is_some(),
            "header and header_file go together"
        );
        self.url_at(Timestamp::UNIX_EPOCH)?;
        self.z_r.validate()
    }

    pub fn has_source(&self) -> bool {
        self.dir.is_some() || self.url.is_some()
    }

    /// No message quotes the URL, which may hold a key.
    pub fn url_at(&self, time: Timestamp) -> Result<Option<Url>> {
        let Some(pattern) = &self.url else { return Ok(None) };
        let mut parts = pattern.split('{');
        let mut text = parts.next().unwrap_or_default().to_owned();
        for part in parts {
            let Some((format, rest)) = part.split_once('}') else {
                bail!("url has a {{ that is not closed")
            };
            text += &jiff::fmt::strtime::format(format, time)
                .context("url has a time pattern that cannot be used")?;
            text += rest;
        }
        let url = Url::parse(&text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        url.map(Some).context("url must be an address that starts with http:// or https://")
    }

    /// How to read a whole map.
    pub fn options(&self) -> Result<Options> {
        let hints = Hints {
            projection: self.projection.clone(),
            unit: self.unit.clone(),
            period_min: self.period_min,
            scale: self.scale,
            offset: self.offset,
            no_data: self.no_data,
            variable: self.variable.clone(),
            legend: self.legend.as_deref().map(inventory::read_legend).transpose()?,
            world: self.world_file.as_deref().map(inventory::read_text).transpose()?,
            bounds: self.bounds,
            time_pattern: self.time_pattern.clone(),
            ..Hints::default()
        };
        Ok(Options { z_r: self.z_r.clone(), hints, area: None })
    }
}
