//! A source as we will read it: Foreman's settings with the config's on top.

use url::Url;

use super::dialect::Dialect;
use crate::config::{self, LdapUrl, Servers, SourceLogin, password_file_name, source_header};
use crate::ldap::{Auth, ConnectOptions, Dn, Filter, SimpleBind, is_attribute_type};
use crate::model::{LdapSource, LoginLayer, MembershipPath, ReadError, SignOn, Skip, Skipped};
use crate::tls;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Settings {
    pub name: String,
    pub(super) servers: Servers,
    pub(super) connect: ConnectOptions,
    pub(super) dialect: Dialect,
    pub(super) base: Dn,
    pub(super) groups_base: Dn,
    /// A base that is empty stands for the server's naming context.
    pub(super) takes_bases_from_server: bool,
    /// Applies to people, never to groups.
    pub(super) filter: Option<Filter>,
    pub(super) login_attribute: String,
    /// `None` for an LDAP source.
    pub(super) sign_on: Option<SignOn>,
    /// First name, last name and mail address.
    pub(super) profile_attributes: [Option<String>; 3],
    pub(super) nested: bool,
    pub(super) primary_groups: bool,
    pub(super) drop_disabled: bool,
    pub(super) expired_as_disabled: bool,
}

fn unusable(what: &str, cause: impl std::fmt::Display) -> ReadError {
    ReadError::because(format!("the source's {what} in Foreman cannot be used: {cause}"))
}

