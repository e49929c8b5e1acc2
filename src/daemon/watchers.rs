//! Keeps one directory watcher going for each source that the last full run asked.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;

use super::OwnedTask;
use super::queue::RunQueue;
use crate::directory::{Directory, Signal, Subject, Watch, WatchedEntries};
use crate::metrics::Metrics;
use crate::model::{Scope, SourceId, Targets};
use crate::sync::{Asked, Observed};

pub(super) struct Watchers {
    queue: RunQueue,
    metrics: watch::Sender<Metrics>,
    running: Vec<Watcher>,
}

struct Watcher {
    directory: Directory,
    watched: watch::Sender<Arc<WatchedEntries>>,
    _task: OwnedTask,
}

impl Watchers {
    pub(super) fn new(queue: RunQueue, metrics: watch::Sender<Metrics>) -> Self {
        Self { queue, metrics, running: Vec::new() }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.running.is_empty()
    }

    /// Takes the watched entries out of `observed`.
    pub(super) fn after_full_run(&mut self, observed: &mut Observed, period: Duration) {
        let mut old = std::mem::take(&mut self.running);
        for Asked { source, directory, watched } in std::mem::take(&mut observed.asked) {
            let watcher = match old
                .iter()
                .position(|watcher| watcher.directory.settings == directory.settings)
            {
                Some(at) => old.swap_remove(at),
                None => self.start(source, directory, period, watched.is_none()),
            };
            if let Some(watched) = watched {
                watcher.watched.send_replace(watched.into());
            }
            self.running.push(watcher);
        }
    }

    pub(super) fn after_part(&self, observed: &Observed) {
        for Asked { source, directory, watched } in &observed.asked {
            let name = &directory.settings.name;
            let Some(watcher) = self
                .running
                .iter()
                .find(|watcher| watcher.directory.settings == directory.settings)
            else {
                self.queue.add_routine(format!("{name} is not watched as it is set up now"));
                continue;
            };
            let Some(part) = watched.clone() else { continue };
            let mut stale = BTreeSet::new();
            watcher.watched.send_modify(|watched| stale = Arc::make_mut(watched).take_in(part));
            if !stale.is_empty() {
                let reason = format!("{name}: a change bears on more groups");
                self.queue.add_change(reason, scope_of(*source, stale));
            }
        }
    }

    fn start(
        &self,
        source: SourceId,
        directory: Directory,
        period: Duration,
        is_down: bool,
    ) -> Watcher {
        let (watched, receiver) = watch::channel(Arc::default());
        let (name, queue) = (directory.settings.name.clone(), self.queue.clone());
        let on_signal = move |Signal { reason, subjects }| {
            queue.add_change(format!("{name}: {reason}"), scope_of(source, subjects));
        };
        let (name, metrics) = (directory.settings.name.clone(), self.metrics.clone());
        let on_tick = move || metrics.send_modify(|metrics| metrics.note_source_poll(&name));
        let watch = Watch { period, watched: receiver, lost: is_down, on_signal, on_tick };
        let task = OwnedTask::spawn(watch.keep(directory.clone()));
        Watcher { directory, watched, _task: task }
    }
}

fn scope_of(source: SourceId, subjects: BTreeSet<Subject>) -> Scope {
    let mut targets = Targets::default();
    for subject in subjects {
        match subject {
            Subject::Source => return Scope::Full,
            Subject::Group(name) => targets.groups.insert((source, name)),
            Subject::Person(login) => targets.people.insert((source, login)),
        };
    }
    Scope::Only(targets)
}
