//! Rewords toml's and serde's errors, so that they never quote a value.

use crate::text::suggestion;

pub(super) const USE_SINGLE_QUOTES: &str =
    r"in double quotes a backslash starts an escape; use single quotes, as in 'CORP\tom'";

/// serde's and toml's messages in our words, without the value that they quote.
pub(super) fn scrub(message: &str) -> String {
    if let Some(rest) = message.strip_prefix("unknown field `") {
        let (key, known) = rest.rsplit_once("`, expected").unwrap_or((rest, ""));
        let known: Vec<&str> = known.split('`').skip(1).step_by(2).collect();
        return match suggestion(key, known.iter().copied()) {
            none if none.is_empty() => {
                format!("unknown key `{key}`; here there are: {}", known.join(", "))
            }
            close => format!("unknown key `{key}`{close}"),
        };
    }
    let quotes_value = ["invalid type", "invalid value", "unknown variant"];
    if quotes_value.iter().any(|start| message.starts_with(start)) {
        return match message.rsplit_once(", expected ").map(|(_, expected)| expected) {
            Some("u64" | "usize" | "i64") => "expected a whole number, without quotes".into(),
            Some("a boolean") => "expected true or false, without quotes".into(),
            Some("a string" | "path string") => "expected a string in quotes".into(),
            Some("a sequence") => "expected a list in [brackets], or a [[table]]".into(),
            Some(expected) => format!("expected {expected}"),
            None => "this value cannot be used".into(),
        };
    }
    if message.contains("escape") || message.contains("unicode value") {
        return USE_SINGLE_QUOTES.into();
    }
    message.replace("missing field", "missing key")
}
