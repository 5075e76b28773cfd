//! Propagation: what a radio can bridge in clear air, and what rain takes from it.

mod backups;
mod budget;
mod channels;
mod crane;
mod gas;
mod p530;
mod p838;
mod path_loss;
mod profile;

pub use backups::{BACKUP_HOPS, backups};
pub use budget::{Budget, Equipment, Lengths};
#[cfg(test)]
pub use channels::Channels;
pub use crane::crane_attenuation;
pub use p530::{Bound, MAX_LENGTH as MAX_P530_LENGTH, MINUTES_A_YEAR, YearlyOutage};
pub use p838::PowerLaw;
pub use profile::{Polarisation, Profile};
