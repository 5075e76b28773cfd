//! The shell around the controller: its loop, API, database and background tasks.

pub mod api;
pub mod controller;
pub mod store;
pub mod systemd;
