//! The HTTP session: one login, then the cookie, with retries for reads only.

use std::cell::Cell;
use std::time::{Duration, Instant};

use backon::{ExponentialBuilder, Retryable};
use reqwest::header::{self, HeaderValue};
use reqwest::{Method, RequestBuilder, Response, StatusCode};
use secrecy::ExposeSecret;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde_json::Value;
use tokio::sync::{Mutex, Semaphore};
use url::Url;

use super::error::{Error, Refusal};
use super::paths::Paths;
use crate::text::root_cause;
use crate::{config, tls};

const MAX_REPLY_BYTES: usize = 64 << 20;
const MAX_RETRY_AFTER: Duration = Duration::from_secs(30);
/// Puma gives each connection to one worker for good, and may give all of ours to the same one.
/// Closing one now and then lets a worker that is idle take its successor.
const CLOSE_EVERY: u64 = 8;
const SESSION_COOKIE: &str = "_session_id=";

pub(crate) struct Client {
    pub(super) settings: config::ForemanSettings,
    pub(super) paths: Paths,
    http: reqwest::Client,
    permits: Semaphore,
    credential: Mutex<Credential>,
    sent: Cell<u64>,
}

/// How the next request shows who we are.
#[derive(Clone, PartialEq)]
enum Credential {
    /// Costs Foreman a password hash, and a token an audit row, on every call.
    Password,
    Cookie(HeaderValue),
    /// The password is not sent again in this run: failures add up to a lock-out.
    Rejected,
}

/// One request to the API.
#[derive(Clone)]
pub(super) struct Call {
    method: Method,
    url: Url,
    body: Option<Value>,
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
            // Apache closes an idle connection after five seconds; never race it.
            .pool_idle_timeout(Duration::from_secs(3))
            .connect_timeout(settings.timeout / 2)
            .timeout(settings.timeout)
            .build()
            .map_err(|error| fault(root_cause(&error)))?;
        Ok(Self {
            settings: settings.clone(),
            paths: Paths::default(),
            http,
            permits: Semaphore::new(settings.concurrency),
            credential: Mutex::new(Credential::Password),
            sent: Cell::new(0),
        })
    }

    pub(super) fn call(&self, method: Method, path: &str) -> Call {
        let mut url = self.settings.url.clone();
        url.set_path(&format!("{}api/{path}", self.settings.url.path()));
        Call { method, url, body: None }
    }

    /// A call within the configured organization and location.
    pub(super) fn scoped(&self, method: Method, path: &str) -> Call {
        self.scopes().fold(self.call(method, path), |call, (key, id)| call.query(key, id))
    }

    pub(crate) fn scopes(&self) -> impl Iterator<Item = (&'static str, u64)> {
        let organization = self.settings.organization_id.map(|id| ("organization_id", id));
        organization.into_iter().chain(self.settings.location_id.map(|id| ("location_id", id)))
    }

    /// Makes this call with the password, even if that was rejected in an earlier run.
    pub(super) async fn start_session<T: DeserializeOwned>(&self, call: Call) -> Result<T, Error> {
        *self.credential.lock().await = Credential::Password;
        self.read(call).await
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
        let _permit = self.permits.acquire().await;
        let mut credential = self.credential.lock().await.clone();
        if matches!(credential, Credential::Cookie(_)) {
            match self.send(call, &credential).await {
                Err(Error::Login { .. }) => credential = self.renew(&credential).await?,
                result => return result.map(|(reply, _)| reply),
            }
        }
        let result = self.send(call, &credential).await;
        if credential == Credential::Password {
            self.credential.lock().await.learn(&result);
        }
        result.map(|(reply, _)| reply)
    }

    /// Logs in again. Of several requests that find the session expired, only the first does.
    async fn renew(&self, expired: &Credential) -> Result<Credential, Error> {
        let mut credential = self.credential.lock().await;
        if *credential == *expired {
            *credential = Credential::Password;
            let login = self.call(Method::GET, "current_user");
            let result = self.send::<IgnoredAny>(&login, &credential).await;
            credential.learn(&result);
            result?;
        }
        Ok(credential.clone())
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
        self.sent.update(|sent| sent + 1);
        if self.settings.concurrency > 1 && self.sent.get().is_multiple_of(CLOSE_EVERY) {
            request = request.header(header::CONNECTION, "close");
        }
        if let Some(body) = &call.body {
            request = request.json(body);
        }
        match credential {
            Credential::Cookie(cookie) => Ok(request.header(header::COOKIE, cookie)),
            Credential::Password => Ok(request
                .basic_auth(&self.settings.username, Some(self.settings.password.expose_secret()))),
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

/// The decoded body, and the session cookie if one came with it.
type Reply<T> = Result<(T, Option<HeaderValue>), Error>;

impl Credential {
    /// Takes in the result of a request that carried the password.
    fn learn<T>(&mut self, result: &Reply<T>) {
        match result {
            Ok((_, Some(cookie))) => *self = Self::Cookie(cookie.clone()),
            Err(Error::Login { .. }) => *self = Self::Rejected,
            _ => {}
        }
    }
}

fn session_cookie(response: &Response) -> Option<HeaderValue> {
    let cookies = response.headers().get_all(header::SET_COOKIE).iter();
    let pairs: Vec<&str> =
        cookies.filter_map(|cookie| cookie.to_str().ok()?.split(';').next()).collect();
    if !pairs.iter().any(|pair| pair.starts_with(SESSION_COOKIE)) {
        return None;
    }
    // The others go back too: a load balancer's cookie keeps us on the server that has the session.
    let mut cookie = HeaderValue::from_str(&pairs.join("; ")).ok()?;
    cookie.set_sensitive(true);
    Some(cookie)
}
