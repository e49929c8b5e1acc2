//! The daemon.

mod daemon;
mod watch;
