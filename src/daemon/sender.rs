//! Sends the notifications beside the runs, so that a slow receiver delays none of them.

use std::rc::Rc;
use std::time::Duration;

use tokio::sync::{Notify, watch};

use super::OwnedTask;
use crate::backoff::Backoff;
use crate::metrics::Metrics;
use crate::notify::Sender;
use crate::sync::Engine;

/// A message can also fall due by time alone, as a reminder does.
const LONGEST_PAUSE: Duration = Duration::from_secs(300);
const BACKOFF: Backoff = Backoff::doubling(Duration::from_secs(2), LONGEST_PAUSE);

pub(super) struct BackgroundSender {
    wake_up: Rc<Notify>,
    _task: OwnedTask,
}

impl BackgroundSender {
    pub(super) fn start(engine: &Engine, metrics: watch::Sender<Metrics>) -> Self {
        let (sender, wake_up) =
            (Sender::start(&engine.config, &engine.state), Rc::new(Notify::new()));
        let woken = wake_up.clone();
        let task = OwnedTask::spawn(async move {
            // Wait for the first run. A hold or a failure from before the start may have ended.
            woken.notified().await;
            let mut failed_rounds: u32 = 0;
            loop {
                let failures = sender.deliver().await;
                metrics.send_modify(|metrics| metrics.add_notification_failures(failures));
                failed_rounds = if failures > 0 { failed_rounds.saturating_add(1) } else { 0 };
                let pause = if failures > 0 { BACKOFF.after(failed_rounds) } else { LONGEST_PAUSE };
                _ = tokio::time::timeout(pause, woken.notified()).await;
            }
        });
        Self { wake_up, _task: task }
    }

    /// A run has ended, so a message may be due.
    pub(super) fn wake(&self) {
        self.wake_up.notify_one();
    }
}
