# Print an optspec for argparse to handle cmd's options that are independent of any subcommand.
function __fish_foreman_ldap_sync_global_optspecs
    string join \n config= v/verbose log-format= h/help V/version
end

function __fish_foreman_ldap_sync_needs_command
    # Figure out if the current invocation already has a command.
    set -l cmd (commandline -opc)
    set -e cmd[1]
    argparse -s (__fish_foreman_ldap_sync_global_optspecs) -- $cmd 2>/dev/null
    or return
    if set -q argv[1]
        # Also print the command, so this can be used to figure out what it is.
        echo $argv[1]
        return 1
    end
    return 0
end

function __fish_foreman_ldap_sync_using_subcommand
    set -l cmd (__fish_foreman_ldap_sync_needs_command)
    test -z "$cmd"
    and return 1
    contains -- $cmd[1] $argv
end

complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_needs_command" -l config -d 'The config file' -r -F
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_needs_command" -l log-format -d 'How to log to standard error' -r -f -a "auto\t'journald\'s own fields under systemd, and otherwise text'
text\t'One line an event'
json\t'One JSON object an event'"
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_needs_command" -s v -l verbose -d 'Show every note; twice, also log every request and search'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_needs_command" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_needs_command" -s V -l version -d 'Print version'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_needs_command" -f -a "plan" -d 'Show what would change and why; writes nothing to Foreman'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_needs_command" -f -a "sync" -d 'Bring the usergroups into step, once'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_needs_command" -f -a "run" -d 'Run as a daemon: once at the start, then on the schedule'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_needs_command" -f -a "status" -d 'Show the last run, what is held and what is failing; asks no server'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_needs_command" -f -a "check" -d 'Test the whole set-up, and say how to fix each fault'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_needs_command" -f -a "init" -d 'Set up: write a config from what Foreman already knows, and if asked make our account'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_needs_command" -f -a "explain" -d 'Say why a person is, or is not, in each usergroup'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_needs_command" -f -a "history" -d 'Show what past runs changed'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_needs_command" -f -a "undo" -d 'Take back one run\'s changes, and hold them'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_needs_command" -f -a "prune" -d 'List the mirrored usergroups whose LDAP group is gone'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_needs_command" -f -a "help" -d 'Print this message or the help of the given subcommand(s)'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand plan" -l usergroup -d 'Only this usergroup; may be repeated' -r
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand plan" -l format -d 'How to print the result' -r -f -a "text\t''
json\t''"
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand plan" -l config -d 'The config file' -r -F
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand plan" -l log-format -d 'How to log to standard error' -r -f -a "auto\t'journald\'s own fields under systemd, and otherwise text'
text\t'One line an event'
json\t'One JSON object an event'"
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand plan" -l check -d 'Exit with 3 if anything would change'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand plan" -s v -l verbose -d 'Show every note; twice, also log every request and search'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand plan" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand sync" -l approve -d 'Go ahead with the changes under this hold; may be repeated' -r
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand sync" -l metrics-file -d 'Write metrics here, for node_exporter\'s textfile collector' -r -F
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand sync" -l wait -d 'If another run has the lock, wait for up to so long; `--approve` waits for 5m by default' -r
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand sync" -l usergroup -d 'Only this usergroup; may be repeated' -r
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand sync" -l format -d 'How to print the result' -r -f -a "text\t''
json\t''"
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand sync" -l config -d 'The config file' -r -F
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand sync" -l log-format -d 'How to log to standard error' -r -f -a "auto\t'journald\'s own fields under systemd, and otherwise text'
text\t'One line an event'
json\t'One JSON object an event'"
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand sync" -s q -l quiet -d 'Print only what needs attention'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand sync" -s v -l verbose -d 'Show every note; twice, also log every request and search'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand sync" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand run" -l config -d 'The config file' -r -F
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand run" -l log-format -d 'How to log to standard error' -r -f -a "auto\t'journald\'s own fields under systemd, and otherwise text'
text\t'One line an event'
json\t'One JSON object an event'"
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand run" -s v -l verbose -d 'Show every note; twice, also log every request and search'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand run" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand status" -l format -d 'How to print the result' -r -f -a "text\t''
json\t''"
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand status" -l config -d 'The config file' -r -F
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand status" -l log-format -d 'How to log to standard error' -r -f -a "auto\t'journald\'s own fields under systemd, and otherwise text'
text\t'One line an event'
json\t'One JSON object an event'"
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand status" -s v -l verbose -d 'Show every note; twice, also log every request and search'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand status" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand check" -l format -d 'How to print the result' -r -f -a "text\t''
json\t''"
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand check" -l config -d 'The config file' -r -F
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand check" -l log-format -d 'How to log to standard error' -r -f -a "auto\t'journald\'s own fields under systemd, and otherwise text'
text\t'One line an event'
json\t'One JSON object an event'"
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand check" -l notify -d 'Also send a test message to each receiver under [notify]'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand check" -s v -l verbose -d 'Show every note; twice, also log every request and search'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand check" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand init" -l url -d 'Foreman\'s address, such as https://foreman.example.com; on the Foreman host it is found' -r
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand init" -l username -d 'The Foreman account to use; with --create-account an administrator, used once' -r
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand init" -l password-file -d 'A file that holds its password or personal access token' -r -F
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand init" -l ca-file -d 'The authority that signed Foreman\'s certificate, if the system does not trust it' -r -F
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand init" -l create-account -d 'Make the account ldap-sync and its token, or bring them up to date; a new one gets the role' -r -f -a "role\t'With a role that has only the permissions that it needs'
admin\t'An administrator, who also sees the users that are in no organization'"
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand init" -l feature -d 'Turn this on in the new config, and give the role its permissions; may be repeated' -r -f -a "watch\t'Follow changes within seconds'
create-accounts\t'Give the members of linked groups an account before their first login'
disable-accounts\t'Disable the accounts of leavers'"
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand init" -l config -d 'The config file' -r -F
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand init" -l log-format -d 'How to log to standard error' -r -f -a "auto\t'journald\'s own fields under systemd, and otherwise text'
text\t'One line an event'
json\t'One JSON object an event'"
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand init" -l force -d 'Replace files that exist'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand init" -s v -l verbose -d 'Show every note; twice, also log every request and search'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand init" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand explain" -l format -d 'How to print the result' -r -f -a "text\t''
json\t''"
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand explain" -l config -d 'The config file' -r -F
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand explain" -l log-format -d 'How to log to standard error' -r -f -a "auto\t'journald\'s own fields under systemd, and otherwise text'
text\t'One line an event'
json\t'One JSON object an event'"
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand explain" -s v -l verbose -d 'Show every note; twice, also log every request and search'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand explain" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand history" -l login -d 'Only changes to this login' -r
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand history" -l usergroup -d 'Only changes to this usergroup' -r
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand history" -l since -d 'Only from this time on: 2026-03-01, \'2026-03-01 14:30\', or an age such as 2d' -r
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand history" -l until -d 'Only before this time' -r
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand history" -l format -d 'How to print the result' -r -f -a "text\t''
json\t''"
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand history" -l config -d 'The config file' -r -F
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand history" -l log-format -d 'How to log to standard error' -r -f -a "auto\t'journald\'s own fields under systemd, and otherwise text'
text\t'One line an event'
json\t'One JSON object an event'"
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand history" -s v -l verbose -d 'Show every note; twice, also log every request and search'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand history" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand undo" -l wait -d 'If another run has the lock, wait for up to so long; `--approve` waits for 5m by default' -r
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand undo" -l format -d 'How to print the result' -r -f -a "text\t''
json\t''"
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand undo" -l config -d 'The config file' -r -F
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand undo" -l log-format -d 'How to log to standard error' -r -f -a "auto\t'journald\'s own fields under systemd, and otherwise text'
text\t'One line an event'
json\t'One JSON object an event'"
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand undo" -s v -l verbose -d 'Show every note; twice, also log every request and search'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand undo" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand prune" -l wait -d 'If another run has the lock, wait for up to so long; `--approve` waits for 5m by default' -r
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand prune" -l format -d 'How to print the result' -r -f -a "text\t''
json\t''"
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand prune" -l config -d 'The config file' -r -F
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand prune" -l log-format -d 'How to log to standard error' -r -f -a "auto\t'journald\'s own fields under systemd, and otherwise text'
text\t'One line an event'
json\t'One JSON object an event'"
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand prune" -l yes -d 'Delete them'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand prune" -s v -l verbose -d 'Show every note; twice, also log every request and search'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand prune" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand help; and not __fish_seen_subcommand_from plan sync run status check init explain history undo prune help" -f -a "plan" -d 'Show what would change and why; writes nothing to Foreman'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand help; and not __fish_seen_subcommand_from plan sync run status check init explain history undo prune help" -f -a "sync" -d 'Bring the usergroups into step, once'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand help; and not __fish_seen_subcommand_from plan sync run status check init explain history undo prune help" -f -a "run" -d 'Run as a daemon: once at the start, then on the schedule'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand help; and not __fish_seen_subcommand_from plan sync run status check init explain history undo prune help" -f -a "status" -d 'Show the last run, what is held and what is failing; asks no server'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand help; and not __fish_seen_subcommand_from plan sync run status check init explain history undo prune help" -f -a "check" -d 'Test the whole set-up, and say how to fix each fault'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand help; and not __fish_seen_subcommand_from plan sync run status check init explain history undo prune help" -f -a "init" -d 'Set up: write a config from what Foreman already knows, and if asked make our account'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand help; and not __fish_seen_subcommand_from plan sync run status check init explain history undo prune help" -f -a "explain" -d 'Say why a person is, or is not, in each usergroup'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand help; and not __fish_seen_subcommand_from plan sync run status check init explain history undo prune help" -f -a "history" -d 'Show what past runs changed'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand help; and not __fish_seen_subcommand_from plan sync run status check init explain history undo prune help" -f -a "undo" -d 'Take back one run\'s changes, and hold them'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand help; and not __fish_seen_subcommand_from plan sync run status check init explain history undo prune help" -f -a "prune" -d 'List the mirrored usergroups whose LDAP group is gone'
complete -c foreman-ldap-sync -n "__fish_foreman_ldap_sync_using_subcommand help; and not __fish_seen_subcommand_from plan sync run status check init explain history undo prune help" -f -a "help" -d 'Print this message or the help of the given subcommand(s)'
