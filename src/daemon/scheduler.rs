//! Asks for a full run on the schedule.
//!
//! tokio-cron-scheduler fixes a zone's offset when a job is made, and joins the two day fields with
//! AND. So each next time is worked out by [`Schedule`] and registered as a job of its own.

use std::sync::Arc;
use std::time::Duration;

use chrono::{DateTime, Utc};
use tokio::sync::Notify;
use tokio_cron_scheduler::{Job, JobScheduler, JobSchedulerError};

use super::OwnedTask;
use super::queue::RunQueue;
use crate::config::Schedule;
use crate::error::Error;

const LOOK_AT_THE_CLOCK_EVERY: Duration = Duration::from_secs(1);

pub(super) struct Scheduler {
    jobs: JobScheduler,
    queue: RunQueue,
    task: Option<OwnedTask>,
}

impl Scheduler {
    pub(super) async fn start(schedule: Schedule, queue: RunQueue) -> Result<Self, Error> {
        let fault = |error: JobSchedulerError| {
            Error::system("start the scheduler")(std::io::Error::other(error))
        };
        let scheduler = JobScheduler::new().await.map_err(fault)?;
        scheduler.start().await.map_err(fault)?;
        let mut started = Self { jobs: scheduler, queue, task: None };
        started.set(schedule);
        Ok(started)
    }

    pub(super) fn set(&mut self, schedule: Schedule) {
        let (scheduler, queue) = (self.jobs.clone(), self.queue.clone());
        self.task = Some(OwnedTask::spawn(async move {
            let mut from = Utc::now();
            while let Some(due) = schedule.after(from).next().map(|due| due.to_utc()) {
                match wait_until(&scheduler, due).await {
                    Ok(WakeUp::OnTime) => {}
                    Ok(WakeUp::ClockWentBack) => {
                        from = Utc::now();
                        continue;
                    }
                    Err(error) => {
                        tracing::error!(
                            "the scheduler failed, so a plain timer stands in: {error}"
                        );
                        tokio::time::sleep(until(due)).await;
                    }
                }
                queue.add_routine("schedule");
                // Times that were slept through make one run, not one each.
                from =
                    if has_gone_back(due, Utc::now()) { Utc::now() } else { due.max(Utc::now()) };
            }
        }));
    }
}

enum WakeUp {
    OnTime,
    /// The schedule may have earlier times now.
    ClockWentBack,
}

/// The scheduler goes by the wall clock, so a suspend or a jump forward does not delay it.
async fn wait_until(
    scheduler: &JobScheduler,
    due: DateTime<Utc>,
) -> Result<WakeUp, JobSchedulerError> {
    let is_due = Arc::new(Notify::new());
    let (job_is_due, mut last_seen) = (is_due.clone(), Utc::now());
    let job =
        scheduler.add(Job::new_one_shot(until(due), move |_, _| job_is_due.notify_one())?).await?;
    while tokio::time::timeout(LOOK_AT_THE_CLOCK_EVERY, is_due.notified()).await.is_err() {
        if has_gone_back(std::mem::replace(&mut last_seen, Utc::now()), last_seen) {
            scheduler.remove(&job).await?;
            return Ok(WakeUp::ClockWentBack);
        }
    }
    // It rounds down to whole seconds, twice.
    tokio::time::sleep(until(due).min(Duration::from_secs(2))).await;
    Ok(WakeUp::OnTime)
}

fn has_gone_back(earlier: DateTime<Utc>, now: DateTime<Utc>) -> bool {
    now + LOOK_AT_THE_CLOCK_EVERY < earlier
}

fn until(time: DateTime<Utc>) -> Duration {
    (time - Utc::now()).to_std().unwrap_or_default()
}
