//! Tells a person, by webhook and by mail.
//!
//! No message is kept. Each is made when it is sent, from what stands and from what its receiver
//! has taken. So a crash or an outage loses none, and none is stale.

mod channel;
mod due;
mod mail;
mod message;
mod receivers;

use std::cell::RefCell;
use std::collections::VecDeque;
use std::path::PathBuf;

use chrono::{SubsecRound, Utc};
use futures_util::future::join_all;

pub(crate) use self::channel::Channel;
use self::channel::SendError;
pub(crate) use self::due::{Due, Facts, Taken};
use self::message::Message;
use self::receivers::{Receiver, Receivers};
use crate::config::{Config, Notify, Topic};
use crate::state::{self, Lock, StateDir};
use crate::status::{AdminLog, ReceiverFault, Standing};

#[derive(Clone)]
pub(crate) struct Sender {
    notify: Notify,
    channels: Vec<Channel>,
    config: PathBuf,
    state: StateDir,
}

/// What is due to some receivers of one channel.
struct Delivery<'a> {
    channel: &'a Channel,
    to: Vec<String>,
    due: Vec<Due>,
}

impl Sender {
    /// To be made before a run, so that a new receiver hears of that run and of no earlier one.
    pub(crate) fn start(config: &Config, state: &StateDir) -> Self {
        let (notify, channels) = (config.notify.clone(), Channel::all(config));
        let sender =
            Self { notify, channels, config: config.identity.clone(), state: state.clone() };
        // `deliver` does this too, and reports a fault.
        _ = sender.lock().and_then(|_lock| sender.receivers());
        sender
    }

    /// Sends what is due. Returns how many tries failed; each is logged.
    pub(crate) async fn deliver(&self) -> usize {
        match self.try_to_deliver().await {
            Ok(failures) => failures,
            // Another process is sending, and will look again when it has finished.
            Err(state::Error::Locked(_)) => 0,
            Err(error) => {
                tracing::warn!("cannot notify: {error}");
                1
            }
        }
    }

    async fn try_to_deliver(&self) -> Result<usize, state::Error> {
        let _lock = self.lock()?;
        let (receivers, mut failures) = (RefCell::new(self.receivers()?), 0);
        let mut channels: Vec<&Channel> = self.channels.iter().collect();
        while !channels.is_empty() {
            let work = self.work(&channels, &mut receivers.borrow_mut());
            let faults = join_all(work.iter().map(|it| self.send(it, &receivers))).await;
            failures += faults.iter().sum::<usize>();
            // A run may have ended meanwhile.
            channels.retain(|channel| {
                let mut own =
                    work.iter().zip(&faults).filter(|(it, _)| it.channel.name() == channel.name());
                own.clone().next().is_some() && own.all(|(_, faults)| *faults == 0)
            });
        }
        Ok(failures)
    }

    /// On a full disk there is no lock. A message may then be sent twice, which is better than never.
    fn lock(&self) -> Result<Option<Lock>, state::Error> {
        match (!self.channels.is_empty()).then(|| self.state.try_lock_for_sending()) {
            Some(Err(error @ state::Error::Locked(_))) => Err(error),
            lock => Ok(lock.and_then(Result::ok)),
        }
    }

    /// Loads them, and brings the list into step with the config.
    fn receivers(&self) -> Result<Receivers, state::Error> {
        let stored: Receivers = self.state.load()?;
        let mut receivers = stored.clone();
        let wanted: Vec<String> = self.channels.iter().flat_map(Channel::receivers).collect();
        receivers.all.retain(|name, it| it.config != self.config || wanted.contains(name));
        let inherited = receivers.format_1.take_if(|_| !wanted.is_empty()).unwrap_or_default();
        for channel in &self.channels {
            let outbox: Vec<Message> = self.state.old_outbox(channel.name()).unwrap_or_default();
            for name in channel.receivers() {
                let receiver = receivers.all.entry(name).or_insert_with(|| {
                    let admins: AdminLog = self.state.load().unwrap_or_default();
                    let newest = admins.events.last().filter(|_| !stored.all.is_empty());
                    let admin_event = newest.map_or(admins.taken_by_all, |event| event.number);
                    let Taken { holds, failing, .. } = inherited.clone();
                    let taken = Taken { holds, failing, ..Taken::after(admin_event) };
                    Receiver { config: self.config.clone(), taken, fault: None }
                });
                receiver.taken.take_back(&outbox);
                if self.notify.covers(Topic::Changed) && receiver.taken.journal.is_none() {
                    receiver.taken.journal = self.state.end_of_journal().ok();
                } else if !self.notify.covers(Topic::Changed) && receiver.config == self.config {
                    receiver.taken.journal = None;
                }
            }
        }
        if receivers != stored && self.save(&receivers) {
            self.channels.iter().for_each(|channel| self.state.remove_old_outbox(channel.name()));
        }
        Ok(receivers)
    }

