//! The stand-in's POST, PUT and DELETE routes.

use serde_json::{Value, json};

use super::data::merge;
use super::{Data, Reply, Request, error, not_found};

/// The membership rows as a request finds them when it starts.
pub(super) fn rows(data: &Data, request: &Request) -> Vec<u64> {
    let id = request.path.strip_prefix("usergroups/").and_then(|id| id.parse().ok());
    id.and_then(|id| data.usergroups.get(&id))
        .map(|usergroup| usergroup.rows.clone())
        .unwrap_or_default()
}

pub(super) fn answer(
    data: &mut Data,
    caller: u64,
    request: &Request,
    rows_at_start: &[u64],
) -> Result<Reply, Reply> {
    let path: Vec<&str> = request.path.split('/').collect();
    let id: u64 = path.get(1).and_then(|id| id.parse().ok()).unwrap_or(0);
    let fields =
        request.body.as_object().and_then(|body| body.values().next()).unwrap_or(&Value::Null);
    match (request.method.as_str(), &path[..]) {
        (_, ["usergroups", _, ..]) if !data.usergroups.contains_key(&id) => {
            Err(not_found("usergroup", id))
        }
        (_, ["users", _]) if !data.sees(caller, id) => Err(not_found("user", id)),
        ("POST", ["usergroups"]) => create_usergroup(data, caller, fields),
        ("PUT", ["usergroups", _]) => update_usergroup(data, caller, id, fields, rows_at_start),
        ("DELETE", ["usergroups", _]) => {
            data.may(caller, "destroy_usergroups")?;
            if data.usergroups[&id].owns_hosts {
                return Err(invalid(&[("base", "is used by host1.example.test")]));
            }
            data.links.retain(|_, link| link.usergroup != id);
            Ok((200, json!({ "id": id, "name": data.usergroups.remove(&id).unwrap().name })))
        }
        ("POST", ["usergroups", _, "external_usergroups"]) => create_link(data, caller, id, fields),
        ("POST", ["users"]) => create_user(data, caller, fields),
        ("PUT", ["users", _]) => {
            data.may(caller, "edit_users")?;
            let user = data.users.get_mut(&id).unwrap();
            user.disabled = fields["disabled"].as_bool().unwrap_or(user.disabled);
            user.admin = fields["admin"].as_bool().unwrap_or(user.admin);
            if let Some(wanted) = ids(&fields["usergroup_ids"]) {
                for (group_id, group) in &mut data.usergroups {
                    group.rows.retain(|row| *row != id);
                    group.rows.extend(wanted.contains(group_id).then_some(id));
                }
            }
            data.audit(caller, "User", id, "update", fields.clone());
            Ok((200, data.show_user(id)))
        }
        ("POST", ["auth_source_ldaps"]) => {
            let id = data.add_source(fields);
            Ok((201, data.sources[&id].clone()))
        }
        ("PUT", ["auth_source_ldaps", _]) => {
            merge(data.sources.get_mut(&id).unwrap(), fields);
            data.audit(caller, "AuthSource", id, "update", fields.clone());
            Ok((200, data.sources[&id].clone()))
        }
        _ => Err(error(404, "Not found")),
    }
}

fn invalid(faults: &[(&str, &str)]) -> Reply {
    let errors: Value = faults.iter().map(|(field, fault)| (*field, json!([fault]))).collect();
    let full: Vec<String> = faults
        .iter()
        .map(|(field, fault)| format!("{} {fault}", field.replace('_', " ")))
        .collect();
    (422, json!({ "error": { "id": null, "errors": errors, "full_messages": full } }))
}

fn ids(list: &Value) -> Option<Vec<u64>> {
    Some(list.as_array()?.iter().map(|id| id.as_u64().unwrap()).collect())
}

fn create_usergroup(data: &mut Data, caller: u64, fields: &Value) -> Result<Reply, Reply> {
    data.may(caller, "create_usergroups")?;
    let name = fields["name"].as_str().unwrap();
    if data.usergroups.values().any(|group| group.name == name)
        || data.users.values().any(|user| user.login == name)
    {
        return Err(invalid(&[("name", "has already been taken")]));
    }
    let id = data.add_usergroup(name, Vec::new());
    data.audit(caller, "Usergroup", id, "create", json!({ "name": name, "user_ids": [] }));
    Ok((201, data.show_usergroup(caller, id)))
}

