//! What no real server here will do: Microsoft's limits, NetIQ's ways, and outright faults.

use ldap3_proto::control::LdapControl;
use ldap3_proto::proto::{
    LdapBindResponse, LdapMsg, LdapOp, LdapResultCode as Code, LdapSearchResultReference,
};
use rustix::process::Signal;

use crate::prelude::*;
use test_support::scripted::{Answer, Scripted, reply, result};

const SID: &[u8] = b"\x01\x05\0\0\0\0\0\x05\x15\0\0\0AAAABBBBCCCC\x50\x04\0\0";

/// A domain in which `ops` lists `listed`, and is the primary group (RID 1104) of `primary`.
fn domain(listed: &[String], primary: &[String]) -> (Scripted, Site) {
    let primaries = primary
        .iter()
        .map(|login| Samba.person_at(&Samba.person_dn(login), login, "primaryGroupID: 1104\n"));
    let directory = Scripted::start(
        &[
            unit(PEOPLE),
            unit(GROUPS),
            Samba.people(listed),
            primaries.collect(),
            Samba.group("ops", listed),
        ]
        .concat(),
    );
    directory.tree().add(&group_dn("ops"), "objectSid", SID);
    let site = Site::plain(Foreman::StandIn, directory.address, "reader@example.test")
        .ops(&[listed, primary].concat(), &[]);
    site.set_source(json!({ "server_type": "active_directory", "attr_login": "sAMAccountName" }));
    (directory, site)
}

/// In step, so that any short read would show as a removal.
fn synced_domain(listed: usize, primary: usize) -> (Scripted, Site) {
    let (listed, primary) = (logins("a", listed), logins("p", primary));
    let (directory, site) = domain(&listed, &primary);
    site.syncs_to(&[listed, primary].concat());
    site.set("limits", "usergroup_percent", 100);
    site.set("limits", "run_percent", 100);
    (directory, site)
}

fn done(request: &LdapMsg, code: Code) -> LdapMsg {
    reply(request, LdapOp::SearchResultDone(result(code)))
}

fn asks_for_a_range(request: &LdapMsg) -> bool {
    matches!(&request.op, LdapOp::SearchRequest(search) if search.attrs[0].contains(";range="))
}

fn is_a_later_page(request: &LdapMsg) -> bool {
    matches!(&request.ctrl[..], [LdapControl::SimplePagedResults { cookie, .. }] if !cookie.is_empty())
}

#[test]
fn unasked_ranges_and_thousand_entry_pages_give_everyone() {
    for (listed, primary) in [(1499, 0), (1500, 0), (1501, 1001), (3000, 0)] {
        let (_directory, site) = synced_domain(listed, primary);
        assert_eq!(site.members("ops-team").len(), listed + primary);
    }
}

#[test]
fn a_failed_or_shifted_later_range_or_page_changes_nothing() {
    let (directory, site) = synced_domain(1600, 600);
    let instead = |when: fn(&LdapMsg) -> bool, code: Code| {
        directory.script(move |request, right| {
            Answer::Send(if when(request) { vec![done(request, code.clone())] } else { right })
        });
    };
    instead(asks_for_a_range, Code::Success);
    site.is_untouched("do not fit together");
    instead(asks_for_a_range, Code::OperationsError);
    site.is_untouched("result 1 ");
    instead(is_a_later_page, Code::UnwillingToPerform);
    site.is_untouched("result 53");
    instead(is_a_later_page, Code::Success);
    site.is_untouched("malformed reply");

    directory.script(|request, mut right| {
        if let (true, LdapOp::SearchResultEntry(entry)) =
            (asks_for_a_range(request), &mut right[0].op)
        {
            entry.attributes[0].vals.remove(0);
        }
        Answer::Send(right)
    });
    site.is_untouched("it may have changed while being read");
}

#[test]
fn a_cookie_that_never_ends_changes_nothing() {
    let (directory, site) = synced_domain(1, 2);
    for with_entries in [true, false] {
        directory.script(move |request, mut right| {
            if !request.ctrl.is_empty() {
                right.drain(..if with_entries { 0 } else { right.len() - 1 });
                right.last_mut().unwrap().ctrl =
                    vec![LdapControl::SimplePagedResults { size: 0, cookie: b"again".into() }];
            }
            Answer::Send(right)
        });
        site.is_untouched("never end");
    }
}

