//! The stand-in's GET routes.

use serde_json::{Value, json};

use super::data::{ADMIN, HIDDEN, ROLES};
use super::{Data, Reply, Request, error, not_found};

pub(super) fn answer(data: &Data, caller: u64, request: &Request) -> Result<Reply, Reply> {
    let search = request.query.get("search").map_or("", String::as_str);
    let bad_search = |message: String| error(400, &message);
    let id = |text: &str| text.parse::<u64>().unwrap_or(0);
    let body = match request.path.split('/').collect::<Vec<_>>()[..] {
        ["current_user"] => data.show_user(caller),
        ["permissions", "current_permissions"] if caller != ADMIN => {
            let results: Vec<Value> =
                data.permissions.iter().map(|name| json!({ "id": 1, "name": name })).collect();
            json!({ "subtotal": results.len(), "results": results })
        }
        ["auth_source_ldaps"] => {
            data.may(caller, "view_authenticators")?;
            page(request, data.sources.values().collect(), Value::clone)
        }
        ["auth_source_ldaps", source] => {
            data.may(caller, "view_authenticators")?;
            let mut shown =
                data.sources.get(&id(source)).ok_or(not_found("auth_source_ldap", source))?.clone();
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
            data.show_usergroup(caller, id(usergroup))
        }
        ["usergroups", usergroup, "external_usergroups"] => {
            data.may(caller, "view_external_usergroups")?;
            let links = data.links.iter().filter(|(_, link)| link.usergroup == id(usergroup));
            page(request, links.map(|(id, _)| *id).collect(), |id| data.show_link(id))
        }
        ["users"] => {
            data.may(caller, "view_users")?;
            let mut found = data.search_users(caller, search).map_err(bad_search)?;
            let is_blind = request.query.contains_key("organization_id")
                && data.may(caller, "view_organizations").is_err();
            found.retain(|id| data.users[id].source != HIDDEN && !is_blind);
            page(request, found, |id| data.show_user(id))
        }
        [kind @ ("organizations" | "locations"), taxon] => {
            data.may(caller, &format!("view_{kind}"))?;
            json!({ "id": id(taxon), "name": "Default" })
        }
        ["roles"] => {
            data.may(caller, "view_roles")?;
            page(request, ROLES.into(), |(id, name)| json!({ "id": id, "name": name }))
        }
        ["audits"] => {
            data.may(caller, "view_audit_logs")?;
            let after = search.split(' ').nth(2).map_or(0, id);
            page(request, data.audits.iter().skip(after as usize).collect(), Value::clone)
        }
        _ => return Err(error(404, "Not found")),
    };
    Ok((200, body))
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
