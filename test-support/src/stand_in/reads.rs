//! The stand-in's GET routes.

use serde_json::{Value, json};

use super::data::{EXTERNAL, HIDDEN};
use super::rights::{KINDS, PERMISSIONS, View};
use super::{Data, Reply, Request, error, not_found, setup};

pub(super) fn answer(data: &Data, view: &View, request: &Request) -> Result<Reply, Reply> {
    let caller = view.caller;
    let search = request.query.get("search").map_or("", String::as_str);
    let bad_search = |message: String| error(400, &message);
    let id = |text: &str| text.parse::<u64>().unwrap_or(0);
    let body = match request.path.split('/').collect::<Vec<_>>()[..] {
        ["current_user"] => data.show_user(caller),
        ["permissions", "current_permissions"] => {
            let held = PERMISSIONS.iter().filter(|(name, _)| data.may(caller, name).is_ok());
            let results: Vec<Value> =
                held.map(|(name, _)| json!({ "id": 1, "name": name })).collect();
            json!({ "subtotal": results.len(), "results": results })
        }
        ["auth_source_ldaps"] => {
            data.may(caller, "view_authenticators")?;
            page(
                request,
                data.sources.values().filter(|source| data.sees_source(view, source)).collect(),
                Value::clone,
            )
        }
        ["auth_source_externals"] => {
            data.may(caller, "view_authenticators")?;
            page(request, vec![json!({ "id": EXTERNAL, "name": "External" })], |source| source)
        }
        [kind @ ("auth_source_ldaps" | "auth_source_externals"), source] => {
            data.may(caller, "view_authenticators")?;
            let found = match kind {
                "auth_source_ldaps" => data
                    .sources
                    .get(&id(source))
                    .filter(|source| data.sees_source(view, source))
                    .cloned(),
                _ => {
                    (id(source) == EXTERNAL).then(|| json!({ "id": EXTERNAL, "name": "External" }))
                }
            };
            let mut shown = found.ok_or(not_found(kind, source))?;
            let links = data.links.iter().filter(|(_, link)| link.source == id(source));
            shown["external_usergroups"] =
                links.map(|(id, link)| json!({ "id": id, "name": link.name })).collect();
            shown
        }
        ["auth_source_ldaps", _, _] => {
            return Err(error(500, "Association not found for auth_source_ldap"));
        }
        ["usergroups"] => {
            data.may(caller, "view_usergroups")?;
            let mut found = data.search_usergroups(search).map_err(bad_search)?;
            if let Some(link) = request.query.get("external_usergroup_id") {
                let link = data.links.get(&id(link.split('-').next().unwrap()));
                found.retain(|id| link.is_some_and(|link| link.usergroup == *id));
            }
            page(request, found, |id| data.list_usergroup(id))
        }
        ["usergroups", usergroup, ..] if !data.usergroups.contains_key(&id(usergroup)) => {
            return Err(not_found("usergroup", usergroup));
        }
        ["usergroups", usergroup] => {
            data.may(caller, "view_usergroups")?;
            data.show_usergroup(view, id(usergroup))
        }
        ["usergroups", usergroup, "external_usergroups"] => {
            data.may(caller, "view_external_usergroups")?;
            let links = data.links.iter().filter(|(_, link)| link.usergroup == id(usergroup));
            page(request, links.map(|(id, _)| *id).collect(), |id| data.show_link(id))
        }
        ["users"] => {
            data.may(caller, "view_users")?;
            let mut found = data.search_users(view, search).map_err(bad_search)?;
            found.retain(|id| {
                data.users[id].source != HIDDEN && is_directly_in_scope(data, caller, request, *id)
            });
            page(request, found, |id| data.show_user(id))
        }
        ["users", user] => {
            data.may(caller, "view_users")?;
            data.sees(view, id(user))
                .then(|| data.show_user(id(user)))
                .ok_or(not_found("user", user))?
        }
        [kinds @ ("organizations" | "locations"), ref one @ ..] => {
            data.may(caller, &format!("view_{kinds}"))?;
            let own = data.taxonomies_of(caller, kinds.trim_end_matches('s'));
            let list = |id: u64| {
                let above = Vec::from_iter(data.ancestors(id).iter().map(u64::to_string)).join("/");
                json!({ "id": id, "name": data.taxonomies[&id].name, "ancestry": Some(above).filter(|ids| !ids.is_empty()) })
            };
            match one.first().map(|one| id(one)) {
                None => page(request, own.into_iter().collect(), list),
                Some(one) if own.contains(&one) => {
                    let mut shown = list(one);
                    shown["select_all_types"] = json!(Vec::from_iter(
                        data.taxonomies[&one].has_all_users.then_some("User")
                    ));
                    shown
                }
                Some(one) => return Err(not_found(kinds, one)),
            }
        }
        ["roles"] => {
            data.may(caller, "view_roles")?;
            page(request, data.roles.values().collect(), Value::clone)
        }
        ["audits"] => {
            data.may(caller, "view_audit_logs")?;
            let after = search.split(' ').nth(2).map_or(0, id);
            page(request, data.audits.iter().skip(after as usize).collect(), Value::clone)
        }
        ref other => page(request, setup::list(data, caller, other, search)?, |record| record),
    };
    Ok((200, body))
}

/// The routes of users join on the first organization or location that the call names. Unlike a
/// usergroup's members, that leaves out those above and below it.
pub(super) fn is_directly_in_scope(data: &Data, caller: u64, request: &Request, user: u64) -> bool {
    let mut named = KINDS
        .iter()
        .filter_map(|kind| Some((kind, request.query.get(&format!("{kind}_id"))?.parse().ok()?)));
    named.next().is_none_or(|(kind, id)| {
        data.may(caller, &format!("view_{kind}s")).is_ok()
            && data.users[&user].taxonomies.contains(&id)
    })
}

/// Twenty a page, and not in the order of their ids, unless asked.
fn page<T>(request: &Request, mut records: Vec<T>, render: impl Fn(T) -> Value) -> Value {
    let number = |key: &str, default: usize| {
        request.query.get(key).map_or(default, |value| value.parse().unwrap())
    };
    let (per_page, page, subtotal) = (number("per_page", 20), number("page", 1), records.len());
    if request.query.get("order").is_none_or(|order| order != "id") {
        records.reverse();
    }
    let results: Vec<Value> =
        records.into_iter().skip((page - 1) * per_page).take(per_page).map(render).collect();
    // `total` ignores the search, so a client that counted by it would go wrong.
    let total = subtotal + usize::from(request.query.contains_key("search"));
    json!({ "total": total, "subtotal": subtotal, "page": page, "per_page": per_page, "results": results })
}
