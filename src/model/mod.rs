//! Sites, links, positions, units, radio propagation and graphs.

pub mod geo;
pub mod graph;
pub mod network;
pub mod normal;
pub mod radio;
pub mod units;
pub mod xml;
