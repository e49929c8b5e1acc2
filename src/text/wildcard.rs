//! Patterns with `*`, as the config has them.

/// `*` stands for any text, and nothing else is special.
pub(crate) fn matches_wildcard(pattern: &str, text: &str) -> bool {
    let parts: Vec<&str> = pattern.split('*').collect();
    let [first, middle @ .., last] = &parts[..] else {
        return pattern == text;
    };
    let between = text.strip_prefix(first).and_then(|rest| rest.strip_suffix(last));
    between
        .and_then(|rest| middle.iter().try_fold(rest, |rest, part| Some(rest.split_once(part)?.1)))
        .is_some()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_star_is_special_in_a_pattern() {
        for (pattern, text) in [("svc-*", "svc-"), ("*", "x"), ("a*b*c", "abbc"), ("a.b", "a.b")] {
            assert!(matches_wildcard(pattern, text), "{pattern}");
        }
        for (pattern, text) in
            [("svc-*", "my-svc-a"), ("ab*ba", "aba"), ("a.b", "axb"), ("a*b*c", "ac")]
        {
            assert!(!matches_wildcard(pattern, text), "{pattern}");
        }
    }
}
