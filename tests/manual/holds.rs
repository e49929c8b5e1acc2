//! The transcripts of the pages on holds and on JSON.

use super::Transcript;
use crate::prelude::*;

#[test]
fn a_hold_and_its_approval_print_what_the_manual_shows() {
    let developers = ["ana", "ben", "dave", "kai"];
    let directory = start(OpenLdap, &["dave"], &[("dev", &["dave"])]);
    let site = Site::new(&directory);
    site.accounts(&developers);
    site.usergroup("dev-team", &["dev"], &developers);

    let hold = site.run("plan").exits(4).after("--approve");
    Transcript::of(&site).run("sync", 4).is_shown_in("docs/holds.md", "a hold");
    Transcript::of(&site)
        .run("explain ana", 0)
        .is_shown_in("docs/holds.md", "explain a held leaver");
    let approval = Transcript::of(&site).run(&format!("sync --approve {hold}"), 0);
    approval.is_shown_in("docs/holds.md", "an approval");
}

#[test]
fn the_json_is_what_the_manual_shows() {
    let directory = start(OpenLdap, &["kai", "lea"], &[("ops", &["kai", "lea"])]);
    let site = Site::new(&directory).ops(&["kai", "lea"], &["kai"]);
    site.set("limits", "new_members", 0);
    let page = "docs/formats.md";
    Transcript::of(&site).run("sync --format json", 4).is_shown_in(page, "a plan as JSON");
    Transcript::of(&site).run("status --format json", 4).is_shown_in(page, "status as JSON");
}
