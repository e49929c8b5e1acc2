//! A stand-in for Foreman 3.12, with the real server's awkward behaviour and not the documented one.

mod data;
mod graphql;
mod login;
mod login_sync;
mod reads;
mod rights;
mod search;
mod setup;
mod users;
mod writes;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use axum::extract::{Query, State};
use axum::http::{HeaderMap, Method, StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};
use tokio::sync::Semaphore;

pub use data::{ADMIN, Data, EXTERNAL, INTERNAL, Link, PASSWORD, SERVICE, SYNC_PERMISSIONS};
pub use login::{OAUTH_KEY, OAUTH_SECRET};
pub use rights::{LOCATION, ORGANIZATION};

use super::RUNTIME;

#[derive(Debug, Clone)]
pub struct Request {
    pub method: Method,
    /// Without the prefix and `/api/`, and with the id of the record that Foreman would take it to mean.
    pub path: String,
    pub query: BTreeMap<String, String>,
    pub body: Value,
    pub has_password: bool,
}

impl Request {
    pub fn is(&self, method: &str, path: &str) -> bool {
        self.method == method && self.path.starts_with(path)
    }

    pub fn is_write(&self) -> bool {
        self.method != Method::GET && self.path != "graphql"
    }
}

/// What to do instead of answering at once.
pub enum Twist {
    Answer(Response),
    /// Works for this long before it commits, and commits even if the client has gone.
    Slow(Duration),
    /// Commits, but this is what the client gets.
    CommitThen(Response),
    Hang,
}

impl Twist {
    pub fn answer(status: u16, body: impl Into<String>) -> Option<Self> {
        Some(Self::Answer(response(status, body)))
    }
}

pub fn response(status: u16, body: impl Into<String>) -> Response {
    (StatusCode::from_u16(status).unwrap(), body.into()).into_response()
}

type Script = Box<dyn FnMut(&Request, &mut Data) -> Option<Twist> + Send>;
type Test = fn(&Request) -> bool;
type Reply = (u16, Value);

struct Shared {
    data: Mutex<Data>,
    script: Mutex<Script>,
    prefix: String,
    /// Each request of the account under test that passes the test takes one permit.
    gate: Mutex<Option<(Arc<Semaphore>, Test)>>,
}

/// Holds up requests until it is dropped.
pub struct Gate(Arc<Semaphore>);

impl Gate {
    pub fn let_one_through(&self) {
        self.0.add_permits(1);
    }
}

impl Drop for Gate {
    fn drop(&mut self) {
        self.0.close();
    }
}

pub struct StandIn {
    pub address: std::net::SocketAddr,
    shared: Arc<Shared>,
    server: tokio::task::JoinHandle<()>,
}

impl StandIn {
    pub fn start(prefix: &str) -> Self {
        let script: Script = Box::new(|_, _| None);
        let shared = Arc::new(Shared {
            data: Data::new().into(),
            script: script.into(),
            prefix: prefix.into(),
            gate: Mutex::default(),
        });
        let listener = super::listen();
        let address = listener.local_addr().unwrap();
        let routes = axum::Router::new().fallback(handle).with_state(shared.clone());
        Self {
            address,
            shared,
            server: RUNTIME.spawn(async { axum::serve(listener, routes).await.unwrap() }),
        }
    }

    pub fn url(&self) -> String {
        format!("http://{}{}", self.address, self.shared.prefix)
    }

    pub fn data(&self) -> MutexGuard<'_, Data> {
        self.shared.data.lock().unwrap()
    }

    /// `script` sees each request of the account under test before it is handled.
    pub fn script(
        &self,
        script: impl FnMut(&Request, &mut Data) -> Option<Twist> + Send + 'static,
    ) {
        *self.shared.script.lock().unwrap() = Box::new(script);
    }

    pub fn hold_writes(&self) -> Gate {
        self.hold(Request::is_write)
    }

    pub fn hold(&self, which: Test) -> Gate {
        let permits = Arc::new(Semaphore::new(0));
        *self.shared.gate.lock().unwrap() = Some((permits.clone(), which));
        Gate(permits)
    }

    pub fn behave(&self) {
        self.script(|_, _| None);
    }

    /// The requests of the account under test since the last call.
    pub fn requests(&self) -> Vec<Request> {
        std::mem::take(&mut self.data().requests)
    }
}

