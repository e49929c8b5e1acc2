//! A Foreman with a source `corp`, a config for it, and a state directory.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::{Mutex, MutexGuard};
use std::time::Duration;

use chrono::{DateTime, Utc};
use serde_json::{Value, json};

use super::admin::{Admin, column, id};
use super::directory::{BIND_PASSWORD, Directory, GROUPS, PEOPLE, Server};
use super::installation::Installation;
use super::process::{Ran, Running, binary};
use super::stand_in::{INTERNAL, LOCATION, ORGANIZATION, PASSWORD, SYNC_PERMISSIONS, StandIn};

#[derive(Clone, Copy, PartialEq)]
pub enum Foreman {
    StandIn,
    Real,
}

pub struct Site {
    pub admin: Admin,
    pub source: u64,
    /// The default one, its child, and another. Our account is in them all, and accounts are spread over them.
    pub organizations: [u64; 3],
    stand_in: Option<StandIn>,
    /// A real Foreman serves one test at a time.
    turn: Option<MutexGuard<'static, ()>>,
    /// The config, by table and key.
    settings: RefCell<BTreeMap<String, BTreeMap<String, String>>>,
    folder: tempfile::TempDir,
}

impl Site {
    /// With a stand-in Foreman, and TLS to the directory.
    pub fn new(directory: &Directory) -> Self {
        Self::with(Foreman::StandIn, directory)
    }

    pub fn with(foreman: Foreman, directory: &Directory) -> Self {
        let site = Self::plain(foreman, directory.address(), &directory.reader());
        if directory.server == Server::Samba {
            site.set_source(
                json!({ "server_type": "active_directory", "attr_login": "sAMAccountName" }),
            );
        }
        site.set_urls(&[directory.ldaps()]);
        site.set("sources.corp", "ca_file", format!("{:?}", directory.ca_file()));
        site
    }

    /// With the source and the connection that are usual for this installation.
    pub fn on(foreman: Foreman, installation: &Installation) -> Self {
        let directory = &installation.directory;
        let site = match &installation.relay {
            Some(relay) => Self::plain(foreman, relay.address, &directory.reader()),
            None => Self::with(foreman, directory),
        };
        site.set_source(installation.setup.source());
        site
    }

    pub fn plain(foreman: Foreman, directory: SocketAddr, account: &str) -> Self {
        static REAL: Mutex<()> = Mutex::new(());
        let turn = (foreman == Foreman::Real)
            .then(|| REAL.lock().unwrap_or_else(|poisoned| poisoned.into_inner()));
        let stand_in = (foreman == Foreman::StandIn).then(|| StandIn::start("/foreman"));
        let admin = match &stand_in {
            Some(stand_in) => Admin::new(&stand_in.url(), "admin", PASSWORD),
            None => Admin::from_env().expect("TEST_FOREMAN_URL must name a throw-away Foreman"),
        };
        if foreman == Foreman::Real {
            admin.assert_empty();
        }
        let organizations = [
            ORGANIZATION,
            admin.organization("Branch", Some(ORGANIZATION)),
            admin.organization("Other", None),
        ];
        admin.set_up_service_account(PASSWORD, &[organizations[0], organizations[2]]);
        if foreman == Foreman::Real {
            admin.grant(&SYNC_PERMISSIONS);
        }
        let mut site = Self {
            admin,
            source: 0,
            organizations,
            stand_in,
            turn,
            settings: RefCell::default(),
            folder: tempfile::tempdir().unwrap(),
        };
        site.write("foreman.token", PASSWORD);
        site.set("", "state_dir", "'state'");
        site.set("foreman", "url", format!("'{}'", site.admin.url));
        site.set("foreman", "username", "'ldap-sync'");
        site.set("foreman", "password_file", "'foreman.token'");
        site.source = site.add_source("corp", directory, account);
        site.admin.create(
            "user",
            json!({ "login": "local", "auth_source_id": INTERNAL, "password": PASSWORD }),
        );
        site
    }

    pub fn add_source(&self, name: &str, directory: SocketAddr, account: &str) -> u64 {
        self.write("corp.password", BIND_PASSWORD);
        self.set(&format!("sources.{name}"), "bind_password_file", "'corp.password'");
        let (host, port) = (directory.ip(), directory.port());
        let settings = json!({
            "name": name, "host": host, "port": port, "account": account, "account_password": BIND_PASSWORD,
            "base_dn": PEOPLE, "groups_base": GROUPS,
        });
        self.admin.create("auth_source_ldap", settings)
    }

    pub fn set_source(&self, fields: Value) {
        self.admin.update("auth_source_ldap", self.source, fields);
    }

    pub fn foreman(&self) -> &StandIn {
        self.stand_in.as_ref().expect("this test needs the stand-in")
    }

