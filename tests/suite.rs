//! Runs the real binary against real directory servers, and a stand-in or a real Foreman.

#![allow(unreachable_pub, reason = "nothing links to a test")]

/// Makes a test of a scenario for each real directory server.
macro_rules! on_every_server {
    ($($scenario:ident),* $(,)?) => {$(
        mod $scenario {
            use crate::support::directory::Server;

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
            use crate::support::site::Foreman;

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

mod accounts;
mod active_directory;
mod check_and_init;
mod config;
mod cost;
mod daemon;
mod every_server;
mod faults;
mod foreman_client;
mod freeipa;
mod holds;
mod journal;
mod mirror;
mod misbehaving;
mod numeric_names;
mod posix;
mod rule;
mod support;
mod tls;
mod watch;
mod writes;

mod prelude {
    pub use serde_json::json;

    pub use crate::support::NOBODY;
    pub use crate::support::admin::{column, id};
    pub use crate::support::directory::Server::{self, Ds389, OpenLdap, Samba};
    pub use crate::support::directory::{
        BASE, Directory, GROUPS, PEOPLE, group_dn, logins, posix_group, unit,
    };
    pub use crate::support::process::{Ran, Running, binary, eventually};
    pub use crate::support::proxy::{Proxy, take};
    pub use crate::support::site::{Foreman, Site};
    pub use crate::support::stand_in::Twist;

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

    pub fn strs(strings: &[String]) -> Vec<&str> {
        strings.iter().map(String::as_str).collect()
    }
}