    fn save(&self, receivers: &Receivers) -> bool {
        let saved = self.state.save_or_keep(receivers);
        saved.inspect_err(|error| tracing::warn!("a message may be sent twice: {error}")).is_ok()
    }

    /// What is due, and to whom. The mail addresses to which the same is due get one mail together.
    fn work<'c>(&self, channels: &[&'c Channel], receivers: &mut Receivers) -> Vec<Delivery<'c>> {
        let standing = Standing::as_far_as_readable(&self.state, &self.config);
        let admins: AdminLog = self.state.load().unwrap_or_default();
        let (holds, before, now) = (standing.holds(), receivers.clone(), Utc::now());
        let mut work: Vec<Delivery<'c>> = Vec::new();
        for (channel, name) in
            channels.iter().flat_map(|it| it.receivers().into_iter().map(|name| (*it, name)))
        {
            let Some(Receiver { taken, fault, .. }) = receivers.all.get_mut(&name) else {
                continue;
            };
            // A journal that cannot be read has failed the run, and that must still be told.
            let made = taken.journal.as_ref().and_then(|mark| self.state.made_since(mark).ok());
            let (runs, made) = (&standing.runs, &made.unwrap_or_default());
            let facts = Facts { runs, holds: &holds, admin_events: &admins.events, made };
            let due = taken.due(&facts, &self.notify, now);
            match work.iter_mut().find(|it| it.channel.name() == channel.name() && it.due == due) {
                _ if due.is_empty() => *fault = None,
                Some(delivery) => delivery.to.push(name),
                None => work.push(Delivery { channel, to: vec![name], due }),
            }
        }
        if *receivers != before {
            self.save(receivers);
        }
        work
    }

    /// Returns how many tries failed. A message that is refused for its content is sent again
    /// without the others, and then without its details, so that it keeps no later one back.
    async fn send(
        &self,
        Delivery { channel, to, due }: &Delivery<'_>,
        receivers: &RefCell<Receivers>,
    ) -> usize {
        let (mut to, mut failures) = (to.to_vec(), 0);
        let mut batches: VecDeque<(&[Due], bool)> =
            due.chunks(channel.messages_at_once()).map(|batch| (batch, true)).collect();
        while let Some((batch, in_full)) = batches.pop_front().filter(|_| !to.is_empty()) {
            let text =
                |due: &Due| if in_full { due.message.clone() } else { due.message.title_only() };
            let results = channel.send(&Vec::from_iter(batch.iter().map(text)), &to).await;
            let is_refused =
                |it: &Result<(), SendError>| it.as_ref().is_err_and(|it| it.is_about_the_message);
            if in_full && results.iter().any(is_refused) {
                batches.extend(batch.chunks(1).map(|one| (one, batch.len() > 1)));
            }
            let mut receivers = receivers.borrow_mut();
            for (name, result) in std::mem::take(&mut to).into_iter().zip(results) {
                let Some(Receiver { taken, fault, .. }) = receivers.all.get_mut(&name) else {
                    continue;
                };
                if let Err(SendError { cause, .. }) = &result {
                    let receiver = channel.describe(&name);
                    tracing::warn!("cannot notify by {receiver}, and will try again: {cause}");
                    let since = fault.as_ref().map_or(Utc::now().trunc_subsecs(0), |it| it.since);
                    *fault = Some(ReceiverFault { receiver, error: cause.clone(), since });
                    failures += 1;
                } else {
                    batch.iter().for_each(|due| taken.take(due));
                    *fault = None;
                }
                to.extend((result.is_ok() || is_refused(&result)).then_some(name));
            }
            self.save(&receivers);
        }
        failures
    }
}

/// The number of the last change of administrators that every receiver has taken.
pub(crate) fn admin_event_taken_by_all(state: &StateDir) -> Option<i64> {
    state.load::<Receivers>().ok()?.all.values().map(|it| it.taken.admin_event).min()
}

/// For `status`.
pub(crate) fn faults(state: &StateDir) -> Result<Vec<ReceiverFault>, state::Error> {
    Ok(state.load::<Receivers>()?.all.into_values().filter_map(|it| it.fault).collect())
}

/// For `check --notify`.
pub(crate) async fn send_test(channel: &Channel) -> Result<(), String> {
    let to = channel.receivers();
    let results = channel.send(&[Message::test()], &to).await;
    let mut faults =
        to.iter().zip(results).filter_map(|(name, result)| Some((name, result.err()?)));
    faults
        .next()
        .map_or(Ok(()), |(name, it)| Err(format!("{}: {}", channel.describe(name), it.cause)))
}