    pub fn grant(&self, permissions: &[&'static str]) {
        match &self.stand_in {
            Some(stand_in) => stand_in.data().permissions.extend(permissions),
            None => self.admin.grant(permissions),
        }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// Readable by its owner only.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        let new = tempfile::NamedTempFile::new_in(self.folder.path()).unwrap();
        std::fs::write(&new, content).unwrap();
        new.persist(self.path(name)).unwrap();
    }

    /// Sets a key of the config to a TOML value, or removes it if that is empty.
    pub fn set(&self, table: &str, key: &str, value: impl ToString) {
        let mut settings = self.settings.borrow_mut();
        settings.entry(table.into()).or_default().insert(key.into(), value.to_string());
        let mut text = String::new();
        for (table, keys) in settings.iter() {
            text += &if table.is_empty() { String::new() } else { format!("[{table}]\n") };
            text.extend(
                keys.iter()
                    .filter(|(_, value)| !value.is_empty())
                    .map(|(key, value)| format!("{key} = {value}\n")),
            );
        }
        self.write("config.toml", text);
    }

    /// Makes the link cache look as if this much time had passed.
    pub fn age_link_cache(&self, by: Duration) {
        let (cache, key) = (self.read("state/links.json"), r#""read_at":""#);
        let mut parts = cache.split(key);
        let mut aged = parts.next().unwrap().to_owned();
        for (time, rest) in parts.map(|part| part.split_once('"').unwrap()) {
            let earlier = time.parse::<DateTime<Utc>>().unwrap() - by;
            aged += &format!("{key}{}\"{rest}", earlier.to_rfc3339());
        }
        self.write("state/links.json", aged);
    }

    pub fn set_urls(&self, urls: &[String]) {
        self.set("sources.corp", "urls", format!("{urls:?}"));
    }

    pub fn accounts(&self, logins: &[impl AsRef<str>]) {
        self.accounts_of(self.source, logins);
    }

    pub fn accounts_of(&self, source: u64, logins: &[impl AsRef<str>]) {
        for (login, organization) in
            logins.iter().map(AsRef::as_ref).zip(self.organizations.into_iter().cycle())
        {
            match &self.stand_in {
                Some(stand_in) => {
                    let mut data = stand_in.data();
                    let user = data.add_user(login, source);
                    data.users.get_mut(&user).unwrap().taxonomies = vec![organization, LOCATION];
                }
                None => _ = self.admin.create("user", json!({ "login": login, "auth_source_id": source, "organization_ids": [organization] })),
            }
        }
    }

    /// Puts a user into exactly these organizations, and returns their id.
    pub fn move_to(&self, login: &str, organizations: &[u64]) -> u64 {
        let user = id(&self.admin.user(login));
        self.admin.update("user", user, json!({ "organization_ids": organizations }));
        user
    }

    /// Into no organization.
    pub fn move_out_of_sight(&self, login: &str) -> u64 {
        self.move_to(login, &[])
    }

    /// Takes a permission away.
    pub fn revoke(&self, permission: &str) {
        match &self.stand_in {
            Some(stand_in) => _ = stand_in.data().permissions.remove(permission),
            None => self.admin.revoke(permission),
        }
    }

    /// Whom Foreman's own refresh finds in this group. A real Foreman reads the directory for that.
    pub fn foreman_finds(&self, group: &str, logins: &[&str]) {
        if let Some(stand_in) = &self.stand_in {
            let mut data = stand_in.data();
            let ids = logins.iter().map(|login| data.user_id(login)).collect();
            data.refresh_adds.insert(group.into(), ids);
        }
    }

    /// A person logs in, and Foreman's "Usergroup sync" finds them in these groups. A real Foreman
    /// reads the directory for that, where the person's password must be [`BIND_PASSWORD`].
    pub fn log_in(&self, login: &str, groups: &[&str]) {
        match &self.stand_in {
            Some(stand_in) => stand_in.data().sync_at_login(login, groups),
            None => {
                let person = Admin::new(&self.admin.url, login, BIND_PASSWORD);
                person.call("GET", "current_user", Value::Null);
            }
        }
    }

    /// A usergroup that is linked to `groups`, and has `local` and `members` in it.
    pub fn usergroup(&self, name: &str, groups: &[&str], members: &[impl AsRef<str>]) -> u64 {
        let usergroup = self.admin.create("usergroup", json!({ "name": name }));
        groups.iter().for_each(|group| self.admin.link(usergroup, self.source, group));
        self.set_members(name, members);
        usergroup
    }

    /// The same, linked to the group of its name. The stand-in gets it without requests or audit
    /// rows, which is much faster.
    pub fn seed_usergroup(&self, name: &str, members: &[impl AsRef<str>]) {
        let Some(stand_in) = &self.stand_in else {
            self.usergroup(name, &[name], members);
            return;
        };
        let mut data = stand_in.data();
        let logins = members.iter().map(AsRef::as_ref).chain(["local"]);
        let rows = logins.map(|login| data.user_id(login)).collect();
        let usergroup = data.add_usergroup(name, rows);
        data.add_link(usergroup, self.source, name);
    }

    /// The usual case: accounts for `logins`, and `ops-team`, linked to `ops`, with `members`.
    pub fn ops(self, logins: &[impl AsRef<str>], members: &[&str]) -> Self {
        self.accounts(logins);
        self.usergroup("ops-team", &["ops"], members);
        self
    }

    /// To `local` and `members`.
    pub fn set_members(&self, usergroup: &str, members: &[impl AsRef<str>]) {
        let users = self.admin.list("users");
        let logins = members.iter().map(AsRef::as_ref).chain(["local"]);
        let ids: Vec<u64> = logins
            .map(|login| id(users.iter().find(|user| user["login"] == login).expect(login)))
            .collect();
        self.admin.update(
            "usergroup",
            id(&self.admin.usergroup(usergroup)),
            json!({ "user_ids": ids }),
        );
    }

    /// One login for each membership row, sorted.
    pub fn all_members(&self, usergroup: &str) -> Vec<String> {
        column(&self.admin.usergroup(usergroup)["users"], "login")
    }

    /// The name of each usergroup, with the login of each of its membership rows.
    pub fn memberships(&self) -> BTreeMap<String, Vec<String>> {
        let Some(stand_in) = &self.stand_in else {
            let names = column(&self.admin.list("usergroups").into(), "name");
            return names.iter().map(|name| (name.clone(), self.all_members(name))).collect();
        };
        let data = stand_in.data();
        let logins = |rows: &[u64]| rows.iter().map(|id| data.users[id].login.clone()).collect();
        data.usergroups.values().map(|it| (it.name.clone(), logins(&it.rows))).collect()
    }

    /// Without `local`, who must be there, exactly once.
    #[track_caller]
    pub fn members(&self, usergroup: &str) -> Vec<String> {
        let (local, others): (Vec<_>, _) =
            self.all_members(usergroup).into_iter().partition(|login| login == "local");
        assert_eq!(local.len(), 1, "the internal member of {usergroup} must stay");
        others
    }

    /// `args` is split at spaces.
    pub fn command(&self, args: &str) -> Command {
        let mut command = binary();
        command.arg("--config").arg(self.path("config.toml")).args(args.split(' '));
        command
    }

    #[track_caller]
    pub fn run(&self, args: &str) -> Ran {
        Ran::of(&mut self.command(args))
    }

    /// A shell command on a terminal, in which `$BINARY` is the product with this config.
    pub fn on_terminal(&self, shell: &str) -> Command {
        // Tests that run as a background job ignore Ctrl-C, and the command would inherit that.
        let mut command = Command::new("env");
        command.args(["--default-signal=INT", "script"]).stdin(Stdio::null());
        command.env_clear().env("TERM", "xterm").env("BINARY", binary().get_program());
        command.env("FOREMAN_LDAP_SYNC_CONFIG", self.path("config.toml")).args([
            "-qec",
            shell,
            "/dev/null",
        ]);
        command
    }

    pub fn start(&self, args: &str) -> Running {
        Running::start(&mut self.command(args))
    }

    /// A sync leaves `ops-team` with exactly these LDAP members, and nothing more to do.
    #[track_caller]
    pub fn syncs_to(&self, members: &[impl AsRef<str>]) -> Ran {
        let ran = self.run("sync --verbose").exits(0);
        assert_eq!(
            self.members("ops-team"),
            Vec::from_iter(members.iter().map(AsRef::as_ref)),
            "\n{}",
            ran.all()
        );
        self.run("plan --check").exits(0);
        ran
    }

    /// A sync fails, names the link and the cause, and sends no write.
    #[track_caller]
    pub fn is_untouched(&self, cause: &str) -> Ran {
        let before = self.members("ops-team");
        self.stand_in.iter().for_each(|stand_in| drop(stand_in.requests()));
        let ran = self.run("sync").exits(1).says("cannot read corp: ").says(cause);
        assert_eq!(self.members("ops-team"), before);
        assert!(self.stand_in.is_none() || self.writes() == 0);
        ran
    }

    /// The writes that the stand-in has had since its requests were last taken.
    pub fn writes(&self) -> usize {
        self.foreman().requests().iter().filter(|request| request.is_write()).count()
    }
}

impl Drop for Site {
    /// Leaves a real Foreman as empty as it was found.
    fn drop(&mut self) {
        if self.turn.is_some() {
            let me = id(&self.admin.call("GET", "current_user", Value::Null));
            for kind in ["usergroups", "users", "auth_source_ldaps", "roles"] {
                let is_ours = |record: &Value| {
                    (kind != "users" || id(record) != me)
                        && (kind != "roles"
                            || ["LDAP sync", "foreman-ldap-sync"]
                                .iter()
                                .any(|name| record["name"] == *name))
                };
                for record in self.admin.list(kind).into_iter().filter(is_ours) {
                    self.admin.call("DELETE", &format!("{kind}/{}-id", id(&record)), Value::Null);
                }
            }
        }
    }
}
