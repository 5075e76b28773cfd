//! Imports networks and link state from other tools' formats, and exports meshes to them.

mod cnml;
mod drawing;
mod dump;
mod geojson;
mod import;
mod json;
mod kml;
mod link_state;
mod links;
mod raw;
mod sites;
#[cfg(test)]
mod tests;
mod uisp;
mod xml;

pub use drawing::{Drawing, Format};
pub use dump::Dump;
pub use import::{Imported, import};
