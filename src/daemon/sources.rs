//! The tasks that fetch radar maps, link state and signal levels.

mod folder;
mod poller;
mod radios;
mod topology;

pub use folder::{Watcher, make_folder};
pub use poller::Poller;
pub use radios::{Devices, poll_radios};
pub use topology::{MAX_TOPOLOGY_BYTES, TopologySummary};
