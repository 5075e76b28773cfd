//! `stormvane radar`.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Args;
use jiff::{SignedDuration, Timestamp};
use serde::Serialize;

use super::text::{ALL_ROWS, Text};
use super::{Output, inputs, print};
use crate::files::config::RadarSettings;
use crate::files::inventory;
use crate::model::geo::LatLon;
use crate::model::units::{Metres, MmPerHour, ensure_within, round};
use crate::weather::radar::{MAPS_USED, Nowcast, RainMap};

const WET_MM_H: f32 = 0.1;

#[derive(Args)]
pub struct Radar {
    /// Radar maps, or a folder of them; the latest is read
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Forecast this far beyond the latest map, from the motion in the last few
    #[arg(long, value_name = "N")]
    lead_min: Option<f64>,
    /// A position to read the rain at; may be given many times
    #[arg(long, value_name = "LAT,LON", allow_hyphen_values = true)]
    at: Vec<String>,
    /// Further positions, as a CSV of lat,lon
    #[arg(long, value_name = "FILE")]
    points: Option<PathBuf>,
    /// Settings, for how to read the maps
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    #[command(flatten)]
    format: FormatFlags,
}

#[derive(Args)]
#[command(next_help_heading = "For files that do not say it themselves")]
struct FormatFlags {
    /// A PROJ string, or a code such as EPSG:4326
    #[arg(long, value_name = "PROJ")]
    projection: Option<String>,
    /// The unit of the values, such as mm/h, "0.1 mm" or dBZ
    #[arg(long)]
    unit: Option<String>,
    /// The number of minutes over which a depth of rain fell
    #[arg(long, value_name = "N")]
    period_min: Option<f64>,
    /// What each stored value is multiplied by
    #[arg(long, value_name = "N")]
    scale: Option<f64>,
    /// What is then added to it, in mm, mm/h or dBZ
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    offset: Option<f64>,
    /// A stored value that means no data
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    no_data: Option<f64>,
    /// The NetCDF variable or the GeoTIFF band that holds the rain
    #[arg(long, value_name = "NAME")]
    variable: Option<String>,
    /// A picture's legend [default: legend.json beside it]
    #[arg(long, value_name = "FILE")]
    legend: Option<PathBuf>,
    /// A picture's edges [default: the world file beside it]
    #[arg(long, value_name = "W,S,E,N", value_delimiter = ',', allow_hyphen_values = true)]
    bounds: Option<Vec<f64>>,
    /// The form of the time in a file's name, such as %y%j%H%M
    #[arg(long, value_name = "PATTERN")]
    time_pattern: Option<String>,
}

impl FormatFlags {
    fn override_settings(self, settings: RadarSettings) -> Result<RadarSettings> {
        let bounds = self
            .bounds
            .map(|bounds| bounds.try_into().ok().context("--bounds takes four numbers"))
            .transpose()?;
        Ok(RadarSettings {
            projection: self.projection.or(settings.projection),
            unit: self.unit.or(settings.unit),
            period_min: self.period_min.or(settings.period_min),
            scale: self.scale.or(settings.scale),
            offset: self.offset.or(settings.offset),
            no_data: self.no_data.or(settings.no_data),
            variable: self.variable.or(settings.variable),
            legend: self.legend.or(settings.legend),
            bounds: bounds.or(settings.bounds),
            time_pattern: self.time_pattern.or(settings.time_pattern),
            ..settings
        })
    }
}

/// Returns the rain `lead_min` minutes after the latest map.
fn forecast(mut maps: Vec<RainMap>, lead_min: f64) -> Result<RainMap> {
    ensure_within("--lead-min", lead_min, 0.0..=360.0)?;
    if lead_min > 0.0 {
        if let Some(nowcast) = Nowcast::new(&maps)? {
            return nowcast.map_at(60.0 * lead_min);
        }
        eprintln!(
            "warning: motion takes two maps on one grid, at most an hour apart; \
             the rain is taken to stay where it is"
        );
    }
    let latest = maps.pop().context("no radar map is given")?;
    Ok(RainMap {
        time: latest.time.checked_add(SignedDuration::from_secs_f64(60.0 * lead_min))?,
        ..latest
    })
}

