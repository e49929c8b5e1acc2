//! The daemon.

mod audit;
mod cost;
mod daemon;
mod fairness;
mod notify;
mod scope;
mod sites;
mod sweep;
mod watch;
