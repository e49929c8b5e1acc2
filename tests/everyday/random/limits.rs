//! What no program could know under some access rules. The two properties do not cover it.

use test_support::access_rules::ALL;

use super::Change;
use super::hiding::Hiding;
use super::truth::Truth;
use super::world::{Filter, Naming, World};
use crate::prelude::*;

pub struct Limits<'a> {
    pub world: &'a World,
    pub truth: &'a Truth<'a>,
    pub hidings: &'a [Hiding],
}

impl Limits<'_> {
    /// `of` is a login or a group's name.
    fn hides(&self, of: &str, wanted: &str) -> bool {
        self.hidings.iter().any(|hiding| match hiding {
            Hiding::OfPerson { login: name, attribute, .. }
            | Hiding::OfGroup { name, attribute, .. } => {
                name == of && [wanted, ALL].contains(attribute)
            }
            Hiding::Value { .. } => false,
        })
    }

    fn hides_value(&self, group: &str, login: &str) -> bool {
        self.hidings.contains(&Hiding::Value { name: group.into(), login: login.into() })
    }

    /// No search by their login finds them.
    fn hides_person(&self, login: &str) -> bool {
        ["objectClass", self.world.login_attribute()].iter().any(|it| self.hides(login, it))
    }

    /// Whether docs/security.md, under "What a server can hide", has a row for this wrong change.
    pub fn leave_no_trace(&self, login: &str, change: &Change) -> bool {
        let Self { world, truth, .. } = self;
        let cannot_be_found = self.hides_person(login) && world.naming == Naming::FullName;
        let groups = truth.groups_of(login);
        let in_a_group = |test: &dyn Fn(&str) -> bool| groups.iter().any(|group| test(group));
        match change {
            Change::AddTo(_) => false,
            Change::Disable => cannot_be_found,
            Change::RemoveFrom(_) if world.server == Samba => {
                world.filter == Filter::Title && self.hides(login, "title")
                    || cannot_be_found && in_a_group(&|it| truth.is_primary(it, login))
                    || self.hides(login, "memberOf") && in_a_group(&|it| self.hides(it, "member"))
                    || in_a_group(&|it| self.hides(it, "memberOf"))
                        && in_a_group(&|it| self.hides(it, "objectClass"))
            }
            Change::RemoveFrom(_) => {
                cannot_be_found && in_a_group(&|it| truth.lists_by_uid(it, login))
                    || in_a_group(&|it| {
                        let is_not_the_login =
                            world.naming == Naming::Address && truth.lists_by_uid(it, login);
                        self.hides_value(it, login)
                            && (self.hides_person(login) || is_not_the_login)
                    })
            }
        }
    }

    /// Whether the last rule may change the result for this person.
    pub fn last_rule_reaches(&self, other: &str) -> bool {
        let world = self.world;
        match self.hidings.last().unwrap() {
            Hiding::OfGroup { .. } => true,
            Hiding::OfPerson { login, .. } | Hiding::Value { login, .. } if login == other => true,
            // With its last value, the whole list is hidden.
            Hiding::Value { name, login } => {
                let mut listed = world.logins.iter().filter(|it| self.truth.lists_by_uid(name, it));
                self.truth.lists_by_uid(name, login) && listed.all(|it| self.hides_value(name, it))
            }
            Hiding::OfPerson { login, attribute, .. } => {
                let could_be_a_group = [ALL, "objectClass"].contains(attribute)
                    && world.person_dn(login).starts_with("cn=");
                // An entry that shows no login could be that of anyone who is not found.
                let could_be_theirs = world.naming != Naming::Plain
                    && self.hides_person(login)
                    && (self.hides_person(other) || !world.present().iter().any(|it| it == other));
                could_be_a_group || could_be_theirs
            }
        }
    }
}
