//! Keeps one directory watcher going for each source that the last run asked.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;

use super::{Task, Waker};
use crate::directory::{Settings, Watch, WatchedEntries};

#[derive(Default)]
pub(super) struct Watchers(Vec<Watcher>);

struct Watcher {
    settings: Settings,
    watched: watch::Sender<Arc<WatchedEntries>>,
    _task: Task,
}

impl Watchers {
    pub(super) fn update(
        &mut self,
        asked: Vec<(Settings, Option<WatchedEntries>)>,
        period: Option<Duration>,
        waker: &Waker,
    ) {
        let mut old = std::mem::take(&mut self.0);
        let Some(period) = period else { return };
        for (settings, watched) in asked {
            let watcher = match old.iter().position(|watcher| watcher.settings == settings) {
                Some(at) => old.swap_remove(at),
                None => Watcher::start(settings, period, watched.is_none(), waker.clone()),
            };
            if let Some(watched) = watched {
                watcher.watched.send_replace(watched.into());
            }
            self.0.push(watcher);
        }
    }
}

impl Watcher {
    fn start(settings: Settings, period: Duration, is_down: bool, waker: Waker) -> Self {
        let (watched, receiver) = watch::channel(Arc::default());
        let name = settings.name.clone();
        let wake = move |reason: String| waker.wake(format!("{name}: {reason}"));
        let watch = Watch { period, watched: receiver, lost: is_down, wake };
        let task = Task::spawn(watch.keep(settings.clone()));
        Self { settings, watched, _task: task }
    }
}
