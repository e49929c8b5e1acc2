//! A record that is named like another's id is never taken for that other record.

use crate::prelude::*;

on_both_foremen!(
    a_usergroup_named_like_an_id_keeps_its_own_members,
    a_login_like_an_id_is_not_disabled_for_the_leaver_with_that_id,
    a_source_named_like_an_id_keeps_its_own_links
);

fn a_usergroup_named_like_an_id_keeps_its_own_members(foreman: Foreman) {
    let (directory, site) = drifted(foreman);
    directory.apply(&OpenLdap.group("dev", &["max"]));
    let namesake = id(&site.admin.usergroup("ops-team")).to_string();
    site.usergroup(&namesake, &["dev"], &["max"]);

    site.syncs_to(&["kai", "lea"]);
    assert_eq!(site.members(&namesake), ["max"]);
}

fn a_login_like_an_id_is_not_disabled_for_the_leaver_with_that_id(foreman: Foreman) {
    let (directory, site) = drifted(foreman);
    site.grant(&["edit_users"]);
    site.set("accounts", "disable", true);
    let namesake = id(&site.admin.user("max")).to_string();
    site.accounts(&[&namesake]);
    directory.apply(&OpenLdap.person(&namesake));
    directory.delete("max");

    site.run("sync").exits(0);
    assert_eq!(site.admin.user("max")["disabled"], true);
    assert_eq!(site.admin.user(&namesake)["disabled"], false);
}

fn a_source_named_like_an_id_keeps_its_own_links(foreman: Foreman) {
    let (directory, site) = drifted(foreman);
    site.add_source(&site.source.to_string(), directory.address(), &directory.reader());
    site.syncs_to(&["kai", "lea"]);
}

#[test]
fn a_usergroup_that_takes_such_a_name_during_the_run_is_not_written_to() {
    let (_directory, site) = drifted(Foreman::StandIn);
    let team = id(&site.admin.usergroup("ops-team"));
    let other = site.usergroup("other", &[], &["max"]);
    site.foreman().script(move |request, data| {
        if request.body.to_string().contains("usergroups(") {
            data.usergroups.get_mut(&other).unwrap().name = team.to_string();
        }
        None
    });
    site.syncs_to(&["kai", "lea"]);
    assert_eq!(site.members(&team.to_string()), ["max"]);
}

#[test]
fn an_organization_named_like_the_configured_id_is_an_error() {
    let (_directory, site) = drifted(Foreman::StandIn);
    site.set("foreman", "organization_id", 1);
    site.foreman().script(|request, _| {
        Twist::answer(200, r#"{"id": 9, "name": "1"}"#)
            .filter(|_| request.path == "organizations/1")
    });
    site.run("sync").exits(1).says("takes organization_id for the name of another organization");
    assert_eq!(site.writes(), 0);
}
