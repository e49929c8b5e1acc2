//! Config files as people write and save them.

use crate::prelude::*;
use test_support::stand_in::PASSWORD;

const START: &str = "[foreman]\nurl = 'http://127.0.0.1:1'\nusername = 'x'\n";

fn load(text: impl AsRef<[u8]>) -> Ran {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("c.toml"), text).unwrap();
    Ran::of(binary().arg("plan").env("FOREMAN_LDAP_SYNC_CONFIG", folder.path().join("c.toml")))
}

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    format!("\u{feff}{text}").encode_utf16().flat_map(unit).collect()
}

#[test]
fn a_fault_gives_its_file_line_and_cause() {
    for (rest, expected) in [
        ("timeuot = '5s'", ":5: unknown key `timeuot`; did you mean `timeout`?"),
        ("[deamon]", ":5: unknown key `deamon`; did you mean `daemon`?"),
        ("timeout\u{a0}= '5s'", "a curly quote or an invisible character"),
        ("timeout = ‘5s’", "a curly quote or an invisible character"),
        ("timeout = 30", ":5: expected a duration"),
        ("timeout = '5M'", ":5: expected a duration"),
        ("concurrency = 0", ":5: expected a number from 1 to 64"),
        ("graphql = 'yes'", ":5: expected true or false"),
        ("pin_sha256 = 'abc'", ":5: expected a certificate's SHA-256"),
        ("password_file = 'x'", ":5: give only one of password, password_file and password_env"),
        ("ca_file = 'c.toml'", "c.toml holds no PEM certificate"),
        (
            "[sources.corp]\nbind_dn = \"CORP\\tom\"",
            ":6: in double quotes a backslash starts an escape",
        ),
        (
            "[sources.corp]\nbind_dn = \"CORP\\sam\"",
            ":6: in double quotes a backslash starts an escape",
        ),
        ("[sources.corp]\nbind_dn = 'cn=x'\nbind_password = ''", ":7: bind_password is empty"),
        ("[sources.corp]\nbind_dn = 'cn=x'", ":6: bind_dn needs bind_password"),
        (
            "[sources.corp]\nbind_password_env = 'UNSET'",
            ":6: bind_password_env: the variable UNSET is empty or not set",
        ),
        ("[sources.corp]\nurls = ['ldap:///dc=x']", ":6: expected a URL such as ldaps://"),
        ("[sources.External]\nlogin_forms = ['CORP\\\\*']", ":6: in single quotes, write only one"),
        (
            "[sources.External]\nlink_forms = ['*@corp.test ']",
            ":6: a form begins or ends with a space",
        ),
        ("[limits]\nrun_percent = 101", ":6: expected a number from 0 to 100"),
        ("[daemon]\nschedule = '* * *'", ":6: expected five fields"),
        ("[daemon]\nschedule = '0 0 30 2 *'", ":6: this pattern matches no date"),
        ("[daemon]\ntimezone = 'Europe/Berlim'", "did you mean `Europe/Berlin`?"),
        ("[[mirror]]\nsource = 'corp'\nfilter = '(cn=x'", ":7: not an LDAP filter"),
    ] {
        load(format!("{START}password = 'x'\n{rest}\n")).exits(2).says("c.toml:").says(expected);
    }
    load("").exits(2).says("missing key `foreman`");
    load(START.replace("127.0.0.1:1", "foreman.invalid") + "password = 'x'")
        .exits(2)
        .says(":2: the password would go to Foreman unencrypted");
    load([START.as_bytes(), b"# J\xfcrgen"].concat())
        .exits(2)
        .says(":4: ")
        .says("legacy code page");
    load("#".repeat(2 << 20)).exits(2).says("larger than the limit of 1 MiB");
    load(format!("a = {}", "[".repeat(100_000))).exits(2);
}

#[test]
fn a_fault_never_shows_a_secret() {
    for line in [
        "pasword = 'S3CRET'",
        "password = S3CRET",
        "password = 'S3CRET",
        "password = \"S3CRET\\x\"",
        "password = ['S3CRET']",
        "password = 73512",
        "password = 73512735127351273512735127351273512735127351273512",
        "password = 73512.5",
        "password = 'S3CRET'\npassword = 'S3CRET'",
        "password_env = 'my S3CRET'",
        "password = 'x'\n[sources]\ncorp = 'S3CRET'",
        "password = 'x'\n[sources.corp]\nurls = ['ldap://me:S3CRET@host']",
    ] {
        load(format!("{START}{line}\n")).exits(2).omits("S3CRET").omits("73512");
    }
}

