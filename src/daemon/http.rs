//! `/healthz` and `/metrics`.

use std::net::SocketAddr;

use axum::Router;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use axum::routing::get;
use tokio::sync::watch::Receiver;

use super::{Metrics, OwnedTask};
use crate::error::Error;

pub(super) struct Listener {
    metrics: Receiver<Metrics>,
    serving: Option<(SocketAddr, OwnedTask)>,
}

impl Listener {
    pub(super) fn new(metrics: Receiver<Metrics>) -> Self {
        Self { metrics, serving: None }
    }

    /// If the new address cannot be had, the old one is served again.
    pub(super) async fn move_to(&mut self, new: Option<SocketAddr>) -> Result<(), Error> {
        let old = self.serving.as_ref().map(|(address, _)| *address);
        if old == new {
            return Ok(());
        }
        // The old one goes first: a wildcard cannot be bound beside another address with its port.
        if let Some((_, task)) = self.serving.take() {
            task.end().await;
        }
        let serve = |address: SocketAddr| Ok((address, listen(address, self.metrics.clone())?));
        match new.map(serve).transpose() {
            Ok(serving) => self.serving = serving,
            Err(error) => {
                self.serving = old.map(serve).transpose()?;
                return Err(error);
            }
        }
        Ok(())
    }
}

fn listen(address: SocketAddr, metrics: Receiver<Metrics>) -> Result<OwnedTask, Error> {
    let bind = || {
        let listener = std::net::TcpListener::bind(address)?;
        listener.set_nonblocking(true)?;
        tokio::net::TcpListener::from_std(listener)
    };
    let listener = bind().map_err(Error::system(format!("listen on {address}")))?;
    tracing::info!(address = %listener.local_addr().unwrap_or(address), "serving /healthz and /metrics");
    let routes = Router::new().route("/healthz", get(health)).route("/metrics", get(exposition));
    Ok(OwnedTask::spawn(async move { _ = axum::serve(listener, routes.with_state(metrics)).await }))
}

async fn health(State(metrics): State<Receiver<Metrics>>) -> impl IntoResponse {
    match metrics.borrow().is_sound() {
        None => (StatusCode::OK, "starting\n"),
        Some(true) => (StatusCode::OK, "ok\n"),
        Some(false) => (StatusCode::SERVICE_UNAVAILABLE, "the last run failed\n"),
    }
}

async fn exposition(State(metrics): State<Receiver<Metrics>>) -> impl IntoResponse {
    (
        [(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")],
        metrics.borrow().to_string(),
    )
}
