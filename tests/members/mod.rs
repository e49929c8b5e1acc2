//! Who is in a group, on each kind of directory server.

mod active_directory;
mod advice;
mod cost;
mod elsewhere;
mod every_server;
mod expiry;
mod forest;
mod freeipa;
mod hidden;
mod member_forms;
mod misbehaving;
mod posix;
mod sign_on;
mod spelling;
mod verdicts;

use test_support::access_rules;
