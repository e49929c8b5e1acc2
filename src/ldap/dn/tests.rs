use proptest::prelude::*;

use super::*;

fn dn(text: &str) -> Dn {
    text.parse().unwrap()
}

#[test]
fn every_servers_spelling_of_one_name_is_equal() {
    for same in [
        &[r"cn=Berg\, Kai,dc=x", r"CN=berg\2C kai , DC=X", r#"cn="Berg, Kai";dc=x"#][..],
        &[r"cn=J\C3\BCrgen,dc=x", "cn = Jürgen,dc=x"],
        &["uid=b+cn=a,dc=x", "cn=a + uid=b,dc=x"],
        &[r"cn=\#h\3De\3Bs\<\>\\b", r"cn=\23h\3De\3Bs\3C\3E\5Cb"],
    ] {
        assert!(same.iter().all(|text| dn(text) == dn(same[0])), "{same:?}");
    }
}

#[test]
fn names_that_only_look_alike_differ() {
    assert_ne!(dn(r"cn=a\,ou=b,dc=x"), dn("cn=a,ou=b,dc=x"));
    assert_ne!(dn(r"cn=a\+uid=b"), dn("cn=a+uid=b"));
    assert_ne!(dn(r"cn=a\ "), dn("cn=a "));
    assert_ne!(dn("cn=\u{212a}ai"), dn("cn=kai"));
}

#[test]
fn a_base_matches_whole_rdns_only() {
    assert!(dn("uid=kai,ou=Über  Uns,dc=x").is_under(&dn("OU=über uns, dc=x")));
    assert!(dn("uid=kai,dc=x").is_under(&Dn::root()));
    assert!(!dn(r"uid=kai\,ou=people,dc=x").is_under(&dn("ou=people,dc=x")));
    assert!(!dn("uid=kai,xou=people,dc=x").is_under(&dn("ou=people,dc=x")));
}

#[test]
fn the_optional_id_of_a_unique_member_is_dropped() {
    assert_eq!(Dn::from_unique_member("uid=kai,dc=x#'0101'B"), Ok(dn("uid=kai,dc=x")));
    assert_eq!(Dn::from_unique_member(r"cn=a\#'01'B"), Ok(dn("cn=a#'01'B")));
}

#[test]
fn broken_names_are_refused() {
    for text in
        ["kai", "=kai", "cn=a,", "cn=a,,dc=x", r"cn=a\", r"cn=\ff", r"cn=\ü", "cn=\"a", "c(n=a"]
    {
        assert!(text.parse::<Dn>().is_err(), "{text}");
    }
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn any_value_survives_either_style_of_escaping(value in "[ ,+\"\\\\<>;=#a-cA-Cü\\x00]{1,12}") {
        let named = dn(&format!("cn={},dc=x", ldap3::dn_escape(&value)));
        let in_hex: String = value.bytes().map(|byte| format!("\\{byte:02X}")).collect();
        prop_assert_eq!(&named, &dn(&format!("CN={in_hex}, DC=x")));
        prop_assert_eq!(named.naming_attribute(), Some(("cn".to_owned(), value)));
        prop_assert_eq!(named.parent(), Some(dn("dc=x")));
    }

    #[test]
    fn whatever_parses_lies_under_each_of_its_ancestors(text in "([a-b ]=[ ,+\"\\\\;=2cü]{0,5}[,+;]?){0,4}") {
        if let Ok(parsed) = text.parse::<Dn>() {
            prop_assert_eq!(&dn(parsed.as_str()), &parsed);
            prop_assert!(parsed.ancestry().all(|ancestor| parsed.is_under(&ancestor)));
        }
    }
}
