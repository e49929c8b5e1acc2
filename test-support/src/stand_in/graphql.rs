//! The stand-in's GraphQL: always status 200, and empty lists for a caller without rights.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD};
use serde_json::{Value, json};

use super::Data;
use super::rights::View;

pub(super) fn answer(data: &Data, view: Option<&View>, body: &Value) -> Value {
    let query = body["query"].as_str().unwrap();
    let search = argument(query, "search").as_str().unwrap_or_default().to_owned();
    let with = |permission| view.filter(|view| data.may(view.caller, permission).is_ok());
    let (field, result) = if query.starts_with("{users(") {
        let found =
            with("view_users").map_or(Ok(Vec::new()), |view| data.search_users(view, &search));
        ("users", found.map(|found| users(data, query, &found)))
    } else {
        let found =
            with("view_usergroups").map_or(Ok(Vec::new()), |_| data.search_usergroups(&search));
        let viewer = with("view_users");
        let node = |id: &u64| {
            let rows = data.usergroups[id]
                .rows
                .iter()
                .filter(|row| viewer.is_some_and(|view| data.sees(view, **row)));
            let nodes: Vec<Value> =
                rows.map(|row| json!({ "id": global_id("User", *row) })).collect();
            json!({ "id": global_id("Usergroup", *id), "users": { "totalCount": nodes.len(), "nodes": nodes } })
        };
        ("usergroups", found.map(|found| json!({ "totalCount": found.len(), "nodes": Vec::from_iter(found.iter().map(node)) })))
    };
    match result {
        Ok(connection) => json!({ "data": { field: connection } }),
        Err(message) => json!({ "data": { field: null }, "errors": [{ "message": message }] }),
    }
}

/// Cursors are offsets.
fn users(data: &Data, query: &str, found: &[u64]) -> Value {
    let decode = |cursor: &str| {
        String::from_utf8(STANDARD_NO_PAD.decode(cursor).unwrap()).unwrap().parse().unwrap()
    };
    let start: usize = argument(query, "after").as_str().map_or(0, decode);
    let first = argument(query, "first").as_u64().unwrap() as usize;
    let node = |id: &u64| json!({ "id": global_id("User", *id), "login": data.users[id].login });
    let nodes: Vec<Value> = found.iter().skip(start).take(first).map(node).collect();
    let end = start + nodes.len();
    let page_info = json!({ "hasNextPage": end < found.len(), "endCursor": STANDARD_NO_PAD.encode(end.to_string()) });
    json!({ "totalCount": found.len(), "pageInfo": page_info, "nodes": nodes })
}

fn argument(query: &str, name: &str) -> Value {
    let Some((_, rest)) = query.split_once(&format!("{name}:")) else { return Value::Null };
    let rest = if rest.starts_with('"') { rest } else { rest.split([',', ')']).next().unwrap() };
    serde_json::Deserializer::from_str(rest).into_iter().next().unwrap().unwrap()
}

fn global_id(kind: &str, id: u64) -> String {
    STANDARD.encode(format!("01:{kind}-{id}"))
}
