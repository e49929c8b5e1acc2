//! Which of a source's logins and links are ours to manage, and what the directory calls them.

use super::Login;

/// The kinds of directory that Foreman knows, under its names for them.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum ServerType {
    ActiveDirectory,
    FreeIpa,
    Posix,
    Netiq,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct SourcePolicy {
    /// Patterns with `*`.
    pub ignore: Vec<String>,
    /// `None` for an LDAP source.
    pub external: Option<ExternalPolicy>,
}

/// Foreman's External source can hold the people and groups of several realms.
#[derive(Debug, Clone, Default)]
pub(crate) struct ExternalPolicy {
    pub suffix: Option<String>,
    pub additions: bool,
}

impl SourcePolicy {
    /// What the directory calls a login or a linked group. `None` if it is of another realm.
    pub(crate) fn name_in_directory<'a>(&self, name: &'a str) -> Option<&'a str> {
        match self.external.as_ref().map(|external| external.suffix.as_deref()) {
            None => Some(name),
            Some(None) => (!name.contains(['@', '\\'])).then_some(name),
            Some(Some(suffix)) => {
                let (start, end) = name.split_at_checked(name.len().checked_sub(suffix.len())?)?;
                (!start.is_empty() && end.to_lowercase() == suffix.to_lowercase()).then_some(start)
            }
        }
    }

    /// The directory's login for a Foreman login. `None` if that user is never touched.
    pub(crate) fn person(&self, login: &Login) -> Option<Login> {
        let name = self.name_in_directory(login.as_str())?;
        if self.ignores(login.as_str()) || self.ignores(name) {
            return None;
        }
        Some(if name == login.as_str() { login.clone() } else { Login::from(name) })
    }

    /// The login that Foreman would have for someone in the directory.
    pub(crate) fn login_in_foreman(&self, person: &Login) -> Login {
        match self.external.as_ref().and_then(|external| external.suffix.as_ref()) {
            Some(suffix) => Login::from(format!("{person}{suffix}")),
            None => person.clone(),
        }
    }

    pub(crate) fn ignores(&self, login: &str) -> bool {
        self.ignore.iter().any(|pattern| matches(&pattern.to_lowercase(), &login.to_lowercase()))
    }

    pub(crate) fn adds_members(&self) -> bool {
        self.external.as_ref().is_none_or(|external| external.additions)
    }
}

/// `*` stands for any text, and nothing else is special.
fn matches(pattern: &str, text: &str) -> bool {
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

    fn external(suffix: Option<&str>) -> SourcePolicy {
        let external = ExternalPolicy { suffix: suffix.map(String::from), additions: false };
        SourcePolicy { ignore: Vec::new(), external: Some(external) }
    }

    #[test]
    fn a_suffix_says_whose_a_name_is() {
        let policy = external(Some("@example.com"));
        assert_eq!(policy.name_in_directory("Kai@EXAMPLE.com"), Some("Kai"));
        for other in
            ["kai", "kai@sub.example.com", "kai@example.com.org", "@example.com", "üüüüüüü."]
        {
            assert_eq!(policy.name_in_directory(other), None, "{other}");
        }
    }

    #[test]
    fn without_a_suffix_only_plain_names_are_ours() {
        let names = ["kai", "kai@example.com", r"CORP\kai"]
            .map(|name| external(None).name_in_directory(name));
        assert_eq!(names, [Some("kai"), None, None]);
    }

    #[test]
    fn only_the_star_is_special_in_a_pattern() {
        for (pattern, text) in [("svc-*", "svc-"), ("*", "x"), ("a*b*c", "abbc"), ("a.b", "a.b")] {
            assert!(matches(pattern, text), "{pattern}");
        }
        for (pattern, text) in
            [("svc-*", "my-svc-a"), ("ab*ba", "aba"), ("a.b", "axb"), ("a*b*c", "ac")]
        {
            assert!(!matches(pattern, text), "{pattern}");
        }
    }
}
