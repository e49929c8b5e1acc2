//! Will a person hear of a hold?

use super::{Checkup, Verdict};
use crate::config::{Config, Topic};
use crate::notify::{self, Channel};

pub(super) async fn check(config: &Config, sends_a_test: bool, checkup: &mut Checkup) {
    let advice = match config.daemon.listen {
        Some(_) => {
            "a hold can reach nobody but by an alert on the metrics; if you have none, set up [notify], with `held` under `on`"
        }
        None => {
            "a hold can reach nobody, and a held leaver keeps their access; set up [notify], with `held` under `on`"
        }
    };
    checkup.advise(
        "someone is told of holds",
        (!config.notify.covers(Topic::Held)).then(|| advice.into()),
    );
    if !sends_a_test {
        return;
    }
    let channels = Channel::all(config);
    if channels.is_empty() {
        checkup.add(
            Verdict::Fail,
            "test message",
            "there is nobody to send it to; set webhook_url or mail_to under [notify]",
        );
    }
    for channel in channels {
        checkup
            .test(format!("test message by {}", channel.name()), notify::send_test(&channel).await);
    }
}
