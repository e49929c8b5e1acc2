//! An authentication source as Foreman shows it: every setting but the password.

use serde::{Deserialize, Deserializer};

use super::{ServerType, SourceId};

/// Another record, as a reply of Foreman mentions it.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
pub(crate) struct Named<Id> {
    pub id: Id,
    pub name: String,
}

#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
pub(crate) struct LdapSource {
    pub id: SourceId,
    pub name: String,
    pub host: String,
    pub port: i64,
    pub tls: bool,
    /// `None` for one that a later Foreman has added.
    #[serde(deserialize_with = "if_known")]
    pub server_type: Option<ServerType>,
    #[serde(default, deserialize_with = "unless_blank")]
    pub account: Option<String>,
    #[serde(default, deserialize_with = "unless_blank")]
    pub base_dn: Option<String>,
    #[serde(default, deserialize_with = "unless_blank")]
    pub groups_base: Option<String>,
    #[serde(default, deserialize_with = "unless_blank")]
    pub ldap_filter: Option<String>,
    #[serde(default, deserialize_with = "unless_blank")]
    pub attr_login: Option<String>,
    #[serde(default, deserialize_with = "unless_blank")]
    pub attr_firstname: Option<String>,
    #[serde(default, deserialize_with = "unless_blank")]
    pub attr_lastname: Option<String>,
    #[serde(default, deserialize_with = "unless_blank")]
    pub attr_mail: Option<String>,
    /// From Foreman 5.0.
    #[serde(default, deserialize_with = "unless_blank")]
    pub cacert: Option<String>,
    /// From Foreman 3.16.
    ldap_group_membership: Option<String>,
    use_netgroups: Option<bool>,
    pub usergroup_sync: Option<bool>,
    #[serde(default)]
    pub organizations: Vec<Named<u64>>,
    #[serde(default)]
    pub locations: Vec<Named<u64>>,
    /// Foreman's External source. Foreman knows no directory for it, so the config names one.
    #[serde(skip)]
    pub is_external: bool,
}

impl LdapSource {
    pub(crate) fn external(Named { id, name }: Named<SourceId>) -> Self {
        Self {
            id,
            name,
            is_external: true,
            host: String::new(),
            port: 0,
            tls: false,
            server_type: None,
            account: None,
            base_dn: None,
            groups_base: None,
            ldap_filter: None,
            attr_login: None,
            attr_firstname: None,
            attr_lastname: None,
            attr_mail: None,
            cacert: None,
            ldap_group_membership: None,
            use_netgroups: None,
            usergroup_sync: None,
            organizations: Vec::new(),
            locations: Vec::new(),
        }
    }

    pub(crate) fn uses_netgroups(&self) -> bool {
        self.use_netgroups == Some(true)
            || self.ldap_group_membership.as_deref() == Some("nis_netgroups")
    }

    pub(crate) fn uses_rfc4519(&self) -> bool {
        self.ldap_group_membership.as_deref() == Some("rfc4519")
    }

    /// Foreman binds as whoever is logging in, and so cannot look anything up at other times.
    pub(crate) fn binds_as_user(&self) -> bool {
        self.account.as_ref().is_some_and(|account| account.contains("$login"))
    }
}

fn if_known<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<ServerType>, D::Error> {
    Ok(serde_json::from_value(serde_json::Value::deserialize(deserializer)?).ok())
}

fn unless_blank<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<String>, D::Error> {
    let text = Option::<String>::deserialize(deserializer)?;
    Ok(text.filter(|text| !text.trim().is_empty()))
}
