//! The user that the service runs as. Under `sudo`, `check` can read files that this user cannot.

use std::fs::{self, Metadata};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use super::units;
use crate::config::read_text;

/// Of the user, of their group, and of the systemd unit.
const NAME: &str = "foreman-ldap-sync";
const READ: u32 = 0o4;
const ENTER: u32 = 0o1;

pub(super) struct ServiceUser {
    uid: u32,
    groups: Vec<u32>,
    /// Its own group, by name if that has one.
    pub group: String,
}

impl ServiceUser {
    /// The owner of the state directory, or else the user that the packages add. `None` if there
    /// is only root.
    pub(super) fn find(state_dir: &Path) -> Option<Self> {
        let [users, groups] = ["/etc/passwd", "/etc/group"]
            .map(|file| read_text(Path::new(file)).unwrap_or_default());
        let owner = fs::metadata(state_dir).ok().filter(|folder| folder.uid() != 0);
        let user = rows(&users).find(|[name, _, uid, _]| match &owner {
            Some(folder) => uid.parse() == Ok(folder.uid()),
            None => *name == NAME,
        });
        let (name, uid, gid): (&str, u32, u32) = match (user, owner) {
            (Some([name, _, uid, gid]), _) => (name, uid.parse().ok()?, gid.parse().ok()?),
            (None, owner) => owner.map(|folder| (NAME, folder.uid(), folder.gid()))?,
        };
        let own_group = rows(&groups).find(|[_, _, id, _]| id.parse() == Ok(gid));
        let others =
            rows(&groups).filter(|[.., members]| members.split(',').any(|own| own == name));
        Some(Self {
            uid,
            groups: others.filter_map(|[_, _, id, _]| id.parse().ok()).chain([gid]).collect(),
            group: own_group.map_or(gid.to_string(), |[name, ..]| name.into()),
        })
    }

    /// The file itself if this user may not read it, or else a folder above it that they may not enter.
    pub(super) fn barrier<'a>(&self, file: &'a Path) -> Option<&'a Path> {
        let needs = std::iter::once(READ).chain(std::iter::repeat(ENTER));
        let is_closed = |(path, need): &(&Path, u32)| {
            fs::metadata(path).is_ok_and(|entry| self.rights(&entry) & need == 0) && !has_acl(path)
        };
        file.ancestors().zip(needs).find(is_closed).map(|(path, _)| path)
    }

    fn rights(&self, entry: &Metadata) -> u32 {
        if entry.uid() == self.uid {
            entry.mode() >> 6
        } else if self.groups.contains(&entry.gid()) {
            entry.mode() >> 3
        } else {
            entry.mode()
        }
    }
}

/// Whether systemd reads this file for the service, as root.
pub(super) fn is_a_credential(file: &Path) -> bool {
    let unit = units::text(Path::new("/"), &format!("{NAME}.service")).unwrap_or_default();
    let lines = ["LoadCredential", "LoadCredentialEncrypted"].map(|key| units::values(&unit, key));
    let mut names = lines.iter().flatten().filter_map(|line| line.split(':').next());
    names.any(|name| file.ends_with(name))
}

/// The first four fields of each line of /etc/passwd or /etc/group.
fn rows(text: &str) -> impl Iterator<Item = [&str; 4]> {
    text.lines().filter_map(|line| line.split(':').collect::<Vec<&str>>().first_chunk().copied())
}

/// An access control list can allow more than the mode shows, so a file that has one passes.
fn has_acl(path: &Path) -> bool {
    rustix::fs::getxattr(path, "system.posix_acl_access", &mut [0_u8; 0][..]).is_ok()
}
