//! What is remembered about the directory servers, from one connection to the next.

use std::cell::RefCell;
use std::rc::Rc;
use std::time::{Duration, Instant};

use tokio::sync::Mutex;
use url::Url;

use super::Settings;
use crate::config;
use crate::ldap::{ConnectOptions, Connection, Error};
use crate::model::{LdapSource, ReadError};

/// How long to wait after the first rejected bind in a row, and after each later one. Directories
/// lock an account after three or more, and forget them after half an hour at most.
const PAUSES: [Duration; 2] = [Duration::from_secs(2 * 60), Duration::from_secs(35 * 60)];

/// A source's directory: how to read it, and what earlier connections to it have shown.
#[derive(Debug, Clone)]
pub(crate) struct Directory {
    pub settings: Settings,
    pub(super) memory: Rc<ServerMemory>,
}

/// Sources that use one account on the same server share a memory.
#[derive(Debug, Default)]
pub(crate) struct Directories(RefCell<Vec<Directory>>);

impl Directories {
    pub(crate) fn of(
        &self,
        source: &LdapSource,
        config: config::Source,
    ) -> Result<Directory, ReadError> {
        let settings = Settings::new(source, config)?;
        let mut known = self.0.borrow_mut();
        let same = known.iter().find(|other| {
            other.settings.servers.overlap(&settings.servers)
                && other.settings.has_the_login_of(&settings)
        });
        if let Some(Directory { memory, .. }) = same {
            return Ok(Directory { settings, memory: memory.clone() });
        }
        let directory = Directory { settings, memory: Rc::default() };
        known.push(directory.clone());
        Ok(directory)
    }
}

#[derive(Debug, Default)]
pub(super) struct ServerMemory {
    /// Locked during a bind, unless the last one was accepted. So a wrong password is tried only once.
    binds: Mutex<Binds>,
    /// The last server that worked. Of the servers in DNS it is tried first, because replicas lag.
    pub current: RefCell<Option<Url>>,
}

#[derive(Debug, Default)]
enum Binds {
    #[default]
    Untried,
    Accepted,
    Rejected {
        cause: String,
        times: usize,
        at: Instant,
    },
}

impl Binds {
    /// The error to give in place of a bind, if it is too early for another.
    fn refusal(&self, now: Instant) -> Option<Error> {
        let Self::Rejected { cause, times, at } = self else { return None };
        (now < *at + PAUSES[(times - 1).min(PAUSES.len() - 1)])
            .then(|| Error::Rejected(cause.clone()))
    }

    fn note_rejection(&mut self, cause: &str, now: Instant) {
        let earlier = if let Self::Rejected { times, .. } = self { *times } else { 0 };
        let cause = format!(
            "{cause}. It is not tried again for a while, so that the account is not locked"
        );
        *self = Self::Rejected { cause, times: earlier + 1, at: now };
    }
}

impl ServerMemory {
    /// Connects and binds, unless that would bring the account closer to a lock-out.
    pub(super) async fn open(
        &self,
        options: &ConnectOptions,
        url: &Url,
    ) -> Result<Connection, Error> {
        let binds = self.binds.lock().await;
        if let Some(refusal) = binds.refusal(Instant::now()) {
            return Err(refusal);
        }
        // Once the account is known to work, a server that hangs must not keep others waiting.
        let in_doubt = (!matches!(*binds, Binds::Accepted)).then_some(binds);
        let result = Connection::open(options, url).await;
        let mut binds = match in_doubt {
            Some(binds) => binds,
            None => self.binds.lock().await,
        };
        match &result {
            Ok(_) => *binds = Binds::Accepted,
            Err(Error::Rejected(cause)) => binds.note_rejection(cause, Instant::now()),
            Err(_) => {}
        }
        result
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_daemon_that_tries_every_second_fails_at_most_twice_in_any_half_hour() {
        let (start, mut binds, mut failed_at) = (Instant::now(), Binds::Accepted, Vec::new());
        for second in 0..6 * 60 * 60 {
            let now = start + Duration::from_secs(second);
            if binds.refusal(now).is_none() {
                binds.note_rejection("wrong", now);
                failed_at.push(second);
            }
        }
        assert!(failed_at.len() > 10, "it must keep trying");
        assert!(failed_at[1..].windows(2).all(|pair| pair[1] - pair[0] > 30 * 60), "{failed_at:?}");
    }
}
