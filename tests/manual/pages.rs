//! What holds for every page: its links and file names lead somewhere, and its transcripts are tested.

use std::fs;
use std::path::{Path, PathBuf};

use regex_lite::Regex;

use super::path_of;
use super::transcript::{FENCE, MARKER};

/// The path and the text of each file under `folder` with this extension.
fn files(folder: &Path, extension: &str) -> Vec<(PathBuf, String)> {
    let mut found = Vec::new();
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        if path.is_dir() {
            found.extend(files(&path, extension));
        } else if path.extension().is_some_and(|own| own == extension) {
            found.push((path.clone(), fs::read_to_string(path).unwrap()));
        }
    }
    found
}

fn pages() -> Vec<(PathBuf, String)> {
    let mut pages = files(&path_of("docs"), "md");
    pages.push((path_of("README.md"), fs::read_to_string(path_of("README.md")).unwrap()));
    pages
}

/// The anchors that GitHub gives to the headings of a page.
fn anchors(page: &str) -> Vec<String> {
    let outside_code = page.split("```").step_by(2).flat_map(str::lines);
    let headings = outside_code.filter(|line| line.starts_with('#'));
    let anchor = |heading: &str| {
        let words = heading.trim_start_matches(['#', ' ']).to_lowercase().replace(' ', "-");
        words.chars().filter(|c| c.is_alphanumeric() || "-_".contains(*c)).collect()
    };
    headings.map(anchor).collect()
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let link = Regex::new(r"\]\(([^):#]*)(?:#([^)]+))?\)").unwrap();
    let (mut links, mut dead) = (0, Vec::new());
    for (page, text) in pages() {
        for found in link.captures_iter(&text) {
            let target =
                if found[1].is_empty() { page.clone() } else { page.with_file_name(&found[1]) };
            let has = |anchor: &str| {
                anchors(&fs::read_to_string(&target).unwrap()).iter().any(|own| own == anchor)
            };
            links += 1;
            if !target.exists() || found.get(2).is_some_and(|anchor| !has(anchor.as_str())) {
                dead.push(format!("{}: {}", page.display(), &found[0]));
            }
        }
    }
    assert!(links > 0 && dead.is_empty(), "of {links} links, these are dead: {dead:#?}");
}

#[test]
fn every_transcript_is_named_by_a_scenario() {
    let block = Regex::new(&format!("(?:{MARKER}(.+) -->\n)?{FENCE}(.*)")).unwrap();
    let scenarios: String =
        files(&path_of("tests"), "rs").into_iter().map(|(_, code)| code).collect();
    let (mut blocks, mut untested) = (0, Vec::new());
    for (page, text) in pages() {
        for found in block.captures_iter(&text) {
            let name = found.get(1).map(|name| format!("{:?}", name.as_str()));
            blocks += 1;
            if !name.is_some_and(|name| scenarios.contains(&name)) {
                untested.push(format!("{}: {}", page.display(), &found[2]));
            }
        }
    }
    assert!(blocks > 0 && untested.is_empty(), "see docs/development.md for these: {untested:#?}");
}

#[test]
fn every_source_file_that_a_page_names_exists() {
    let name = Regex::new(r"`([\w/]+\.rs)`").unwrap();
    let sources = ["src", "tests", "test-support", "benches", "examples"]
        .map(|folder| files(&path_of(folder), "rs"))
        .concat();
    let (mut names, mut missing) = (0, Vec::new());
    for (page, text) in pages() {
        for found in name.captures_iter(&text) {
            names += 1;
            if !sources.iter().any(|(path, _)| path.ends_with(&found[1])) {
                missing.push(format!("{}: {}", page.display(), &found[1]));
            }
        }
    }
    assert!(names > 0 && missing.is_empty(), "these files do not exist: {missing:#?}");
}
