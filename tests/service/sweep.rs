//! What no feed shows: deleted people, and FreeIPA's compat tree.

use super::sites::{add_usergroups_of_ten, in_groups_of_ten, long_unchanged};
use crate::prelude::*;

#[test]
fn openldap_is_asked_for_administrators_at_each_tick_and_for_other_accounts_at_each_fifth() {
    deleted_people_are_looked_for_in_time(OpenLdap, 2500, "(modifyTimestamp>=");
}

#[test]
fn samba_is_asked_for_administrators_at_each_tick_and_for_other_accounts_at_each_fifth() {
    deleted_people_are_looked_for_in_time(Samba, 400, "(uSNChanged>=");
}

/// kai has admin rights through `ops-team`, and boss by his own flag. `feed` marks the first search of a tick.
fn deleted_people_are_looked_for_in_time(server: Server, count: usize, feed: &str) {
    let (people, named) = (logins("u", count), ["kai", "lea", "boss"]);
    let ldif = in_groups_of_ten(server, &people)
        + &server.people(&named)
        + &server.group("ops", &named[..2]);
    let ldif = if server == OpenLdap { long_unchanged(&ldif) } else { ldif };
    let directory = Directory::start(server, &ldif, "");
    let site = Site::new(&directory).ops(&named, &named[..2]);
    let boss = id(&site.admin.user("boss"));
    site.admin.update("user", boss, json!({ "admin": true }));
    site.admin.update("usergroup", id(&site.admin.usergroup("ops-team")), json!({ "admin": true }));
    add_usergroups_of_ten(&site, &people);
    site.grant(&["edit_users"]);
    site.set("accounts", "disable", true);
    let daemon = Daemon::watching(&site);
    daemon.settled();

    let idle_from = daemon.log().len();
    daemon.wait_for(feed, daemon.count(feed) + 7);
    let log = daemon.log();
    let ticks: Vec<&str> = log[idle_from..].split(feed).skip(1).take(5).collect();
    let asks_for = |tick: &str, login: &str| tick.contains(&format!("={login})"));
    for tick in &ticks {
        assert!(asks_for(tick, "kai") && asks_for(tick, "boss"));
        assert!(tick.matches("ldapsearch").count() <= 3, "the feed, and two for the sweep");
    }
    for login in people.iter().step_by(7) {
        assert!(ticks.iter().any(|tick| asks_for(tick, login)), "{login}");
    }

    for login in ["kai", "boss", &people[count - 1]] {
        directory.delete(login);
        daemon.wait_for(&format!("disabled the account {login}"), 1);
    }
    assert_eq!(site.members("ops-team"), ["lea"]);
}

#[test]
fn netgroups_in_the_compat_tree_are_watched() {
    let everyone = ["kai", "lea", "max"];
    let groups: [(&str, &[&str]); 2] = [("night", &["lea"]), ("ops", &["kai", "@night"])];
    let ipa = Installation::start(Setup::FreeIpaNetgroups, &everyone, &groups);
    let site = Site::on(Foreman::StandIn, &ipa).ops(&everyone, &["kai", "lea"]);
    let daemon = Daemon::watching(&site);
    assert_eq!(daemon.settled(), 1, "no netgroup is taken for deleted");

    ipa.join("ops", "max");
    becomes(&site, &["kai", "lea", "max"]);
    ipa.leave("night", "lea");
    becomes(&site, &["kai", "max"]);
}
