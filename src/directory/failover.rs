//! Tries a source's servers in turn.

use std::borrow::Cow;
use std::fmt;

use url::Url;

use super::dialect::is_user_partition;
use super::{Directory, Settings, discovery};
use crate::config::Servers;
use crate::ldap::{Connection, Dn, Error};

/// Why no server gave an answer: the error of each that was tried.
#[derive(Debug, Default)]
pub(super) struct Failures(Vec<(Option<Url>, Error)>);

impl Failures {
    pub(super) fn is_rejection(&self) -> bool {
        matches!(self.0.last(), Some((_, Error::Rejected(_))))
    }
}

impl fmt::Display for Failures {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let each = self.0.iter().map(|(url, error)| match url {
            Some(url) => format!("{url}: {error}"),
            None => error.to_string(),
        });
        f.write_str(&each.collect::<Vec<String>>().join("; "))
    }
}

/// Which server to try first.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum First {
    InOrder,
    /// For a second read in one run, which should ask the same replica.
    LastThatWorked,
}

/// `work` gets the settings with their bases filled in.
pub(super) async fn with_failover<T>(
    directory: &Directory,
    first: First,
    mut work: impl AsyncFnMut(Connection, &Settings) -> Result<T, Error>,
) -> Result<T, Failures> {
    let Directory { settings, memory } = directory;
    let mut failures = Failures::default();
    let mut urls = urls(directory).await.map_err(|error| Failures(vec![(None, error)]))?;
    if first == First::LastThatWorked {
        urls.sort_by_key(|url| Some(url) != memory.current.borrow().as_ref());
    }
    for url in urls {
        if let Some((Some(last), error)) = failures.0.last() {
            tracing::warn!(source = settings.name, "{last}: {error}; trying {url}");
        }
        let result = match open(directory, &url).await {
            Ok((connection, settings)) => work(connection, &settings).await,
            Err(error) => Err(error),
        };
        match result {
            Ok(value) => {
                memory.current.replace(Some(url));
                return Ok(value);
            }
            Err(error) => failures.0.push((Some(url), error)),
        }
        if failures.is_rejection() {
            break;
        }
    }
    Err(failures)
}

/// In the order in which to try them.
pub(super) async fn urls(Directory { settings, memory }: &Directory) -> Result<Vec<Url>, Error> {
    let (domain, site) = match &settings.servers {
        Servers::Listed(urls) => return Ok(urls.clone()),
        Servers::OfDomain { domain, site } => (domain, site.as_deref()),
    };
    let found = discovery::servers(domain, site, settings.connect.timeout).await;
    match (found, memory.current.borrow().as_ref()) {
        (Ok(mut urls), current) => {
            urls.sort_by_key(|url| Some(url) != current);
            Ok(urls)
        }
        (Err(error), Some(current)) => {
            tracing::warn!(source = settings.name, "{error}; staying with {current}");
            Ok(vec![current.clone()])
        }
        (Err(error), None) => Err(error),
    }
}

pub(super) async fn open<'a>(
    Directory { settings, memory }: &'a Directory,
    url: &Url,
) -> Result<(Connection, Cow<'a, Settings>), Error> {
    let connection = memory.open(&settings.connect, url).await?;
    let mut settings = Cow::Borrowed(settings);
    if settings.takes_bases_from_server
        && (settings.base.is_root() || settings.groups_base.is_root())
    {
        let context = naming_context(&connection).await?;
        let Settings { base, groups_base, .. } = settings.to_mut();
        for base in [base, groups_base].into_iter().filter(|base| base.is_root()) {
            *base = context.clone();
        }
    }
    Ok((connection, settings))
}

async fn naming_context(connection: &Connection) -> Result<Dn, Error> {
    let root = connection.read(&Dn::root(), &["defaultNamingContext", "namingContexts"]).await;
    connection.check()?;
    for attribute in ["defaultNamingContext", "namingContexts"] {
        let contexts =
            root.iter().flat_map(|root| root.texts(attribute)).filter_map(|dn| dn.parse().ok());
        if let Ok([only]) =
            <[Dn; 1]>::try_from(contexts.filter(is_user_partition).collect::<Vec<Dn>>())
        {
            return Ok(only);
        }
    }
    Err(Error::Incomplete(
        "the server does not name one naming context; set base_dn and groups_base".into(),
    ))
}
