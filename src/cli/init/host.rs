//! Reads the Foreman host's own settings. A file that is missing or cannot be parsed is skipped.
//!
//! These files hold secrets, and a parser's error may quote them. So no error is ever shown.

use std::fs;
use std::path::{Path, PathBuf};

use secrecy::SecretString;
use yaml_rust2::{Yaml, YamlLoader};

use crate::config::{ForemanUrl, read_secret, read_text};
use crate::foreman::OAuthKey;

const HAMMER: &str = "etc/hammer/cli.modules.d/foreman.yml";
const SETTINGS: &str = "etc/foreman/settings.yaml";
const FOREMANCTL_OAUTH: &str = "var/lib/foremanctl/oauth";

#[derive(Default)]
pub(super) struct Host {
    pub url: Option<ForemanUrl>,
    /// From hammer's file. The key of that name in Foreman's settings is another authority.
    pub ca_file: Option<PathBuf>,
    pub oauth: Option<OAuthKey>,
}

impl Host {
    pub(super) fn read(root: &Path) -> Self {
        let hammer = load(&root.join(HAMMER));
        let in_hammer = |section: &str, key: &str| {
            text(entry(entry(&hammer, section), key)).or_else(|| text(entry(&hammer, key)))
        };
        let ca_file =
            in_hammer("ssl", "ssl_ca_file").or_else(|| in_hammer("foreman", "ssl_ca_file"));
        Self {
            url: in_hammer("foreman", "host").and_then(|url| url.try_into().ok()),
            ca_file: ca_file.map(PathBuf::from),
            oauth: oauth_in_settings(&load(&root.join(SETTINGS)))
                .or_else(|| oauth_in_files(&root.join(FOREMANCTL_OAUTH))),
        }
    }
}

fn load(path: &Path) -> Yaml {
    let documents = read_text(path).ok().and_then(|text| YamlLoader::load_from_str(&text).ok());
    documents.into_iter().flatten().find(Yaml::is_hash).unwrap_or(Yaml::BadValue)
}

/// Ruby writes its keys as symbols, `:host:`, and reads plain ones too.
fn entry<'a>(map: &'a Yaml, key: &str) -> &'a Yaml {
    let is_it = |(own, _): &(&Yaml, &Yaml)| {
        own.as_str().is_some_and(|own| own.trim_start_matches(':') == key)
    };
    map.as_hash().and_then(|map| map.iter().find(is_it)).map_or(&Yaml::BadValue, |(_, value)| value)
}

/// Not a value that Foreman would first run as Ruby (`<%= ... %>`).
fn text(value: &Yaml) -> Option<String> {
    let text = match value {
        Yaml::String(text) | Yaml::Real(text) => text.trim().to_owned(),
        Yaml::Integer(number) => number.to_string(),
        _ => return None,
    };
    Some(text).filter(|text| !text.is_empty() && !text.contains("<%"))
}

fn oauth_in_settings(settings: &Yaml) -> Option<OAuthKey> {
    let secret = |key: &str| text(entry(settings, key)).map(SecretString::from);
    let is_off = entry(settings, "oauth_active").as_bool() == Some(false);
    Some(OAuthKey { key: secret("oauth_consumer_key")?, secret: secret("oauth_consumer_secret")? })
        .filter(|_| !is_off)
}

/// One file for each. The folder may also hold the keys of other services.
fn oauth_in_files(folder: &Path) -> Option<OAuthKey> {
    let ending_in = |word: &str| {
        let names = fs::read_dir(folder)
            .ok()?
            .flatten()
            .filter_map(|entry| entry.file_name().into_string().ok());
        let best = names
            .filter(|name| name.ends_with(word))
            .min_by_key(|name| (!name.contains("foreman"), name.len()))?;
        read_secret(&folder.join(best)).ok()
    };
    Some(OAuthKey { key: ending_in("key")?, secret: ending_in("secret")? })
}

#[cfg(test)]
mod tests {
    use secrecy::ExposeSecret;

    use super::*;

    fn with_files(files: &[(&str, &[u8])]) -> Host {
        let root = tempfile::tempdir().unwrap();
        for (name, content) in files {
            let path = root.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, content).unwrap();
        }
        Host::read(root.path())
    }

    #[test]
    fn hammers_file_is_read_as_installers_and_editors_save_it() {
        for text in [
            ":foreman:\n  # The server\n  :enable_module: true\n  :host: 'https://f.test'\n\n:ssl:\n  :ssl_ca_file: '/ca.pem'\n",
            "\u{feff}---\r\n:foreman:\r\n  :host: https://f.test/ # ours\r\n  :ssl_ca_file: \"/ca.pem\"\r\n",
            "foreman: {host: 'https://f.test'}\n':ssl': {':ssl_ca_file': /ca.pem}",
        ] {
            let host = with_files(&[(HAMMER, text.as_bytes())]);
            assert_eq!(
                (host.url.expect(text).0.as_str(), host.ca_file),
                ("https://f.test/", Some("/ca.pem".into()))
            );
        }
    }

    #[test]
    fn an_odd_file_says_nothing() {
        let deep = "[".repeat(100_000);
        for text in [
            &b""[..],
            b"- a",
            b":foreman: [",
            b":foreman:\n  :host: 7",
            b"\xff\x00",
            b"a: *b",
            deep.as_bytes(),
        ] {
            let host = with_files(&[(HAMMER, text), (SETTINGS, text)]);
            assert!(host.url.is_none() && host.oauth.is_none());
        }
    }

    #[test]
    fn the_oauth_key_is_found_in_either_place_unless_it_is_off_or_ruby() {
        let key = |files: &[(&str, &[u8])]| {
            with_files(files)
                .oauth
                .map(|key| format!("{}/{}", key.key.expose_secret(), key.secret.expose_secret()))
        };
        let settings = |text: &str| key(&[(SETTINGS, text.as_bytes())]);
        assert_eq!(
            settings(
                "---\n:oauth_active: true\n:oauth_consumer_key: 123\n:oauth_consumer_secret: 'a:b'"
            )
            .unwrap(),
            "123/a:b"
        );
        assert_eq!(
            settings(":oauth_active: false\n:oauth_consumer_key: k\n:oauth_consumer_secret: s"),
            None
        );
        assert_eq!(
            settings(":oauth_consumer_key: k\n:oauth_consumer_secret: <%= ENV['S'] %>"),
            None
        );
        let [own_key, own_secret, other] =
            ["foreman-oauth-consumer-key", "foreman-oauth-consumer-secret", "pulp-key"]
                .map(|name| format!("{FOREMANCTL_OAUTH}/{name}"));
        assert_eq!(
            key(&[(&own_key, b"k\n"), (&own_secret, b"s\n"), (&other, b"x")]).unwrap(),
            "k/s"
        );
    }
}
