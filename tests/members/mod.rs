//! Who is in a group, on each kind of directory server.

mod active_directory;
mod cost;
mod every_server;
mod freeipa;
mod misbehaving;
mod posix;
