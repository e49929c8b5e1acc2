//! A random Active Directory domain, full of names that are easy to mix up.

use rand::prelude::*;

use crate::prelude::*;

const SECURITY: i32 = i32::MIN;
/// Global, domain-local and universal. Samba lets any of them hold any other.
const SCOPES: [i32; 3] = [2, 4, 8];

pub struct Domain {
    pub people: Vec<Person>,
    pub groups: Vec<Group>,
}

pub struct Person {
    dn: String,
    pub account: String,
    pub principal: Option<String>,
    pub mail: Option<String>,
}

pub struct Group {
    dn: String,
    pub account: String,
    group_type: i32,
    members: Vec<String>,
}

impl Group {
    pub fn is_for_distribution(&self) -> bool {
        self.group_type & SECURITY == 0
    }
}

/// Each name ends in the seed, so that several domains can share one server.
fn shuffled(names: &[&str], seed: u64, rng: &mut StdRng) -> Vec<String> {
    let mut names: Vec<String> = names.iter().map(|name| format!("{name}{seed}")).collect();
    names.shuffle(rng);
    names
}

impl Domain {
    pub fn random(seed: u64) -> Self {
        let rng = &mut StdRng::seed_from_u64(seed);
        let people = people(seed, rng);
        let groups = groups(&people, seed, rng);
        Self { people, groups }
    }

    pub fn ldif(&self) -> String {
        let people = self.people.iter().map(|person| {
            let names = [("userPrincipalName", &person.principal), ("mail", &person.mail)];
            let more: String = names
                .iter()
                .filter_map(|(attribute, name)| Some(format!("{attribute}: {}\n", name.as_ref()?)))
                .collect();
            Samba.person_at(&person.dn, &person.account, &more)
        });
        let groups = self.groups.iter().map(|Group { dn, account, group_type, members }| {
            let members: String = members.iter().map(|dn| format!("member: {dn}\n")).collect();
            format!(
                "dn: {dn}\nobjectClass: group\nsAMAccountName: {account}\ngroupType: {group_type}\n{members}\n"
            )
        });
        people.chain(groups).collect()
    }
}

/// One person's `cn`, or the start of their principal name, is often another's account name.
fn people(seed: u64, rng: &mut StdRng) -> Vec<Person> {
    let names = ["ana", "Ben", "CY.UPPER", "dee-dee", "Jürgen", "Öz Ay", "hal", "groß", "o'neil"];
    let [accounts, common_names, principals] = [(); 3].map(|()| shuffled(&names, seed, rng));
    let person = |((account, cn), principal): ((String, String), String)| {
        let principal = principal.replace(' ', ".");
        let principal = match rng.random_range(0..4) {
            0 => None,
            1 => Some(format!("{principal}@corp.test")),
            2 => Some(format!("{principal}.long@example.test")),
            _ => Some(format!("{}@example.test", account.replace(' ', "."))),
        };
        let mail = format!("{}.mail@example.test", cn.replace(' ', "."));
        let mail = rng.random_bool(0.3).then_some(mail);
        Person { dn: Samba.person_dn(&cn), account, principal, mail }
    };
    accounts.into_iter().zip(common_names).zip(principals).map(person).collect()
}

/// One group's `cn` is often another's account name.
fn groups(people: &[Person], seed: u64, rng: &mut StdRng) -> Vec<Group> {
    let names = ["ops", "DBA", "Web Operators", "Büro", "ÄRZTE", "night (eu)", "dev.team"];
    let [accounts, common_names] = [(); 2].map(|()| shuffled(&names, seed, rng));
    let mut groups: Vec<Group> = Vec::new();
    for (account, cn) in accounts.into_iter().zip(common_names) {
        let candidates = people.iter().map(|person| &person.dn);
        let candidates = candidates.chain(groups.iter().map(|group| &group.dn));
        let members = candidates.filter(|_| rng.random_bool(0.25)).cloned().collect();
        let kind = if rng.random_bool(0.3) { 0 } else { SECURITY };
        let group_type = kind | SCOPES.choose(rng).unwrap();
        groups.push(Group { dn: group_dn(&cn), account, group_type, members });
    }
    groups
}
