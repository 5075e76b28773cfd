//! What to build: where to put sites and links, what they can see, how often rain cuts them off,
//! and how to lay out a rural chain.

pub mod availability;
pub mod chain;
pub mod siting;
pub mod terrain;
