//! Questions about a set of links: what it connects, where it splits, and its shortest paths.

mod blocks;
mod components;
mod connectivity;
mod disjoint;
mod hidden_risks;
mod mesh;
mod paths;
mod weak;

pub use blocks::{Blocks, Roots};
pub use components::Components;
pub use connectivity::{Connectivity, State};
pub use disjoint::disjoint_paths;
pub use mesh::Mesh;
pub use paths::Paths;
pub use weak::WeakPoint;
