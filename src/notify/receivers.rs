//! What each receiver has taken, as it is stored.

use std::collections::BTreeMap;
use std::path::PathBuf;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::due::{Taken, TakenHold};
use super::message::{Message, MessageKind};
use crate::status::{Failure, ReceiverFault, RunLog};
use crate::stored::Stored;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Receivers {
    /// By the mail address, or by a digest of the webhook's URL.
    pub all: BTreeMap<String, Receiver>,
    /// Format 1 knew this of all receivers together. The first ones to be listed start from it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub format_1: Option<Taken>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Receiver {
    /// The config file that first named it. It is forgotten once that one no longer does.
    pub config: PathBuf,
    pub taken: Taken,
    pub fault: Option<ReceiverFault>,
}

impl Stored for Receivers {
    const FILE: &str = "notified.json";
    const FORMAT: u32 = 2;

    fn from_format_1(data: Value, status: Option<Value>) -> serde_json::Result<Self> {
        #[derive(Deserialize)]
        struct Told {
            holds: Vec<TakenHold>,
            is_failing: bool,
        }
        let Told { holds, is_failing } = Told::deserialize(data)?;
        let runs: RunLog = status.and_then(|it| RunLog::deserialize(it).ok()).unwrap_or_default();
        // That format had only failures of a whole usergroup.
        let whole = runs
            .failures
            .iter()
            .filter_map(|it| Some(format!("all of {}", it.usergroup.as_ref()?)));
        let names = runs.failures.iter().flat_map(Failure::names).chain(whole).collect();
        let since: Option<DateTime<Utc>> = runs.failures.iter().map(|it| it.since).min();
        let failing = is_failing.then(|| (names, since.unwrap_or_default()));
        Ok(Self { format_1: Some(Taken { holds, failing, ..Taken::default() }), ..Self::default() })
    }
}

impl Taken {
    /// Format 1 counted a message as told while it waited in an outbox. One about a hold or a
    /// failure may be stale by now, so it is made anew if it is still due.
    pub(super) fn take_back(&mut self, outbox: &[Message]) {
        for message in outbox.iter().rev() {
            match message.event {
                MessageKind::Held => {
                    self.holds.retain(|it| message.holds.iter().all(|own| own.id != it.id))
                }
                MessageKind::Failed => self.failing = None,
                MessageKind::Recovered => self.failing = Some(Default::default()),
                _ if self.waiting.contains(message) => {}
                _ => self.waiting.insert(0, message.clone()),
            }
        }
    }
}
