//! Who is in which group, from what the directory's administrator reads. No code of the product helps.

use std::collections::BTreeSet;

use test_support::directory::Entry;

use super::world::{Filter, World};
use crate::prelude::*;

pub struct Truth<'a> {
    world: &'a World,
    entries: Vec<Entry>,
}

impl<'a> Truth<'a> {
    pub fn read(world: &'a World, directory: &Directory) -> Self {
        let attributes = ["*", "primaryGroupToken", world.lock().0];
        Self { world, entries: directory.search(&world.base, "(objectClass=*)", &attributes) }
    }

    fn entry(&self, dn: &str) -> Option<&Entry> {
        self.entries.iter().find(|entry| entry.dn.eq_ignore_ascii_case(dn))
    }

    fn group(&self, name: &str) -> &Entry {
        self.entry(&self.world.group_dn(name)).unwrap()
    }

    pub fn lists_by_dn(&self, group: &str, login: &str) -> bool {
        self.group(group).has("member", &self.world.person_dn(login))
    }

    pub fn lists_by_uid(&self, group: &str, login: &str) -> bool {
        self.group(group).has("memberUid", login)
    }

    pub fn is_primary(&self, group: &str, login: &str) -> bool {
        let token = self.group(group).values("primaryGroupToken").next();
        let person = self.entry(&self.world.person_dn(login));
        token.is_some() && person.and_then(|it| it.values("primaryGroupID").next()) == token
    }

    /// With those that hold them through other groups.
    pub fn groups_of(&self, login: &str) -> BTreeSet<&'a str> {
        let all = || self.world.groups.iter().map(String::as_str);
        let mut found = BTreeSet::from_iter(all().filter(|group| {
            self.lists_by_dn(group, login)
                || self.is_primary(group, login)
                || self.lists_by_uid(group, login)
        }));
        for _ in all() {
            let lists_one = |outer: &&str| {
                found.iter().any(|it| self.group(outer).has("member", &self.world.group_dn(it)))
            };
            found = &found | &all().filter(lists_one).collect();
        }
        found
    }

    pub fn is_gone_or_disabled(&self, login: &str) -> bool {
        let (attribute, value) = self.world.lock();
        self.entry(&self.world.person_dn(login)).is_none_or(|it| it.has(attribute, value))
    }

    pub fn is_member(&self, login: &str, group: &str) -> bool {
        let Some(person) = self.entry(&self.world.person_dn(login)) else { return false };
        let passes_filter = match self.world.filter {
            Filter::None => true,
            Filter::Title => person.has("title", "staff"),
            Filter::NotTitle => !person.has("title", "guest"),
            Filter::NotDisabled => !self.is_gone_or_disabled(login),
            Filter::MemberOf => person.has("memberOf", &self.world.filter_group()),
        };
        let is_dropped = self.world.drop_disabled && self.is_gone_or_disabled(login);
        passes_filter && !is_dropped && self.groups_of(login).contains(group)
    }

    /// Samba works out a person's groups by itself, for their logon token.
    pub fn assert_that_token_groups_agree(&self, directory: &Directory) {
        for login in self.world.present() {
            let token = directory.values(&self.world.person_dn(login), "tokenGroups");
            let in_token = self.world.groups.iter().map(String::as_str).filter(|group| {
                self.group(group).values("objectSid").any(|sid| token.iter().any(|it| it == sid))
            });
            assert_eq!(self.groups_of(login), in_token.collect(), "the groups of {login}");
        }
    }

    /// The attributes that matter, for the message of a test that fails.
    pub fn describe(&self) -> String {
        let mut text = String::new();
        for entry in
            self.entries.iter().filter(|entry| !entry.has("objectClass", "organizationalUnit"))
        {
            let short =
                |value: &[u8]| String::from_utf8_lossy(value).split(',').next().unwrap().to_owned();
            text += &short(entry.dn.as_bytes());
            let lock = self.world.lock().0;
            for name in
                ["member", "memberUid", "primaryGroupToken", "primaryGroupID", "title", lock]
            {
                let values = Vec::from_iter(entry.values(name).map(short));
                text.extend((!values.is_empty()).then(|| format!("  {name}: {values:?}")));
            }
            text += "\n";
        }
        text
    }
}