impl Drop for StandIn {
    fn drop(&mut self) {
        self.server.abort();
    }
}

async fn handle(
    State(shared): State<Arc<Shared>>,
    method: Method,
    uri: Uri,
    Query(query): Query<BTreeMap<String, String>>,
    headers: HeaderMap,
    body: String,
) -> Response {
    let Some(path) = uri.path().strip_prefix(&format!("{}/api/", shared.prefix)) else {
        return response(404, "<html>The page you were looking for doesn't exist.</html>");
    };
    let has_password = headers.contains_key(header::AUTHORIZATION);
    let request = Request {
        method,
        path: with_plain_id(&shared.data.lock().unwrap(), path),
        query,
        body: body.parse().unwrap_or_default(),
        has_password,
    };
    let is_ours = headers
        .get(header::USER_AGENT)
        .is_some_and(|agent| agent.as_bytes().starts_with(b"foreman-ldap-sync"));
    let (twist, (user, cookie), rows_at_start) = {
        let mut data = shared.data.lock().unwrap();
        data.requests.extend(is_ours.then(|| request.clone()));
        let twist = if is_ours { shared.script.lock().unwrap()(&request, &mut data) } else { None };
        (twist, login::authenticate(&mut data, &uri, &headers), writes::rows(&data, &request))
    };
    let (delay, instead) = match twist {
        None => (None, None),
        Some(Twist::Answer(response)) => return response,
        Some(Twist::Hang) => return std::future::pending().await,
        Some(Twist::Slow(delay)) => (Some(delay), None),
        Some(Twist::CommitThen(response)) => (None, Some(response)),
    };
    let gate = shared.gate.lock().unwrap().clone().filter(|(_, holds)| is_ours && holds(&request));
    let work = tokio::spawn(async move {
        if let Some((gate, _)) = gate
            && let Ok(permit) = gate.acquire().await
        {
            permit.forget();
        }
        if let Some(delay) = delay {
            tokio::time::sleep(delay).await;
        }
        let mut data = shared.data.lock().unwrap();
        let view = user.map(|user| data.view(user, &request));
        let reply = match &view {
            _ if request.path == "graphql" => {
                Ok((200, graphql::answer(&data, view.as_ref(), &request.body)))
            }
            None => Err(error(401, "Unable to authenticate user")),
            Some(view) if request.is_write() => {
                writes::answer(&mut data, view, &request, &rows_at_start)
            }
            Some(view) => reads::answer(&data, view, &request),
        };
        reply.unwrap_or_else(|refusal| refusal)
    });
    let (status, body) = work.await.unwrap();
    // An exception after the answer was rendered gives a page, not JSON.
    let body = body.as_str().map_or_else(|| body.to_string(), String::from);
    let mut reply = instead.unwrap_or_else(|| response(status, body));
    if let Some(cookie) = cookie {
        reply
            .headers_mut()
            .insert(header::SET_COOKIE, format!("{cookie}; path=/; HttpOnly").parse().unwrap());
    }
    reply
}

/// Foreman takes `7` for a name if a usergroup or a source has it, and `7-anything` for an id.
fn with_plain_id(data: &Data, path: &str) -> String {
    let mut parts: Vec<String> = path.split('/').map(String::from).collect();
    if let [collection, key, ..] = &mut parts[..] {
        let id = data.id_by_name(collection, key);
        *key = id.map_or(key.split('-').next().unwrap().into(), |id| id.to_string());
    }
    parts.join("/")
}

fn error(status: u16, message: &str) -> Reply {
    (status, json!({ "error": { "message": message } }))
}

fn not_found(kind: &str, id: impl std::fmt::Display) -> Reply {
    error(404, &format!("Resource {kind} not found by id '{id}'"))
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
