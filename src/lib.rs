//! A controller for wireless meshes whose links fade in rain.

mod geo;
mod graph;
mod network;
mod radio;
#[cfg(test)]
mod testing;
mod units;