#[test]
fn an_error_a_cut_or_a_stall_at_any_step_changes_nothing() {
    let (directory, site) = synced_domain(3, 2);
    site.set("sources.corp", "timeout", "'500ms'");
    // The bind, the group, its members, and its primary members.
    for step in 1..=4 {
        for (fault, cause) in [
            (Answer::Cut as fn(_) -> _, "closed the connection"),
            (Answer::Stall, "no answer within"),
        ] {
            directory.script(move |request, mut right| {
                if request.msgid != step {
                    return Answer::Send(right);
                }
                right.truncate(right.len().min(2) - 1);
                fault(right)
            });
            site.is_untouched(cause);
        }
    }
    for (code, number) in [
        (Code::TimeLimitExceeded, 3),
        (Code::SizeLimitExceeded, 4),
        (Code::AdminLimitExceeded, 11),
        (Code::Busy, 51),
    ] {
        for step in 2..=4 {
            let code = code.clone();
            directory.script(move |request, right| {
                Answer::Send(if request.msgid < step {
                    right
                } else {
                    vec![right[0].clone(), done(request, code.clone())]
                })
            });
            site.is_untouched(&format!("result {number} "));
        }
    }
}

#[test]
fn a_read_that_breaks_half_way_starts_again_on_the_next_server() {
    let (broken, site) = domain(&logins("a", 2), &[]);
    let (working, _) = domain(&logins("a", 1), &[]);
    broken.script(
        |request, right| {
            if request.msgid < 4 { Answer::Send(right) } else { Answer::Cut(Vec::new()) }
        },
    );
    site.set_urls(&[broken.address, working.address].map(|address| format!("ldap://{address}")));
    site.syncs_to(&["a00000"]);
}

#[test]
fn references_beside_a_complete_answer_are_ignored() {
    let (directory, site) = domain(&logins("a", 2), &[]);
    let elsewhere = Proxy::silent();
    let uris = vec![format!("ldap://{}/{BASE}", elsewhere.address)];
    directory.script(move |request, mut right| {
        if matches!(request.op, LdapOp::SearchRequest(_)) {
            right.insert(
                0,
                reply(
                    request,
                    LdapOp::SearchResultReference(LdapSearchResultReference { uris: uris.clone() }),
                ),
            );
        }
        Answer::Send(right)
    });
    site.syncs_to(&logins("a", 2));
    assert_eq!(take(&elsewhere.counts.connections), 0);
}

#[test]
fn an_empty_password_is_never_sent_although_the_server_would_take_it() {
    let (directory, site) = domain(&logins("a", 1), &[]);
    let proxy = Proxy::ldap(directory.address);
    site.set_urls(&[format!("ldap://{}", proxy.address)]);
    site.write("corp.password", "\n");
    site.run("sync").exits(2).says("corp.password is empty");
    assert_eq!(take(&proxy.counts.connections), 0);
}

#[test]
fn an_expired_password_is_named_as_such() {
    let (directory, site) = domain(&logins("a", 1), &[]);
    directory.script(|request, _| {
        let mut res = result(Code::InvalidCredentials);
        res.message = "80090308: LdapErr: DSID-0C09044E, comment: AcceptSecurityContext error, data 532, v4563\0".into();
        Answer::Send(vec![reply(request, LdapOp::BindResponse(LdapBindResponse { res, saslcreds: None }))])
    });
    site.is_untouched("its password has expired");
}

#[test]
fn a_value_that_is_not_utf8_matters_only_where_it_names_a_member() {
    let (directory, site) = domain(&logins("a", 1), &[]);
    directory.tree().add(&Samba.person_dn("a00000"), "sAMAccountName", b"\xff\xfe");
    site.syncs_to(&["a00000"]);
    directory.tree().add(&group_dn("ops"), "member", b"cn=J\xfcrgen");
    site.is_untouched("a value is not UTF-8");
}

