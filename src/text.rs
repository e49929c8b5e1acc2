//! Small helpers for what people read.

use std::borrow::Cow;
use std::error::Error;

/// Escapes whatever could move the cursor, start a new line or reorder text, so that a name from
/// the directory cannot pose as part of a report or a log.
pub(crate) fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(is_unsafe) {
        return text.into();
    }
    let mut escaped = String::new();
    for c in text.chars() {
        if is_unsafe(c) {
            escaped.extend(c.escape_default());
        } else {
            escaped.push(c);
        }
    }
    escaped.into()
}

/// The same for JSON text, in which serde_json has escaped only the ASCII control characters.
pub(crate) fn printable_json(json: &str) -> String {
    let mut escaped = String::with_capacity(json.len());
    for c in json.chars() {
        if is_unsafe(c) && c != '\n' {
            escaped += &format!("\\u{:04x}", u32::from(c));
        } else {
            escaped.push(c);
        }
    }
    escaped
}

fn is_unsafe(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// `1 member`, `2 members`.
pub(crate) fn count(n: usize, noun: &str) -> String {
    format!("{n} {noun}{}", if n == 1 { "" } else { "s" })
}

/// `; did you mean ...?` if one of `known` is close to `word`, and otherwise nothing.
pub(crate) fn suggestion<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let word = word.to_lowercase();
    known
        .into_iter()
        .map(|name| (strsim::jaro_winkler(&word, &name.to_lowercase()), name))
        .filter(|(likeness, _)| *likeness > 0.8)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, name)| format!("; did you mean `{name}`?"))
        .unwrap_or_default()
}

/// The innermost cause, which is the one that says what happened.
pub(crate) fn root_cause(error: &(dyn Error + 'static)) -> String {
    let causes = std::iter::successors(Some(error), |&error| error.source());
    causes.last().unwrap_or(error).to_string()
}

/// A word that a POSIX shell takes literally.
pub(crate) fn shell_word(text: &str) -> Cow<'_, str> {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_./:=,@".contains(c);
    if !text.is_empty() && text.chars().all(is_plain) {
        text.into()
    } else {
        format!("'{}'", text.replace('\'', r"'\''")).into()
    }
}

/// The header of a source's table in the config, quoted if the name needs it.
pub(crate) fn source_header(name: &str) -> String {
    let is_bare = |c: char| c.is_ascii_alphanumeric() || c == '-' || c == '_';
    if !name.is_empty() && name.chars().all(is_bare) {
        format!("[sources.{name}]")
    } else {
        // A JSON string is a TOML string too, and always on one line.
        format!("[sources.{}]", serde_json::Value::from(name))
    }
}

/// The file name that we propose for a source's bind password.
pub(crate) fn password_file_name(source: &str) -> String {
    let stem = source.replace(|c: char| !c.is_alphanumeric() && c != '-', "_");
    format!("{stem}.password")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn control_and_direction_characters_are_shown_as_escapes() {
        assert_eq!(printable("a\n\x1b[2J\u{202e}ü"), r"a\n\u{1b}[2J\u{202e}ü");
    }

    #[test]
    fn names_stay_one_word_in_a_shell_and_one_key_in_toml() {
        assert_eq!(shell_word("it's $(x)"), r"'it'\''s $(x)'");
        assert_eq!(source_header("a.b \"c\""), r#"[sources."a.b \"c\""]"#);
        assert_eq!(password_file_name("../x y"), "___x_y.password");
    }
}
