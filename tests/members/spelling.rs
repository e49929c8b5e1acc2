//! The server decides which names match, and Foreman which logins do.

use std::collections::BTreeSet;

use rand::SeedableRng;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use unicode_normalization::UnicodeNormalization;

use crate::prelude::*;

on_every_server!(a_name_finds_the_groups_that_the_server_finds_by_it);

const WORDS: [&str; 30] = [
    "İşlem",
    "ılık",
    "Iğdır",
    "Straße",
    "STRASSE",
    "GROẞ",
    "Équipe",
    "Ångström",
    "Łódź",
    "ǅak",
    "Việt",
    "ΟΔΟΣ",
    "οδός",
    "ᾠδή",
    "Отдел",
    "Йошкар",
    "Բաժին",
    "ჯგუფი",
    "קְבוּצָה",
    "فريق",
    "می\u{200c}رود",
    "समूह",
    "ทีม",
    "開発",
    "がっこう",
    "ﾁｰﾑ",
    "팀장",
    "Ｏｐｓ",
    "oﬃce",
    "co\u{ad}op",
];
const SPACES: [&str; 5] = [" ", " ", "  ", "\u{a0}", "\u{3000}"];

/// Ways in which someone might type a name.
const SPELLINGS: [fn(&str) -> String; 9] = [
    str::to_owned,
    str::to_lowercase,
    str::to_uppercase,
    |name| name.nfc().collect(),
    |name| name.nfd().collect(),
    |name| name.nfkc().collect(),
    |name| name.replace(' ', "  "),
    |name| Vec::from_iter(name.split_whitespace()).join(" "),
    |name| name.replace(['İ', 'ı'], "i").replace(['\u{ad}', '\u{200c}'], ""),
];

/// Each word is in one name at least. Some names are other spellings of another.
fn group_names(random: &mut StdRng) -> Vec<String> {
    let mut names = vec!["Bilgi İşlem".to_owned()];
    for word in WORDS {
        let name = [word, SPACES.choose(random).unwrap(), WORDS.choose(random).unwrap()].concat();
        names.push(SPELLINGS[3..5].choose(random).unwrap()(&name));
    }
    for number in 1..=6 {
        names.push(SPELLINGS[1..].choose(random).unwrap()(&names[number * 4]));
    }
    names
}

/// For each name, the `description` of every group that the server finds by it.
fn found_by_the_server(directory: &Directory, names: &[String]) -> Vec<Vec<String>> {
    let args = ["-o", "ldif-wrap=no", "-b", GROUPS, "-f", "-", "(cn=%s)", "description"];
    let output = directory.tool("ldapsearch", &args, &(names.join("\n") + "\n"));
    let descriptions = |answer: &str| {
        answer.lines().filter_map(|line| Some(line.strip_prefix("description: ")?.into())).collect()
    };
    let answers: Vec<Vec<String>> = output.split("# filter: ").skip(1).map(descriptions).collect();
    assert_eq!(answers.len(), names.len(), "{output}");
    answers
}

fn a_name_finds_the_groups_that_the_server_finds_by_it(server: Server) {
    let stored = group_names(&mut StdRng::seed_from_u64(4518));
    let people = logins("u", stored.len());
    let mut ldif = server.people(&people);
    for (name, login) in stored.iter().zip(&people) {
        let home = format!("ou={login},{GROUPS}");
        let group = server.group(name, &[login]).replace(GROUPS, &home);
        ldif += &(unit(&home) + &group.replace("\ncn: ", &format!("\ndescription: {login}\ncn: ")));
    }
    let directory = Directory::start(server, &ldif, "");
    let typed = stored.iter().flat_map(|name| SPELLINGS.map(|spell| spell(name)));
    let typed = Vec::from_iter(typed.collect::<BTreeSet<_>>());
    let site = Site::new(&directory);
    site.accounts(&people);
    for (name, usergroup) in typed.iter().zip(logins("g", typed.len())) {
        let usergroup = site.admin.create("usergroup", json!({ "name": usergroup }));
        site.admin.link(usergroup, site.source, name);
    }

    let plan = site.run("plan --format json").json();
    let planned = plan["usergroups"].as_array().unwrap();
    let answers = found_by_the_server(&directory, &typed);
    assert_eq!(planned.len(), typed.len());
    for ((name, found), usergroup) in typed.iter().zip(&answers).zip(planned) {
        let error = usergroup["error"].as_str().unwrap_or_default();
        let is_right = match found.len() {
            0 => error.contains("no such group"),
            1 => column(&usergroup["add"], "login") == *found,
            _ => error.contains("several groups"),
        };
        assert!(is_right, "by {name:?} the server finds {found:?}, and we plan {usergroup}");
    }
    let unique = answers.iter().filter(|found| found.len() == 1).count();
    assert!(unique > stored.len(), "the server found too little to compare with");
}