#[test]
fn netiq_groups_are_read_and_held_against_group_membership() {
    let person = |login: &str, more: &str| {
        OpenLdap.person_at(&format!("workforceID={login}1,{PEOPLE}"), login, more)
    };
    let people = person("kai", "")
        + &person(
            "lea",
            &format!("loginDisabled: TRUE\ngroupMembership: {}\n", group_dn("hidden")),
        );
    let groups = Ds389
        .group("ops", &["kai", "lea"].map(|login| format!("workforceID={login}1,{PEOPLE}")))
        + &Ds389.group("hidden", NOBODY);
    let directory = Scripted::start(&[unit(PEOPLE), unit(GROUPS), people, groups].concat());
    let site =
        Site::plain(Foreman::StandIn, directory.address, "cn=reader").ops(&["kai", "lea"], &[]);
    site.set_source(json!({ "server_type": "netiq" }));

    site.syncs_to(&["kai", "lea"]);
    site.set("sources.corp", "drop_disabled", true);
    site.syncs_to(&["kai"]);
    site.admin.link(id(&site.admin.usergroup("ops-team")), site.source, "hidden");
    site.is_untouched("access rules hide member");
}

fn ber(tag: u8, content: &[u8]) -> Vec<u8> {
    [&[tag, 0x84], &(content.len() as u32).to_be_bytes()[..], content].concat()
}

#[test]
fn malformed_replies_fail_the_run_and_the_daemon_lives_on() {
    const DONE: &[u8] = b"\x65\x07\x0a\x01\x00\x04\x00\x04\x00";
    let message = |id: u8, body: &[u8]| ber(0x30, &[&[2, 1, id], body].concat());
    let bottomless: Vec<u8> = (0..200_000u32)
        .rev()
        .flat_map(|left| [&[0x30, 0x84], &(left * 6).to_be_bytes()[..]].concat())
        .collect();
    let bad_cookie =
        ber(0xa0, &ber(0x30, &[ber(4, b"1.2.840.113556.1.4.319"), ber(4, b"\xff")].concat()));
    let replies = [
        (1, b"HTTP/1.1 400 Bad Request\r\n\r\n".to_vec(), "is not LDAP"),
        (1, message(1, b"\x61\x08\x0a\x01\x31\x04\x00\x04\x01\xff"), "malformed reply"),
        (2, b"\x30\x00".to_vec(), "malformed reply"),
        (2, b"\x30\x84\x7f\xff\xff\xff".to_vec(), "larger than the limit"),
        (2, bottomless, "is not LDAP"),
        (2, message(2, b"\x61\x07\x0a\x01\x00\x04\x00\x04\x00"), "malformed reply"),
        (2, message(2, b"\x65\x08\x0a\x01\x00\x04\x00\x04\x01\xff"), "malformed reply"),
        (2, message(2, &[DONE, b"\xa0\x02\x30\x00"].concat()), "malformed reply"),
        (
            2,
            [message(2, b"\x64\x05\x04\x01\xff\x30\x00"), message(2, DONE)].concat(),
            "its DN is not UTF-8",
        ),
        (3, [message(3, b"\x64\x00"), message(3, DONE)].concat(), "it is malformed"),
        (4, message(4, b"\x65\x06\x0a\x00\x04\x00\x04\x00"), "is not LDAP"),
        (4, message(4, &[DONE, &bad_cookie].concat()), "malformed reply"),
    ];
    let (directory, site) = synced_domain(2, 1);
    site.set("daemon", "schedule", "'0 0 29 2 *'");
    site.foreman().requests();
    let daemon = site.start("run");
    daemon.wait_for("run finished", 1);

    for (failures, (step, bytes, cause)) in (1..).zip(replies) {
        directory.script(move |request, right| {
            if request.msgid == step { Answer::Raw(bytes.clone()) } else { Answer::Send(right) }
        });
        daemon.signal(Signal::USR1);
        daemon.wait_for("run finished", failures + 1);
        let log = daemon.log();
        assert!(
            daemon.count("1 failed") == failures
                && log.rsplit("error: ").next().unwrap().contains(cause),
            "{cause}"
        );
    }
    directory.behave();
    daemon.signal(Signal::USR1);
    daemon.wait_for("1 usergroup in step", 2);
    assert_eq!((site.writes(), daemon.stop()), (0, Some(0)));
}
