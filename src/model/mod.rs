//! The plain values that the two readers produce and the plan consumes.

mod admin_tree;
mod forms;
mod names;
mod path;
mod policy;
mod reading;
mod scope;
mod snapshot;
mod source;

pub(crate) use admin_tree::{AdminTree, AdminUsergroup};
pub(crate) use forms::{Form, Forms, LoginLayer, SignOn};
pub(crate) use names::{LinkId, Login, RoleId, SourceId, UserId, UsergroupId, fold_name};
pub(crate) use path::MembershipPath;
pub(crate) use policy::{ExternalPolicy, ServerType, SourcePolicy, WhyLeftAlone};
pub(crate) use reading::{
    AccountStatus, Cause, EntryId, Member, Members, Person, Profile, ReadError, Reading, Readings,
    Skip, Skipped, Unnamed,
};
pub(crate) use scope::{Scope, Targets};
pub(crate) use snapshot::{
    Account, Administrator, Extent, LeftAlone, Link, SiteSizes, Snapshot, Usergroup, UsergroupSize,
};
pub(crate) use source::{LdapSource, Named};
