//! What happens to people in a directory. Each event has one person, whose login names it.

use test_support::directory::change;

use crate::prelude::*;

/// The group that the filters on `memberOf` test.
pub const ALLOWED: &str = "foreman-users";
/// It lists [`ALLOWED`].
pub const ALLOWED_PARENT: &str = "foreman-all";

#[derive(Debug, Clone, Copy, PartialEq, PartialOrd)]
pub enum Day {
    Before,
    /// Every event has happened.
    After,
    /// The person who was disabled is enabled again.
    Later,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Event {
    Stays,
    /// Their own group is their primary group, and so does not list them.
    Primary,
    Joins,
    /// Joins, and has no account in Foreman.
    Newcomer,
    Leaves,
    Deleted,
    Disabled,
    Expired,
    /// Moves to another OU. Only Active Directory and FreeIPA update the groups.
    Moved,
    /// The same, and someone writes the new DN into the groups.
    Relisted,
    /// Leaves [`ALLOWED`], and no other group.
    Barred,
}

use Event::*;

impl Event {
    /// Those that can happen in this set-up.
    pub fn all(setup: Setup) -> Vec<Self> {
        let mut events = vec![Stays, Joins, Newcomer, Leaves, Deleted, Barred];
        events.extend_from_slice(match setup {
            Setup::Lldap => &[],
            Setup::DebianSlapd | Setup::Dscreate => &[Disabled, Moved, Relisted],
            _ if setup.is_freeipa() => &[Disabled, Expired, Moved],
            _ => &[Disabled, Expired, Moved, Primary],
        });
        events
    }

    pub fn login(self) -> String {
        format!("{self:?}").to_lowercase()
    }

    /// The group in which this person is the only member.
    pub fn own_group(self) -> String {
        format!("only-{}", self.login())
    }

    /// The groups that list this person, if any does.
    fn listed_in(self) -> [String; 3] {
        ["direct".into(), "inner".into(), self.own_group()]
    }

    pub fn is_listed(self, day: Day) -> bool {
        match self {
            Joins | Newcomer => day > Day::Before,
            Leaves => day == Day::Before,
            _ => true,
        }
    }

    pub fn happen(self, installation: &Installation, day: Day) {
        let (setup, login) = (installation.setup, &self.login());
        let in_each_group = |how: &str, member: &str| {
            self.listed_in().map(|group| setup.membership(how, &group, member)).concat()
        };
        let apply = |ldif: String| installation.directory.apply(&ldif);
        match (self, day) {
            (Disabled, Day::After | Day::Later) => {
                installation.set_disabled(login, day == Day::After);
            }
            (Primary, Day::Before) => installation.set_primary_group(login, &self.own_group()),
            (Stays | Primary, _) | (_, Day::Before | Day::Later) => {}
            (Joins | Newcomer, _) => apply(in_each_group("add", login)),
            (Leaves, _) => apply(in_each_group("delete", login)),
            (Deleted, _) => installation.delete(login),
            (Expired, _) => {
                let (attribute, date) = match setup.server() {
                    Samba => ("accountExpires", "132000000000000000"),
                    _ => ("krbPrincipalExpiration", "20200101000000Z"),
                };
                apply(change(&setup.person_dn(login), "replace", attribute, &[date]));
            }
            (Moved, _) => _ = installation.move_away(login),
            (Relisted, _) => {
                let new = installation.move_away(login);
                apply(in_each_group("add", &new) + &in_each_group("delete", login));
            }
            (Barred, _) => apply(with_user_groups(setup).membership("delete", ALLOWED, login)),
        }
    }
}

/// A filter names a user group, also where the links name netgroups.
pub fn with_user_groups(setup: Setup) -> Setup {
    if setup.is_freeipa() { Setup::FreeIpa } else { setup }
}

/// Everyone is in `direct`, in `nested` through `inner`, and in a group of their own.
pub fn install(setup: Setup) -> Installation {
    let events = Event::all(setup);
    let logins = |events: &[Event]| Vec::from_iter(events.iter().map(|event| event.login()));
    let listed = Vec::from_iter(events.iter().copied().filter(|it| it.is_listed(Day::Before)));
    let mut groups = vec![
        setup.group("direct", &logins(&listed)),
        setup.group("inner", &logins(&listed)),
        // lldap cannot nest.
        match setup {
            Setup::Lldap => String::new(),
            _ => setup.group("nested", &["@inner"]),
        },
        with_user_groups(setup).group(ALLOWED, &logins(&events)),
        with_user_groups(setup).group(ALLOWED_PARENT, &[format!("@{ALLOWED}")]),
    ];
    for event in &events {
        let member = listed.contains(event).then(|| event.login());
        groups.push(setup.group(&event.own_group(), member.as_slice()));
    }
    let installation = Installation::start(setup, &logins(&events), &[]);
    installation.directory.apply(&groups.concat());
    if matches!(setup, Setup::Forest | Setup::GlobalCatalog) {
        installation.make_universal("direct");
        installation.join("direct", &installation.add_child_person("far"));
    }
    installation
}
