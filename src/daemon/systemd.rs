//! The notify protocol. Without `NOTIFY_SOCKET` all of this does nothing.

use sd_notify::NotifyState;

use crate::text::printable;

fn notify(states: &[NotifyState<'_>]) {
    if let Err(error) = sd_notify::notify(states) {
        tracing::debug!("cannot notify systemd: {error}");
    }
}

pub(super) fn ready(status: &str) {
    notify(&[NotifyState::Ready, NotifyState::Status(&printable(status))]);
}

pub(super) fn status(status: &str) {
    notify(&[NotifyState::Status(&printable(status))]);
}

pub(super) fn reloading() {
    notify(&Vec::from_iter(
        [NotifyState::Reloading].into_iter().chain(NotifyState::monotonic_usec_now().ok()),
    ));
}

pub(super) fn stopping() {
    notify(&[NotifyState::Stopping]);
}

/// The daemon has one thread, so these stop if anything blocks it. Every wait has its own timeout.
pub(super) async fn keep_watchdog_fed() {
    let Some(timeout) = sd_notify::watchdog_enabled() else { return };
    loop {
        notify(&[NotifyState::Watchdog]);
        tokio::time::sleep(timeout / 3).await;
    }
}
