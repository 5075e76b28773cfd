//! Collects the maps of files and archives. An issue is one observed map (the analysis), together
//! with any forecasts that were published with it.

use std::collections::BTreeMap;

use anyhow::{Result, bail, ensure};
use jiff::Timestamp;

use super::format::{self, Format};
use super::raster::Source;
use super::{Options, RainMap};
use crate::gis::{catching_panics, container};

/// Every map is held in memory, and no service's radar forecast has more steps than this.
const MAX_FORECASTS: usize = 48;

pub struct Series {
    max_issues: usize,
    /// The maps of each issue in order of time, by the time at which they were issued.
    issues: BTreeMap<Timestamp, Vec<RainMap>>,
}

impl Series {
    /// The series keeps the latest `max_issues` issues, and does not decode the cells of older
    /// ones.
    pub fn new(max_issues: usize) -> Series {
        Series { max_issues, issues: BTreeMap::new() }
    }

    fn wants(&self, issued: Timestamp) -> bool {
        self.issues.len() < self.max_issues
            || self.issues.keys().next().is_some_and(|&it| issued >= it)
    }

    fn insert(&mut self, issued: Timestamp, map: RainMap) {
        let maps = self.issues.entry(issued).or_default();
        if let Err(at) = maps.binary_search_by_key(&map.time, |known| known.time) {
            maps.insert(at, map);
            maps.truncate(1 + MAX_FORECASTS);
        }
        if self.issues.len() > self.max_issues {
            self.issues.pop_first();
        }
    }

    /// Adds all the maps of a file. If it returns an error, it has added none.
    pub fn read(&mut self, bytes: &[u8], options: &Options) -> Result<()> {
        options.z_r.validate()?;
        for (issued, maps) in catching_panics(|| self.read_new_maps(bytes, options))?.issues {
            maps.into_iter().for_each(|map| self.insert(issued, map));
        }
        Ok(())
    }

    pub(super) fn read_new_maps(&self, bytes: &[u8], options: &Options) -> Result<Series> {
        let (mut new_maps, mut has_map, mut skipped) = (Series::new(self.max_issues), false, None);
        container::for_each_file(bytes, &mut |bytes, member| {
            let raster = match Format::of(bytes) {
                // Notes and previews may share an archive with the maps.
                Format::Unsupported(what) => {
                    skipped.get_or_insert(what);
                    return Ok(());
                }
                Format::Picture if !member.is_empty() && options.hints.legend.is_none() => {
                    return Ok(());
                }
                // A damaged member may have been the observed map. Skipping it would let a forecast
                // take its place.
                Format::Unknown(what) => bail!(format::refusal(what)),
                readable => {
                    readable.open(Source { bytes, member, hints: &options.hints }, &options.z_r)?
                }
            };
            has_map = true;
            if self.wants(raster.issued) && new_maps.wants(raster.issued) {
                new_maps.insert(raster.issued, raster.into_map(options)?);
            }
            Ok(())
        })?;
        ensure!(has_map, format::refusal(skipped.unwrap_or("an archive with no map")));
        Ok(new_maps)
    }

    /// Returns one map for each time, oldest first.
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
