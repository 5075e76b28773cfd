//! Rain maps, the nowcast, measured signal levels, and each link's outlook.

pub mod fade_alarm;
pub mod levels;
pub mod outlook;
pub mod radar;
pub mod trend;
