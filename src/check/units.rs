//! Reads systemd's unit files as systemd does.

use std::fs;
use std::path::{Path, PathBuf};

use crate::config::read_text;

/// In the order in which systemd looks.
const UNIT_FOLDERS: [&str; 5] = [
    "etc/systemd/system",
    "run/systemd/system",
    "run/systemd/generator",
    "usr/lib/systemd/system",
    "lib/systemd/system",
];

pub(super) fn files(folder: PathBuf) -> impl Iterator<Item = PathBuf> {
    let mut paths: Vec<PathBuf> =
        fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path()).collect();
    paths.sort();
    paths.into_iter()
}

fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|own| own == extension)
}

pub(super) fn enabled_timers(root: &Path) -> impl Iterator<Item = String> {
    let targets = UNIT_FOLDERS
        .iter()
        .flat_map(|folder| files(root.join(folder)))
        .filter(|path| has_extension(path, "wants"));
    let timers = targets.flat_map(files).filter(|path| has_extension(path, "timer"));
    timers.filter_map(|path| path.file_name()?.to_str().map(String::from))
}

/// With its drop-ins, and the instance of a template filled in. `None` if it is missing or masked.
pub(super) fn text(root: &Path, name: &str) -> Option<String> {
    let (stem, kind) = name.rsplit_once('.')?;
    let (template, instance) = stem
        .split_once('@')
        .map_or((None, ""), |(start, instance)| (Some(format!("{start}@.{kind}")), instance));
    let names = || [Some(name), template.as_deref()].into_iter().flatten();
    let paths = |name: String| UNIT_FOLDERS.iter().map(move |folder| root.join(folder).join(&name));
    let mut text = names()
        .flat_map(|name| paths(name.into()))
        .find_map(|path| read_text(&path).ok())
        .filter(|text| !text.is_empty())?;
    for drop_in in names()
        .flat_map(|name| paths(format!("{name}.d")))
        .flat_map(files)
        .filter(|path| has_extension(path, "conf"))
    {
        text = text + "\n" + &read_text(&drop_in).unwrap_or_default();
    }
    Some(text.replace("\\\n", " ").replace("%i", instance).replace("%I", instance))
}

/// An empty value takes back those before it.
pub(super) fn values(unit: &str, key: &str) -> Vec<String> {
    let mut values = Vec::new();
    for (_, value) in
        unit.lines().filter_map(|line| line.split_once('=')).filter(|(own, _)| own.trim() == key)
    {
        match value.trim() {
            "" => values.clear(),
            value => values.push(value.to_owned()),
        }
    }
    values
}
