//! The `[sources.NAME]` tables.

use std::time::Duration;

use secrecy::SecretString;
use serde::Deserialize;
use toml::Spanned;
use url::Url;

use super::Error;
use super::document::Document;
use super::values::{AttributeName, DnsName, LdapUrl, Period, Pins, Text};
use crate::ldap::{Dn, Filter, Keytab};
use crate::model::{ExternalPolicy, Form, Forms, LoginLayer, ServerType, SignOn, SourcePolicy};
use crate::tls::Trust;

/// Foreman's usual name for the source of those who log in by Kerberos, SSSD or Keycloak.
const EXTERNAL: &str = "External";

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table such as [sources.corp]")]
pub(super) struct SourceTable {
    enabled: Option<bool>,
    urls: Vec<LdapUrl>,
    domain: Option<Spanned<DnsName>>,
    site: Option<Spanned<DnsName>>,
    auth: Option<Spanned<AuthMethod>>,
    bind_dn: Text,
    bind_password: Text,
    bind_password_file: Text,
    bind_password_env: Text,
    keytab: Text,
    principal: Text,
    client_cert_file: Text,
    client_key_file: Text,
    starttls: bool,
    ca_file: Text,
    pin_sha256: Pins,
    allow_plaintext: bool,
    timeout: Option<Period>,
    server_type: Option<ServerType>,
    base_dn: Option<Dn>,
    groups_base: Option<Dn>,
    login_attribute: Option<AttributeName>,
    filter: Text,
    nested: Option<bool>,
    primary_groups: Option<bool>,
    drop_disabled: bool,
    expired_as_disabled: bool,
    ignore: Vec<String>,
    suffix: Text,
    login_forms: Option<Spanned<Vec<Form>>>,
    link_forms: Option<Spanned<Vec<Form>>>,
    logins_by: Option<Spanned<LoginLayer>>,
    additions: Option<Spanned<bool>>,
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum AuthMethod {
    Simple,
    Kerberos,
    External,
}

/// What the config adds to Foreman's settings for a source.
#[derive(Debug, Clone)]
pub(crate) struct Source {
    pub enabled: bool,
    /// `None` for the server that Foreman uses.
    pub servers: Option<Servers>,
    pub login: SourceLogin,
    pub starttls: bool,
    pub trust: Trust,
    pub allow_plaintext: bool,
    pub timeout: Duration,
    pub overrides: Overrides,
    pub nested: bool,
    pub primary_groups: bool,
    pub drop_disabled: bool,
    pub expired_as_disabled: bool,
    /// Logins, with `*`, that are never added, removed or disabled.
    pub ignore: Vec<String>,
    /// For the External source: which logins and links are ours, and what they mean.
    pub sign_on: SignOn,
    /// For the External source: whether members are added as well as removed.
    pub additions: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Servers {
    Listed(Vec<Url>),
    /// Found by SRV records.
    OfDomain {
        domain: String,
        site: Option<String>,
    },
}

impl Servers {
    /// Lists that have one server in common are of one directory.
    pub(crate) fn overlap(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Listed(ours), Self::Listed(theirs)) => {
                ours.iter().any(|url| theirs.contains(url))
            }
            _ => self == other,
        }
    }
}

#[derive(Debug, Clone)]
pub(crate) enum SourceLogin {
    /// Without a name, it is the account that Foreman uses.
    Password {
        name: Option<String>,
        password: Option<SecretString>,
    },
    Certificate,
    Kerberos(Keytab),
}

/// Each takes the place of Foreman's setting.
#[derive(Debug, Clone, Default)]
pub(crate) struct Overrides {
    pub server_type: Option<ServerType>,
    pub base_dn: Option<Dn>,
    pub groups_base: Option<Dn>,
    pub login_attribute: Option<String>,
    /// Empty for no filter. It is known to parse.
    pub filter: Option<String>,
}

