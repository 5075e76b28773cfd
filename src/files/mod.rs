//! The settings, users' tables, and other tools' formats.

pub mod config;
pub mod exchange;
#[cfg(test)]
mod fuzz;
pub mod inventory;
mod vocabulary;
