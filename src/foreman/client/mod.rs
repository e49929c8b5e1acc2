//! Sends requests to Foreman. Only reads are tried again.

mod session;

use std::rc::Rc;
use std::time::{Duration, Instant};

use backon::{ExponentialBuilder, Retryable};
use reqwest::header::{self, HeaderValue};
use reqwest::{Method, RequestBuilder, StatusCode};
use serde::de::{DeserializeOwned, IgnoredAny};
use serde_json::Value;
use tokio::sync::{Mutex, Semaphore, SemaphorePermit, watch};
use url::Url;

use self::session::{Credential, Reply, Session, basic_auth, session_cookie};
use super::error::{Error, Refusal};
use super::paths::Paths;
use super::taxonomy::UserScope;
use crate::text::root_cause;
use crate::{config, tls};

const MAX_REPLY_BYTES: usize = 64 << 20;
const MAX_RETRY_AFTER: Duration = Duration::from_secs(30);
/// Puma gives each connection to one worker for good, and may give all of ours to the same one.
/// So we close one now and then, and an idle worker can take the new connection.
const CLOSE_EVERY: u64 = 8;

/// Clones share one session, and one limit on the requests that are under way.
#[derive(Clone)]
pub(crate) struct Client {
    pub(super) settings: Rc<config::ForemanSettings>,
    pub(super) paths: Rc<Paths>,
    pub(super) user_scopes: Vec<UserScope>,
    http: reqwest::Client,
    permits: Rc<Semaphore>,
    session: Rc<Mutex<Session>>,
    background: Option<Rc<Background>>,
}

/// What keeps a long read out of the way of more urgent requests.
struct Background {
    permits: Semaphore,
    is_paused: watch::Receiver<bool>,
    has_short_requests: bool,
}

impl Background {
    async fn turn(&self) -> Option<SemaphorePermit<'_>> {
        let permit = self.permits.acquire().await.ok();
        _ = self.is_paused.clone().wait_for(|is_paused| !is_paused).await;
        permit
    }
}

/// One request to the API.
#[derive(Clone)]
pub(super) struct Call {
    method: Method,
    url: Url,
    body: Option<Value>,
    closes_connection: bool,
}

impl Call {
    pub(super) fn query(mut self, key: &str, value: impl ToString) -> Self {
        self.url.query_pairs_mut().append_pair(key, &value.to_string());
        self
    }

    pub(super) fn body(self, body: Value) -> Self {
        Self { body: Some(body), ..self }
    }

    pub(super) fn name(&self) -> String {
        format!("{} {}", self.method, self.url.path())
    }
}

impl Client {
    pub(crate) fn new(settings: &config::ForemanSettings) -> Result<Self, Error> {
        let fault = |cause: String| Error::Tls { url: settings.url.to_string(), cause };
        let http = tls::http_client(&settings.trust)
            .map_err(|error| fault(error.to_string()))?
            // Apache closes an idle connection after five seconds. Close it before that.
            .pool_idle_timeout(Duration::from_secs(3))
            .connect_timeout(settings.timeout / 2)
            .timeout(settings.timeout)
            .build()
            .map_err(|error| fault(root_cause(&error)))?;
        let password = basic_auth(&settings.username, &settings.password)?;
        let scope = |(key, id)| UserScope { key, id, family: Some([id].into()) };
        Ok(Self {
            settings: settings.clone().into(),
            paths: Rc::default(),
            user_scopes: settings.scopes().map(scope).collect(),
            http,
            permits: Semaphore::new(settings.concurrency).into(),
            session: Mutex::new(Session::new(password)).into(),
            background: None,
        })
    }

    /// A client for a long read. It leaves half of `concurrency` to its clones, and starts no
    /// request while `is_paused`.
    ///
    /// A request that is under way still slows down all others in its Puma worker. So an
    /// administrator's are kept short. For a role, each request is too costly to make more of them.
    pub(crate) fn in_background(&self, is_paused: watch::Receiver<bool>, is_admin: bool) -> Self {
        let permits = Semaphore::new(self.settings.concurrency.div_ceil(2));
        let background = Background { permits, is_paused, has_short_requests: is_admin };
        Self { background: Some(background.into()), ..self.clone() }
    }

