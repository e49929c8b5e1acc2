//! Tells a person, by webhook and by mail.
//!
//! A run only puts its messages into the state directory. They are sent once it has let go of the
//! lock, and stay there until a receiver has taken them.

mod channel;
mod message;
mod told;

use chrono::{DateTime, TimeDelta, Utc};
use futures_util::future::join_all;

pub(crate) use self::channel::Channel;
use self::message::Message;
use self::told::Told;
use crate::config::Config;
use crate::report::Report;
use crate::state::{self, Queue, StateDir};
use crate::status::Status;

/// Messages that have waited longer, or that are older than this many others, are dropped.
const MAX_AGE: TimeDelta = TimeDelta::days(3);
const MAX_WAITING: usize = 200;

/// Queues what is new about `status`, and the changes in `report`.
pub(crate) fn queue(
    config: &Config,
    state: &StateDir,
    status: &Status,
    report: Option<&Report>,
    now: DateTime<Utc>,
) -> Result<(), state::Error> {
    let channels = Channel::all(&config.notify);
    if channels.is_empty() {
        return Ok(());
    }
    let stored: Told = state.load()?;
    let mut told = stored.clone();
    for mut message in told.news(&config.notify, status, report, now) {
        message.foreman = config.foreman.url.host_str().unwrap_or_default().into();
        channels.iter().try_for_each(|channel| outbox(state, channel).push(&message))?;
    }
    if told == stored { Ok(()) } else { state.save(&told) }
}

fn outbox(state: &StateDir, channel: &Channel) -> Queue {
    Queue::new(state, &format!("outbox-{}", channel.name()))
}

/// Sends what is waiting. Returns how many tries failed; each is logged.
pub(crate) async fn deliver(channels: &[Channel], state: &StateDir) -> usize {
    let each =
        channels.iter().map(async |channel| match drain(channel, &outbox(state, channel)).await {
            Ok(failures) => failures,
            // Another run is sending them.
            Err(state::Error::Locked(_)) => 0,
            Err(error) => {
                tracing::warn!("cannot notify by {}: {error}", channel.name());
                1
            }
        });
    join_all(each).await.into_iter().sum()
}

async fn drain(channel: &Channel, outbox: &Queue) -> Result<usize, state::Error> {
    if outbox.names()?.is_empty() {
        return Ok(0);
    }
    let _lock = outbox.try_lock()?;
    let (names, mut failures) = (outbox.names()?, 0);
    for (newer, name) in (0..names.len()).rev().zip(&names) {
        let Some(message) = outbox.read::<Message>(name)? else { continue };
        if newer >= MAX_WAITING || Utc::now() - message.time > MAX_AGE {
            tracing::warn!("giving up on a notification by {}: {}", channel.name(), message.title);
        } else if let Err(fault) = channel.send(&message).await {
            tracing::warn!(
                "cannot notify by {}, and will try again: {}",
                channel.name(),
                fault.cause
            );
            failures += 1;
            match fault.is_about_the_message {
                true => continue,
                false => break,
            }
        }
        outbox.remove(name)?;
    }
    Ok(failures)
}

/// For `check --notify`.
pub(crate) async fn send_test(config: &Config, channel: &Channel) -> Result<(), String> {
    let message = Message {
        foreman: config.foreman.url.host_str().unwrap_or_default().into(),
        ..Message::test(Utc::now())
    };
    channel.send(&message).await.map_err(|fault| fault.cause)
}
