//! Receivers of notifications: a webhook, and a real mail server.

use std::net::SocketAddr;
use std::process::{Command, Stdio};
use std::sync::{Arc, Mutex};

use axum::http::StatusCode;
use serde_json::Value;

use super::certificate::Identity;
use super::process::Running;
use super::{RUNTIME, listen};

/// The secret part of the webhook's URL.
pub const WEBHOOK_PATH: &str = "/hooks/Passw0rd.hook";

pub struct Webhook {
    pub address: SocketAddr,
    posts: Arc<Mutex<Vec<Value>>>,
    status: Arc<Mutex<u16>>,
    server: tokio::task::JoinHandle<()>,
}

impl Webhook {
    pub fn start() -> Self {
        let (posts, status) = (Arc::<Mutex<Vec<Value>>>::default(), Arc::new(Mutex::new(200)));
        let (taken, answer) = (posts.clone(), status.clone());
        let take = async move |axum::Json(post): axum::Json<Value>| {
            let status = *answer.lock().unwrap();
            taken.lock().unwrap().extend((status == 200).then_some(post));
            StatusCode::from_u16(status).unwrap()
        };
        let (listener, routes) =
            (listen(), axum::Router::new().route(WEBHOOK_PATH, axum::routing::post(take)));
        let address = listener.local_addr().unwrap();
        Self {
            address,
            posts,
            status,
            server: RUNTIME.spawn(async { axum::serve(listener, routes).await.unwrap() }),
        }
    }

    /// As a value in the config.
    pub fn url(&self) -> String {
        format!("'http://{}{WEBHOOK_PATH}'", self.address)
    }

    pub fn answer_with(&self, status: u16) {
        *self.status.lock().unwrap() = status;
    }

    /// What it has taken since the last call.
    pub fn posts(&self) -> Vec<Value> {
        std::mem::take(&mut self.posts.lock().unwrap())
    }

    /// The same, but only the `event` of each.
    pub fn events(&self) -> Vec<String> {
        self.posts().iter().map(|post| post["event"].as_str().unwrap().to_owned()).collect()
    }
}

impl Drop for Webhook {
    fn drop(&mut self) {
        self.server.abort();
    }
}

/// aiosmtpd, as `mail_server.py` sets it up.
pub struct MailServer {
    pub address: SocketAddr,
    _process: Running,
    folder: tempfile::TempDir,
}

impl MailServer {
    pub fn start() -> Self {
        Self::with(None)
    }

    /// With STARTTLS if `scheme` is `smtp`, and with TLS from the start if it is `smtps`.
    pub fn with_tls(identity: &Identity, scheme: &str) -> Self {
        Self::with(Some((identity, scheme)))
    }

    fn with(tls: Option<(&Identity, &str)>) -> Self {
        let (address, folder) = (listen().local_addr().unwrap(), tempfile::tempdir().unwrap());
        let mut command = Command::new("/usr/bin/python3");
        command.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/mail_server.py"));
        command.args([address.ip().to_string(), address.port().to_string(), "mail".into()]);
        if let Some((identity, scheme)) = tls {
            std::fs::write(folder.path().join("certificate"), &identity.certificate).unwrap();
            std::fs::write(folder.path().join("key"), &identity.key).unwrap();
            command.args([scheme, "certificate", "key"]);
        }
        let process = Running::start(command.current_dir(&folder).stdin(Stdio::null()));
        process.wait_for("ready\n", 1);
        Self { address, _process: process, folder }
    }

    /// What has come since the last call, with long lines joined again.
    pub fn mails(&self) -> Vec<String> {
        let take = |entry: std::io::Result<std::fs::DirEntry>| {
            let path = entry.unwrap().path();
            let mail = std::fs::read_to_string(&path).unwrap();
            std::fs::remove_file(path).unwrap();
            mail.replace("=\n", "")
        };
        std::fs::read_dir(self.folder.path().join("mail/new")).unwrap().map(take).collect()
    }
}
