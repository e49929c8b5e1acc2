//! Active Directory's own cases, on Samba.

use crate::prelude::*;
use test_support::directory::BIND_PASSWORD;

pub fn attribute(directory: &Directory, dn: &str, name: &str) -> String {
    let ldif = directory.tool("ldapsearch", &["-LLL", "-s", "base", "-b", dn, name], "");
    ldif.split_once(&format!("{name}: ")).unwrap().1.trim().into()
}

/// Denies these rights to every authenticated user, and so to the reader.
pub fn deny(directory: &Directory, dn: &str, ace: &str) {
    let mut command = std::process::Command::new("samba-tool");
    command
        .args(["dsacl", "set", "--objectdn", dn, "--sddl", ace, "-H"])
        .arg(directory.path("private/sam.ldb"));
    Ran::of(command.arg("-s").arg(directory.path("smb.conf"))).exits(0);
}

#[test]
fn primary_members_count_and_only_people_do() {
    let others = format!(
        "dn: cn=pc1,{PEOPLE}\nobjectClass: computer\nsAMAccountName: pc1$\n\ndn: cn=Card,{PEOPLE}\nobjectClass: contact\n\n"
    );
    let ldif = Samba.people(&["kai", "lea"])
        + &others
        + &Samba.group("team", &["kai"])
        + &Samba.group("ops", &["@team", "lea", "pc1", "Card"]);
    let directory = Directory::start(Samba, &ldif, "");
    directory.join("ops", "<SID=S-1-5-21-1-2-3-1104>");
    directory.modify(
        &Samba.person_dn("kai"),
        "replace",
        "primaryGroupID",
        &attribute(&directory, &group_dn("team"), "primaryGroupToken"),
    );
    let site = Site::new(&directory).ops(&["kai", "lea", "pc1$"], &["pc1$"]);
    // At the domain's root, every answer also carries references to other partitions.
    site.set_source(json!({ "base_dn": BASE, "groups_base": BASE, "account": r"EXAMPLE\reader" }));

    let ran = site.syncs_to(&["kai", "lea"]).says("in ops > team (primary group)");
    ran.says(": a computer").says(": a contact").says(": a foreign security principal");
    site.run("check").says("such as kai in ops > team (primary group)");
    site.set_urls(&[format!("ldaps://{}:3269", directory.ip)]);
    site.syncs_to(&["kai", "lea"]);
    site.set("sources.corp", "primary_groups", false);
    site.syncs_to(&["lea"]);
}

#[test]
fn a_rejected_bind_says_what_to_do() {
    let directory = start(Samba, &["kai"], &[("ops", &["kai"])]);
    let site = Site::new(&directory).ops(&["kai"], &[]);
    let reader = format!("cn=reader,cn=Users,{BASE}");

    for (name, bad, good, advice) in [
        ("userAccountControl", "514", "512", "the account is disabled"),
        ("accountExpires", "1", "0", "the account has expired"),
        ("pwdLastSet", "0", "-1", "its password must be changed first"),
    ] {
        directory.modify(&reader, "replace", name, bad);
        site.is_untouched(advice);
        directory.modify(&reader, "replace", name, good);
    }
    site.set_urls(&[]);
    site.is_untouched("the server requires encryption; set starttls = true");
    site.set("sources.corp", "starttls", true);
    site.syncs_to(&["kai"]);

    directory.modify(BASE, "replace", "lockoutThreshold", "1");
    site.write("corp.password", "wrong");
    site.is_untouched("the password is wrong");
    site.write("corp.password", BIND_PASSWORD);
    site.is_untouched("the account is locked out");
}

#[test]
fn what_access_rules_hide_is_not_taken_for_absent() {
    let unrelated = format!("ou=secret,{PEOPLE}");
    let ldif = unit(&unrelated)
        + &Samba.person_at(&format!("cn=spy,{unrelated}"), "spy", "")
        + &Samba.people(&["kai", "lea"]);
    let directory = Directory::start(
        Samba,
        &(ldif + &Samba.group("team", &["lea"]) + &Samba.group("ops", &["kai", "@team"])),
        "",
    );
    let site = Site::new(&directory).ops(&["kai", "lea"], &[]);

    // This is what makes the in-chain rule return a short list.
    deny(&directory, &unrelated, "(D;;LC;;;AU)");
    site.syncs_to(&["kai", "lea"]);
    directory.join("ops", &format!("cn=spy,{unrelated}"));
    site.is_untouched("access rules hide its member CN=spy");
    directory.leave("ops", &format!("cn=spy,{unrelated}"));

    deny(&directory, &Samba.person_dn("kai"), "(OD;;RP;bf967a68-0de6-11d0-a285-00aa003049e2;;AU)");
    site.syncs_to(&["kai", "lea"]);
    site.set("sources.corp", "drop_disabled", true);
    site.is_untouched("access rules hide userAccountControl of kai");
    site.set("sources.corp", "drop_disabled", false);

    let member_attribute = "bf9679c0-0de6-11d0-a285-00aa003049e2";
    deny(&directory, &group_dn("team"), &format!("(OD;;RP;{member_attribute};;AU)"));
    site.is_untouched("access rules hide member of CN=team");
}

#[test]
fn an_attribute_that_every_user_or_member_has_is_hidden_if_it_is_not_there() {
    let people = ["ana", "ben", "cy", "dee"];
    let groups: [(&str, &[&str]); 2] = [("ops", &["ana", "ben"]), ("allowed", &["ana"])];
    let directory = start(Samba, &people, &groups);
    let site = Site::new(&directory).ops(&people, &["ana", "ben"]);
    let hide = |login: &str, guid: &str| {
        deny(&directory, &Samba.person_dn(login), &format!("(OD;;RP;{guid};;AU)"));
    };

    site.set_source(json!({ "ldap_filter": format!("(memberOf={})", group_dn("allowed")) }));
    site.syncs_to(&["ana"]);
    hide("ana", "bf967991-0de6-11d0-a285-00aa003049e2");
    site.is_untouched("hide what the source's filter tests (memberOf) of CN=ana");
    site.set_source(json!({ "ldap_filter": "" }));

    site.set_members("ops-team", &["ana", "ben", "cy"]);
    hide("cy", "bf967a00-0de6-11d0-a285-00aa003049e2");
    site.is_untouched("access rules hide primaryGroupID of CN=cy");
    site.set_members("ops-team", &["ana", "ben"]);

    site.grant(&["edit_users"]);
    site.set("accounts", "disable", true);
    hide("dee", "3e0abfd0-126a-11d0-a060-00aa006c33ed");
    site.run("sync").exits(1).says("access rules hide sAMAccountName of cn=dee");
    assert_eq!(site.writes(), 0);
}
