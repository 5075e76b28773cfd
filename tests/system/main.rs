//! The two programs, run as a user runs them.

mod commands;
mod common;
mod daemon;
mod mesh;
mod sources;
mod storm;
