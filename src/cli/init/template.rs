//! The text of a new config.

use std::collections::BTreeSet;
use std::path::Path;

use url::Url;

use crate::check::ProposedTable;
use crate::config::{self, Feature, Limits, source_header};
use crate::directory::foreman_url;
use crate::foreman::LdapSource;
use crate::text::printable;
use crate::tls;

const ABOUT_LIMITS: &str = "\n# Changes beyond these limits wait for `sync --approve`. So do large removals, by default.\n";
const NOTIFY: &str = "
# Who is told when changes wait, or when the sync fails:
# [notify]
# mail_to = 'ops@example.com'
# webhook_url_file = '/etc/foreman-ldap-sync/webhook.url'
# remind = '24h'
";

fn setting(key: &str, value: &str) -> String {
    config::setting(key, value) + "\n"
}

pub(super) fn foreman(
    url: &Url,
    username: &str,
    password_file: &Path,
    ca_file: Option<&Path>,
) -> String {
    let mut text = "# Foreman holds the links and the LDAP settings; this file adds credentials and overrides.\n\n[foreman]\n".to_owned();
    text += &setting("url", url.as_str().trim_end_matches('/'));
    text += &setting("username", username);
    text += &setting("password_file", &password_file.to_string_lossy());
    text.extend(ca_file.map(|file| setting("ca_file", &file.to_string_lossy())));
    text
}

/// Whether Foreman's own connection would carry our password in clear.
pub(super) fn needs_starttls(source: &LdapSource) -> bool {
    !source.tls && !foreman_url(source).as_ref().is_some_and(tls::is_loopback)
}

fn header(source: &LdapSource) -> String {
    let address = foreman_url(source).map_or(source.host.clone(), String::from);
    format!(
        "\n# Foreman reaches this source at {}.\n{}\n",
        printable(&address),
        source_header(&source.name)
    )
}

/// For a source that binds as `$login`.
pub(super) fn left_alone(source: &LdapSource) -> String {
    header(source)
        + "# Its account holds $login, so Foreman refuses changes to its linked usergroups.\nenabled = false\n"
}

pub(super) fn source(source: &LdapSource, password_file: &Path, drop_disabled: bool) -> String {
    let mut text = header(source);
    if let Some(account) = &source.account {
        text += &format!("# The password of {}.\n", printable(account));
        text += &setting("bind_password_file", &password_file.to_string_lossy());
        if needs_starttls(source) {
            text += "# Foreman connects without TLS. The password is sent only after StartTLS.\nstarttls = true\n";
        }
    } else {
        text += "# It is read anonymously, so it needs no password.\n";
    }
    text += if drop_disabled {
        "# People who are disabled in the directory lose their usergroups.\ndrop_disabled = true\n"
    } else {
        "# If the directory shows who is disabled, this takes their usergroups away:\n# drop_disabled = true\n"
    };
    text + "# If the system does not trust its certificate:\n# ca_file = '/etc/foreman-ldap-sync/ldap-ca.pem'\n"
}

/// Commented out, because it needs a keytab first.
pub(super) fn external(table: &ProposedTable) -> String {
    let lines = table.lines.iter().map(|line| format!("# {}\n", printable(line)));
    "\n# Links of Foreman's External source change only at login. To sync them too, check and use this:\n"
        .to_owned()
        + &lines.collect::<String>()
}

pub(super) fn rest(features: &BTreeSet<Feature>) -> String {
    let mut text = [ABOUT_LIMITS, Limits::RECOMMENDED, NOTIFY].concat();
    text += if features.contains(&Feature::Watch) {
        "\n# The service runs every five minutes, and also follows changes within seconds.\n[daemon]\nwatch = '2s'\n"
    } else {
        "\n# The service runs every five minutes. To also follow changes within seconds:\n# [daemon]\n# watch = '2s'\n"
    };
    let [create, disable] = [Feature::CreateAccounts, Feature::DisableAccounts]
        .map(|feature| features.contains(&feature));
    if create || disable {
        text += &format!("\n[accounts]\ncreate = {create}\ndisable = {disable}\n");
    }
    text
}
