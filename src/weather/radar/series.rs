//! Collects the maps of files and archives. An issue is one observed map (the analysis), together
//! with any forecasts that were published with it.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, Error, Result, anyhow, bail, ensure};
use jiff::Timestamp;

use super::format::{self, Format};
use super::raster::{NotRain, Raster, Source};
use super::{Grid, Options, RainMap, geotiff};
use crate::gis::{catching_panics, container};

/// Every map is held in memory, and no service's radar forecast has more steps than this.
const MAX_FORECASTS: usize = 48;

/// The most cells that are kept from one file, which take a gigabyte.
const MAX_CELLS_KEPT: usize = 256_000_000;

/// An archive's member with such an ending is no damaged map, whatever it holds.
const NOTES: [&str; 5] = [".txt", ".md", ".log", ".xml", ".json"];

const FIRST_OF_SEVERAL: &str =
    "the archive holds several maps for one time, of which the first is read";

pub type Warnings = BTreeSet<&'static str>;

pub struct Series {
    max_issues: usize,
    /// The maps of each issue in order of time, by the time at which they were issued.
    issues: BTreeMap<Timestamp, Vec<RainMap>>,
    /// In all of those maps together.
    cells: usize,
    pub warnings: Warnings,
}

impl Series {
    /// The series keeps the latest `max_issues` issues, and does not decode the cells of older
    /// ones.
    pub fn new(max_issues: usize) -> Series {
        Series { max_issues, issues: BTreeMap::new(), cells: 0, warnings: Warnings::new() }
    }

    /// Reads a file's latest map, with any forecasts that were issued with it.
    pub fn latest_in(bytes: &[u8], options: &Options) -> Result<(RainMap, Warnings)> {
        let mut series = Series::new(1);
        series.read(bytes, options)?;
        let warnings = std::mem::take(&mut series.warnings);
        Ok((series.into_maps().pop().context("the file holds no map")?, warnings))
    }

    fn wants(&self, issued: Timestamp) -> bool {
        self.issues.len() < self.max_issues
            || self.issues.keys().next().is_some_and(|&it| issued >= it)
    }

    fn insert(&mut self, issued: Timestamp, map: RainMap) {
        let maps = self.issues.entry(issued).or_default();
        if let Err(at) = maps.binary_search_by_key(&map.time, |known| known.time) {
            self.cells += map.rates.len();
            maps.insert(at, map);
        }
        let mut dropped = maps.split_off(maps.len().min(1 + MAX_FORECASTS));
        if self.issues.len() > self.max_issues {
            dropped.extend(self.issues.pop_first().into_iter().flat_map(|(_, maps)| maps));
        }
        self.cells -= dropped.iter().map(|map| map.rates.len()).sum::<usize>();
    }

    /// Adds all the maps of a file. If it returns an error, it has added none.
    pub fn read(&mut self, bytes: &[u8], options: &Options) -> Result<()> {
        options.z_r.validate()?;
        let new = catching_panics(|| self.read_new_maps(bytes, options))?;
        self.warnings.extend(new.warnings);
        for (issued, maps) in new.issues {
            maps.into_iter().for_each(|map| self.insert(issued, map));
        }
        Ok(())
    }

    pub(super) fn read_new_maps(&self, bytes: &[u8], options: &Options) -> Result<Series> {
        let mut file = FileReader {
            known: self,
            options,
            new: Series::new(self.max_issues),
            grids: BTreeMap::new(),
            passed_over: None,
            failure: None,
        };
        container::for_each_file(bytes, &mut |bytes, member| file.read_member(bytes, member))?;
        file.finish()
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

/// Collects the maps of one file or archive.
struct FileReader<'a> {
    known: &'a Series,
    options: &'a Options,
    new: Series,
    /// The grid and the member of each map so far, by when it was issued and its own time.
    grids: BTreeMap<[Timestamp; 2], (Grid, String)>,
    /// Why the first member that is no rain map was passed over.
    passed_over: Option<Error>,
    /// Why a map could not be read. It waits for the end, because a file of tiles, of which one
    /// misses the network, is better refused for being tiles.
    failure: Option<Error>,
}

impl FileReader<'_> {
    fn read_member(&mut self, bytes: &[u8], member: &str) -> Result<()> {
        let Options { hints, z_r, .. } = self.options;
        let name = member.rsplit('/').next().unwrap_or_default().to_lowercase();
        let is_a_note = name.starts_with('.') || NOTES.iter().any(|ending| name.ends_with(ending));
        let rasters = match Format::of(bytes) {
            // Notes and previews may share an archive with the maps.
            Format::Unsupported(what) => Err(NotRain(format::refusal(what)).into()),
            Format::Picture if !member.is_empty() && hints.legend.is_none() => {
                Err(NotRain("the archive holds a picture, which needs a legend; set legend".into())
                    .into())
            }
            Format::Unknown(_) if is_a_note => return Ok(()),
            // These formats need not say what they hold, so only the name can.
            Format::Tiff | Format::EsriAscii if geotiff::names_quality(&name) => {
                Err(NotRain(format!(
                    "{member:?} is named as a map of quality, not of rain; unpack it if it is rain"
                ))
                .into())
            }
            // A damaged member may have been the observed map. Skipping it would let a forecast
            // take its place.
            Format::Unknown(what) => bail!(format::refusal(what)),
            readable => readable.open(Source { bytes, member, hints }, z_r),
        };
        match rasters {
            Err(error) if error.is::<NotRain>() => {
                self.passed_over.get_or_insert(error);
                Ok(())
            }
            rasters => rasters?.into_iter().try_for_each(|raster| self.add(raster, member)),
        }
    }

    fn add(&mut self, raster: Raster, member: &str) -> Result<()> {
        let Raster { issued, time, warning, .. } = raster;
        if let Some((first, first_member)) = self.grids.get(&[issued, time]) {
            ensure!(
                first.shows_the_same_area_as(&raster.grid),
                "the file holds the map of {time} in several tiles, which are not joined; \
                 use a product with one grid, or join them with gdal_merge.py"
            );
            self.new.warnings.extend((first_member != member).then_some(FIRST_OF_SEVERAL));
            return Ok(());
        }
        self.grids.insert([issued, time], (raster.grid.clone(), member.into()));
        if self.failure.is_some() || !self.known.wants(issued) || !self.new.wants(issued) {
            return Ok(());
        }
        match raster.into_map(self.options) {
            Ok(map) => self.new.insert(issued, map),
            Err(error) if member.is_empty() => self.failure = Some(error),
            Err(error) => self.failure = Some(error.context(format!("archive member {member:?}"))),
        }
        self.new.warnings.extend(warning);
        ensure!(
            self.new.cells <= MAX_CELLS_KEPT,
            "the file's maps have over {} million cells; split it into shorter periods, or lower margin_km",
            MAX_CELLS_KEPT / 1_000_000
        );
        Ok(())
    }

    fn finish(self) -> Result<Series> {
        match (self.failure, self.grids.is_empty()) {
            (Some(error), _) => Err(error),
            (None, true) => {
                Err(self.passed_over.unwrap_or(anyhow!(format::refusal("an archive with no map"))))
            }
            (None, false) => Ok(self.new),
        }
    }
}
