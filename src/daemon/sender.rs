//! Sends the notifications beside the runs, so that a slow receiver delays none of them.

use std::rc::Rc;
use std::time::Duration;

use backon::{BackoffBuilder, ExponentialBuilder};
use tokio::sync::{Notify, watch};

use super::Task;
use crate::metrics::Metrics;
use crate::notify::Sender;
use crate::sync::Engine;

/// A message can also fall due by time alone, as a reminder does.
const LONGEST_PAUSE: Duration = Duration::from_secs(300);
const PAUSES: ExponentialBuilder =
    ExponentialBuilder::new().with_min_delay(Duration::from_secs(2)).with_max_times(8);

pub(super) struct BackgroundSender {
    wake_up: Rc<Notify>,
    _task: Task,
}

impl BackgroundSender {
    pub(super) fn start(engine: &Engine, metrics: watch::Sender<Metrics>) -> Self {
        let (sender, wake_up) =
            (Sender::start(&engine.config, &engine.state), Rc::new(Notify::new()));
        let woken = wake_up.clone();
        let task = Task::spawn(async move {
            // What stood before the start may be over, so the first run goes first.
            woken.notified().await;
            let mut pauses = PAUSES.build();
            loop {
                let failures = sender.deliver().await;
                metrics.send_modify(|metrics| metrics.add_notification_failures(failures));
                let pause = if failures > 0 {
                    pauses.next()
                } else {
                    pauses = PAUSES.build();
                    None
                };
                _ = tokio::time::timeout(pause.unwrap_or(LONGEST_PAUSE), woken.notified()).await;
            }
        });
        Self { wake_up, _task: task }
    }

    /// A run has ended, so a message may be due.
    pub(super) fn wake(&self) {
        self.wake_up.notify_one();
    }
}
