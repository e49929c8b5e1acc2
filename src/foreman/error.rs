//! What can go wrong with a request, and what each fault says about its effect.

use std::collections::BTreeMap;
use std::time::Duration;

use reqwest::StatusCode;
use serde::Deserialize;

#[derive(Debug, Clone, thiserror::Error)]
pub(crate) enum Error {
    #[error("cannot connect to Foreman at {url}: {cause}")]
    Unreachable { url: String, cause: String },
    #[error("no secure connection to Foreman at {url}: {cause}")]
    Tls { url: String, cause: String },
    #[error("Foreman did not answer {call} within {}; if it is only slow, raise [foreman] timeout", humantime::format_duration(*.after))]
    Timeout { call: String, after: Duration },
    #[error("the connection to Foreman broke during {call}: {cause}")]
    Cut { call: String, cause: String },
    #[error(
        "Foreman rejected the login of `{username}`; check the password or token. After 30 failures Foreman locks this address out for five minutes"
    )]
    Login { username: String },
    #[error(
        "Foreman answered {call} with a redirect to {location}, which is not followed; set [foreman] url to the final address, or let API calls through the proxy"
    )]
    Redirect { call: String, location: String },
    #[error("Foreman answered {call} with {}: {}", .0.status, .0.message, call = .0.call)]
    Refused(Box<Refusal>),
    #[error("Foreman's answer to {call} cannot be used: {cause}")]
    BadResponse { call: String, cause: String },
    #[error("Foreman accepted the write, but answered with {0}")]
    WriteMismatch(String),
    #[error("{0}")]
    Setup(String),
    /// Two reads that must agree did not, most likely because someone is editing.
    #[error("{0} kept changing while being read; the next run will try again")]
    Changing(&'static str),
}

impl Error {
    pub(crate) fn status(&self) -> Option<StatusCode> {
        match self {
            Self::Refused(refusal) => Some(refusal.status),
            _ => None,
        }
    }

    pub(crate) fn is_not_found(&self) -> bool {
        self.status() == Some(StatusCode::NOT_FOUND)
    }

    /// The fields that failed Foreman's validation.
    pub(crate) fn invalid_fields(&self) -> &[String] {
        match self {
            Self::Refused(refusal) => &refusal.invalid_fields,
            _ => &[],
        }
    }

    pub(crate) fn refuses_field(&self, field: &str) -> bool {
        self.invalid_fields().iter().any(|invalid| invalid == field)
    }

    /// Whether a read is worth repeating at once. A timeout is not: Foreman is still working on it.
    pub(crate) fn is_passing(&self) -> bool {
        matches!(self, Self::Unreachable { .. } | Self::Cut { .. })
            || matches!(self.status().map(|status| status.as_u16()), Some(429 | 500 | 502..=504))
    }

    /// Whether a write that ended like this may have taken effect, or may yet.
    pub(crate) fn leaves_outcome_unknown(&self) -> bool {
        match self {
            Self::Timeout { .. } | Self::Cut { .. } | Self::BadResponse { .. } => true,
            // A proxy gave up on Foreman, which may not have given up on the request.
            Self::Refused(refusal) => {
                refusal.status.is_server_error()
                    && refusal.status != StatusCode::SERVICE_UNAVAILABLE
                    && !refusal.from_foreman
            }
            _ => false,
        }
    }

    /// Whether Foreman as a whole is in trouble, rather than one record.
    pub(crate) fn is_outage(&self) -> bool {
        matches!(self, Self::Unreachable { .. } | Self::Tls { .. } | Self::Login { .. })
            || self.leaves_outcome_unknown()
    }

    pub(super) fn retry_after(&self) -> Option<Duration> {
        match self {
            Self::Refused(refusal) => refusal.retry_after,
            _ => None,
        }
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Refusal {
    call: String,
    status: StatusCode,
    message: String,
    invalid_fields: Vec<String>,
    from_foreman: bool,
    retry_after: Option<Duration>,
}

#[derive(Deserialize)]
struct ErrorBody {
    error: ErrorDetails,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct ErrorDetails {
    message: Option<String>,
    details: Option<String>,
    full_messages: Vec<String>,
    errors: BTreeMap<String, serde::de::IgnoredAny>,
}

impl Refusal {
    pub(super) fn new(
        call: String,
        status: StatusCode,
        retry_after: Option<Duration>,
        body: &[u8],
    ) -> Self {
        let fault = serde_json::from_slice(body).ok().map(|ErrorBody { error }| error);
        let from_foreman = fault.is_some() && !matches!(status.as_u16(), 502 | 504);
        let fault = fault.unwrap_or_else(|| ErrorDetails {
            message: Some(
                "not an answer of Foreman's API; check [foreman] url and any proxy".into(),
            ),
            ..ErrorDetails::default()
        });
        let parts: Vec<String> =
            fault.message.into_iter().chain(fault.details).chain(fault.full_messages).collect();
        Self {
            call,
            status,
            message: parts.join("; ").chars().take(500).collect(),
            invalid_fields: fault.errors.into_keys().collect(),
            from_foreman,
            retry_after,
        }
    }
}
