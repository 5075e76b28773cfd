//! Imports networks and link state from other tools' formats, and exports meshes to them.

mod drawing;
mod dump;
mod import;
mod json;
mod kml;
#[cfg(test)]
mod tests;

pub use drawing::{Drawing, Format};
pub use dump::Dump;
pub use import::{Imported, import};
