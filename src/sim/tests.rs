//! The whole controller and its agents, in a world that answers back.

mod calm;
mod campaign;
mod lab;
mod mishaps;
mod real_networks;
mod referee;
mod rollouts;
mod world;
