//! The two programs, run as a user runs them.

mod availability;
mod browser;
mod building;
mod commands;
mod common;
mod daemon;
mod drivers;
mod fake_radio;
mod field_files;
mod gdal;
mod mesh;
mod operators;
mod outages;
mod radios;
mod rollout;
mod security;
mod snapshots;
mod sources;
mod storm;
mod takeover;
mod terrain;
mod tools;
mod uptime;
