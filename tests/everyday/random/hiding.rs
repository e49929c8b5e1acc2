//! One random access rule.

use rand::RngExt;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use test_support::access_rules::{ALL, Denied, hide, start_hiding};

use super::world::{PEOPLE_IN_A_WORLD, World};
use crate::prelude::*;

#[derive(Debug, Clone, PartialEq)]
pub enum Hiding {
    OfPerson {
        login: String,
        attribute: &'static str,
        denied: Denied,
    },
    OfGroup {
        name: String,
        attribute: &'static str,
        denied: Denied,
    },
    /// The one value that names this person in this group. Only OpenLDAP can hide that.
    Value {
        name: String,
        login: String,
    },
}

/// An empty directory in which each of these rules can be turned on.
pub fn start(server: Server) -> Directory {
    let mut config = String::from("overlay ppolicy");
    for number in 0..PEOPLE_IN_A_WORLD {
        for attribute in ["member", "memberUid"] {
            config += &format!(
                "\naccess to filter=(description=hide-{number}) attrs={attribute} \
                 val.regex=\"w[0-9]+p{number}\" by * none"
            );
        }
    }
    let attributes = [
        ALL,
        "objectClass",
        "uid",
        "mail",
        "title",
        "pwdAccountLockedTime",
        "cn",
        "member",
        "memberUid",
    ];
    start_hiding(server, "", &attributes, &config)
}

impl Hiding {
    pub fn new(world: &World, random: &mut StdRng) -> Self {
        let login = world.present().choose(random).unwrap().clone();
        let name = world.groups.choose(random).unwrap().clone();
        let mut of_person = vec![
            ALL,
            "objectClass",
            "title",
            world.login_attribute(),
            world.name_attribute(),
            world.lock().0,
        ];
        let mut of_group = vec![ALL, "objectClass", "cn", "member", "member"];
        let mut denials = vec![Denied::Both];
        if world.server == Samba {
            of_person.extend(["memberOf", "primaryGroupID"]);
            of_group.extend(["objectSid", "memberOf"]);
        } else {
            of_group.push("memberUid");
            denials.extend([Denied::Both, Denied::Read, Denied::Search]);
        }
        let denied = *denials.choose(random).unwrap();
        match random.random_range(0..8) {
            0 | 1 => Self::OfGroup { name, attribute: of_group.choose(random).unwrap(), denied },
            2 if world.server == OpenLdap => Self::Value { name, login },
            _ => Self::OfPerson { login, attribute: of_person.choose(random).unwrap(), denied },
        }
    }

    pub fn apply(&self, world: &World, directory: &Directory) {
        match self {
            Self::OfPerson { login, attribute, denied } => {
                hide(directory, &world.person_dn(login), attribute, *denied);
            }
            Self::OfGroup { name, attribute, denied } => {
                hide(directory, &world.group_dn(name), attribute, *denied);
            }
            Self::Value { name, login } => {
                let switch = format!("hide-{}", &login[login.len() - 1..]);
                directory.modify(&world.group_dn(name), "add", "description", &switch);
            }
        }
    }
}
