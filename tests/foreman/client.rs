//! Reading Foreman: the session, retries, replies that cannot be trusted, and the link cache.

use axum::response::IntoResponse;

use crate::prelude::*;

on_both_foremen!(a_new_link_is_found_without_reading_every_usergroup);

#[test]
fn the_password_is_sent_once_and_again_only_when_the_session_has_expired() {
    let (_directory, site) = drifted(Foreman::StandIn);
    let logins = || site.foreman().requests().iter().filter(|request| request.has_password).count();
    site.run("plan").exits(0);
    assert_eq!(logins(), 1);

    for (method, path) in [("GET", "usergroups"), ("POST", "graphql"), ("PUT", "usergroups")] {
        site.set_members("ops-team", &["kai", "max"]);
        let mut expired = false;
        site.foreman().script(move |request, data| {
            if request.is(method, path) && !std::mem::replace(&mut expired, true) {
                data.sessions.clear();
            }
            None
        });
        site.run("sync").exits(0);
        assert_eq!(
            (logins(), site.members("ops-team")),
            (2, vec!["kai".into(), "lea".into()]),
            "{method} {path}"
        );
    }
}

#[test]
fn a_rejected_password_is_not_tried_again() {
    let (_directory, site) = drifted(Foreman::StandIn);
    site.write("foreman.token", "wrong");
    site.run("sync").exits(1).says("Foreman rejected the login of `ldap-sync`");
    assert_eq!(site.foreman().requests().len(), 1);
}

#[test]
fn reads_are_retried_and_writes_are_not() {
    let (_directory, site) = drifted(Foreman::StandIn);
    let mut faults = vec![429, 503];
    site.foreman().script(move |request, _| match request.method.as_str() {
        "PUT" => Twist::answer(503, ""),
        _ => faults.pop().and_then(|status| Twist::answer(status, "")),
    });
    site.run("sync").exits(1).says("503 Service Unavailable").says("+ lea   in ops  [not done]");
    assert_eq!(site.writes(), 1);
}

