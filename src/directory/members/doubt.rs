//! What a read could not see, and whom that concerns. Only this file decides a doubt's reach. No I/O.

use crate::directory::dialect::uid_in;
use crate::directory::names::Names;
use crate::ldap::Dn;
use crate::model::{Cause, Login};

#[derive(Debug, Clone)]
pub(super) struct Doubt {
    pub unseen: Unseen,
    pub cause: Cause,
}

#[derive(Debug, Clone)]
pub(super) enum Unseen {
    /// Something about the owner of this login.
    About(Login),
    /// A listed person who goes by this `uid`.
    PersonWithUid(String),
    /// A listed person whose DN starts with this name. Their login may be any other.
    PersonCalled(String),
    /// The members of a listed group.
    Members,
    /// The members of a group that can hold only the people of this domain.
    MembersFrom(Dn),
    /// People of another domain, with the name in their DN if there is one.
    Foreigner(Option<String>),
    /// A listed entry that is outside the base DN. If it is a person, they would not count.
    OutsideBase,
    /// An entry that could stand for any person or group.
    Anything,
}

/// Someone who loses access, unless a doubt concerns them.
#[derive(Clone, Copy)]
pub(super) struct Leaver<'a> {
    pub login: &'a Login,
    /// Their entry, if a search has found it.
    pub dn: Option<&'a Dn>,
    /// An earlier run has found them in this directory, so they are not of another domain.
    pub was_found_before: bool,
}

impl Doubt {
    pub(super) fn new(unseen: Unseen, cause: impl ToString) -> Self {
        Self { unseen, cause: cause.to_string().into() }
    }
}

impl Unseen {
    /// For the person at `dn`, whose login could not be read.
    pub(super) fn person_at(dn: &Dn) -> Self {
        match uid_in(dn) {
            Some(uid) => Self::PersonWithUid(uid.into()),
            None => Self::PersonCalled(name_in(dn)),
        }
    }

    /// The only logins that it can concern. `None` if that depends on who is asked about.
    pub(super) fn logins(&self, names: &Names) -> Option<Vec<Login>> {
        match self {
            Self::About(login) => Some(vec![login.clone()]),
            Self::PersonWithUid(uid) if names.logs_in_by_uid() => Some(names.logins_from(uid)),
            _ => None,
        }
    }

    /// What a listed person is called, which is often their login.
    pub(super) fn name(&self) -> Option<&str> {
        match self {
            Self::PersonWithUid(name) | Self::PersonCalled(name) => Some(name),
            Self::Foreigner(name) => name.as_deref(),
            _ => None,
        }
    }

    pub(super) fn is_named_like(&self, login: &Login, names: &Names) -> bool {
        self.name().is_some_and(|name| names.is_named_like(login, name))
    }

    /// Those of `leavers` who could be members after all, because this was not seen.
    pub(super) fn reach<'a>(&self, leavers: &[Leaver<'a>], names: &Names) -> Vec<Leaver<'a>> {
        let those = |test: &dyn Fn(&Leaver<'_>) -> bool| -> Vec<Leaver<'a>> {
            leavers.iter().copied().filter(test).collect()
        };
        let is_namesake = |leaver: &Leaver<'_>| self.is_named_like(leaver.login, names);
        match self {
            Self::About(login) => those(&|leaver| leaver.login == login),
            Self::PersonWithUid(_) if names.logs_in_by_uid() => those(&is_namesake),
            // One entry is one person. Whoever was found has another entry, and if the name fits
            // one of the rest, it is taken for theirs.
            Self::PersonWithUid(_) | Self::PersonCalled(_) => {
                let namesakes = those(&|leaver| leaver.dn.is_none() && is_namesake(leaver));
                if namesakes.is_empty() { those(&|leaver| leaver.dn.is_none()) } else { namesakes }
            }
            // Someone who is gone from the directory is in none of its groups.
            Self::Members => those(&|leaver| leaver.dn.is_some()),
            Self::MembersFrom(domain) => {
                those(&|leaver| leaver.dn.is_some_and(|dn| dn.domain() == *domain))
            }
            Self::Foreigner(_) => those(&|leaver| {
                let is_unplaced = leaver.dn.is_none() && !leaver.was_found_before;
                let may_be_foreign = names.may_be_of_another_domain(leaver.login)
                    || names.is_external() && is_namesake(leaver);
                is_unplaced && may_be_foreign
            }),
            Self::OutsideBase => Vec::new(),
            Self::Anything => leavers.to_vec(),
        }
    }
}

/// `Kai Berg` for `cn=Kai Berg,ou=people`.
pub(super) fn name_in(dn: &Dn) -> String {
    dn.naming_attribute().map(|(_, value)| value).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::ServerType::{ActiveDirectory, FreeIpa};

    /// ana and far are found. ben, cy and dee are not, and only dee ever was.
    fn reach(unseen: Unseen, names: &Names) -> String {
        let dns: [Dn; 2] = ["cn=ana,dc=a", "cn=far,dc=b,dc=a"].map(|dn| dn.parse().unwrap());
        let logins = ["ana", "far", "ben", "cy", "dee"].map(Login::from);
        let leavers = logins.iter().enumerate().map(|(index, login)| Leaver {
            login,
            dn: dns.get(index),
            was_found_before: login.as_str() == "dee",
        });
        let reached = unseen.reach(&Vec::from_iter(leavers), names);
        Vec::from_iter(reached.iter().map(|leaver| leaver.login.as_str())).join(" ")
    }

    #[test]
    fn a_doubt_reaches_only_those_whom_it_could_make_members() {
        let by_uid = Names::for_tests(FreeIpa, "uid", &["*"]);
        let by_account_name = Names::for_tests(ActiveDirectory, "sAMAccountName", &["*"]);
        for (unseen, names, expected) in [
            (Unseen::About("ANA".into()), &by_uid, "ana"),
            (Unseen::PersonWithUid("ben".into()), &by_uid, "ben"),
            (Unseen::PersonWithUid("other".into()), &by_uid, ""),
            (Unseen::PersonWithUid("other".into()), &by_account_name, "ben cy dee"),
            (Unseen::PersonCalled("Ben".into()), &by_account_name, "ben"),
            (Unseen::PersonCalled("ana".into()), &by_account_name, "ben cy dee"),
            (Unseen::Members, &by_uid, "ana far"),
            (Unseen::MembersFrom("dc=b,dc=a".parse().unwrap()), &by_account_name, "far"),
            (Unseen::Foreigner(None), &by_uid, "ben cy"),
            (Unseen::Foreigner(Some("cy".into())), &by_account_name, "cy"),
            (Unseen::Anything, &by_uid, "ana far ben cy dee"),
        ] {
            assert_eq!(reach(unseen.clone(), names), expected, "{unseen:?}");
        }
    }
}
