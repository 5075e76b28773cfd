//! What to build: where to put sites and links, and how to lay out a rural chain.

pub mod chain;
pub mod siting;
