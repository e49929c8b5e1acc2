//! How names and values are written in the config, and a source's name in a file name.

use toml::Value;

/// One line of the config, without its line end.
pub(crate) fn setting(key: &str, value: impl Into<Value>) -> String {
    format!("{key} = {}", written(&value.into()))
}

/// In single quotes where that is possible, since a backslash then needs no escape.
fn written(value: &Value) -> String {
    match value {
        Value::String(text) if text.contains(|c: char| c == '\'' || c.is_control()) => {
            serde_json::Value::from(text.as_str()).to_string()
        }
        Value::String(text) => format!("'{text}'"),
        Value::Array(values) => {
            format!("[{}]", values.iter().map(written).collect::<Vec<String>>().join(", "))
        }
        other => other.to_string(),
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
    let is_plain = |c: char| c.is_alphanumeric() || c == '-' || c == '_';
    let stem: String = source.replace(|c: char| !is_plain(c), "_").chars().take(50).collect();
    if stem == source {
        return format!("{stem}.password");
    }
    // `Corp EU` and `Corp.EU` must not share a file. No plain name has a second dot.
    let digest = ring::digest::digest(&ring::digest::SHA256, source.as_bytes());
    format!("{stem}.{}.password", hex::encode(&digest.as_ref()[..4]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_stays_one_key_in_toml_and_one_file_in_the_directory() {
        assert_eq!(source_header("a.b \"c\""), r#"[sources."a.b \"c\""]"#);
        assert!(password_file_name("../x y").starts_with("___x_y."));
    }

    #[test]
    fn no_two_sources_share_a_password_file() {
        let files = ["Corp EU", "Corp.EU", "Corp_EU"].map(password_file_name);
        assert_eq!(
            (files[2].as_str(), std::collections::BTreeSet::from_iter(&files).len()),
            ("Corp_EU.password", 3)
        );
    }
}
