//! Telling systemd that a program is ready and alive. Without systemd it does nothing.

use std::time::Duration;

use sd_notify::NotifyState;

/// Says that the program is ready, and then feeds the watchdog for as long as `is_alive` answers.
pub async fn attend<F: Future<Output = bool>>(is_alive: impl Fn() -> F) {
    // A program must run on if systemd does not listen.
    let _ = sd_notify::notify(&[NotifyState::Ready]);
    let Some(limit) = sd_notify::watchdog_enabled() else { return };
    loop {
        if is_alive().await {
            let _ = sd_notify::notify(&[NotifyState::Watchdog]);
        }
        tokio::time::sleep((limit / 4).max(Duration::from_millis(10))).await;
    }
}