impl Settings {
    pub(super) fn new(source: &LdapSource, config: config::Source) -> Result<Self, ReadError> {
        if source.binds_as_user() {
            let cause = "it holds $login, with which Foreman refuses every change to a linked usergroup; give the source a service account";
            return Err(unusable("account", cause));
        }
        let own = &config.overrides;
        let server_type = own.server_type.or(source.server_type);
        let server_type = server_type.ok_or_else(|| {
            unusable("server type", "it is not one that this version knows; set server_type")
        })?;
        let dialect = Dialect::new(server_type, source);

        let dn = |what: &str, own: &Option<Dn>, foremans: &Option<String>| match (own, foremans) {
            (None, Some(text)) => text.parse().map(Some).map_err(|error| unusable(what, error)),
            _ => Ok(own.clone()),
        };
        let base = dn("base DN", &own.base_dn, &source.base_dn)?.unwrap_or_else(Dn::root);
        let groups_base = dn("groups base", &own.groups_base, &source.groups_base)?;
        let filter = own
            .filter
            .as_deref()
            .or(source.ldap_filter.as_deref())
            .filter(|text| !text.trim().is_empty());
        let login_attribute = own.login_attribute.as_deref().or(source.attr_login.as_deref());
        let login_attribute = login_attribute.unwrap_or(dialect.login_attribute()).trim();
        if !is_attribute_type(login_attribute) {
            return Err(unusable("login attribute", "it is not an attribute's name"));
        }

        let mut trust = config.trust.clone();
        if let Some(pem) = &source.cacert {
            trust.also =
                tls::parse_pem(pem).map_err(|error| unusable("cacert", format!("it {error}")))?;
        }
        let servers =
            config.servers.clone().or_else(|| Some(Servers::Listed(vec![foreman_url(source)?])));
        let servers =
            servers.ok_or_else(|| unusable("host or port", "it is not an address; set urls"))?;
        let mut auth = auth(source, &config, &servers)?;
        if let Auth::Simple(bind) = &mut auth {
            bind.name = dialect.bind_name(&bind.name, &base);
        }
        Ok(Self {
            name: source.name.clone(),
            servers,
            connect: ConnectOptions {
                starttls: config.starttls,
                trust,
                timeout: config.timeout,
                auth,
            },
            dialect,
            groups_base: groups_base
                .unwrap_or_else(|| if source.is_external { Dn::root() } else { base.clone() }),
            base,
            takes_bases_from_server: source.is_external,
            filter: filter
                .map(str::parse)
                .transpose()
                .map_err(|error| unusable("LDAP filter", error))?,
            login_attribute: login_attribute.to_owned(),
            sign_on: source.is_external.then(|| config.sign_on.clone()),
            profile_attributes: [&source.attr_firstname, &source.attr_lastname, &source.attr_mail]
                .map(|name| name.clone().filter(|name| is_attribute_type(name))),
            nested: config.nested,
            // Keycloak reads only the member attribute.
            primary_groups: config.primary_groups
                && config.sign_on.layer != Some(LoginLayer::Keycloak),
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

    pub(crate) fn has_the_login_of(&self, other: &Self) -> bool {
        self.connect.auth == other.connect.auth
    }
}

/// The domain of a member of `group`, if it is another domain of the forest, and so was not read.
pub(crate) fn other_domain(group: &str, member: &Skipped) -> Option<String> {
    let domain_of = |dn: &str| dn.parse::<Dn>().ok()?.dns_domain();
    let is_unread = matches!(member.why, Skip::Referred | Skip::OutsideBase | Skip::Missing);
    domain_of(&member.listed)
        .filter(|domain| is_unread && Some(domain) != domain_of(group).as_ref())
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

fn auth(
    source: &LdapSource,
    config: &config::Source,
    servers: &Servers,
) -> Result<Auth, ReadError> {
    let header = source_header(&source.name);
    // The first server that would be reached without TLS, unless `is_harmless` says that it may be.
    let without_tls = |is_harmless: fn(&Url) -> bool| match servers {
        _ if config.starttls => None,
        Servers::Listed(urls) => {
            urls.iter().find(|url| url.scheme() == "ldap" && !is_harmless(url)).map(Url::to_string)
        }
        Servers::OfDomain { domain, .. } => Some(format!("the servers of {domain}")),
    };
    let (name, password) = match &config.login {
        SourceLogin::Kerberos(keytab) => return Ok(Auth::Kerberos(keytab.clone())),
        SourceLogin::Certificate => {
            let advice = |server: String| {
                format!(
                    "a client certificate needs TLS to {server}; under {header} set starttls = true, or ldaps:// urls"
                )
            };
            return without_tls(|_| false)
                .map_or(Ok(Auth::Certificate), |server| Err(ReadError::because(advice(server))));
        }
        SourceLogin::Password { name, password } => {
            (name.clone().or(source.account.clone()), password.clone())
        }
    };
    match (name, password) {
        (None, Some(_)) if source.is_external => {
            Err(ReadError::because(format!("under {header}, the bind password needs bind_dn")))
        }
        (Some(name), None) if !name.is_empty() => Err(ReadError::because(format!(
            "the source binds as {name}, and Foreman does not give out its password. Add these two lines to the config: \
             `{header}` and `bind_password_file = '/etc/foreman-ldap-sync/{}'`",
            password_file_name(&source.name)
        ))),
        (Some(name), Some(password)) if !name.is_empty() => match without_tls(tls::is_loopback) {
            Some(server) if !config.allow_plaintext => Err(ReadError::because(format!(
                "the bind password would go to {server} unencrypted; under {header} set starttls = true, \
                 or ldaps:// urls, or else allow_plaintext = true"
            ))),
            _ => Ok(Auth::Simple(SimpleBind { name, password })),
        },
        _ => Ok(Auth::Anonymous),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_member_of_another_domain_is_told_by_their_dn() {
        let domain = |listed: &str, why| {
            let member = Skipped {
                listed: listed.into(),
                person: None,
                via: MembershipPath::new("ops"),
                why,
            };
            other_domain("CN=ops,DC=example,DC=com", &member)
        };
        assert_eq!(
            domain("CN=Kai,DC=EU,DC=example,DC=com", Skip::Referred).as_deref(),
            Some("eu.example.com")
        );
        assert_eq!(domain("CN=Kai,OU=x,DC=Example,DC=com", Skip::OutsideBase), None);
        assert_eq!(domain("kai", Skip::Missing), None);
    }
}
