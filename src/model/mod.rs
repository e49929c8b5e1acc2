//! The plain values that the two readers produce and the plan consumes.

mod names;
mod reading;
mod snapshot;

pub(crate) use names::{LinkId, Login, RoleId, SourceId, UserId, UsergroupId, fold_name};
pub(crate) use reading::{
    Member, Members, Person, Profile, Reading, Readings, Skip, Skipped, Standing, Unread,
};
pub(crate) use snapshot::{Account, Administrator, Link, Snapshot, Usergroup};
