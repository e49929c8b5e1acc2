//! Keeps one directory watcher going for each source that the last run asked.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;

use super::{Task, Waker};
use crate::directory::{Footprint, Settings, Watch};

#[derive(Default)]
pub(super) struct Watchers(Vec<Watcher>);

struct Watcher {
    settings: Settings,
    footprints: watch::Sender<Arc<Footprint>>,
    _task: Task,
}

impl Watchers {
    pub(super) fn update(
        &mut self,
        asked: Vec<(Settings, Option<Footprint>)>,
        period: Option<Duration>,
        waker: &Waker,
    ) {
        let mut old = std::mem::take(&mut self.0);
        let Some(period) = period else { return };
        for (settings, footprint) in asked {
            let watcher = match old.iter().position(|watcher| watcher.settings == settings) {
                Some(at) => old.swap_remove(at),
                None => Watcher::start(settings, period, footprint.is_none(), waker.clone()),
            };
            if let Some(footprint) = footprint {
                watcher.footprints.send_replace(footprint.into());
            }
            self.0.push(watcher);
        }
    }
}

impl Watcher {
    fn start(settings: Settings, period: Duration, is_down: bool, waker: Waker) -> Self {
        let (footprints, receiver) = watch::channel(Arc::default());
        let name = settings.name.clone();
        let wake = move |reason: String| waker.wake(format!("{name}: {reason}"));
        let watch = Watch { period, footprints: receiver, lost: is_down, wake };
        let task = Task::spawn(watch.keep(settings.clone()));
        Self { settings, footprints, _task: task }
    }
}
