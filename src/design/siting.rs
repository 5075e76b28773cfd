//! Where to build: the fewest stations that restore redundancy, and the links that protect the most.

mod advice;
mod calibration;
mod consolidation;
mod coverage;
mod evaluator;
mod free;
mod instructions;
mod lattice;
mod listed;
mod pattern;
mod picture;
mod propagation;
mod radios;
mod rain;
mod ranking;
mod shadowing;
mod study;
#[cfg(test)]
mod tests;
mod unlisted;

pub use advice::BuildLimits;
pub use calibration::PathLevels;
pub use coverage::{Bounds, Coverage, Locations};
pub use instructions::Advice;
pub use picture::picture;
pub use propagation::Propagation;
pub use study::Study;
