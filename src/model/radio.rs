//! Propagation: what a radio can bridge in clear air, and what rain takes from it.

mod backups;
mod budget;
mod crane;
mod gas;
mod p838;
mod path_loss;
mod profile;

pub use backups::{BACKUP_HOPS, backups};
pub use budget::{Budget, Equipment, Lengths};
pub use crane::crane_attenuation;
pub use p838::PowerLaw;
pub use profile::{Polarisation, Profile};
