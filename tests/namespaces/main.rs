//! Real packets over real OSPF, with stormvane and without. Needs root.
//!
//! It is a program of its own so that it runs alone: routers that must share the processor with
//! other tests miss their hellos.

mod agents;
#[allow(dead_code, reason = "the system tests use the rest")]
#[path = "../system/common.rs"]
mod common;
#[allow(dead_code, reason = "the system tests use the rest")]
#[path = "../system/fake_radio.rs"]
mod fake_radio;
mod hosts;
mod lab;
mod no_agent;
mod pair;

use std::sync::{Mutex, MutexGuard, PoisonError};

const NEEDS: &str = "root, FRR, BIRD, sshd, nft and ping";

/// For the same reason, each test holds this while it runs.
fn alone() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    TURN.lock().unwrap_or_else(PoisonError::into_inner)
}
