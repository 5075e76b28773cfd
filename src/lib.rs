//! A controller for wireless meshes whose links fade in rain.
//!
//! The library exists to serve its two programs. What others may rely on is their command line,
//! files and HTTP interfaces.

mod agent;
mod api;
mod chain;
mod cli;
mod config;
mod controller;
mod demo;
mod exchange;
#[cfg(test)]
mod fuzz;
mod geo;
mod graph;
mod health;
mod http;
mod inventory;
mod keys;
mod markup;
mod network;
mod outlook;
mod parallel;
mod planner;
mod protocol;
mod radar;
mod radio;
mod replay;
mod rollout;
mod siting;
mod store;
mod systemd;
#[cfg(test)]
mod testing;
mod units;

pub use cli::{agent_main, main};
