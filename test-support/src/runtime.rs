//! The threads on which every in-process server runs.

use std::sync::LazyLock;

use tokio::net::TcpListener;
use tokio::runtime::Runtime;

pub static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| Runtime::new().unwrap());

/// A free port on loopback.
pub fn listen() -> TcpListener {
    RUNTIME.block_on(TcpListener::bind("127.0.0.1:0")).unwrap()
}
