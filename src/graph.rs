//! Questions about a set of links: what it connects, where it splits, and its shortest paths.

mod blocks;
mod mesh;
mod paths;
mod verdict;

pub use blocks::{Blocks, Roots};
pub use mesh::Mesh;
pub use paths::Paths;
pub use verdict::{State, Verdict};
