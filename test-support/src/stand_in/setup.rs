//! The stand-in's routes for roles, filters, tokens, organizations and locations.

use serde_json::{Value, json};

use super::data::INTERNAL;
use super::login::Token;
use super::rights::{KINDS, PERMISSIONS, RoleFilter, Taxonomy};
use super::{Data, Reply, error, ids, invalid};

fn permission(name: &str) -> Value {
    let at = PERMISSIONS.iter().position(|(own, _)| *own == name).unwrap();
    json!({ "id": at + 1, "name": name, "resource_type": PERMISSIONS[at].1 })
}

fn show_token(id: u64, token: &Token) -> Value {
    json!({
        "id": id, "name": token.name, "user_id": token.user, "active?": !token.is_revoked,
        "expires_at": token.expires_at, "last_used_at": token.last_used_at,
    })
}

fn is_allowed(data: &Data, caller: u64, path: &[&str]) -> Result<(), Reply> {
    let is_own_tokens = matches!(path, ["users", user, "personal_access_tokens", ..] if *user == caller.to_string());
    if is_own_tokens { Ok(()) } else { data.may(caller, "administer") }
}

pub(super) fn list(
    data: &Data,
    caller: u64,
    path: &[&str],
    search: &str,
) -> Result<Vec<Value>, Reply> {
    let records = match path {
        ["permissions"] => PERMISSIONS.iter().map(|(name, _)| permission(name)).collect(),
        ["auth_source_internals"] => vec![json!({ "id": INTERNAL, "name": "Internal" })],
        ["filters"] => {
            let found = data.filters.iter().filter(|(_, filter)| {
                search.is_empty() || search == format!("role_id = {}", filter.role)
            });
            let show = |(id, filter): (&u64, &RoleFilter)| {
                let permissions =
                    Vec::from_iter(filter.permissions.iter().map(|name| permission(name)));
                json!({ "id": id, "role": data.roles[&filter.role], "search": filter.search, "permissions": permissions })
            };
            found.map(show).collect()
        }
        ["users", user, "personal_access_tokens"] => {
            let own = data.tokens.iter().filter(|(_, token)| token.user.to_string() == *user);
            own.map(|(id, token)| show_token(*id, token)).collect()
        }
        _ => return Err(error(404, "Not found")),
    };
    is_allowed(data, caller, path).map(|()| records)
}

pub(super) fn write(
    data: &mut Data,
    caller: u64,
    method: &str,
    path: &[&str],
    fields: &Value,
) -> Result<Reply, Reply> {
    is_allowed(data, caller, path)?;
    let (number, text) = (
        |text: &str| text.parse::<u64>().unwrap(),
        |key: &str| fields[key].as_str().map(String::from),
    );
    let id = data.next_id();
    match (method, path) {
        ("POST", ["roles"]) if data.roles.values().any(|role| role["name"] == fields["name"]) => {
            Err(invalid(&[("name", "has already been taken")]))
        }
        ("POST", ["roles"]) => {
            data.roles.insert(
                id,
                json!({ "id": id, "name": fields["name"], "description": fields["description"] }),
            );
            Ok((201, data.roles[&id].clone()))
        }
        ("POST", ["filters"]) => {
            let chosen = Vec::from_iter(
                ids(&fields["permission_ids"])
                    .unwrap()
                    .iter()
                    .map(|id| PERMISSIONS[*id as usize - 1]),
            );
            if chosen.iter().any(|(_, resource)| *resource != chosen[0].1) {
                return Err(invalid(&[("permissions", "must be of same resource type")]));
            }
            let permissions = chosen.iter().map(|(name, _)| *name).collect();
            data.filters.insert(
                id,
                RoleFilter {
                    role: fields["role_id"].as_u64().unwrap(),
                    permissions,
                    search: text("search").unwrap_or_default(),
                },
            );
            Ok((201, json!({ "id": id })))
        }
        ("DELETE", ["filters", filter]) => {
            Ok((200, json!({ "id": data.filters.remove(&number(filter)).map(|_| filter) })))
        }
        ("POST", ["users", user, "personal_access_tokens"]) => {
            let (user, name, value) =
                (number(user), text("name").unwrap(), format!("Passw0rd.token{id}"));
            if data.tokens.values().any(|token| token.user == user && token.name == name) {
                return Err(invalid(&[("name", "has already been taken")]));
            }
            let token = Token {
                user,
                name,
                value: value.clone(),
                is_revoked: false,
                expires_at: text("expires_at"),
                last_used_at: None,
            };
            let mut shown = show_token(id, &token);
            shown["token_value"] = value.into();
            data.tokens.insert(id, token);
            Ok((201, shown))
        }
        ("DELETE", ["users", _, "personal_access_tokens", token]) => {
            data.tokens.get_mut(&number(token)).unwrap().is_revoked = true;
            Ok((200, json!({})))
        }
        ("POST" | "PUT", [kinds @ ("organizations" | "locations"), one @ ..]) => {
            let (id, kind) = (
                one.first().map_or(id, |one| number(one)),
                KINDS[usize::from(*kinds == "locations")],
            );
            let new = || Taxonomy {
                kind,
                name: text("name").unwrap(),
                parent: fields["parent_id"].as_u64(),
                has_all_users: false,
            };
            data.taxonomies.entry(id).or_insert_with(new).has_all_users =
                fields["ignore_types"] == json!(["User"]);
            Ok((200, json!({ "id": id })))
        }
        _ => Err(error(404, "Not found")),
    }
}
