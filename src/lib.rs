//! A controller for wireless meshes whose links fade in rain.

mod geo;
mod network;
#[cfg(test)]
mod testing;
mod units;
