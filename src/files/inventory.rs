//! Reads the operator's network files, however a spreadsheet or a person saved them.
//!
//! A value that could mean two things is an error, whose message names the line, the value and the
//! fix.

mod angle;
mod cell;
mod columns;
mod formula;
mod header;
mod link_table;
mod links;
mod number;
mod points;
mod radar_files;
mod records;
mod sites;
mod surveyed;
mod table;
#[cfg(test)]
mod tests;
mod text;
mod workbook;
mod write;

use std::path::{Path, PathBuf};

use anyhow::Result;

use crate::model::geo::{LatLon, Position};
use crate::model::network::Network;
use columns::LINKS;
use table::Table;
use text::Document;

pub use link_table::{LinkRow, read_link_table};
pub use points::parse_point;
pub use radar_files::{MAX_RADAR_BYTES, radar_files, read_legend, read_radar_file};
pub use sites::take_plan_as_built;
pub use surveyed::SurveyedLinks;
pub use write::write;

#[derive(Clone, Debug)]
pub struct Files {
    pub sites: PathBuf,
    pub links: Option<PathBuf>,
    pub demands: Option<PathBuf>,
}

#[derive(Debug)]
pub struct Inventory {
    /// Without a links file, this network has no links.
    pub network: Network,
    /// These say what was ignored or assumed.
    pub warnings: Vec<String>,
}

pub fn read(files: &Files) -> Result<Inventory> {
    let sites = Document::sheet(&files.sites, "site")?;
    let links = files.links.as_deref().map(|path| Document::sheet(path, "link")).transpose()?;
    let demands =
        files.demands.as_deref().map(|path| Document::sheet(path, "demand")).transpose()?;
    assemble(&sites, links.as_ref(), demands.as_ref())
}

/// Counts the rows of a links file, including those that repeat a link.
pub fn count_links(path: &Path) -> Result<usize> {
    let file = Document::sheet(path, "link")?;
    Ok(Table::open(&file, &LINKS, &mut Vec::new())?.map(|_| Ok(()))?.len())
}

/// Reads a CSV file of `lat,lon`, with or without a header, and keeps its order.
pub fn read_points(path: &Path) -> Result<Vec<LatLon>> {
    points::read(&Document::open(path)?)
}

/// Reads a CSV file of `lat,lon` or `x_m,y_m`.
pub fn read_locations(path: &Path) -> Result<Vec<Position>> {
    points::read_locations(&Document::open(path)?)
}

/// Reads a file in UTF-8, UTF-16 or Windows-1252, and turns every line ending into `\n`.
pub fn read_text(path: &Path) -> Result<String> {
    Ok(Document::open(path)?.text)
}

/// The text of the `.aux.xml` file in which GDAL may keep a raster's no-data value and scale.
pub fn read_gdal_sidecar(raster: &Path) -> Result<Option<String>> {
    let path = raster.with_added_extension("aux.xml");
    path.is_file().then(|| read_text(&path)).transpose()
}

fn assemble(
    sites: &Document,
    links: Option<&Document>,
    demands: Option<&Document>,
) -> Result<Inventory> {
    let documents = [Some(sites), links, demands].into_iter().flatten();
    let mut warnings: Vec<String> = documents.filter_map(|file| file.warning.clone()).collect();
    let mut network = Network::new(sites::read(sites, &mut warnings)?)?;
    if let Some(file) = links {
        let links = links::read(file, &network, &mut warnings)?;
        network = network.with_links(links)?;
    }
    if let Some(file) = demands {
        let demands = links::read_demands(file, &network, &mut warnings)?;
        network = network.with_demands(demands);
    }
    Ok(Inventory { network, warnings })
}
