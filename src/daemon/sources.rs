//! The tasks that fetch radar maps and link state.

mod folder;
mod poller;
mod topology;

pub use folder::{Watcher, make_folder};
pub use poller::Poller;
pub use topology::{MAX_TOPOLOGY_BYTES, TopologySummary};
