//! Why an operation gave no complete answer, with LDAP's result codes turned into advice.

use ldap3::LdapResult;

use super::dn::Dn;
use super::options::Auth;

pub(crate) const SIZE_LIMIT: u32 = 4;
pub(crate) const REFERRAL: u32 = 10;
pub(crate) const ADMIN_LIMIT: u32 = 11;
pub(crate) const NO_SUCH_OBJECT: u32 = 32;

#[derive(Debug, Clone, thiserror::Error)]
pub(crate) enum Error {
    /// Nothing more can be asked on this connection.
    #[error("{0}")]
    Connection(String),
    /// The password or the key is wrong. Every server of the directory would say the same, and each
    /// try counts towards a lock-out.
    #[error("{0}")]
    Rejected(String),
    #[error("a search under {base} ended with result {code} ({}){}", meaning(*.code), quote(.text))]
    Refused { base: Dn, code: u32, text: String, matched: String },
    /// The server reported success, but its answer is not whole.
    #[error("{0}")]
    Incomplete(String),
}

impl Error {
    pub(crate) fn refused(base: &Dn, result: LdapResult) -> Self {
        let LdapResult { rc: code, text, matched, .. } = result;
        let refused = Self::Refused { base: base.clone(), code, text, matched };
        match code {
            // Busy and unavailable are about this server, and the next one may do better.
            51 | 52 => Self::Connection(refused.to_string()),
            _ => refused,
        }
    }

    pub(super) fn bind(auth: &Auth, code: u32, text: &str) -> Self {
        // Active Directory gives the reason for result 49 as `data NNN` in the message.
        let data = text.split("data ").nth(1).and_then(|rest| rest.get(..3));
        let advice = match (code, data) {
            (..=50, _) if *auth == Auth::Certificate => {
                "the server does not take the client certificate as a login; check that it asks for one, trusts its authority, and maps it to an account"
            }
            (..=50 | 80, _) if matches!(auth, Auth::Kerberos(_)) => kerberos_advice(code, text),
            (49, Some("530" | "531")) => {
                "the account may not log on at this time or from this host; lift its logon restrictions"
            }
            (49, Some("532")) => {
                "its password has expired; set a new one, and consider one that never expires"
            }
            (49, Some("533")) => "the account is disabled; enable it",
            (49, Some("701")) => "the account has expired; extend it",
            (49, Some("773")) => "its password must be changed first; clear that flag",
            (49, Some("775")) | (19, _) => {
                "the account is locked out; unlock it, and find what uses an old password"
            }
            (49, _) => {
                "the name or the password is wrong; check the source's account in Foreman, bind_dn and the bind password"
            }
            (8 | 13, _) => {
                "the server requires encryption; set starttls = true, or give an ldaps:// address in urls"
            }
            (34, _) => "this server wants a full DN as the name; set bind_dn",
            (53, _) => "the server is unwilling; the account may be inactivated",
            (code, _) => meaning(code),
        };
        let message =
            format!("the bind as {auth} was rejected with result {code}{}: {advice}", quote(text));
        match (auth, code) {
            (Auth::Simple(_), 19 | 49) => Self::Rejected(message),
            // This server has rules of its own, or is busy. The next may do better.
            _ => Self::Connection(message),
        }
    }

    pub(crate) fn code(&self) -> Option<u32> {
        match self {
            Self::Refused { code, .. } => Some(*code),
            _ => None,
        }
    }
}

/// The KDC has given us a ticket, and the directory server does not take it.
fn kerberos_advice(code: u32, text: &str) -> &'static str {
    match code {
        7 => {
            "the server does not offer Kerberos (SASL GSSAPI); turn that on, or use another `auth`"
        }
        8 | 13 => {
            "the server does not take Kerberos inside TLS, as older Samba does not; use ldap:// without starttls, which Kerberos then encrypts"
        }
        _ if text.contains("80090346") || text.contains("hannel binding") => {
            "the channel binding does not match; connect to the server itself, not through a proxy that ends TLS"
        }
        _ if text.contains("80090324")
            || text.contains("skew")
            || text.contains("not yet valid") =>
        {
            "the clocks of this machine, the KDC and the server differ too much; set all of them by NTP"
        }
        _ => {
            "the server does not take our ticket; check that its keytab is current and has the name in the URL, that its clock is right, and that no proxy ends TLS"
        }
    }
}

fn meaning(code: u32) -> &'static str {
    match code {
        1 => "operations error; the server may want a bind first",
        3 => "time limit exceeded; index the attribute, or raise the bind account's limit",
        SIZE_LIMIT => "size limit exceeded; raise the bind account's limit",
        REFERRAL => "a referral, which is not followed; check the source's base DNs",
        ADMIN_LIMIT => {
            "look-through limit exceeded; index the attribute, or raise the bind account's limit"
        }
        NO_SUCH_OBJECT => {
            "no such entry, or hidden from the bind account; check the source's base DNs"
        }
        50 => "the bind account lacks the rights",
        51 => "the server is busy",
        52 => "the server is unavailable",
        53 => "the server is unwilling",
        _ => "see RFC 4511, appendix A",
    }
}

fn quote(text: &str) -> String {
    let text: String =
        text.trim_matches(|c: char| c.is_whitespace() || c == '\0').chars().take(200).collect();
    if text.is_empty() { text } else { format!(", saying \"{text}\"") }
}
