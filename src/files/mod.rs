//! The settings, users' tables, and other tools' formats.

pub mod config;
pub mod exchange;
pub mod inventory;
