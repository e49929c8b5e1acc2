//! A source as we will read it: Foreman's settings with the config's on top.

use url::Url;

use super::dialect::Dialect;
use crate::config::{self, LdapUrl, password_file_name, source_header};
use crate::foreman::LdapSource;
use crate::ldap::{Bind, ConnectOptions};
use crate::ldap::{Dn, Filter, is_attribute_type};
use crate::model::{MembershipPath, ReadError};
use crate::tls;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Settings {
    pub name: String,
    pub(super) urls: Vec<Url>,
    pub(super) connect: ConnectOptions,
    pub(super) dialect: Dialect,
    pub(super) base: Dn,
    pub(super) groups_base: Dn,
    /// Applies to people, never to groups.
    pub(super) filter: Option<Filter>,
    pub(super) login_attribute: String,
    /// First name, last name and mail address.
    pub(super) profile_attributes: [Option<String>; 3],
    pub(super) nested: bool,
    pub(super) primary_groups: bool,
    pub(super) drop_disabled: bool,
    pub(super) expired_as_disabled: bool,
}

/// What we remember about the directory servers from one run to the next.
#[derive(Debug, Default)]
pub(crate) struct Directories {}

impl Directories {
    pub(crate) fn settings(
        &self,
        source: &LdapSource,
        config: config::Source,
    ) -> Result<Settings, ReadError> {
        Settings::new(source, config)
    }
}

impl Settings {
    fn new(source: &LdapSource, config: config::Source) -> Result<Self, ReadError> {
        let in_foreman = |what: &str, cause: &dyn std::fmt::Display| {
            ReadError::because(format!("the source's {what} in Foreman cannot be used: {cause}"))
        };
        if source.binds_as_user() {
            let cause = "it holds $login, with which Foreman refuses every change to a linked usergroup; give the source a service account";
            return Err(in_foreman("account", &cause));
        }
        let dialect = Dialect::of(source)
            .ok_or_else(|| in_foreman("server type", &"it is not one that this version knows"))?;
        let dn = |what: &str, text: Option<&String>| {
            text.map_or(Ok(Dn::root()), |text| text.parse())
                .map_err(|error| in_foreman(what, &error))
        };
        let base = dn("base DN", source.base_dn.as_ref())?;
        let filter = source.ldap_filter.as_deref().map(str::parse::<Filter>).transpose();
        let login_attribute =
            source.attr_login.as_deref().unwrap_or(dialect.login_attribute()).trim();
        if !is_attribute_type(login_attribute) {
            return Err(in_foreman("login attribute", &"it is not an attribute's name"));
        }
        let mut trust = config.trust.clone();
        if let Some(pem) = &source.cacert {
            trust.also = tls::parse_pem(pem)
                .map_err(|error| in_foreman("cacert", &format!("it {error}")))?;
        }
        let urls = match config.urls.as_slice() {
            [] => vec![
                foreman_url(source)
                    .ok_or_else(|| in_foreman("host or port", &"it is not an address; set urls"))?,
            ],
            urls => urls.to_vec(),
        };
        let bind = bind(source, &config, &urls)?
            .map(|bind| Bind { name: dialect.bind_name(bind.name, &base), ..bind });
        Ok(Self {
            name: source.name.clone(),
            urls,
            connect: ConnectOptions {
                starttls: config.starttls,
                trust,
                timeout: config.timeout,
                bind,
            },
            dialect,
            groups_base: dn(
                "groups base",
                source.groups_base.as_ref().or(source.base_dn.as_ref()),
            )?,
            base,
            filter: filter.map_err(|error| in_foreman("LDAP filter", &error))?,
            login_attribute: login_attribute.to_owned(),
            profile_attributes: [&source.attr_firstname, &source.attr_lastname, &source.attr_mail]
                .map(|name| name.clone().filter(|name| is_attribute_type(name))),
            nested: config.nested,
            primary_groups: config.primary_groups,
            drop_disabled: config.drop_disabled,
            expired_as_disabled: config.expired_as_disabled,
        })
    }

    /// The base under which `dn` is searched for, if it lies under either.
    pub(super) fn base_of(&self, dn: &Dn) -> Option<&Dn> {
        [&self.base, &self.groups_base].into_iter().find(|base| dn.is_under(base))
    }

    /// Whether Foreman's own sync at login sees the members that `via` leads to.
    pub(crate) fn foreman_sees(&self, via: &MembershipPath) -> bool {
        !via.is_primary() && (self.dialect.foreman_sees_nesting() || !via.is_nested())
    }
}

/// The address at which Foreman itself reaches the source.
pub(crate) fn foreman_url(source: &LdapSource) -> Option<Url> {
    let scheme = if source.tls { "ldaps" } else { "ldap" };
    let host = source.host.trim();
    let host = if host.parse::<std::net::Ipv6Addr>().is_ok() {
        format!("[{host}]")
    } else {
        host.to_owned()
    };
    LdapUrl::try_from(format!("{scheme}://{host}:{}", source.port)).ok().map(|url| url.0)
}

fn bind(
    source: &LdapSource,
    config: &config::Source,
    urls: &[Url],
) -> Result<Option<Bind>, ReadError> {
    let header = source_header(&source.name);
    let Some(name) =
        config.bind_dn.clone().or(source.account.clone()).filter(|name| !name.is_empty())
    else {
        return Ok(None);
    };
    let Some(password) = config.bind_password.clone() else {
        return Err(ReadError::because(format!(
            "the source binds as {name}, and Foreman does not give out its password. Add these two lines to the config: \
             `{header}` and `bind_password_file = '/etc/foreman-ldap-sync/{}'`",
            password_file_name(&source.name)
        )));
    };
    let is_exposed =
        |url: &&Url| url.scheme() == "ldap" && !config.starttls && !tls::is_loopback(url);
    match urls.iter().find(is_exposed) {
        Some(url) if !config.allow_plaintext => Err(ReadError::because(format!(
            "the bind password would go to {url} unencrypted; under {header} set starttls = true, \
             or ldaps:// urls, or else allow_plaintext = true"
        ))),
        _ => Ok(Some(Bind { name, password })),
    }
}
