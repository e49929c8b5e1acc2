//! Runs the real binary against real directory servers, and a stand-in or a real Foreman.

#![allow(unreachable_pub, reason = "nothing links to a test")]
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "a test fails by panic")]

/// Makes a test of a scenario for each real directory server.
macro_rules! on_every_server {
    ($($scenario:ident),* $(,)?) => {$(
        mod $scenario {
            use test_support::directory::Server;

            #[test]
            fn openldap() {
                super::$scenario(Server::OpenLdap);
            }

            #[test]
            fn ds389() {
                super::$scenario(Server::Ds389);
            }

            #[test]
            fn samba() {
                super::$scenario(Server::Samba);
            }
        }
    )*};
}

/// Makes a test of a scenario for the stand-in, and an opt-in one for a real Foreman.
macro_rules! on_both_foremen {
    ($($scenario:ident),* $(,)?) => {$(
        mod $scenario {
            use test_support::site::Foreman;

            #[test]
            fn stand_in() {
                super::$scenario(Foreman::StandIn);
            }

            #[test]
            #[ignore = "needs a throw-away Foreman; see docs/development.md"]
            fn real_foreman() {
                super::$scenario(Foreman::Real);
            }
        }
    )*};
}

mod connections;
mod everyday;
mod foreman;
mod layout;
mod manual;
mod members;
mod service;
mod setup;
mod state;
mod sync;

mod prelude {
    pub use serde_json::json;

    pub use test_support::NOBODY;
    pub use test_support::admin::{Admin, column, id};
    pub use test_support::daemon::Daemon;
    pub use test_support::directory::Server::{self, Ds389, OpenLdap, Samba};
    pub use test_support::directory::{
        BASE, Directory, GROUPS, PEOPLE, group_dn, logins, posix_group, unit,
    };
    pub use test_support::installation::{Installation, Setup};
    pub use test_support::process::{Ran, Running, binary, eventually};
    pub use test_support::proxy::{Proxy, take};
    pub use test_support::site::{Foreman, Site};
    pub use test_support::stand_in::Twist;

    /// A directory with these people and groups.
    pub fn start(
        server: Server,
        people: &[impl AsRef<str>],
        groups: &[(&str, &[&str])],
    ) -> Directory {
        let groups: String =
            groups.iter().map(|(name, members)| server.group(name, members)).collect();
        Directory::start(
            server,
            &(server.people(people) + &groups),
            if server == OpenLdap { "overlay ppolicy" } else { "" },
        )
    }

    /// `ops` has kai and lea, and `ops-team` has kai and max: one to add, and one to remove.
    pub fn drifted(foreman: Foreman) -> (Directory, Site) {
        let directory = start(OpenLdap, &["kai", "lea", "max"], &[("ops", &["kai", "lea"])]);
        let site = Site::with(foreman, &directory).ops(&["kai", "lea", "max"], &["kai", "max"]);
        (directory, site)
    }

    #[track_caller]
    pub fn becomes(site: &Site, members: &[&str]) {
        eventually(&format!("the members are {members:?}"), || site.members("ops-team") == members);
    }

    pub fn strs(strings: &[String]) -> Vec<&str> {
        strings.iter().map(String::as_str).collect()
    }
}
