//! Who is calling: by session, password, personal access token or OAuth.

use std::collections::BTreeMap;

use axum::http::{HeaderMap, Uri, header};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use ring::hmac;
use url::form_urlencoded;

use super::Data;
use super::data::{API_ADMIN, now};

pub const OAUTH_KEY: &str = "standinkey";
pub const OAUTH_SECRET: &str = "Passw0rd.oauth";

pub struct Token {
    pub user: u64,
    pub name: String,
    pub value: String,
    pub is_revoked: bool,
    pub expires_at: Option<String>,
    pub last_used_at: Option<String>,
}

/// The caller, and their new session's cookie if they have just logged in. A session outlives the
/// token that started it.
pub(super) fn authenticate(
    data: &mut Data,
    uri: &Uri,
    headers: &HeaderMap,
) -> (Option<u64>, Option<String>) {
    let text = |name| headers.get(name).and_then(|value| value.to_str().ok());
    if let Some(&user) = text(header::COOKIE).and_then(|cookie| data.sessions.get(cookie)) {
        return (Some(user), None);
    }
    let user = match text(header::AUTHORIZATION).and_then(|value| value.split_once(' ')) {
        Some(("Basic", encoded)) => by_password(data, encoded),
        Some(("OAuth", parameters)) => {
            let url = format!("http://{}{}", text(header::HOST).unwrap_or_default(), uri.path());
            is_signed(parameters, &url).then_some(API_ADMIN)
        }
        _ => None,
    };
    let Some(user) = user else { return (None, None) };
    let cookie = format!("_session_id={:032x}", data.next_id());
    data.sessions.insert(cookie.clone(), user);
    (Some(user), Some(cookie))
}

fn by_password(data: &mut Data, encoded: &str) -> Option<u64> {
    let decoded = String::from_utf8(STANDARD.decode(encoded).ok()?).ok()?;
    let (login, password) = decoded.split_once(':')?;
    let (&id, user) = data.users.iter().find(|(_, user)| user.login == login && !user.disabled)?;
    match data
        .tokens
        .values_mut()
        .find(|token| token.user == id && token.value == password && !token.is_revoked)
    {
        Some(token) => token.last_used_at = Some(now()),
        None if user.fields["password"] == password => {}
        None => return None,
    }
    Some(id)
}

/// A GET without a query, by RFC 5849, section 3.4.
fn is_signed(parameters: &str, url: &str) -> bool {
    let encode = |text: &str| form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>();
    let pairs = parameters.split(',').filter_map(|pair| pair.trim().split_once('='));
    let mut pairs: BTreeMap<&str, &str> =
        pairs.map(|(key, value)| (key, value.trim_matches('"'))).collect();
    let given = pairs.remove("oauth_signature");
    let sorted =
        Vec::from_iter(pairs.iter().map(|(key, value)| format!("{key}={value}"))).join("&");
    let key =
        hmac::Key::new(hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY, format!("{OAUTH_SECRET}&").as_bytes());
    let right = hmac::sign(&key, format!("GET&{}&{}", encode(url), encode(&sorted)).as_bytes());
    pairs.get("oauth_consumer_key") == Some(&OAUTH_KEY)
        && given == Some(&encode(&STANDARD.encode(right)))
}
