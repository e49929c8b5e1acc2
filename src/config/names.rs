//! How a source's name is written in the config, and in a file name.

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
    fn a_name_stays_one_key_in_toml_and_one_file_in_the_directory() {
        assert_eq!(source_header("a.b \"c\""), r#"[sources."a.b \"c\""]"#);
        assert_eq!(password_file_name("../x y"), "___x_y.password");
    }
}
