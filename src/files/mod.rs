//! The settings, users' tables, terrain files, and other tools' formats.

pub mod config;
pub mod exchange;
#[cfg(test)]
mod fuzz;
pub mod inventory;
mod terrain;
mod vocabulary;
