//! The stand-in's POST, PUT and DELETE routes.

use serde_json::{Value, json};

use super::reads::is_directly_in_scope;
use super::rights::View;
use super::{Data, Reply, Request, ids, invalid, not_found, setup, users};

/// The membership rows as a request finds them when it starts.
pub(super) fn rows(data: &Data, request: &Request) -> Vec<u64> {
    let id = request.path.strip_prefix("usergroups/").and_then(|id| id.parse().ok());
    id.and_then(|id| data.usergroups.get(&id))
        .map(|usergroup| usergroup.rows.clone())
        .unwrap_or_default()
}

pub(super) fn answer(
    data: &mut Data,
    view: &View,
    request: &Request,
    rows_at_start: &[u64],
) -> Result<Reply, Reply> {
    let caller = view.caller;
    let path: Vec<&str> = request.path.split('/').collect();
    let id: u64 = path.get(1).and_then(|id| id.parse().ok()).unwrap_or(0);
    let fields =
        request.body.as_object().and_then(|body| body.values().next()).unwrap_or(&Value::Null);
    match (request.method.as_str(), &path[..]) {
        (_, ["usergroups", _, ..]) if !data.usergroups.contains_key(&id) => {
            Err(not_found("usergroup", id))
        }
        (_, ["users", _])
            if !data.sees(view, id) || !is_directly_in_scope(data, caller, request, id) =>
        {
            Err(not_found("user", id))
        }
        ("POST", ["usergroups"]) => create_usergroup(data, view, fields),
        ("PUT", ["usergroups", _]) => update_usergroup(data, view, id, fields, rows_at_start),
        ("DELETE", ["usergroups", _]) => {
            data.may(caller, "destroy_usergroups")?;
            if data.usergroups[&id].owns_hosts {
                return Err(invalid(&[("base", "is used by host1.example.test")]));
            }
            data.audit(caller, "Usergroup", id, "destroy", json!({}));
            data.links.retain(|_, link| link.usergroup != id);
            Ok((200, json!({ "id": id, "name": data.usergroups.remove(&id).unwrap().name })))
        }
        ("POST", ["usergroups", _, "external_usergroups"]) => create_link(data, view, id, fields),
        ("POST", ["users"]) => users::create(data, caller, fields),
        ("PUT", ["users", _]) => users::update(data, caller, id, fields),
        ("POST", ["auth_source_ldaps"]) => {
            let id = data.add_source(fields);
            Ok((201, data.sources[&id].clone()))
        }
        ("PUT", ["auth_source_ldaps", _]) => {
            let mut source = data.sources[&id].clone();
            data.change_source(&mut source, fields);
            data.sources.insert(id, source);
            data.audit(caller, "AuthSource", id, "update", fields.clone());
            Ok((200, data.sources[&id].clone()))
        }
        (method, path) => setup::write(data, caller, method, path, fields),
    }
}

fn create_usergroup(data: &mut Data, view: &View, fields: &Value) -> Result<Reply, Reply> {
    let caller = view.caller;
    data.may(caller, "create_usergroups")?;
    let name = fields["name"].as_str().unwrap();
    if data.usergroups.values().any(|group| group.name == name)
        || data.users.iter().any(|(id, user)| user.login == name && data.sees(view, *id))
    {
        return Err(invalid(&[("name", "has already been taken")]));
    }
    let id = data.add_usergroup(name, Vec::new());
    data.audit(caller, "Usergroup", id, "create", json!({ "name": name, "user_ids": [] }));
    Ok((201, data.show_usergroup(view, id)))
}

/// Stores the list that it is sent. Like Foreman, it works from the rows that it found at the
/// start, so a repeated id or two requests at once double a row.
fn update_usergroup(
    data: &mut Data,
    view: &View,
    id: u64,
    fields: &Value,
    rows_at_start: &[u64],
) -> Result<Reply, Reply> {
    data.may(view.caller, "edit_usergroups")?;
    if !data
        .limits(view.caller, "edit_usergroups")
        .iter()
        .any(|search| data.search_usergroups(search).unwrap().contains(&id))
    {
        return Err(not_found("usergroup", id));
    }
    let before = audited(data, view, id);
    if data.links.values().any(|link| link.usergroup == id && data.dead_groups.contains(&link.name))
    {
        return Err(invalid(&[("external_usergroups", "is invalid")]));
    }
    let mut rows = data.usergroups[&id].rows.clone();
    if let Some(sent) = ids(&fields["user_ids"]) {
        if !sent.iter().all(|user| data.sees(view, *user)) {
            return Err(not_found("usergroup", id));
        }
        rows.retain(|row| {
            sent.contains(row) || !data.sees(view, *row) || !rows_at_start.contains(row)
        });
        rows.extend(
            sent.iter()
                .enumerate()
                .filter(|(at, user)| !rows_at_start.contains(user) || sent[..*at].contains(user))
                .map(|(_, user)| user),
        );
    }
    let usergroup = data.usergroups.get_mut(&id).unwrap();
    usergroup.rows = rows;
    usergroup.admin = fields["admin"].as_bool().unwrap_or(usergroup.admin);
    usergroup.roles = ids(&fields["role_ids"]).unwrap_or(usergroup.roles.clone());
    usergroup.children = ids(&fields["usergroup_ids"]).unwrap_or(usergroup.children.clone());
    data.audit_update(view.caller, "Usergroup", id, &before, &audited(data, view, id));
    Ok((200, data.show_usergroup(view, id)))
}

fn audited(data: &Data, view: &View, id: u64) -> Value {
    let usergroup = &data.usergroups[&id];
    let members = Vec::from_iter(usergroup.rows.iter().filter(|row| data.sees(view, **row)));
    json!({ "admin": usergroup.admin, "user_ids": members, "usergroup_ids": usergroup.children, "role_ids": usergroup.roles })
}

fn create_link(
    data: &mut Data,
    view: &View,
    usergroup: u64,
    fields: &Value,
) -> Result<Reply, Reply> {
    data.may(view.caller, "create_external_usergroups")?;
    let (name, source) =
        (fields["name"].as_str().unwrap(), fields["auth_source_id"].as_u64().unwrap());
    if data.links.values().any(|link| link.name == name && link.source == source) {
        return Err(invalid(&[("name", "has already been taken")]));
    }
    let id = data.add_link(usergroup, source, name);
    let added = data.refresh_adds.get(name).cloned().unwrap_or_default();
    if !added.iter().all(|user| data.sees(view, *user)) {
        // The link is saved by now.
        return Err((500, "<html>We're sorry, but something went wrong.</html>".into()));
    }
    let rows = &mut data.usergroups.get_mut(&usergroup).unwrap().rows;
    rows.extend(Vec::from_iter(added.into_iter().filter(|user| !rows.contains(user))));
    Ok((201, data.show_link(id)))
}
