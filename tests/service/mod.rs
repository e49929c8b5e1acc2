//! The daemon.

mod daemon;
mod notify;
mod scope;
mod watch;
