//! `expired_as_disabled`: accounts that are past their end date.

use super::access_rules::deny;
use crate::prelude::*;

const EVERYONE: [&str; 4] = ["ana", "ben", "cy", "dee"];

/// ben's end date is past, cy's is to come, dee's says "never", and ana has none.
fn expires(directory: &Directory, attribute: &str, [past, future, never]: [&str; 3]) -> Site {
    let set = |login: &str, value| {
        directory.modify(&directory.server.person_dn(login), "replace", attribute, value);
    };
    set("ben", past);
    set("cy", future);
    set("dee", never);
    let site = Site::new(directory).ops(&EVERYONE, &EVERYONE);
    site.grant(&["edit_users"]);
    site.set("accounts", "disable", true);
    site.set("sources.corp", "drop_disabled", true);
    site.syncs_to(&EVERYONE).omits("disable");

    site.set("sources.corp", "expired_as_disabled", true);
    site.syncs_to(&["ana", "cy", "dee"]).says("1 account disabled").says("disable ben");
    set("ben", future);
    site.syncs_to(&EVERYONE).says("1 account enabled");
    site
}

fn start_with_class(
    server: Server,
    class: &str,
    schema: &[(&str, &str)],
    extra: &str,
) -> Directory {
    let ldif = server.people(&EVERYONE) + &server.group("ops", &EVERYONE);
    let directory = Directory::start(server, &ldif, extra);
    for (kind, description) in schema {
        directory.modify("cn=schema", "add", kind, description);
    }
    for login in EVERYONE {
        directory.modify(&server.person_dn(login), "add", "objectClass", class);
    }
    directory
}

#[test]
fn account_expires_ends_an_account() {
    let directory = start(Samba, &EVERYONE, &[("ops", &EVERYONE)]);
    expires(&directory, "accountExpires", ["132000000000000000", "190000000000000000", "0"]);
}

#[test]
fn shadow_expire_ends_an_account() {
    let rule = "access to filter=(description=hide) attrs=shadowExpire by * search";
    let directory = start_with_class(OpenLdap, "shadowAccount", &[], rule);
    let site = expires(&directory, "shadowExpire", ["18000", "90000", "-1"]);

    directory.modify(&OpenLdap.person_dn("ben"), "add", "description", "hide");
    site.is_untouched("access rules hide shadowExpire of ben");
}

#[test]
fn krb_principal_expiration_ends_an_account() {
    let schema = [
        (
            "attributeTypes",
            "( 2.16.840.1.113719.1.301.4.6.1 NAME 'krbPrincipalExpiration' \
             EQUALITY generalizedTimeMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.24 SINGLE-VALUE )",
        ),
        (
            "objectClasses",
            "( 2.16.840.1.113719.1.301.6.8.1 NAME 'krbPrincipalAux' AUXILIARY MAY krbPrincipalExpiration )",
        ),
    ];
    let directory = start_with_class(Ds389, "krbPrincipalAux", &schema, "");
    let dates = ["20200101000000Z", "22000101000000Z", "19700101000000Z"];
    let site = expires(&directory, "krbPrincipalExpiration", dates);

    directory.modify(&Ds389.person_dn("ben"), "add", "aci", &deny("krbPrincipalExpiration", "all"));
    site.is_untouched("access rules hide krbPrincipalExpiration of ben");
}