#[test]
fn marks_line_ends_and_utf16_change_nothing() {
    let (_directory, site) = drifted(Foreman::StandIn);
    let (config, expected) = (site.read("config.toml") + "# Jürgen\n", site.run("plan").all());
    let savers: [fn(&str) -> Vec<u8>; 5] = [
        |text| format!("{text}\n").into(),
        |text| format!("\u{feff}{text}").into(),
        |text| format!("{text}\n").replace('\n', "\r\n").into(),
        |text| utf16(&format!("{text}\r\n"), u16::to_le_bytes),
        |text| utf16(text, u16::to_be_bytes),
    ];
    for save in savers {
        site.write("config.toml", save(&config));
        site.write("foreman.token", save(PASSWORD));
        assert_eq!(site.run("plan").exits(0).all(), expected);
    }
}

#[test]
fn a_secret_may_be_inline_in_the_environment_or_a_systemd_credential() {
    let (_directory, site) = drifted(Foreman::StandIn);
    std::fs::create_dir(site.path("credentials")).unwrap();
    std::fs::rename(site.path("foreman.token"), site.path("credentials/foreman.token")).unwrap();
    site.run("plan").exits(2).says("foreman.token cannot be read");
    Ran::of(site.command("plan").env("CREDENTIALS_DIRECTORY", site.path("credentials"))).exits(0);

    site.set("foreman", "password_file", "");
    site.set("foreman", "password_env", "'TOKEN'");
    Ran::of(site.command("plan -vv").env("TOKEN", PASSWORD)).exits(0);
    site.set("foreman", "password_env", "");
    site.set("foreman", "password", format!("'{PASSWORD}'"));
    site.run("plan -vv").exits(0).says("ldapsearch -x -H ldaps://");
}

#[test]
fn a_source_that_foreman_does_not_know_stops_the_run() {
    let (_directory, site) = drifted(Foreman::StandIn);
    site.set("sources.Corp", "enabled", false);
    site.run("sync").exits(2).says("no LDAP source called `Corp`").says("did you mean `corp`?");
    assert_eq!(site.writes(), 0);
}

/// The example with its addresses and paths turned into this site's.
fn install_example(site: &Site, example: &str) {
    let here = site.path("").display().to_string();
    let text = example
        .replace("https://foreman.example.com", &site.admin.url)
        .replace("/etc/foreman-ldap-sync/", &here);
    site.write("config.toml", text.replace("/var/lib/foreman-ldap-sync", "state"));
}

#[test]
fn the_minimal_example_syncs() {
    let (_directory, site) = drifted(Foreman::StandIn);
    install_example(
        &site,
        &format!("state_dir = 'state'\n{}", include_str!("../../config/minimal.toml")),
    );
    site.syncs_to(&["kai", "lea"]);
}

#[test]
fn the_full_example_and_the_reference_have_every_key() {
    let (directory, site) = drifted(Foreman::StandIn);
    let (example, reference) =
        (include_str!("../../config/full.toml"), include_str!("../../docs/configuration.md"));
    // A key that is like no other makes the program list those that it knows.
    for table in [
        "",
        "[foreman]",
        "[sources.x]",
        "[usergroups]",
        "[limits]",
        "[daemon]",
        "[accounts]",
        "[notify]",
        "[[mirror]]",
    ] {
        let listed = load(format!("{table}\nqqq = 1\n")).exits(2).stderr;
        for key in listed.trim().split_once("here there are: ").expect(&listed).1.split(", ") {
            let forms = [format!("{key} = "), format!("[{key}]"), format!("[{key}.")];
            assert!(
                forms.iter().any(|form| example.contains(form)),
                "config/full.toml lacks {key}"
            );
            assert!(
                reference.contains(&format!("`{key}`")) || reference.contains(&format!("[{key}")),
                "docs/configuration.md lacks {key}"
            );
        }
    }

    // Settings are commented out with `#` alone, and prose with `# `.
    let is_setting = |rest: &&str| !rest.is_empty() && !rest.starts_with([' ', '#']);
    let all_on: Vec<&str> = example
        .lines()
        .map(|line| line.strip_prefix('#').filter(is_setting).unwrap_or(line))
        .collect();
    ["foreman-ca.pem", "ldap-ca.pem"]
        .iter()
        .for_each(|name| site.write(name, &directory.identity.ca));
    install_example(&site, &all_on.join("\n"));
    // The run must end before it reaches the example's servers.
    site.write("foreman.token", "wrong");
    site.run("plan").exits(1).says("rejected the login");
}
