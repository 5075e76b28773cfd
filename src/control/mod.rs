//! The controller's and the agent's state machines, and the messages between them.

pub mod health;
pub mod protocol;
pub mod rollout;
