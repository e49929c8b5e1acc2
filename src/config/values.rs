//! Values that check themselves as they are parsed, so that a fault is reported on their line.

use std::time::Duration;

use serde::Deserialize;
use url::Url;

use crate::tls::Pin;

/// An optional string, with its place in the file.
pub(super) type Text = Option<toml::Spanned<String>>;

/// Foreman's address, with any path prefix and a final slash.
#[derive(Debug, Clone, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct ForemanUrl(pub Url);

impl ForemanUrl {
    /// Refuses an address to which the password would travel unencrypted.
    pub(crate) fn require_encryption(&self) -> Result<(), &'static str> {
        if self.0.scheme() == "https" || crate::tls::is_loopback(&self.0) {
            return Ok(());
        }
        Err(
            "the password would go to Foreman unencrypted; use https, or set allow_plaintext = true",
        )
    }
}

impl TryFrom<String> for ForemanUrl {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let mut url = server_url(&text, ["https", "http"])?;
        let prefix = url.path().trim_end_matches('/');
        let prefix =
            prefix.strip_suffix("/api/v2").or(prefix.strip_suffix("/api")).unwrap_or(prefix);
        url.set_path(&format!("{prefix}/"));
        Ok(Self(url))
    }
}

#[derive(Debug, Clone, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct LdapUrl(pub Url);

impl TryFrom<String> for LdapUrl {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let url = server_url(&text, ["ldaps", "ldap"])?;
        match url.path() {
            "" | "/" => Ok(Self(url)),
            _ => Err("give the host and port only; the base DN comes from Foreman".into()),
        }
    }
}

/// No message repeats the text, which may hold a password.
fn server_url(text: &str, schemes: [&str; 2]) -> Result<Url, String> {
    let expected = || format!("expected a URL such as {}://host.example.com", schemes[0]);
    let url = Url::parse(text.trim()).map_err(|_| expected())?;
    if !schemes.contains(&url.scheme()) || url.host_str().is_none_or(str::is_empty) {
        Err(expected())
    } else if !url.username().is_empty() || url.password().is_some() {
        Err("a URL must not hold a user name or a password".into())
    } else if url.query().is_some() || url.fragment().is_some() {
        Err("a URL must not hold `?` or `#`".into())
    } else {
        Ok(url)
    }
}

/// A domain, or the name of a site in one.
#[derive(Debug, Clone, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct DnsName(pub String);

impl TryFrom<String> for DnsName {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let name = text.trim().trim_end_matches('.').to_ascii_lowercase();
        let is_label = |label: &str| {
            (1..=63).contains(&label.len())
                && label.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c))
        };
        name.split('.')
            .all(is_label)
            .then_some(Self(name))
            .ok_or("expected a name as it is in DNS, such as 'example.com'")
    }
}

#[derive(Debug, Clone, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct AttributeName(pub String);

impl TryFrom<String> for AttributeName {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        crate::ldap::is_attribute_type(&text)
            .then_some(Self(text))
            .ok_or("expected an attribute's name, such as 'uid'")
    }
}

/// A duration such as `'30s'`.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(try_from = "toml::Value")]
pub(crate) struct Period(pub Duration);

impl TryFrom<toml::Value> for Period {
    type Error = &'static str;

    fn try_from(value: toml::Value) -> Result<Self, Self::Error> {
        // The upper bound also catches `5M`, which humantime reads as five months.
        let allowed = Duration::from_millis(100)..=Duration::from_secs(24 * 60 * 60);
        let duration = value.as_str().and_then(|text| humantime::parse_duration(text).ok());
        let duration = duration.filter(|duration| allowed.contains(duration));
        duration.map(Self).ok_or("expected a duration from '100ms' to '24h', such as '30s' or '2m'")
    }
}

/// One fingerprint, or a list of them for several servers or a renewal.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(try_from = "toml::Value")]
pub(crate) struct Pins(pub Vec<Pin>);

impl TryFrom<toml::Value> for Pins {
    type Error = &'static str;

    fn try_from(value: toml::Value) -> Result<Self, Self::Error> {
        let values = value.as_array().map_or(std::slice::from_ref(&value), Vec::as_slice);
        let parse = |value: &toml::Value| {
            let digits = value.as_str()?.trim().replace(':', "");
            hex::decode(digits).ok()?.try_into().ok()
        };
        let pins: Option<Vec<Pin>> = values.iter().map(parse).collect();
        pins.map(Self).ok_or("expected a certificate's SHA-256 fingerprint: 64 hexadecimal digits")
    }
}

/// A whole number from `MIN` to `MAX`.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(try_from = "i64")]
pub(crate) struct Within<const MIN: usize, const MAX: usize>(pub usize);

impl<const MIN: usize, const MAX: usize> TryFrom<i64> for Within<MIN, MAX> {
    type Error = String;

    fn try_from(number: i64) -> Result<Self, String> {
        let number = usize::try_from(number).ok().filter(|number| (MIN..=MAX).contains(number));
        number.map(Self).ok_or_else(|| format!("expected a number from {MIN} to {MAX}"))
    }
}
