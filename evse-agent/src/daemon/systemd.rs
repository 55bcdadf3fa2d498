//! Readiness and the watchdog, for a service manager that asks for them.

use std::time::Duration;

use sd_notify::NotifyState;

pub(super) fn ready() {
    notify(NotifyState::Ready);
}

pub(super) fn stopping() {
    notify(NotifyState::Stopping);
}

/// Run it beside the connectors, so that it falls silent if they hang.
pub(super) async fn feed_watchdog() {
    let Some(limit) = sd_notify::watchdog_enabled() else { return };
    loop {
        notify(NotifyState::Watchdog);
        tokio::time::sleep((limit / 3).max(Duration::from_millis(10))).await;
    }
}

fn notify(state: NotifyState<'_>) {
    if let Err(error) = sd_notify::notify(&[state]) {
        log::warn!("cannot reach the service manager: {error}");
    }
}
