//! The transcripts of the front page and of the page on operating.

use super::Transcript;
use crate::prelude::*;

#[test]
fn the_everyday_commands_print_what_the_manual_shows() {
    let people = ["alice", "ana", "ben", "carol", "dave", "kai"];
    let developers = ["ana", "ben", "dave", "kai"];
    let directory = start(
        OpenLdap,
        &people,
        &[("night-shift", &["carol"]), ("ops", &["alice", "@night-shift"]), ("dev", &developers)],
    );
    let site = Site::new(&directory).ops(&people, &["alice", "dave"]);
    site.usergroup("dev-team", &["dev"], &developers);

    Transcript::of(&site).run("plan", 0).is_shown_in("README.md", "first plan");
    site.syncs_to(&["alice", "carol"]);
    Transcript::of(&site).run("explain dave", 0).is_shown_in("docs/operating.md", "explain dave");

    ["ana", "ben", "kai"].iter().for_each(|leaver| directory.leave("dev", leaver));
    site.run("sync").exits(4);
    Transcript::of(&site).run("status", 4).is_shown_in("docs/operating.md", "status with a hold");
}
