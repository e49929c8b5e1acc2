//! The calls with which `init` makes our role, our account and its token, as an administrator.
//!
//! Each step looks at what is there first, so a second try finishes what the first has left.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use chrono::Utc;
use reqwest::Method;
use ring::rand::{SecureRandom, SystemRandom};
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::json;

use super::paging::ListItem;
use super::paths::only_an_id;
use super::{Client, Error, LdapSource, Named, User, quoted};
use crate::model::{Login, RoleId, SourceId, UserId};

pub(crate) const ACCOUNT: &str = "ldap-sync";
pub(crate) const ROLE: &str = "foreman-ldap-sync";
/// The description by which we know our own role and account.
const MARK: &str = "Made by foreman-ldap-sync init, which keeps it up to date.";
const TOKEN_PREFIX: &str = "foreman-ldap-sync init ";

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum AccountKind {
    /// With a role that has only the permissions that it needs
    Role,
    /// An administrator, who also sees the users that are in no organization
    Admin,
}

/// The key with which Foreman's installer calls the API.
pub(crate) struct OAuthKey {
    pub key: SecretString,
    pub secret: SecretString,
}

/// What Foreman has under our names.
pub(crate) struct OwnAccount {
    role: Option<Role>,
    user: Option<User>,
    internal_source: SourceId,
}

impl OwnAccount {
    pub(crate) fn exists(&self) -> bool {
        self.user.is_some()
    }

    pub(crate) fn kind(&self) -> AccountKind {
        if self.user.as_ref().is_some_and(|user| user.admin == Some(true)) {
            AccountKind::Admin
        } else {
            AccountKind::Role
        }
    }

    /// Why `init` must leave them alone, if it must.
    pub(crate) fn obstacle(&self, kind: AccountKind) -> Option<String> {
        let instead =
            "It is left as it is. Rename it in Foreman, or run `init` without --create-account";
        match (&self.user, &self.role) {
            // Whoever has that entry in the directory could log in with our rights.
            (Some(user), _) if user.auth_source_id != Some(self.internal_source) => Some(format!(
                "Foreman's account {ACCOUNT} is not an internal one, so `init` did not make it. {instead}"
            )),
            (Some(user), _) if !is_ours(&user.description) => Some(format!(
                "Foreman has an account {ACCOUNT} that `init` did not make. {instead}"
            )),
            (Some(user), _) if user.is_disabled() => Some(format!(
                "someone has disabled the account {ACCOUNT}; enable it in Foreman first"
            )),
            (_, Some(role)) if kind == AccountKind::Role && !is_ours(&role.description) => {
                Some(format!("Foreman has a role {ROLE} that `init` did not make. {instead}"))
            }
            _ => None,
        }
    }
}

#[derive(Deserialize)]
struct Role {
    id: RoleId,
    name: String,
    description: Option<String>,
}

#[derive(Deserialize)]
struct Permission {
    id: u64,
    name: String,
    resource_type: Option<String>,
}

#[derive(Deserialize)]
struct RoleFilter {
    id: u64,
    search: Option<String>,
    permissions: Vec<Named<u64>>,
}

impl ListItem for Role {
    fn key(&self) -> u64 {
        self.id.0
    }
}

impl ListItem for Permission {
    fn key(&self) -> u64 {
        self.id
    }
}

impl ListItem for RoleFilter {
    fn key(&self) -> u64 {
        self.id
    }
}

/// A token that has just been made.
#[derive(Deserialize)]
pub(crate) struct NewToken {
    id: u64,
    user_id: UserId,
    #[serde(rename = "token_value")]
    pub value: String,
}

pub(super) fn is_ours(description: &Option<String>) -> bool {
    description.as_deref().is_some_and(|text| text.contains(MARK))
}

/// The start of the name of each token for this file. Another host or another config may use the
/// same account, and keeps its own token.
fn token_prefix(file: &Path) -> String {
    let host = std::fs::read_to_string("/proc/sys/kernel/hostname").unwrap_or_default();
    let digest = ring::digest::digest(&ring::digest::SHA256, file.as_os_str().as_encoded_bytes());
    format!("{TOKEN_PREFIX}on {}, {}, ", host.trim(), hex::encode(&digest.as_ref()[..4]))
}

fn random_text<const BYTES: usize>() -> Result<String, Error> {
    let mut bytes = [0; BYTES];
    SystemRandom::new()
        .fill(&mut bytes)
        .map_err(|_| Error::Setup("this machine gives no random numbers".into()))?;
    Ok(hex::encode(bytes))
}

impl Client {
    /// Two-legged OAuth 1.0a. Foreman then acts as a hidden administrator.
    pub(crate) async fn log_in_by_oauth(
        &self,
        OAuthKey { key, secret }: &OAuthKey,
    ) -> Result<User, Error> {
        let client = oauth1_request::Credentials::new(key.expose_secret(), secret.expose_secret());
        let signer = oauth1_request::Builder::<_, _>::new(client, oauth1_request::HMAC_SHA1);
        self.start_signed_session(self.call(Method::GET, "current_user"), |url| {
            signer.get(url, &())
        })
        .await
    }

    pub(crate) async fn own_account(&self) -> Result<OwnAccount, Error> {
        let roles: Vec<Role> = self.list(self.call(Method::GET, "roles")).await?;
        let user = self.user_by_login(&Login::from(ACCOUNT)).await?;
        let role = roles.into_iter().find(|role| role.name == ROLE);
        Ok(OwnAccount { role, user, internal_source: self.internal_source().await? })
    }