    /// How many records one request should read, if `usual` is best for the read's own speed.
    pub(super) fn per_request(&self, usual: usize) -> usize {
        match &self.background {
            Some(background) if background.has_short_requests => usual.div_ceil(4),
            _ => usual,
        }
    }

    pub(super) fn call(&self, method: Method, path: &str) -> Call {
        let mut url = self.settings.url.clone();
        url.set_path(&format!("{}api/{path}", self.settings.url.path()));
        Call { method, url, body: None, closes_connection: false }
    }

    /// A call within the configured organization and location.
    pub(super) fn scoped(&self, method: Method, path: &str) -> Call {
        self.settings.scopes().fold(self.call(method, path), |call, (key, id)| call.query(key, id))
    }

    /// Makes this call with the password, even if that was rejected in an earlier run.
    pub(super) async fn start_session<T: DeserializeOwned>(&self, call: Call) -> Result<T, Error> {
        self.session.lock().await.use_password();
        match self.read(call.clone()).await {
            Err(Error::Login { .. }) if self.takes_new_password().await => self.read(call).await,
            result => result,
        }
    }

    /// `init` replaces the token in its file, and revokes the old one, while the daemon is running.
    async fn takes_new_password(&self) -> bool {
        let file = self.settings.password_file.as_deref();
        let stored = file.and_then(|file| config::read_secret(file).ok());
        let stored = stored.and_then(|secret| basic_auth(&self.settings.username, &secret).ok());
        let mut session = self.session.lock().await;
        let Some(new) = stored.filter(|stored| *stored != session.password) else { return false };
        session.password = new;
        session.use_password();
        true
    }

    /// Makes this call with a signature in place of the password, and keeps the session that it gives.
    pub(super) async fn start_signed_session<T: DeserializeOwned>(
        &self,
        call: Call,
        sign: impl FnOnce(&Url) -> String,
    ) -> Result<T, Error> {
        let mut signature = HeaderValue::try_from(sign(&call.url)).map_err(|_| self.rejected())?;
        signature.set_sensitive(true);
        let (reply, cookie) = self.send(&call, &Credential::Signature(signature)).await?;
        self.session.lock().await.credential =
            Credential::Cookie(cookie.ok_or_else(|| self.rejected())?);
        Ok(reply)
    }

    /// Makes a call that changes nothing, and repeats it after a passing fault.
    pub(super) async fn read<T: DeserializeOwned>(&self, call: Call) -> Result<T, Error> {
        let backoff =
            ExponentialBuilder::new().with_min_delay(Duration::from_millis(200)).with_jitter();
        (|| self.once(&call))
            .retry(backoff)
            .when(Error::is_passing)
            .adjust(|error, delay| {
                delay.map(|delay| error.retry_after().unwrap_or(delay).min(MAX_RETRY_AFTER))
            })
            .notify(|error, _| tracing::info!("trying again: {error}"))
            .await
    }

    /// Makes a call once. Only a 401 leads to a second try: Foreman sends it before doing anything.
    pub(super) async fn once<T: DeserializeOwned>(&self, call: &Call) -> Result<T, Error> {
        let _background_permit = match &self.background {
            Some(background) => background.turn().await,
            None => None,
        };
        let _permit = self.permits.acquire().await;
        let (mut credential, number) = self.session.lock().await.next_request();
        let closes_connection = self.settings.concurrency > 1 && number.is_multiple_of(CLOSE_EVERY);
        let call = &Call { closes_connection, ..call.clone() };
        if matches!(credential, Credential::Cookie(_)) {
            match self.send(call, &credential).await {
                Err(Error::Login { .. }) => credential = self.renew(&credential).await?,
                result => return result.map(|(reply, _)| reply),
            }
        }
        let result = self.send(call, &credential).await;
        if matches!(credential, Credential::Password(_)) {
            self.session.lock().await.credential.learn(&result);
        }
        result.map(|(reply, _)| reply)
    }

