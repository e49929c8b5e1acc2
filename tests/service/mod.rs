//! The daemon.

mod alarms;
mod audit;
mod cost;
mod daemon;
mod fairness;
mod mail;
mod notify;
mod random;
mod scope;
mod sites;
mod sweep;
mod watch;
