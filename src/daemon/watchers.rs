//! Keeps one directory watcher going for each source that the last full run asked.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;

use super::Task;
use super::waker::Waker;
use crate::directory::{Settings, Signal, Subject, Watch, WatchedEntries};
use crate::metrics::Metrics;
use crate::model::{Scope, SourceId, Targets};
use crate::sync::Asked;

#[derive(Default)]
pub(super) struct Watchers(Vec<Watcher>);

struct Watcher {
    settings: Settings,
    watched: watch::Sender<Arc<WatchedEntries>>,
    _task: Task,
}

impl Watchers {
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn after_full_run(
        &mut self,
        asked: Vec<Asked>,
        period: Duration,
        waker: &Waker,
        metrics: &watch::Sender<Metrics>,
    ) {
        let mut old = std::mem::take(&mut self.0);
        for Asked { source, settings, watched } in asked {
            let watcher = match old.iter().position(|watcher| watcher.settings == settings) {
                Some(at) => old.swap_remove(at),
                None => Watcher::start(
                    source,
                    settings,
                    period,
                    watched.is_none(),
                    waker.clone(),
                    metrics.clone(),
                ),
            };
            if let Some(watched) = watched {
                watcher.watched.send_replace(watched.into());
            }
            self.0.push(watcher);
        }
    }

    pub(super) fn after_part(&self, asked: Vec<Asked>, waker: &Waker) {
        for Asked { source, settings, watched } in asked {
            match (self.0.iter().find(|watcher| watcher.settings == settings), watched) {
                (None, _) => {
                    waker.wake(format!("{} is not watched as it is set up now", settings.name))
                }
                (Some(watcher), Some(part)) => {
                    let mut stale = BTreeSet::new();
                    watcher
                        .watched
                        .send_modify(|watched| stale = Arc::make_mut(watched).take_in(part));
                    if !stale.is_empty() {
                        waker.signal(
                            format!("{}: a change bears on more groups", settings.name),
                            scope_of(source, stale),
                        );
                    }
                }
                (Some(_), None) => {}
            }
        }
    }
}

impl Watcher {
    fn start(
        source: SourceId,
        settings: Settings,
        period: Duration,
        is_down: bool,
        waker: Waker,
        metrics: watch::Sender<Metrics>,
    ) -> Self {
        let (watched, receiver) = watch::channel(Arc::default());
        let name = settings.name.clone();
        let on_tick = move |signals: Vec<Signal>| {
            metrics.send_modify(|metrics| metrics.note_source_poll(&name));
            for Signal { reason, subjects } in signals {
                waker.signal(format!("{name}: {reason}"), scope_of(source, subjects));
            }
        };
        let watch = Watch { period, watched: receiver, lost: is_down, on_tick };
        let task = Task::spawn(watch.keep(settings.clone()));
        Self { settings, watched, _task: task }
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
