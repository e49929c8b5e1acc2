//! `nisNetgroupTriple` values: `(host,user,domain)` (RFC 2307, section 2.4).

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("`{0}` is not a netgroup triple")]
pub(in crate::directory) struct InvalidTriple(String);

/// The user that a triple names. To NIS an empty field means anyone and `-` no one; here, as in
/// Foreman, neither names anybody.
pub(in crate::directory) fn user(triple: &str) -> Result<Option<&str>, InvalidTriple> {
    let inner = triple.trim().strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
    let fields: Vec<&str> = inner.unwrap_or_default().split(',').map(str::trim).collect();
    match fields[..] {
        [_, "" | "-", _] => Ok(None),
        [_, user, _] => Ok(Some(user)),
        _ => Err(InvalidTriple(triple.chars().take(200).collect())),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_wildcard_or_a_dash_names_nobody() {
        assert_eq!(user("(host,-,)"), Ok(None));
        assert_eq!(user("(,,)"), Ok(None));
    }

    #[test]
    fn anything_but_three_fields_in_brackets_is_refused() {
        for text in ["", "kai", ",kai,", "(,kai)", "(,kai,,)", "(,kai,),(,lea,)"] {
            assert!(user(text).is_err(), "{text}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn the_middle_field_is_the_user(host in "[a-z.-]{0,9}", name in "[a-zü][a-z.@$-]{0,9}", pad in " {0,2}") {
            let triple = format!("{pad}({host},{pad}{name}{pad},{host}){pad}");
            prop_assert_eq!(user(&triple), Ok(Some(name.as_str())));
        }

        #[test]
        fn a_user_is_always_one_whole_field(text in "\\(?[(), a\\-é]{0,9}\\)?") {
            if let Ok(Some(name)) = user(&text) {
                prop_assert_eq!(text.split(',').nth(1).map(str::trim), Some(name));
            }
        }
    }
}
