//! A bound connection, with a time limit on each operation.

use std::panic::AssertUnwindSafe;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use futures_util::FutureExt;
use ldap3::{Ldap, LdapConnAsync, LdapConnSettings, LdapError, StdStream};
use secrecy::ExposeSecret;
use tokio::sync::Mutex;
use tokio::task::JoinSet;
use url::Url;

use super::error::Error;
use super::kerberos;
use super::options::{Auth, ConnectOptions};
use super::transport::{self, Transport};

pub(super) const MALFORMED: &str = "the server sent a malformed reply";

pub(crate) struct Connection {
    pub(super) ldap: Ldap,
    pub(super) url: Url,
    timeout: Duration,
    /// The first fault that ended the connection. Every later operation fails with it at once.
    fault: Arc<OnceLock<String>>,
    /// OpenLDAP keeps the state of one paged search for each connection.
    pub(super) paging: Mutex<()>,
    /// Ended when the connection is dropped.
    tasks: JoinSet<()>,
}

impl Connection {
    pub(crate) async fn open(options: &ConnectOptions, url: &Url) -> Result<Self, Error> {
        let transport =
            tokio::time::timeout(options.timeout, transport::connect(options, url)).await;
        let mut transport = transport
            .unwrap_or_else(|_| Err(silent_for(options.timeout)))
            .map_err(Error::Connection)?;
        if let Auth::Kerberos(keytab) = &options.auth {
            transport =
                kerberos::bind(transport, keytab, transport::host(url), options.timeout).await?;
        }
        let connection = Self::over(transport, options, url).await;
        let connection = connection.map_err(|error| Error::Connection(error.to_string()))?;

        let mut ldap = connection.ldap.clone();
        let result = match &options.auth {
            Auth::Simple(bind) => {
                connection
                    .guarded(ldap.simple_bind(&bind.name, bind.password.expose_secret()))
                    .await?
            }
            Auth::Certificate => connection.guarded(ldap.sasl_external_bind()).await?,
            Auth::Anonymous | Auth::Kerberos(_) => return Ok(connection),
        };
        match result.rc {
            0 => Ok(connection),
            code => Err(Error::bind(&options.auth, code, &result.text)),
        }
    }

    async fn over(
        transport: Transport,
        options: &ConnectOptions,
        url: &Url,
    ) -> Result<Self, LdapError> {
        let (mut ours, theirs) = tokio::net::UnixStream::pair()?;
        let local = LdapConnSettings::new().set_std_stream(StdStream::Unix(theirs.into_std()?));
        let (driver, ldap) = LdapConnAsync::with_settings(local, "ldapi:///").await?;
        let fault = Arc::new(OnceLock::new());
        let mut tasks = JoinSet::new();
        let relay_fault = fault.clone();
        tasks.spawn(async move {
            // `ours` outlives this, so the cause is on record before ldap3 sees the end.
            if let Err(fault) = transport::relay(transport, &mut ours).await {
                relay_fault.get_or_init(|| fault);
            }
        });
        tasks.spawn(driver.drive().map(drop));
        Ok(Self {
            ldap,
            url: url.clone(),
            timeout: options.timeout,
            fault,
            paging: Mutex::new(()),
            tasks,
        })
    }

    /// Fails if the connection broke at any time.
    pub(crate) async fn close(mut self) -> Result<(), Error> {
        self.check()?;
        // Only a courtesy to the server's log, so it is not waited for long.
        let farewell = async {
            _ = self.ldap.unbind().await;
            self.tasks.join_next().await
        };
        _ = tokio::time::timeout(Duration::from_millis(100), farewell).await;
        Ok(())
    }

    pub(crate) fn is_global_catalog(&self) -> bool {
        matches!(self.url.port(), Some(3268 | 3269))
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        self.fault.get().map_or(Ok(()), |fault| Err(Error::Connection(fault.clone())))
    }

    /// Ends the connection's use, and returns the first cause for that.
    pub(super) fn fail(&self, cause: impl Into<String>) -> Error {
        Error::Connection(self.fault.get_or_init(|| cause.into()).clone())
    }

    /// ldap3 panics on some malformed replies: in the caller, or in its driver, which the caller
    /// sees as a connection that ended with no fault on record.
    pub(crate) async fn guarded<T>(
        &self,
        operation: impl Future<Output = Result<T, LdapError>>,
    ) -> Result<T, Error> {
        self.check()?;
        match tokio::time::timeout(self.timeout, AssertUnwindSafe(operation).catch_unwind()).await {
            Ok(Ok(Ok(value))) => Ok(value),
            Ok(Ok(Err(LdapError::FilterParsing))) => {
                Err(Error::Incomplete("a filter could not be built".into()))
            }
            Ok(_) => Err(self.fail(MALFORMED)),
            Err(_) => Err(self.fail(silent_for(self.timeout))),
        }
    }
}

pub(super) fn silent_for(timeout: Duration) -> String {
    format!(
        "no answer within {}; if the server is only slow, raise the source's timeout",
        humantime::format_duration(timeout)
    )
}
