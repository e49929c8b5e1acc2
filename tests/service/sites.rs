//! Larger sites, for the scenarios that count requests and searches.

use crate::prelude::*;

/// With old stamps, a watcher on OpenLDAP sees no flood of changes at its start.
pub fn long_unchanged(ldif: &str) -> String {
    ldif.replace("\n\n", "\nmodifyTimestamp: 20200101000000Z\n\n")
}

/// LDIF for these people, in groups of ten.
pub fn in_groups_of_ten(server: Server, people: &[String]) -> String {
    let groups = people.chunks(10).map(|members| server.group(&group_of(members), members));
    server.people(people) + &groups.collect::<String>()
}

fn group_of(members: &[String]) -> String {
    format!("g{}", members[0])
}

/// Gives the stand-in the accounts and the usergroups that match [`in_groups_of_ten`].
pub fn add_usergroups_of_ten(site: &Site, people: &[String]) {
    let mut data = site.foreman().data();
    for members in people.chunks(10) {
        let rows = members.iter().map(|login| data.add_user(login, site.source)).collect();
        let usergroup = data.add_usergroup(&group_of(members), rows);
        data.add_link(usergroup, site.source, &group_of(members));
    }
}

/// `ops-team` has kai and lea. There are so many other usergroups of ten, all in step.
pub fn with_usergroups(count: usize) -> (Directory, Proxy, Site) {
    let (people, ops) = (logins("u", count * 10), ["kai", "lea"]);
    let ldif =
        in_groups_of_ten(OpenLdap, &people) + &OpenLdap.people(&ops) + &OpenLdap.group("ops", &ops);
    let directory = Directory::start(OpenLdap, &long_unchanged(&ldif), "");
    let proxy = Proxy::ldap(directory.address());
    let site = Site::plain(Foreman::StandIn, proxy.address, &directory.reader()).ops(&ops, &ops);
    add_usergroups_of_ten(&site, &people);
    (directory, proxy, site)
}
