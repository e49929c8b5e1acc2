//! What an entry says about its account: whether it is disabled or expired, and whose it is.

use chrono::{DateTime, NaiveDateTime, Utc};

use crate::ldap::{Entry, Filter};
use crate::model::EntryId;

pub(in crate::directory) const ACCOUNT_CONTROL: &str = "userAccountControl";
pub(in crate::directory) const ACCOUNT_EXPIRES: &str = "accountExpires";
const ACCOUNT_DISABLE: i64 = 2;

/// Each attribute with the value that disables an account. Any other `pwdAccountLockedTime` is a
/// passing lock-out after wrong passwords, which anyone can cause.
const LOCKS: [(&str, &str); 3] = [
    ("nsAccountLock", "TRUE"),
    ("pwdAccountLockedTime", "000001010000Z"),
    ("loginDisabled", "TRUE"),
];

/// An attribute that holds the date on which an account expires.
struct EndDate {
    attribute: &'static str,
    /// Only entries of this class have it.
    class: Option<&'static str>,
    /// To seconds since 1970. `None` if the value cannot be read.
    parse: fn(&str) -> Option<i64>,
}

const NEVER: i64 = i64::MAX;

const END_DATES: [EndDate; 5] = [
    EndDate { attribute: ACCOUNT_EXPIRES, class: Some("user"), parse: windows_time },
    EndDate {
        attribute: "krbPrincipalExpiration",
        class: Some("krbPrincipalAux"),
        parse: generalized_time,
    },
    EndDate { attribute: "shadowExpire", class: Some("shadowAccount"), parse: days },
    EndDate { attribute: "loginExpirationTime", class: None, parse: generalized_time },
    EndDate { attribute: "pwdEndTime", class: None, parse: generalized_time },
];

/// In the order in which they are preferred. 389-ds may gain `entryUUID` by an upgrade. On
/// FreeIPA, an ordinary account can read only `ipaUniqueID`.
pub(in crate::directory) const ENTRY_IDS: [&str; 5] =
    ["objectGUID", "nsUniqueId", "entryUUID", "GUID", "ipaUniqueID"];

/// The markers: attributes that can show an account as disabled or expired. A server sends most of
/// them only if they are asked for by name.
pub(in crate::directory) fn markers(with_end_dates: bool) -> impl Iterator<Item = &'static str> {
    let end_dates = END_DATES.iter().filter(move |_| with_end_dates).map(|end| end.attribute);
    LOCKS.iter().map(|(name, _)| *name).chain([ACCOUNT_CONTROL]).chain(end_dates)
}

/// A filter that matches only if we can see that the entry is not locked by this marker, or has no
/// such end date. `None` for Active Directory's, where a hidden attribute passes for an absent one.
pub(in crate::directory) fn shows_marker(marker: &str) -> Option<Filter> {
    if let Some((name, value)) = LOCKS.iter().find(|(name, _)| *name == marker) {
        return Some(Filter::equals(name, value).negated());
    }
    let end = END_DATES.iter().find(|end| end.attribute == marker && end.class != Some("user"))?;
    let of_another_class = end.class.map(|class| Filter::equals("objectClass", class).negated());
    let absent = Filter::present(marker).negated();
    Some(Filter::Or([absent].into_iter().chain(of_another_class).collect()))
}

pub(in crate::directory) fn is_end_date(marker: &str) -> bool {
    END_DATES.iter().any(|end| end.attribute == marker)
}

pub(in crate::directory) fn is_disabled(entry: &Entry) -> bool {
    let flags = entry.text(ACCOUNT_CONTROL).and_then(|flags| flags.parse::<i64>().ok());
    flags.is_some_and(|flags| flags & ACCOUNT_DISABLE != 0)
        || LOCKS
            .iter()
            .any(|(name, value)| entry.texts(name).any(|own| own.eq_ignore_ascii_case(value)))
}

/// Fails with the name of an attribute whose value cannot be read.
pub(in crate::directory) fn is_expired(
    entry: &Entry,
    now: DateTime<Utc>,
) -> Result<bool, &'static str> {
    let mut result = Ok(false);
    for end in &END_DATES {
        match entry.text(end.attribute).map(|text| (end.parse)(text.trim())) {
            Some(Some(time)) if time <= now.timestamp() => return Ok(true),
            Some(None) => result = Err(end.attribute),
            _ => {}
        }
    }
    result
}

pub(in crate::directory) fn entry_id(entry: &Entry) -> Option<EntryId> {
    ENTRY_IDS.iter().find_map(|name| {
        Some(EntryId(format!("{name}:{}", hex::encode(entry.values(name).first()?)).into()))
    })
}

/// Tenths of a microsecond since 1601.
fn windows_time(text: &str) -> Option<i64> {
    const SECONDS_BEFORE_1970: i64 = 11_644_473_600;
    let ticks: i64 = text.parse().ok()?;
    Some(if ticks <= 0 { NEVER } else { ticks / 10_000_000 - SECONDS_BEFORE_1970 })
}

/// shadow(5) says not to use 0, and most programs take it for "never".
fn days(text: &str) -> Option<i64> {
    let days: i64 = text.parse().ok()?;
    Some(if days <= 0 { NEVER } else { days.saturating_mul(24 * 60 * 60) })
}

/// RFC 4517, section 3.3.13. Minutes and seconds may be left out, and a fraction is ignored.
fn generalized_time(text: &str) -> Option<i64> {
    let (time, zone) = text.split_at(text.find(['Z', '+', '-'])?);
    let digits = time.split(['.', ',']).next().filter(|digits| digits.len() >= 10)?;
    let wall = NaiveDateTime::parse_from_str(&format!("{digits:0<14}"), "%Y%m%d%H%M%S").ok()?;
    let offset: i64 =
        if zone == "Z" { 0 } else { format!("{zone:0<5}").parse::<i16>().ok()?.into() };
    // Kerberos writes the first second of 1970 for "never".
    match wall.and_utc().timestamp() - (offset / 100 * 60 + offset % 100) * 60 {
        0 => Some(NEVER),
        time => Some(time),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_of_end_date_is_read() {
        let new_year = Some(1_767_225_600);
        assert_eq!([windows_time("134116992000000000"), days("20454")], [new_year; 2]);
        assert_eq!(
            ["20260101000000Z", "2026010101+01", "202512312030.5-0330"].map(generalized_time),
            [new_year; 3]
        );
        assert_eq!(
            [windows_time("0"), days("-1"), generalized_time("19700101000000Z")],
            [Some(NEVER); 3]
        );
        assert_eq!(
            [windows_time("x"), generalized_time("2026Z"), generalized_time("20260101000000")],
            [None; 3]
        );
    }
}
