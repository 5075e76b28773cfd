//! One simulated world, which drives the same controller and agents that ship.
//!
//! [`Field`] is everything outside the core node: rain, radios and agents. [`Simulation`] adds the
//! controller and the messages between them, on a virtual clock. The demo runs a field against
//! the real daemon, and `replay` and the fault tests run a simulation. A seed repeats a run exactly.

mod core_node;
mod field;
mod radios;
mod rain;
pub mod replay;
mod rough;
mod score;
mod simulation;
mod traffic;

#[cfg(test)]
mod tests;

pub use field::{Field, FieldSettings, with_simulated_agents};
pub use radios::sites_with_a_path;
pub use rain::Rain;
pub use simulation::Simulation;
