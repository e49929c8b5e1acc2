//! The forms in which single sign-on gives Foreman its logins and links, such as `*@example.com`.

use std::fmt;

use serde::Deserialize;

/// The names of an External source: which are ours, and whose rules they follow.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct SignOn {
    pub logins: Forms,
    pub links: Forms,
    /// `None` if each link's own shape must show it.
    pub layer: Option<LoginLayer>,
}

/// What stands between the directory and Foreman when someone logs in.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum LoginLayer {
    Sssd,
    Keycloak,
}

/// A pattern with one `*`, which stands for text with no `@` and no `\`. Case does not matter.
#[derive(Debug, Clone, Default, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct Form {
    prefix: String,
    suffix: String,
}

impl Form {
    /// What `*` stands for in `name`, if `name` has this form.
    pub(crate) fn stem<'a>(&self, name: &'a str) -> Option<&'a str> {
        let (prefix, rest) = name.split_at_checked(self.prefix.len())?;
        let (stem, suffix) = rest.split_at_checked(rest.len().checked_sub(self.suffix.len())?)?;
        let fits = is_same(prefix, &self.prefix) && is_same(suffix, &self.suffix);
        (fits && is_a_stem(stem)).then_some(stem)
    }

    /// The name that has `stem` in the place of `*`, if `*` can stand for that.
    pub(crate) fn fill(&self, stem: &str) -> Option<String> {
        is_a_stem(stem).then(|| format!("{}{stem}{}", self.prefix, self.suffix))
    }

    /// `example.com` for `*@example.com`.
    pub(crate) fn ending(&self) -> Option<&str> {
        Some(self.suffix.rsplit_once('@')?.1)
    }

    /// Whether it names a domain in either way: `*@example.com` or `EXAMPLE\*`.
    pub(crate) fn is_qualified(&self) -> bool {
        self.ending().is_some() || self.prefix.contains('\\')
    }
}

fn is_same(a: &str, b: &str) -> bool {
    a.to_lowercase() == b.to_lowercase()
}

fn is_a_stem(text: &str) -> bool {
    !text.is_empty() && !text.contains(['@', '\\'])
}

impl TryFrom<String> for Form {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        // Such a form would fit nobody, and so leave people alone in silence.
        if text.contains(r"\\") {
            return Err(r"in single quotes, write only one backslash, as in 'EXAMPLE\*'");
        } else if text.trim() != text {
            return Err("a form begins or ends with a space; take that out");
        }
        match text.split('*').collect::<Vec<&str>>()[..] {
            [prefix, suffix] => Ok(Self { prefix: prefix.into(), suffix: suffix.into() }),
            _ => Err(r"expected a form with one `*`, such as '*@example.com', 'EXAMPLE\*' or '*'"),
        }
    }
}

impl fmt::Display for Form {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}*{}", self.prefix, self.suffix)
    }
}

/// The value of `login_forms` or `link_forms`. The default is `['*']`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Forms(Vec<Form>);

impl Forms {
    /// What `suffix` is short for.
    pub(crate) fn with_suffix(suffix: &str) -> Self {
        Self(vec![Form { prefix: String::new(), suffix: suffix.into() }])
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Form> {
        self.0.iter()
    }

    /// Each form that `name` has, with what its `*` stands for.
    pub(crate) fn fitting<'a>(&self, name: &'a str) -> impl Iterator<Item = (&Form, &'a str)> {
        self.iter().filter_map(|form| Some((form, form.stem(name)?)))
    }

    pub(crate) fn fit(&self, name: &str) -> bool {
        self.fitting(name).next().is_some()
    }
}

impl Default for Forms {
    fn default() -> Self {
        Self::with_suffix("")
    }
}

impl FromIterator<Form> for Forms {
    fn from_iter<I: IntoIterator<Item = Form>>(forms: I) -> Self {
        Self(forms.into_iter().collect())
    }
}

/// As in the config: `['*@example.com', '*']`.
impl fmt::Display for Forms {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let quoted: Vec<String> = self.iter().map(|form| format!("'{form}'")).collect();
        write!(f, "[{}]", quoted.join(", "))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn form(text: &str) -> Form {
        text.to_owned().try_into().unwrap()
    }

    #[test]
    fn a_form_matches_in_any_case_and_keeps_the_spelling_of_the_stem() {
        assert_eq!(form("*@example.com").stem("Kai@EXAMPLE.com"), Some("Kai"));
        assert_eq!(form(r"EXAMPLE\*").stem(r"example\Jürgen B"), Some("Jürgen B"));
        for other in
            ["kai", "kai@sub.example.com", "kai@example.com.org", "@example.com", "üüüüüüü."]
        {
            assert_eq!(form("*@example.com").stem(other), None, "{other}");
        }
    }

    #[test]
    fn the_star_never_stands_for_a_domain() {
        let stems = ["kai", "kai@example.com", r"CORP\kai"].map(|name| form("*").stem(name));
        assert_eq!(stems, [Some("kai"), None, None]);
        assert_eq!(form("*@example.com").stem("kai@other.test@example.com"), None);
        assert_eq!(form("*").fill("kai@other.test"), None);
    }

    #[test]
    fn a_form_needs_exactly_one_star() {
        for text in ["", "@example.com", "*@*.example.com"] {
            assert!(Form::try_from(text.to_owned()).is_err(), "{text}");
        }
    }
}
