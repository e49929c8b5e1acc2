//! Searches that find users by login, whatever its case. No I/O.
//!
//! In Foreman's search language `=` minds case. `~` does not, because it is SQL's ILIKE, but the
//! database then tests every user against every term.

use super::quoted;
use crate::model::Login;

/// So many terms are tested one after another.
const FEW: usize = 4;

/// ILIKE's pattern for a login. `_` stands for any one character, and so for the special ones.
fn pattern(login: &Login) -> Vec<char> {
    let plain = |c: char| if r"\%*".contains(c) { '_' } else { c.to_ascii_lowercase() };
    login.as_str().chars().map(plain).collect()
}

/// Without a `%` of ours, Foreman would add one at each end.
fn starts(operator: &str, start: &[char]) -> String {
    format!("login {operator} {}", quoted(&format!("{}%", String::from_iter(start))))
}

/// Finds this login, and no longer one.
pub(super) fn for_one(login: &Login) -> String {
    let pattern = pattern(login);
    let longer = [&pattern[..], &['_']].concat();
    format!("({} and {})", starts("~", &pattern), starts("!~", &longer))
}

/// Finds these logins, and also those that begin with one. There must be at least one.
///
/// The terms are nested by their common beginnings. For 500 logins the database then tests each
/// user against a few dozen terms, and not against 500.
pub(super) fn for_many<'a>(logins: impl IntoIterator<Item = &'a Login>) -> String {
    let mut patterns: Vec<Vec<char>> = logins.into_iter().map(pattern).collect();
    patterns.sort();
    patterns.dedup_by(|longer, shorter| longer.starts_with(shorter));
    any_of(&patterns)
}

/// `patterns` is sorted, and none begins with another.
fn any_of(patterns: &[Vec<char>]) -> String {
    let shared = common_start(patterns).len();
    let branches = patterns.chunk_by(|a, b| a.get(shared) == b.get(shared));
    let terms: Vec<String> = branches
        .flat_map(|branch| match branch.len() {
            ..=FEW => branch.iter().map(|pattern| starts("~", pattern)).collect(),
            _ => vec![format!("({} and {})", starts("~", common_start(branch)), any_of(branch))],
        })
        .collect();
    format!("({})", terms.join(" or "))
}

fn common_start(sorted: &[Vec<char>]) -> &[char] {
    let Some((first, last)) = sorted.first().zip(sorted.last()) else { return &[] };
    &first[..first.iter().zip(last).take_while(|(a, b)| a == b).count()]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_login_is_found_without_the_longer_ones() {
        assert_eq!(for_one(&r"AD\Li".into()), r#"(login ~ "ad_li%" and login !~ "ad_li_%")"#);
    }

    #[test]
    fn many_logins_are_nested_by_their_beginnings() {
        let logins = ["ka1", "ka2", "Ka3", "ka4", "ka5", "li", "lina", "o\"k"].map(Login::from);
        let five = (1..=5).map(|n| format!(r#"login ~ "ka{n}%""#)).collect::<Vec<_>>().join(" or ");
        let rest = r#"login ~ "li%" or login ~ "o\"k%""#;
        assert_eq!(for_many(&logins), format!(r#"((login ~ "ka%" and ({five})) or {rest})"#));
    }
}
