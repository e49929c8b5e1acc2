//! The larger tables of the file, each with the checks on its keys.

pub(super) mod foreman;
pub(super) mod limits;
pub(super) mod notify;