impl Default for Source {
    fn default() -> Self {
        Self {
            enabled: true,
            servers: None,
            login: SourceLogin::Password { name: None, password: None },
            starttls: false,
            trust: Trust::default(),
            allow_plaintext: false,
            timeout: Duration::from_secs(30),
            overrides: Overrides::default(),
            nested: true,
            primary_groups: true,
            drop_disabled: false,
            expired_as_disabled: false,
            ignore: Vec::new(),
            sign_on: SignOn::default(),
            additions: false,
        }
    }
}

impl Source {
    /// Which of the source's users and links are ours to manage.
    pub(crate) fn policy(&self, is_external: bool) -> SourcePolicy {
        let external = ExternalPolicy { sign_on: self.sign_on.clone(), additions: self.additions };
        SourcePolicy { ignore: self.ignore.clone(), external: is_external.then_some(external) }
    }

    /// Whether it sets something that only an External source can use.
    pub(crate) fn has_external_keys(&self) -> bool {
        self.additions || self.sign_on != SignOn::default()
    }
}

impl Document<'_> {
    pub(super) fn source(
        &mut self,
        name: &Spanned<String>,
        mut table: SourceTable,
    ) -> Result<Source, Error> {
        let default = Source::default();
        if table.enabled == Some(false) {
            return Ok(Source { enabled: false, ..default });
        }
        self.check_external_keys(name, &table)?;
        let (servers, login) = (self.servers(&table)?, self.source_login(&mut table)?);
        let sign_on = self.sign_on(&table)?;
        let identity = self.identity(table.client_cert_file, table.client_key_file)?;
        if let Some(filter) =
            table.filter.as_ref().filter(|filter| !filter.get_ref().trim().is_empty())
        {
            filter
                .get_ref()
                .parse::<Filter>()
                .map_err(|error| self.fault(filter, error.to_string()))?;
        }
        Ok(Source {
            enabled: true,
            servers,
            login,
            starttls: table.starttls,
            trust: Trust { identity, ..self.trust("ca_file", table.ca_file, table.pin_sha256)? },
            allow_plaintext: table.allow_plaintext,
            timeout: table.timeout.map_or(default.timeout, |period| period.0),
            overrides: Overrides {
                server_type: table.server_type,
                base_dn: table.base_dn,
                groups_base: table.groups_base,
                login_attribute: table.login_attribute.map(|name| name.0),
                filter: table.filter.map(Spanned::into_inner),
            },
            nested: table.nested.unwrap_or(default.nested),
            primary_groups: table.primary_groups.unwrap_or(default.primary_groups),
            drop_disabled: table.drop_disabled,
            expired_as_disabled: table.expired_as_disabled,
            ignore: table.ignore,
            sign_on,
            additions: table.additions.is_some_and(Spanned::into_inner),
        })
    }

    /// Foreman knows no directory for its External source, so the table must say where that is.
    fn check_external_keys(
        &self,
        name: &Spanned<String>,
        table: &SourceTable,
    ) -> Result<(), Error> {
        let names_a_directory =
            table.server_type.is_some() && (!table.urls.is_empty() || table.domain.is_some());
        if name.get_ref() != EXTERNAL && !names_a_directory {
            self.refuse(&table.suffix, "suffix is for [sources.External] only")?;
            self.refuse(&table.login_forms, "login_forms is for [sources.External] only")?;
            self.refuse(&table.link_forms, "link_forms is for [sources.External] only")?;
            self.refuse(&table.logins_by, "logins_by is for [sources.External] only")?;
            return self.refuse(&table.additions, "additions is for [sources.External] only");
        }
        if table.server_type.is_none() {
            return Err(self.fault(name, "[sources.External] needs server_type: 'active_directory', 'free_ipa', 'posix' or 'netiq'"));
        }
        if table.urls.is_empty() && table.domain.is_none() {
            return Err(self.fault(name, "[sources.External] needs urls or domain"));
        }
        match &table.suffix {
            Some(suffix) if suffix.get_ref().is_empty() => {
                Err(self.fault(suffix, "suffix is empty; leave it out if logins have none"))
            }
            _ => Ok(()),
        }
    }

    /// `suffix` is the default of both lists of forms.
    fn sign_on(&self, table: &SourceTable) -> Result<SignOn, Error> {
        let suffix: &str = table.suffix.as_ref().map_or("", |suffix| suffix.get_ref());
        let forms = |key: &str, list: &Option<Spanned<Vec<Form>>>| match list {
            None => Ok(Forms::with_suffix(suffix)),
            Some(list) if list.get_ref().is_empty() => Err(self.fault(
                list,
                format!("{key} is empty; give at least one form, such as '*@example.com' or '*'"),
            )),
            Some(list) => Ok(list.get_ref().iter().cloned().collect()),
        };
        Ok(SignOn {
            logins: forms("login_forms", &table.login_forms)?,
            links: forms("link_forms", &table.link_forms)?,
            layer: table.logins_by.as_ref().map(|layer| *layer.get_ref()),
        })
    }

    fn servers(&self, table: &SourceTable) -> Result<Option<Servers>, Error> {
        let urls: Vec<Url> = table.urls.iter().map(|url| url.0.clone()).collect();
        let Some(domain) = &table.domain else {
            self.refuse(&table.site, "site needs domain")?;
            return Ok((!urls.is_empty()).then_some(Servers::Listed(urls)));
        };
        if !urls.is_empty() {
            return Err(self.fault(domain, "give only one of urls and domain"));
        }
        let site = table.site.as_ref().map(|site| site.get_ref().0.clone());
        Ok(Some(Servers::OfDomain { domain: domain.get_ref().0.clone(), site }))
    }

    fn source_login(&mut self, table: &mut SourceTable) -> Result<SourceLogin, Error> {
        let auth = table.auth.take().filter(|auth| *auth.get_ref() != AuthMethod::Simple);
        if auth.as_ref().is_none_or(|auth| *auth.get_ref() != AuthMethod::Kerberos) {
            self.refuse(&table.keytab, "keytab needs auth = 'kerberos'")?;
            self.refuse(&table.principal, "principal needs auth = 'kerberos'")?;
        }
        let forms = [
            table.bind_password.take(),
            table.bind_password_file.take(),
            table.bind_password_env.take(),
        ];
        let Some(auth) = auth else {
            let (name, password) = (table.bind_dn.take(), self.secret("bind_password", forms)?);
            if let Some(name) =
                name.as_ref().filter(|name| !name.get_ref().is_empty() && password.is_none())
            {
                return Err(self.fault(
                    name,
                    "bind_dn needs bind_password, bind_password_file or bind_password_env",
                ));
            }
            return Ok(SourceLogin::Password { name: name.map(Spanned::into_inner), password });
        };
        for key in forms.iter().chain([&table.bind_dn]) {
            self.refuse(key, "bind_dn and bind_password are for auth = 'simple' only")?;
        }
        match (auth.get_ref(), &table.keytab) {
            (AuthMethod::Kerberos, _) if !cfg!(feature = "kerberos") => Err(self.fault(
                &auth,
                "this build has no Kerberos; install the package, or build with `--features kerberos`",
            )),
            (AuthMethod::Kerberos, None) => Err(self.fault(&auth, "auth = 'kerberos' needs keytab")),
            (AuthMethod::Kerberos, Some(keytab)) => {
                let principal = table.principal.take().map(Spanned::into_inner);
                Ok(SourceLogin::Kerberos(Keytab { path: self.keytab(keytab)?, principal }))
            }
            _ if table.client_cert_file.is_none() => Err(self.fault(&auth, "auth = 'external' needs client_cert_file and client_key_file")),
            _ => Ok(SourceLogin::Certificate),
        }
    }
}