    /// Makes the account, or brings it up to date, and gives it one more token.
    pub(crate) async fn set_up_account(
        &self,
        own: &OwnAccount,
        kind: AccountKind,
        permissions: &BTreeSet<&str>,
        token_file: &Path,
    ) -> Result<NewToken, Error> {
        let prefix = token_prefix(token_file);
        let mut is_shared = false;
        if let Some(user) = &own.user {
            is_shared = self
                .tokens(user.id)
                .await?
                .iter()
                .any(|token| token.is_active && !token.name.starts_with(&prefix));
        }
        let mut fields = json!({ "admin": kind == AccountKind::Admin });
        for taxonomy in ["organization", "location"] {
            fields[format!("{taxonomy}_ids")] =
                self.taxonomies(taxonomy).await?.iter().map(|each| each.id).collect();
        }
        if kind == AccountKind::Role {
            let mut roles = BTreeSet::from([self
                .set_up_role(own.role.as_ref(), permissions, is_shared)
                .await?]);
            if let Some(user) = &own.user {
                roles.extend(self.roles_of(user.id).await?);
            }
            fields["role_ids"] = json!(roles);
        }
        let call = match &own.user {
            Some(user) => self.call(Method::PUT, &format!("users/{}", user.id)),
            None => {
                fields["login"] = ACCOUNT.into();
                fields["description"] = MARK.into();
                fields["auth_source_id"] = json!(own.internal_source);
                // Nobody needs to know it: the account logs in by its token.
                fields["password"] = random_text::<24>()?.into();
                self.call(Method::POST, "users")
            }
        };
        let user: User = self.once(&call.body(json!({ "user": fields }))).await?;
        let name = format!("{prefix}{} {}", Utc::now().format("%F"), random_text::<3>()?);
        let call = self.call(Method::POST, &format!("users/{}/personal_access_tokens", user.id));
        self.once(&call.body(json!({ "personal_access_token": { "name": name } }))).await
    }

    /// To be done once the new token is in its file. Tokens that a person made are left.
    pub(crate) async fn revoke_older_tokens(
        &self,
        new: &NewToken,
        token_file: &Path,
    ) -> Result<usize, Error> {
        let mut older = self.tokens(new.user_id).await?;
        older.retain(|token| {
            token.id != new.id
                && token.is_active
                && token.name.starts_with(&token_prefix(token_file))
        });
        for token in &older {
            let path = format!("users/{}/personal_access_tokens/{}", new.user_id, token.id);
            self.once::<IgnoredAny>(&self.call(Method::DELETE, &path)).await?;
        }
        Ok(older.len())
    }

    /// New filters are made before old ones go, so that a run that is under way keeps its rights.
    /// None goes if the account `is_shared` with another config, whose needs we do not know.
    async fn set_up_role(
        &self,
        existing: Option<&Role>,
        permissions: &BTreeSet<&str>,
        is_shared: bool,
    ) -> Result<RoleId, Error> {
        let known: Vec<Permission> = self.list(self.call(Method::GET, "permissions")).await?;
        // One filter takes the permissions of one type of resource.
        let mut missing: BTreeMap<Option<&str>, BTreeSet<u64>> = BTreeMap::new();
        for name in permissions {
            let permission = known.iter().find(|permission| permission.name == *name);
            let permission = permission.ok_or_else(|| {
                Error::Setup(format!(
                    "this Foreman has no permission {name}; use --create-account=admin"
                ))
            })?;
            missing.entry(permission.resource_type.as_deref()).or_default().insert(permission.id);
        }
        let create = self
            .call(Method::POST, "roles")
            .body(json!({ "role": { "name": ROLE, "description": MARK } }));
        let role = match existing {
            Some(role) => role.id,
            None => self.once::<Role>(&create).await?.id,
        };

        let mut unwanted: Vec<RoleFilter> = self
            .list(self.call(Method::GET, "filters").query("search", format!("role_id = {role}")))
            .await?;
        for ids in missing.into_values() {
            let is_right = |filter: &RoleFilter| {
                filter.search.as_deref().is_none_or(str::is_empty)
                    && ids == filter.permissions.iter().map(|each| each.id).collect()
            };
            match unwanted.iter().position(is_right) {
                Some(at) => _ = unwanted.remove(at),
                None => {
                    let body = json!({ "filter": { "role_id": role, "permission_ids": ids } });
                    self.once::<IgnoredAny>(&self.call(Method::POST, "filters").body(body)).await?;
                }
            }
        }
        for filter in unwanted.iter().filter(|_| !is_shared) {
            self.once::<IgnoredAny>(
                &self.call(Method::DELETE, &format!("filters/{}", only_an_id(filter.id))),
            )
            .await?;
        }
        Ok(role)
    }

    async fn roles_of(&self, user: UserId) -> Result<Vec<RoleId>, Error> {
        #[derive(Deserialize)]
        struct UserRoles {
            roles: Vec<Named<RoleId>>,
        }
        let shown: UserRoles = self.read(self.call(Method::GET, &format!("users/{user}"))).await?;
        Ok(shown.roles.iter().map(|role| role.id).collect())
    }

    async fn internal_source(&self) -> Result<SourceId, Error> {
        let sources: Vec<Named<SourceId>> =
            self.list(self.call(Method::GET, "auth_source_internals")).await?;
        sources
            .first()
            .map(|source| source.id)
            .ok_or_else(|| Error::Setup("this Foreman has no internal source".into()))
    }

    /// All that this account sees of a source's users.
    pub(crate) async fn logins_of(&self, source: &LdapSource) -> Result<BTreeSet<Login>, Error> {
        Ok(self
            .logins(&format!("auth_source = {}", quoted(&source.name)))
            .await?
            .into_values()
            .collect())
    }
}
