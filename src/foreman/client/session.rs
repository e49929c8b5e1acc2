//! How requests show who we are: the password once, and from then on the session's cookie.

use base64::Engine;
use reqwest::Response;
use reqwest::header::{self, HeaderValue};
use secrecy::{ExposeSecret, SecretString};

use crate::foreman::Error;

const SESSION_COOKIE: &str = "_session_id=";

pub(super) struct Session {
    /// As the value of an `Authorization` header.
    pub password: HeaderValue,
    pub credential: Credential,
    requests: u64,
}

/// How the next request shows who we are.
#[derive(Clone, PartialEq)]
pub(super) enum Credential {
    /// Costs Foreman a password hash, and a token an audit row, on every call.
    Password(HeaderValue),
    Cookie(HeaderValue),
    /// OAuth, for one request.
    Signature(HeaderValue),
    /// The password is not sent again in this run: failures add up to a lock-out.
    Rejected,
}

/// The decoded body, and the session cookie if one came with it.
pub(super) type Reply<T> = Result<(T, Option<HeaderValue>), Error>;

impl Session {
    pub(super) fn new(password: HeaderValue) -> Self {
        Self { credential: Credential::Password(password.clone()), password, requests: 0 }
    }

    pub(super) fn use_password(&mut self) {
        self.credential = Credential::Password(self.password.clone());
    }

    /// Its credential, and its number.
    pub(super) fn next_request(&mut self) -> (Credential, u64) {
        self.requests += 1;
        (self.credential.clone(), self.requests)
    }
}

impl Credential {
    /// Takes in the result of a request that carried the password.
    pub(super) fn learn<T>(&mut self, result: &Reply<T>) {
        match result {
            Ok((_, Some(cookie))) => *self = Self::Cookie(cookie.clone()),
            Err(Error::Login { .. }) => *self = Self::Rejected,
            _ => {}
        }
    }
}

pub(super) fn basic_auth(username: &str, password: &SecretString) -> Result<HeaderValue, Error> {
    let pair = format!("{username}:{}", password.expose_secret());
    let encoded = base64::engine::general_purpose::STANDARD.encode(pair);
    let mut value = HeaderValue::try_from(format!("Basic {encoded}"))
        .map_err(|_| Error::Login { username: username.into() })?;
    value.set_sensitive(true);
    Ok(value)
}

pub(super) fn session_cookie(response: &Response) -> Option<HeaderValue> {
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