/// Stores the list that it is sent. Like Foreman, it works from the rows that it found at the
/// start, so a repeated id or two requests at once double a row.
fn update_usergroup(
    data: &mut Data,
    caller: u64,
    id: u64,
    fields: &Value,
    rows_at_start: &[u64],
) -> Result<Reply, Reply> {
    data.may(caller, "edit_usergroups")?;
    if data.links.values().any(|link| link.usergroup == id && data.dead_groups.contains(&link.name))
    {
        return Err(invalid(&[("external_usergroups", "is invalid")]));
    }
    let mut rows = data.usergroups[&id].rows.clone();
    if let Some(sent) = ids(&fields["user_ids"]) {
        if !sent.iter().all(|user| data.sees(caller, *user)) {
            return Err(not_found("usergroup", id));
        }
        rows.retain(|row| {
            sent.contains(row) || !data.sees(caller, *row) || !rows_at_start.contains(row)
        });
        rows.extend(
            sent.iter()
                .enumerate()
                .filter(|(at, user)| !rows_at_start.contains(user) || sent[..*at].contains(user))
                .map(|(_, user)| user),
        );
        data.audit(caller, "Usergroup", id, "update", json!({ "user_ids": [] }));
    }
    let usergroup = data.usergroups.get_mut(&id).unwrap();
    usergroup.rows = rows;
    usergroup.admin = fields["admin"].as_bool().unwrap_or(usergroup.admin);
    usergroup.roles = ids(&fields["role_ids"]).unwrap_or(usergroup.roles.clone());
    usergroup.children = ids(&fields["usergroup_ids"]).unwrap_or(usergroup.children.clone());
    Ok((200, data.show_usergroup(caller, id)))
}

fn create_link(
    data: &mut Data,
    caller: u64,
    usergroup: u64,
    fields: &Value,
) -> Result<Reply, Reply> {
    data.may(caller, "create_external_usergroups")?;
    let (name, source) =
        (fields["name"].as_str().unwrap(), fields["auth_source_id"].as_u64().unwrap());
    if data.links.values().any(|link| link.name == name && link.source == source) {
        return Err(invalid(&[("name", "has already been taken")]));
    }
    let id = data.add_link(usergroup, source, name);
    let added = data.refresh_adds.get(name).cloned().unwrap_or_default();
    data.usergroups.get_mut(&usergroup).unwrap().rows.extend(added);
    Ok((201, data.show_link(id)))
}

fn create_user(data: &mut Data, caller: u64, fields: &Value) -> Result<Reply, Reply> {
    data.may(caller, "create_users")?;
    let login = fields["login"].as_str().unwrap();
    let holds_only = |field: &str, extra: &str| {
        fields[field]
            .as_str()
            .is_none_or(|text| text.chars().all(|c| c.is_alphanumeric() || extra.contains(c)))
    };
    let checks = [
        (
            !data.users.values().any(|user| user.login.eq_ignore_ascii_case(login)),
            "login",
            "already exists",
        ),
        (holds_only("login", r"_-@.\$#+"), "login", "is invalid"),
        (holds_only("firstname", " '_-.()<>;=,"), "firstname", "is invalid"),
        (holds_only("lastname", " '_-.()<>;=,"), "lastname", "is invalid"),
        (
            fields["mail"].as_str().is_none_or(|mail| mail.contains('@') && !mail.contains('"')),
            "mail",
            "is invalid",
        ),
    ];
    let faults: Vec<_> = checks
        .iter()
        .filter(|(passes, ..)| !passes)
        .map(|(_, field, fault)| (*field, *fault))
        .collect();
    if !faults.is_empty() {
        return Err(invalid(&faults));
    }
    let id = data.add_user(login, fields["auth_source_id"].as_u64().unwrap());
    data.users.get_mut(&id).unwrap().fields = fields.clone();
    data.audit(caller, "User", id, "create", json!({ "login": login }));
    Ok((201, data.show_user(id)))
}