#[derive(Serialize)]
struct RadarOutput {
    time: Timestamp,
    rows: usize,
    cols: usize,
    projection: String,
    cell_m: [Metres; 2],
    accumulation_s: Option<u32>,
    no_data_cells: usize,
    /// The number of cells with more rain than [`WET_MM_H`].
    wet_cells: usize,
    max_mm_h: f32,
    probes: Vec<Probe>,
}

#[derive(Serialize)]
struct Probe {
    #[serde(flatten)]
    at: LatLon,
    rain_mm_h: Option<MmPerHour>,
}

impl Radar {
    pub fn run(self, json: bool) -> Result<()> {
        let config = inputs::read_config(self.config.as_deref())?;
        let points = self.probe_points()?;
        let options = self.format.override_settings(config.radar)?.options()?;
        let maps_needed = if self.lead_min.is_some() { MAPS_USED } else { 1 };
        let maps = inputs::read_maps(&self.files, &options, maps_needed)?;
        let map = forecast(maps, self.lead_min.unwrap_or(0.0))?;
        print(&RadarOutput::of(map, &points)?, json)
    }

    fn probe_points(&self) -> Result<Vec<LatLon>> {
        let typed = self.at.iter().map(|text| inventory::parse_point(text).context("--at"));
        let mut points = typed.collect::<Result<Vec<_>>>()?;
        if let Some(path) = &self.points {
            points.extend(inventory::read_points(path)?);
        }
        Ok(points)
    }
}

impl RadarOutput {
    fn of(map: RainMap, points: &[LatLon]) -> Result<RadarOutput> {
        let probes = (points.iter().zip(map.probe(points)?))
            .map(|(&at, rate)| Probe { at, rain_mm_h: rate.map(to_seven_digits) })
            .collect();
        Ok(RadarOutput {
            time: map.time,
            rows: map.grid.rows,
            cols: map.grid.cols,
            cell_m: map.grid.cell_size()?.map(|size| Metres(round(size.0, 1))),
            accumulation_s: map.accumulation_s,
            no_data_cells: map.rates.iter().filter(|rate| rate.is_nan()).count(),
            wet_cells: map.rates.iter().filter(|&&rate| rate > WET_MM_H).count(),
            max_mm_h: map.rates.iter().copied().fold(0.0, f32::max),
            probes,
            projection: map.grid.proj,
        })
    }
}

/// Maps hold single-precision numbers, so any digit after the seventh is noise.
fn to_seven_digits(rate: MmPerHour) -> MmPerHour {
    let digits_before_point = rate.0.max(1e-9).log10().ceil() as i32;
    MmPerHour(round(rate.0, 7 - digits_before_point))
}

impl Output for RadarOutput {
    fn text(&self) -> String {
        let mut text = Text::new(true);
        let percent = |cells: usize| 100.0 * cells as f64 / (self.rows * self.cols) as f64;
        let period = self.accumulation_s.map_or(String::new(), |seconds| {
            format!(", the mean of {} min", f64::from(seconds) / 60.0)
        });
        text.line(format!("Rain at {}{period}", self.time));
        text.line(format!(
            "{} rows and {} columns of {:.0} × {:.0}",
            self.rows, self.cols, self.cell_m[0], self.cell_m[1]
        ));
        text.line(format!("Projection: {}", self.projection));
        text.line(format!(
            "{:.1}% wet, {:.1}% without data, at most {:.1} mm/h",
            percent(self.wet_cells),
            percent(self.no_data_cells),
            self.max_mm_h
        ));
        let rows = self.probes.iter().map(|probe| {
            let rain = probe.rain_mm_h.map_or("no data".into(), |rate| format!("{rate:.2}"));
            vec![probe.at.lat.to_string(), probe.at.lon.to_string(), rain]
        });
        if !self.probes.is_empty() {
            text.line("");
            text.table(&[">lat", ">lon", ">rain"], &rows.collect::<Vec<_>>(), ALL_ROWS);
        }
        text.finish()
    }
}