    /// Logs in again. Of several requests that find the session expired, only the first does.
    async fn renew(&self, expired: &Credential) -> Result<Credential, Error> {
        let mut session = self.session.lock().await;
        if session.credential == *expired {
            session.use_password();
            let login = self.call(Method::GET, "current_user");
            let result = self.send::<IgnoredAny>(&login, &session.credential).await;
            session.credential.learn(&result);
            result?;
        }
        Ok(session.credential.clone())
    }

    async fn send<T: DeserializeOwned>(&self, call: &Call, credential: &Credential) -> Reply<T> {
        let started = Instant::now();
        let response = self.request(call, credential)?.send().await;
        let mut response = response.map_err(|error| self.transport_fault(call, &error))?;
        let bad_response = |cause: String| Error::BadResponse { call: call.name(), cause };
        let mut body = Vec::new();
        while let Some(chunk) =
            response.chunk().await.map_err(|error| self.transport_fault(call, &error))?
        {
            if body.len() + chunk.len() > MAX_REPLY_BYTES {
                return Err(bad_response("it is larger than the limit of 64 MiB".into()));
            }
            body.extend_from_slice(&chunk);
        }
        let status = response.status();
        let ms = started.elapsed().as_millis();
        tracing::debug!(status = status.as_u16(), ms, "{} {}", call.method, call.url);

        let header = |name: header::HeaderName| response.headers().get(name)?.to_str().ok();
        if status == StatusCode::UNAUTHORIZED {
            return Err(self.rejected());
        } else if status.is_redirection() {
            let location = header(header::LOCATION).and_then(|to| to.split('?').next());
            let location = location.unwrap_or("nowhere").to_owned();
            return Err(Error::Redirect { call: call.name(), location });
        } else if !status.is_success() {
            let wait = header(header::RETRY_AFTER).and_then(|seconds| seconds.parse().ok());
            let refusal = Refusal::new(call.name(), status, wait.map(Duration::from_secs), &body);
            return Err(Error::Refused(refusal.into()));
        }
        match serde_json::from_slice(&body) {
            Ok(reply) => Ok((reply, session_cookie(&response))),
            Err(_) if body.trim_ascii_start().starts_with(b"<") => {
                Err(bad_response("it is HTML, not JSON; check [foreman] url and any proxy".into()))
            }
            Err(error) if error.is_eof() => Err(bad_response("its JSON is cut off".into())),
            Err(error) => {
                Err(bad_response(format!("it is not the JSON that was expected ({error})")))
            }
        }
    }

    fn request(&self, call: &Call, credential: &Credential) -> Result<RequestBuilder, Error> {
        let mut request = self.http.request(call.method.clone(), call.url.clone());
        request = request.header(header::ACCEPT, "application/json");
        if call.closes_connection {
            request = request.header(header::CONNECTION, "close");
        }
        if let Some(body) = &call.body {
            request = request.json(body);
        }
        match credential {
            Credential::Cookie(cookie) => Ok(request.header(header::COOKIE, cookie)),
            Credential::Password(password) => Ok(request.header(header::AUTHORIZATION, password)),
            // Foreman asks whom to act as only if its setting `oauth_map_users` is on.
            Credential::Signature(signature) => {
                Ok(request.header(header::AUTHORIZATION, signature).header("foreman-user", "admin"))
            }
            Credential::Rejected => Err(self.rejected()),
        }
    }

    fn rejected(&self) -> Error {
        Error::Login { username: self.settings.username.clone() }
    }

    fn transport_fault(&self, call: &Call, error: &reqwest::Error) -> Error {
        let (url, cause) = (self.settings.url.to_string(), root_cause(error));
        match tls::explain(&cause) {
            Some(cause) if error.is_connect() => Error::Tls { url, cause },
            _ if error.is_connect() => Error::Unreachable { url, cause },
            _ if error.is_timeout() => {
                Error::Timeout { call: call.name(), after: self.settings.timeout }
            }
            _ => Error::Cut { call: call.name(), cause },
        }
    }
}