#[test]
fn html_a_redirect_and_cut_off_json_fail_clearly_with_no_write() {
    let (_directory, site) = drifted(Foreman::StandIn);
    let elsewhere = Proxy::silent();
    site.set("foreman", "graphql", false);
    for path in ["current_user", "auth_source_ldaps", "users", "usergroups/"] {
        for (body, cause) in [
            ("<html>Sign in</html>", "it is HTML"),
            (r#"{"results": [{"id": 1"#, "cut off"),
            ("{}", "not the JSON that was expected"),
        ] {
            site.foreman().script(move |request, _| {
                Twist::answer(200, body).filter(|_| request.is("GET", path))
            });
            site.run("sync").exits(1).says(cause);
        }
        let to = format!("http://{}/login", elsewhere.address);
        site.foreman().script(move |request, _| {
            request
                .is("GET", path)
                .then(|| Twist::Answer(axum::response::Redirect::temporary(&to).into_response()))
        });
        site.run("sync").exits(1).says("a redirect to http://");
    }
    site.foreman().script(|_, _| Twist::answer(200, " ".repeat(65 << 20)));
    site.run("sync").exits(1).says("larger than the limit of 64 MiB");
    assert_eq!((site.writes(), take(&elsewhere.counts.connections)), (0, 0));
}

#[test]
fn concurrency_bounds_the_requests_under_way_and_connections_are_reused_but_not_for_ever() {
    let (_directory, site) = cached();
    let proxy = Proxy::http(site.foreman().address);
    site.set("foreman", "url", format!("'http://{}/foreman'", proxy.address));
    site.foreman().script(|_, _| Some(Twist::Slow(std::time::Duration::from_millis(5))));
    for (concurrency, expected) in [(1, 1..2), (3, 4..20)] {
        std::fs::remove_file(site.path("state/links.json")).unwrap();
        site.set("foreman", "concurrency", concurrency);

        site.run("plan").exits(0);
        assert!((1..=concurrency).contains(&take(&proxy.counts.most_at_once)));
        let (requests, connections) =
            (take(&proxy.counts.requests), take(&proxy.counts.connections));
        assert!(requests > 32 && expected.contains(&connections), "{requests}, {connections}");
    }
}

#[test]
fn proxy_variables_are_ignored() {
    let (_directory, site) = drifted(Foreman::StandIn);
    let proxy = Proxy::silent();
    Ran::of(site.command("plan").env("http_proxy", format!("http://{}", proxy.address))).exits(0);
    assert_eq!(take(&proxy.counts.connections), 0);
}

#[test]
fn graphql_that_is_blocked_or_emptily_successful_gives_way_to_rest() {
    let (_directory, site) = drifted(Foreman::StandIn);
    site.accounts(&logins("many", 600));
    let expected = site.run("plan").exits(0).all();
    let team = base64::Engine::encode(
        &base64::engine::general_purpose::STANDARD,
        format!("01:Usergroup-{}", id(&site.admin.usergroup("ops-team"))),
    );
    let nobody = json!({ "totalCount": 0, "nodes": [] });
    for (status, body) in [
        (403, "<html>Forbidden</html>".to_owned()),
        (200, json!({ "data": { "any": nobody } }).to_string()),
        (200, json!({ "data": { "any": { "totalCount": 1, "nodes": [{ "id": team, "users": nobody }] } } }).to_string()),
        (200, json!({ "errors": [{ "message": "no" }] }).to_string()),
    ] {
        site.foreman().script(move |request, _| Twist::answer(status, body.clone()).filter(|_| request.path == "graphql"));
        assert_eq!(site.run("plan").exits(0).all(), expected);
    }
}

#[test]
fn a_missing_permission_is_an_error_and_not_an_empty_list() {
    let (_directory, site) = drifted(Foreman::StandIn);
    site.foreman().data().permissions.remove("view_users");
    site.run("sync").exits(1).says("Missing one of the required permissions: view_users");
    assert_eq!(site.writes(), 0);
}

#[test]
fn a_user_who_is_deleted_between_two_pages_hides_no_other() {
    let (_directory, site) = drifted(Foreman::StandIn);
    site.accounts(&logins("u", 300));
    site.set_members("ops-team", &["kai", "u00247"]);
    site.set("foreman", "graphql", false);
    let mut doomed = Some(site.foreman().data().user_id("u00000"));
    site.foreman().script(move |request, data| {
        doomed
            .take_if(|_| request.path == "users" && request.query["page"] == "2")
            .into_iter()
            .for_each(|user| data.delete_user(user));
        None
    });
    site.run("plan").exits(0).says("- u00247");
}

#[test]
fn a_sources_name_stays_text_in_a_search() {
    let (directory, site) = drifted(Foreman::StandIn);
    let name = r#"x" and id = "1\"#;
    let odd = site
        .foreman()
        .data()
        .add_source(&json!({ "name": name, "host": directory.ip, "port": 10389 }));
    site.accounts_of(odd, &["pat"]);
    site.set_members("ops-team", &["kai", "pat"]);
    site.syncs_to(&["kai", "lea"]).says(name);
}

/// More usergroups than a run rereads by itself, all in step, and a warm cache.
fn cached() -> (Directory, Site) {
    let (directory, site) = drifted(Foreman::StandIn);
    directory.apply(&OpenLdap.group("dev", &["max"]));
    logins("spare", 30).iter().for_each(|name| _ = site.usergroup(name, &[], NOBODY));
    site.usergroup("dev-team", &["dev"], &["max"]);
    site.syncs_to(&["kai", "lea"]);
    (directory, site)
}

fn move_link(site: &Site, group: &str, to: &str) {
    let to = id(&site.admin.usergroup(to));
    site.foreman().data().links.values_mut().find(|link| link.name == group).unwrap().usergroup =
        to;
}

#[test]
fn a_link_that_moved_causes_no_wrong_write() {
    let (_directory, site) = cached();
    move_link(&site, "dev", "ops-team");
    site.set_members("ops-team", &["kai", "lea", "max"]);
    site.set_members("dev-team", &["kai"]);
    site.foreman().requests();

    site.run("plan --check").exits(0);
    site.syncs_to(&["kai", "lea", "max"]);
    assert_eq!(site.writes(), 0);
}

#[test]
fn the_cache_finds_new_links_at_once_and_moved_ones_by_itself() {
    let (directory, site) = cached();
    directory.apply(&OpenLdap.group("qa", &["lea"]));
    site.admin.link(id(&site.admin.usergroup("spare00003")), site.source, "qa");
    site.run("sync").exits(0);
    assert_eq!(site.members("spare00003"), ["lea"]);

    move_link(&site, "dev", "spare00017");
    (0..16).for_each(|_| drop(site.run("sync").exits(0)));
    assert_eq!(site.members("spare00017"), ["max"]);
}

fn a_new_link_is_found_without_reading_every_usergroup(foreman: Foreman) {
    let (directory, site) = drifted(foreman);
    directory.apply(&(OpenLdap.group("qa", &["max"]) + &OpenLdap.group("hr", &["max"])));
    let spares = logins("spare", 12);
    spares.iter().for_each(|name| _ = site.admin.create("usergroup", json!({ "name": name })));
    site.set("usergroups", "exclude", "['spare00000']");
    site.syncs_to(&["kai", "lea"]);
    site.admin.link(id(&site.admin.usergroup("ops-team")), site.source, "qa");
    site.admin.link(id(&site.admin.usergroup("spare00000")), site.source, "hr");
    site.set_members("ops-team", &["kai", "lea"]);

    let ran = site.run("plan -vv").exits(0).says("+ max   in qa");
    // The two that every run rereads, and the one with the link, which may be one of them.
    assert!(ran.stderr.matches("/external_usergroups").count() <= 3, "{}", ran.stderr);
}

#[test]
fn a_new_link_is_found_whatever_foreman_says_about_its_usergroup() {
    let (directory, site) = cached();
    let row = |name: &str| site.admin.find("usergroups", "name", name).unwrap();
    let page = |subtotal: usize| json!({ "subtotal": subtotal, "results": [row("dev-team")] });
    for (at, (status, body)) in
        [(500, json!({})), (200, page(32)), (200, page(1))].into_iter().enumerate()
    {
        let (group, usergroup) = (format!("qa{at}"), format!("spare0002{at}"));
        directory.apply(&OpenLdap.group(&group, &["lea"]));
        site.admin.link(id(&row(&usergroup)), site.source, &group);
        site.foreman().script(move |request, _| {
            request.query.get("external_usergroup_id").and(Twist::answer(status, body.to_string()))
        });
        site.run("sync").exits(0);
        assert_eq!(site.members(&usergroup), ["lea"]);
    }
}

#[test]
fn a_damaged_cache_is_rebuilt() {
    let (_directory, site) = cached();
    for damage in ["", "{\"format\":1,\"data\":{\"usergr", "{\"format\":2,\"data\":[]}"] {
        site.write("state/links.json", damage);
        site.set_members("ops-team", &["kai", "max"]);
        site.syncs_to(&["kai", "lea"]);
        assert!(site.read("state/links.json").starts_with("{\"format\":1,"));
    }
}
