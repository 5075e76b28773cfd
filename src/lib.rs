//! A controller for wireless meshes whose links fade in rain.
//!
//! The library exists to serve its two programs. What others may rely on is their command line,
//! files and HTTP interfaces.

mod agent;
mod cli;
mod control;
mod daemon;
mod design;
mod devices;
mod files;
mod gis;
mod model;
mod planning;
mod sim;
mod transport;
mod weather;

#[cfg(test)]
mod layers;
#[cfg(test)]
mod testing;

pub use cli::{agent_main, main};
