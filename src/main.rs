//! The `foreman-ldap-sync` command.

fn main() -> std::process::ExitCode {
    foreman_ldap_sync::run(std::env::args_os())
}
