//! HTTP clients and listeners, and the keys that secure them.

pub mod http;
pub mod keys;
