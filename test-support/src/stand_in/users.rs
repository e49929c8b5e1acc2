//! The stand-in's writes to users. As in Foreman, each validates the whole account.

use serde_json::{Value, json};

use super::data::{User, merge};
use super::rights::KINDS;
use super::{Data, Reply, ids, invalid};

pub(super) fn create(data: &mut Data, caller: u64, fields: &Value) -> Result<Reply, Reply> {
    data.may(caller, "create_users")?;
    let source = fields["auth_source_id"].as_u64().unwrap();
    let user = changed(
        data,
        User {
            login: fields["login"].as_str().unwrap().trim().into(),
            source,
            fields: json!({}),
            ..User::default()
        },
        fields,
    );
    validate(data, &user, None)?;
    let id = data.next_id();
    let login = user.login.clone();
    data.users.insert(id, user);
    data.audit(caller, "User", id, "create", json!({ "login": login }));
    Ok((201, data.show_user(id)))
}

pub(super) fn update(
    data: &mut Data,
    caller: u64,
    id: u64,
    fields: &Value,
) -> Result<Reply, Reply> {
    data.may(caller, "edit_users")?;
    let user = changed(data, data.users[&id].clone(), fields);
    validate(data, &user, Some(id))?;
    let before = audited(data, id);
    data.users.insert(id, user);
    if let Some(wanted) = ids(&fields["usergroup_ids"]) {
        for (group_id, group) in &mut data.usergroups {
            group.rows.retain(|row| *row != id);
            group.rows.extend(wanted.contains(group_id).then_some(id));
        }
    }
    data.audit_update(caller, "User", id, &before, &audited(data, id));
    Ok((200, data.show_user(id)))
}

fn audited(data: &Data, id: u64) -> Value {
    let user = &data.users[&id];
    let [organizations, locations] = ["organization", "location"].map(|kind| {
        Vec::from_iter(user.taxonomies.iter().filter(|id| data.taxonomies[id].kind == kind))
    });
    json!({
        "admin": user.admin, "disabled": user.disabled, "usergroup_ids": usergroup_ids(data, id),
        "organization_ids": organizations, "location_ids": locations,
    })
}

/// One for each membership row, in order.
pub(super) fn usergroup_ids(data: &Data, user: u64) -> Vec<u64> {
    let rows =
        data.usergroups.iter().flat_map(|(id, it)| it.rows.iter().map(move |row| (*id, *row)));
    rows.filter(|(_, row)| *row == user).map(|(id, _)| id).collect()
}

fn changed(data: &Data, mut user: User, fields: &Value) -> User {
    user.disabled = fields["disabled"].as_bool().unwrap_or(user.disabled);
    user.admin = fields["admin"].as_bool().unwrap_or(user.admin);
    user.roles = ids(&fields["role_ids"]).unwrap_or(user.roles);
    for kind in KINDS {
        if let Some(ids) = ids(&fields[format!("{kind}_ids")]) {
            user.taxonomies.retain(|id| data.taxonomies[id].kind != kind);
            user.taxonomies.extend(ids);
        }
    }
    merge(&mut user.fields, fields);
    user
}

/// `id` is `None` for a new user.
fn validate(data: &Data, User { login, fields, .. }: &User, id: Option<u64>) -> Result<(), Reply> {
    let holds_only = |text: Option<&str>, extra: &str| {
        text.is_none_or(|text| text.chars().all(|c| c.is_alphanumeric() || extra.contains(c)))
    };
    let is_taken = data
        .users
        .iter()
        .any(|(other, user)| Some(*other) != id && user.login.eq_ignore_ascii_case(login));
    let mail = fields["mail"].as_str().filter(|mail| !mail.is_empty());
    let checks = [
        (!is_taken, "login", "already exists"),
        (holds_only(Some(login), r"_-@.\$#+"), "login", "is invalid"),
        (
            !data.usergroups.values().any(|group| group.name == *login),
            "base",
            "A user group already exists with this name",
        ),
        (holds_only(fields["firstname"].as_str(), " '_-.()<>;=,"), "firstname", "is invalid"),
        (holds_only(fields["lastname"].as_str(), " '_-.()<>;=,"), "lastname", "is invalid"),
        (mail.is_none_or(|mail| mail.contains('@') && !mail.contains('"')), "mail", "is invalid"),
        (
            id.is_none() || mail.is_some() || fields["mail_enabled"] != true,
            "mail",
            "can't be blank",
        ),
    ];
    let faults: Vec<_> = checks
        .iter()
        .filter(|(passes, ..)| !passes)
        .map(|(_, field, fault)| (*field, *fault))
        .collect();
    if faults.is_empty() { Ok(()) } else { Err(invalid(&faults)) }
}
