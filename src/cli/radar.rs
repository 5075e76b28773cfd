//! `stormvane radar`.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Args;
use jiff::Timestamp;
use serde::Serialize;

use super::text::Text;
use super::{Output, inputs, print};
use crate::geo::LatLon;
use crate::units::{Metres, MmPerHour, round};
use crate::{inventory, radar};

#[derive(Args)]
pub struct Radar {
    /// Radar maps, or a folder of them; the latest is read
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// A position to read the rain at; may be given many times
    #[arg(long, value_name = "LAT,LON", allow_hyphen_values = true)]
    at: Vec<String>,
    /// Further positions, as a CSV of lat,lon
    #[arg(long, value_name = "FILE")]
    points: Option<PathBuf>,
    /// Settings, for how to read the maps
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

#[derive(Serialize)]
struct Described {
    time: Timestamp,
    rows: usize,
    cols: usize,
    projection: String,
    cell_m: [Metres; 2],
    accumulation_s: Option<u32>,
    no_data_cells: usize,
    /// Above 0.1 mm/h.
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
        let mut points = self
            .at
            .iter()
            .map(|text| inventory::parse_point(text).context("--at"))
            .collect::<Result<Vec<_>>>()?;
        points.extend(
            self.points.as_deref().map(inventory::read_points).transpose()?.unwrap_or_default(),
        );
        let options = radar::Options { z_r: config.radar.z_r, area: None };
        let map =
            inputs::read_maps(&self.files, &options)?.pop().context("no radar map is given")?;
        // Maps hold single precision, whose further digits are noise.
        let rates = map.probe(&points)?.into_iter().map(|rate| {
            rate.map(|rate| MmPerHour(round(rate.0, 7 - rate.0.max(1e-9).log10().ceil() as i32)))
        });
        let described = Described {
            time: map.time,
            rows: map.grid.rows,
            cols: map.grid.cols,
            cell_m: map.grid.cell_size()?.map(|size| Metres(round(size.0, 1))),
            accumulation_s: map.accumulation_s,
            no_data_cells: map.rates.iter().filter(|rate| rate.is_nan()).count(),
            wet_cells: map.rates.iter().filter(|&&rate| rate > 0.1).count(),
            max_mm_h: map.rates.iter().copied().fold(0.0, f32::max),
            probes: points
                .iter()
                .zip(rates)
                .map(|(&at, rain_mm_h)| Probe { at, rain_mm_h })
                .collect(),
            projection: map.grid.proj,
        };
        print(&described, json)
    }
}

impl Output for Described {
    fn text(&self) -> String {
        let mut text = Text::new(true);
        let share = |cells: usize| 100.0 * cells as f64 / (self.rows * self.cols) as f64;
        let span = self.accumulation_s.map_or(String::new(), |seconds| {
            format!(", the mean of {} min", f64::from(seconds) / 60.0)
        });
        text.line(format!("Rain at {}{span}", self.time));
        text.line(format!(
            "{} rows and {} columns of {:.0} × {:.0}",
            self.rows, self.cols, self.cell_m[0], self.cell_m[1]
        ));
        text.line(format!("Projection: {}", self.projection));
        text.line(format!(
            "{:.1}% wet, {:.1}% without data, at most {:.1} mm/h",
            share(self.wet_cells),
            share(self.no_data_cells),
            self.max_mm_h
        ));
        let rows = self.probes.iter().map(|probe| {
            let rain = probe.rain_mm_h.map_or("no data".into(), |rate| format!("{rate:.2}"));
            vec![probe.at.lat.to_string(), probe.at.lon.to_string(), rain]
        });
        if !self.probes.is_empty() {
            text.line("");
            text.table(&[">lat", ">lon", ">rain"], &rows.collect::<Vec<_>>(), 0);
        }
        text.finish()
    }
}
