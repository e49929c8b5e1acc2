//! Sends the notifications beside the runs, so that a slow receiver delays none of them.

use std::rc::Rc;
use std::time::Duration;

use tokio::sync::{Notify, watch};

use super::Task;
use crate::metrics::Metrics;
use crate::notify::{self, Channel};
use crate::sync::Engine;

const FIRST_PAUSE: Duration = Duration::from_secs(2);
const MAX_PAUSE: Duration = Duration::from_secs(300);

pub(super) struct Courier {
    bell: Rc<Notify>,
    _task: Task,
}

impl Courier {
    pub(super) fn start(engine: &Engine, metrics: watch::Sender<Metrics>) -> Self {
        let (channels, state, bell) =
            (Channel::all(&engine.config.notify), engine.state.clone(), Rc::new(Notify::new()));
        let own_bell = bell.clone();
        let task = Task::spawn(async move {
            let mut pause = FIRST_PAUSE;
            loop {
                match notify::deliver(&channels, &state).await {
                    0 => {
                        pause = FIRST_PAUSE;
                        own_bell.notified().await;
                    }
                    failures => {
                        metrics.send_modify(|metrics| metrics.add_notification_failures(failures));
                        _ = tokio::time::timeout(pause, own_bell.notified()).await;
                        pause = MAX_PAUSE.min(pause * 2);
                    }
                }
            }
        });
        Self { bell, _task: task }
    }

    /// A run may have queued something.
    pub(super) fn ring(&self) {
        self.bell.notify_one();
    }
}
