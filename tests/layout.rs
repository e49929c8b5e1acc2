//! The shape of the source: which modules may import which, and how large a folder may grow.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

const MAX_FILES_IN_A_FOLDER: usize = 13;

fn files(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files(&path) } else { vec![path] }).collect()
}

fn source() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("src")
}

/// The first name of each path that follows `prefix`, also inside `{a, b::c}`.
fn named_after(prefix: &str, code: &str) -> BTreeSet<String> {
    let first_name = |path: &str| {
        path.trim().chars().take_while(|c| c.is_alphanumeric() || *c == '_').collect::<String>()
    };
    let paths = code.split(prefix).skip(1).flat_map(|rest| match rest.strip_prefix('{') {
        Some(list) => list.split(';').next().unwrap().split(',').collect(),
        None => vec![rest],
    });
    paths.map(first_name).collect()
}

/// For each module at the top of the crate, the others that it names.
fn imports() -> BTreeMap<String, BTreeSet<String>> {
    let mut imports: BTreeMap<String, BTreeSet<String>> = BTreeMap::new();
    for file in files(&source()) {
        let top = file.strip_prefix(source()).unwrap().iter().next().unwrap().to_str().unwrap();
        let module = top.trim_end_matches(".rs");
        let mut named = named_after("crate::", &fs::read_to_string(&file).unwrap());
        named.remove(module);
        imports.entry(module.into()).or_default().extend(named);
    }
    imports
}

#[test]
fn no_modules_import_each_other_in_a_circle() {
    let mut left = imports();
    assert!(left["sync"].contains("plan"), "the imports were not found");
    while let Some(leaf) = left
        .iter()
        .find(|(_, used)| !used.iter().any(|name| left.contains_key(name)))
        .map(|(name, _)| name.clone())
    {
        left.remove(&leaf);
    }
    assert!(left.is_empty(), "there is a circle among these: {left:#?}");
}

#[test]
fn lower_layers_know_nothing_of_higher_ones_and_the_plan_does_no_io() {
    let imports = imports();
    for (module, forbidden) in [
        ("ldap", &["config", "foreman", "directory", "model"][..]),
        ("plan", &["foreman", "directory", "state", "ldap"]),
        ("directory", &["foreman"]),
        ("state", &["foreman"]),
    ] {
        assert!(
            forbidden.iter().all(|name| !imports[module].contains(*name)),
            "{module} imports {:?}",
            imports[module]
        );
    }
    for file in files(&source().join("plan")) {
        let code = fs::read_to_string(&file).unwrap();
        assert!(!code.contains("::now()") && !code.contains(".await"), "{}", file.display());
    }
}

#[test]
fn no_folder_has_much_more_than_a_dozen_files() {
    let mut counts: BTreeMap<PathBuf, usize> = BTreeMap::new();
    for file in files(&source()) {
        *counts.entry(file.parent().unwrap().into()).or_default() += 1;
    }
    counts.retain(|_, count| *count > MAX_FILES_IN_A_FOLDER);
    assert!(counts.is_empty(), "{counts:#?}");
}
