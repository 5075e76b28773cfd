//! The simulated world, and the replay of recorded storms in it.

pub mod replay;
