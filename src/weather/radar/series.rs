//! Gathers the maps of files and archives, each forecast with the analysis that it was issued with.

use std::collections::BTreeMap;

use anyhow::{Result, bail, ensure};
use jiff::Timestamp;

use super::format::{self, Format};
use super::raster::Source;
use super::{Options, RainMap, container};

/// No service forecasts further by radar alone, and each map is held in memory.
const MAX_FORECASTS: usize = 48;

pub struct Series {
    most: usize,
    /// By the time of issue, each in order of time.
    issues: BTreeMap<Timestamp, Vec<RainMap>>,
}

impl Series {
    /// It keeps the latest `most` issues, and reads no cell of an older one.
    pub fn new(most: usize) -> Series {
        Series { most, issues: BTreeMap::new() }
    }

    fn wants(&self, issued: Timestamp) -> bool {
        self.issues.len() < self.most || self.issues.keys().next().is_some_and(|&it| issued >= it)
    }

    fn insert(&mut self, issued: Timestamp, map: RainMap) {
        let maps = self.issues.entry(issued).or_default();
        if let Err(at) = maps.binary_search_by_key(&map.time, |known| known.time) {
            maps.insert(at, map);
            maps.truncate(1 + MAX_FORECASTS);
        }
        if self.issues.len() > self.most {
            self.issues.pop_first();
        }
    }

    /// Takes in all of a file, or with an error none of it.
    pub fn read(&mut self, bytes: &[u8], options: &Options) -> Result<()> {
        options.z_r.validate()?;
        for (issued, maps) in super::guarded(|| self.read_new_maps(bytes, options))?.issues {
            maps.into_iter().for_each(|map| self.insert(issued, map));
        }
        Ok(())
    }

    pub(super) fn read_new_maps(&self, bytes: &[u8], options: &Options) -> Result<Series> {
        let (mut news, mut has_map, mut passed_over) = (Series::new(self.most), false, None);
        container::for_each_file(bytes, &mut |bytes, member| {
            let raster = match Format::of(bytes) {
                // Notes and previews may share an archive with the maps.
                Format::Other(what) => {
                    passed_over.get_or_insert(what);
                    return Ok(());
                }
                Format::Picture if !member.is_empty() && options.hints.legend.is_none() => {
                    return Ok(());
                }
                // This may have been the analysis, and a forecast must not take its place.
                Format::Unknown(what) => bail!(format::refusal(what)),
                readable => {
                    readable.open(Source { bytes, member, hints: &options.hints }, &options.z_r)?
                }
            };
            has_map = true;
            if self.wants(raster.issued) && news.wants(raster.issued) {
                news.insert(raster.issued, raster.into_map(options)?);
            }
            Ok(())
        })?;
        ensure!(has_map, format::refusal(passed_over.unwrap_or("an archive with no map")));
        Ok(news)
    }

    /// One map for each time, oldest first.
    pub fn into_maps(self) -> Vec<RainMap> {
        let with_its_forecast = |mut forecast: Vec<RainMap>| {
            let analysis = forecast.remove(0);
            forecast.retain(|map| map.grid == analysis.grid);
            RainMap { forecast, ..analysis }
        };
        let mut maps: Vec<RainMap> = self.issues.into_values().map(with_its_forecast).collect();
        maps.sort_by_key(|map| map.time);
        maps.dedup_by_key(|map| map.time);
        maps
    }
}
