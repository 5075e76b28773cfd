//! Other tools' formats: networks and link state in, and meshes out.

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