#[test]
fn a_login_is_stripped_as_foreman_strips_it() {
    for server in [OpenLdap, Ds389] {
        // "bob " and " eve", in base64.
        let people = [("bob", "Ym9iIA=="), ("eve", "IGV2ZQ==")].map(|(name, uid)| {
            format!("dn: cn={name},{PEOPLE}\nobjectClass: inetOrgPerson\ncn: {name}\nsn: x\nuid:: {uid}\n\n")
        });
        let ldif = people.concat()
            + &server.group("ops", &["bob", "eve"].map(|name| format!("cn={name},{PEOPLE}")))
            + &posix_group(&group_dn("by-login"), &["bob", "eve"]);
        let directory = Directory::start(server, &ldif, "");
        let site = Site::new(&directory).ops(&["bob", "eve"], &["bob"]);
        site.syncs_to(&["bob", "eve"]);

        site.usergroup("by-login", &["by-login"], &["bob"]);
        site.syncs_to(&["bob", "eve"]);
        assert_eq!(site.members("by-login"), ["bob", "eve"]);
    }
}

#[test]
fn the_login_attribute_may_have_any_name_that_the_server_knows() {
    for server in [OpenLdap, Ds389] {
        let ldif = server.people(&["ana", "ben", "cy"])
            + &posix_group(&group_dn("team"), &["ben"])
            + &server.group("ops", &["ana", "@team"]);
        let directory = Directory::start(server, &ldif, "");
        let site = Site::new(&directory).ops(&["ana", "ben", "cy"], &[]);

        for name in ["userid", "0.9.2342.19200300.100.1.1", "UID"] {
            site.set_source(json!({ "attr_login": name }));
            site.set_members("ops-team", &["ana", "cy"]);
            site.syncs_to(&["ana", "ben"]);
        }
    }
}

#[test]
fn a_base_may_be_spelt_in_any_way_that_the_server_takes() {
    let ana = format!("uid=ana,ou=Ｏｐｓ İşlem,{PEOPLE}");
    let ldif = unit(&format!("ou=Ｏｐｓ İşlem,{PEOPLE}"))
        + &OpenLdap.person_at(&ana, "ana", "")
        + &OpenLdap.group("ops", &[&ana]);
    let directory = Directory::start(OpenLdap, &ldif, "");
    let site = Site::new(&directory).ops(&["ana"], &[]);
    for base in [format!("ou=ops İşlem,{PEOPLE}"), format!("organizationalUnitName=people,{BASE}")]
    {
        site.set_source(json!({ "base_dn": base }));
        site.syncs_to(&["ana"]);
    }
}

#[test]
fn the_uid_of_another_user_does_not_keep_an_account_enabled() {
    let ldif = Samba.person_at(&Samba.person_dn("ana"), "ana", "uid: gone\n")
        + &Samba.group("ops", &["ana"]);
    let directory = Directory::start(Samba, &ldif, "");
    let site = Site::new(&directory).ops(&["ana", "gone"], &["ana", "gone"]);
    site.grant(&["edit_users"]);
    site.set("accounts", "disable", true);
    // At the domain's root, the references to its other partitions leave no doubt either.
    site.set_source(json!({ "base_dn": BASE }));

    site.syncs_to(&["ana"]).says("disable gone   gone from the directory");
}
