//! People and groups that are on another server, or in another part of this one.

use ldap3_proto::proto::{LdapOp, LdapResultCode};

use crate::prelude::*;
use test_support::scripted::{Answer, Scripted, reply, result};

/// `ou=far` under `parent` is on a server that is never contacted.
fn referral(parent: &str, to: &Proxy) -> String {
    format!(
        "dn: ou=far,{parent}\nobjectClass: referral\nobjectClass: extensibleObject\nou: far\nref: ldap://{}/ou=far,{parent}\n\n",
        to.address
    )
}

fn disabling(site: Site) -> Site {
    site.grant(&["edit_users"]);
    site.set("accounts", "disable", true);
    site
}

#[test]
fn someone_who_may_be_behind_a_referral_is_neither_removed_nor_disabled() {
    let far = Proxy::silent();
    for server in [OpenLdap, Ds389] {
        let ldif = server.people(&["ana", "cy"])
            + &referral(PEOPLE, &far)
            + &posix_group(&group_dn("ops"), &["ana", "ben"]);
        let directory = Directory::start(server, &ldif, "");
        let site = disabling(Site::new(&directory).ops(&["ana", "ben", "cy"], &["ana", "ben"]));

        site.is_untouched("is on another server");
        // Once the group no longer lists him, he is out of it. That does not make him gone.
        directory.modify(&group_dn("ops"), "delete", "memberUid", "ben");
        site.run("sync").exits(1).says("it is not known what has become of ben");
        assert_eq!(site.members("ops-team"), ["ana"]);
        assert_ne!(site.admin.user("ben")["disabled"], true);
    }
    assert_eq!(take(&far.counts.connections), 0);
}

#[test]
fn a_referred_member_keeps_only_those_whom_it_could_stand_for() {
    let far = Proxy::silent();
    let (ben, team) = (format!("uid=ben,ou=far,{PEOPLE}"), format!("cn=team,ou=far,{GROUPS}"));
    let ldif = OpenLdap.people(&["ana", "cy"])
        + &referral(PEOPLE, &far)
        + &referral(GROUPS, &far)
        + &OpenLdap.group("ops", &["ana", &ben]);
    let directory = Directory::start(OpenLdap, &ldif, "");
    let site = Site::new(&directory).ops(&["ana", "ben", "cy", "gone"], &["ana", "ben"]);

    site.is_untouched(&format!("{ben} is on another server"));
    site.set_members("ops-team", &["ana", "cy", "gone"]);
    site.syncs_to(&["ana"]);
    site.set_members("ops-team", &["ana", "cy"]);
    directory.join("ops", &team);
    site.is_untouched(&format!("{team} is on another server"));
}

#[test]
fn a_member_of_a_child_domain_does_not_keep_a_leaver_in() {
    let members = ["ana".to_owned(), format!("cn=Kai,dc=eu,{BASE}")];
    let root = format!("dn: {BASE}\nobjectClass: domain\n\n");
    let ldif = [root, Samba.person("ana"), Samba.group("ops", &members)];
    let directory = Scripted::start(&ldif.concat());
    directory.script(|request, right| match &request.op {
        LdapOp::SearchRequest(search) if search.base.contains("dc=eu") => {
            let referred = LdapOp::SearchResultDone(result(LdapResultCode::Referral));
            Answer::Send(vec![reply(request, referred)])
        }
        _ => Answer::Send(right),
    });
    let site = Site::plain(Foreman::StandIn, directory.address, "reader@example.test")
        .ops(&["ana", "gone"], &["ana", "gone"]);
    site.set_source(json!({
        "server_type": "active_directory", "attr_login": "sAMAccountName", "base_dn": BASE, "groups_base": BASE,
    }));
    site.set("sources.corp", "primary_groups", false);
    site.syncs_to(&["ana"]).says("referrals are not followed");
}

#[test]
fn someone_who_moved_out_of_the_base_is_found_under_any_suffix() {
    let (suffix, folder) = ("o=Example,c=US", tempfile::tempdir().unwrap());
    let database = format!(
        "database ldif\nsuffix {suffix}\nrootdn cn=admin,{BASE}\ndirectory {}",
        folder.path().display()
    );
    let ana = format!("uid=ana,ou=staff,{suffix}");
    let ldif = OpenLdap.person("other-suffix") + &OpenLdap.group("ops", &[&ana]);
    let directory = Directory::start(OpenLdap, &ldif, &database);
    directory.apply(
        &[
            format!("dn: {suffix}\nobjectClass: organization\no: Example\n\n"),
            unit(&format!("ou=staff,{suffix}")),
            OpenLdap.person_at(&ana, "ana", ""),
            OpenLdap.person_at(&format!("uid=moved,{suffix}"), "moved", ""),
        ]
        .concat(),
    );
    let logins = ["ana", "moved", "other-suffix", "gone"];
    let site = disabling(Site::new(&directory).ops(&logins, &["ana", "moved"]));
    site.set_source(json!({ "base_dn": format!("ou=staff,{suffix}") }));

    site.syncs_to(&["ana"]).says("1 account disabled").says("disable gone");
}
