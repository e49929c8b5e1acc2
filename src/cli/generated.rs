//! Keeps the manual pages, the completions and the command reference true to the arguments.

use std::fs;
use std::path::Path;

use clap::CommandFactory;
use clap_complete::Shell;

use super::args::Cli;

fn keep_fresh(name: &Path, content: &[u8]) {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(name);
    if std::env::var_os("UPDATE_GENERATED").is_some() {
        fs::write(&path, content).unwrap();
    }
    let is_fresh = fs::read(&path).is_ok_and(|stored| stored == content);
    assert!(is_fresh, "{} is stale; run UPDATE_GENERATED=1 cargo test --lib", name.display());
}

#[test]
fn manual_pages_and_completions_are_fresh() {
    let made = tempfile::tempdir().unwrap();
    clap_mangen::generate_to(Cli::command(), &made).unwrap();
    for shell in [Shell::Bash, Shell::Fish, Shell::Zsh] {
        clap_complete::generate_to(shell, &mut Cli::command(), "foreman-ldap-sync", made.path())
            .unwrap();
    }
    for file in fs::read_dir(&made).unwrap().map(Result::unwrap) {
        keep_fresh(
            &Path::new("packaging/generated").join(file.file_name()),
            &fs::read(file.path()).unwrap(),
        );
    }
}

#[test]
fn the_command_reference_is_fresh() {
    let mut command = Cli::command().term_width(100).disable_help_subcommand(true);
    command.build();
    let block = |help: clap::builder::StyledStr| {
        let lines: Vec<String> =
            help.to_string().lines().map(|line| line.trim_end().to_owned()).collect();
        format!("```text\n{}\n```\n", lines.join("\n"))
    };
    let mut page =
        format!("# Commands\n\nGenerated from `--help`.\n\n{}", block(command.render_long_help()));
    for subcommand in command.get_subcommands() {
        let hide_global = |argument: clap::Arg| {
            let is_global = argument.is_global_set() || argument.get_id() == "help";
            argument.hide(is_global)
        };
        page += &format!(
            "\n## {}\n\n{}",
            subcommand.get_name(),
            block(subcommand.clone().mut_args(hide_global).render_help())
        );
    }
    keep_fresh(Path::new("docs/commands.md"), page.as_bytes());
}
