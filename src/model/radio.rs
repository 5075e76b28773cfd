//! Propagation: what a radio can bridge in clear air, and what rain takes from it.

mod budget;
mod crane;
mod gas;
mod p838;
mod path_loss;
mod profile;

pub use budget::{Budget, Equipment, Lengths};
pub use crane::crane_attenuation;
pub use p838::PowerLaw;
pub use profile::Profile;
