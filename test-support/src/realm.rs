//! The Kerberos realm of a directory: Samba's own KDC, or MIT's beside slapd.

use std::net::{SocketAddr, TcpStream};
use std::path::PathBuf;
use std::process::Command;

use super::directory::{Directory, Server};
use super::process::{Ran, Running, eventually};
use super::site::Site;

/// What Samba's config needs for a realm.
pub const WITH_KDC: &str = "server services = ldap kdc";

pub struct Realm<'a> {
    directory: &'a Directory,
    kdc: Option<Running>,
}

impl<'a> Realm<'a> {
    /// The directory is the service `ldap/IP` in it.
    pub fn start(directory: &'a Directory) -> Self {
        let (mut realm, service) =
            (Self { directory, kdc: None }, format!("ldap/{}", directory.ip));
        realm.configure("");
        if directory.server == Server::Samba {
            realm.samba_tool(&["spn", "add", &service, "DC1$"]);
        } else {
            Ran::of(realm.tool("kdb5_util").args(["create", "-s", "-P", "throw-away"])).exits(0);
            realm.keytab("server.keytab", &[&service]);
            realm.kdc = Some(Running::start(realm.tool("krb5kdc").arg("-n")));
        }
        eventually("the KDC listens", || TcpStream::connect(realm.address()).is_ok());
        realm
    }

    fn address(&self) -> SocketAddr {
        SocketAddr::new(self.directory.address().ip(), 88)
    }

    /// Writes krb5.conf, with these further lines under `[libdefaults]`.
    pub fn configure(&self, defaults: &str) {
        self.configure_with_kdc(self.address(), defaults);
    }

    pub fn configure_with_kdc(&self, kdc: SocketAddr, defaults: &str) {
        let (folder, own) = (self.directory.path(""), self.address());
        let (folder, tickets) = (folder.display(), self.ticket_file());
        let text = format!(
            "[libdefaults]
            {defaults}
            default_realm = EXAMPLE.TEST
            default_ccache_name = FILE:{}
            dns_lookup_kdc = false
            dns_lookup_realm = false
            dns_canonicalize_hostname = false
            rdns = false
            udp_preference_limit = 1
            [realms]
            EXAMPLE.TEST = {{
                kdc = {kdc}
                kdc_listen = {own}
                kdc_tcp_listen = {own}
                database_name = {folder}/principals
                key_stash_file = {folder}/stash
            }}
            [logging]
            default = FILE:{folder}/kdc.log
            ",
            tickets.display()
        );
        let lines: Vec<&str> = text.lines().map(str::trim).collect();
        std::fs::write(self.directory.path("krb5.conf"), lines.join("\n")).unwrap();
    }

    /// Where the library keeps tickets unless it is told otherwise.
    pub fn ticket_file(&self) -> PathBuf {
        self.directory.path("tickets")
    }

    /// Exports the keys of these principals. Samba must have them already, and MIT's KDC gets them.
    pub fn keytab(&self, name: &str, principals: &[&str]) -> PathBuf {
        let path = self.directory.path(name);
        let file = path.to_str().unwrap();
        for principal in principals {
            if self.directory.server == Server::Samba {
                self.samba_tool(&["domain", "exportkeytab", file, "--principal", principal]);
            } else {
                self.kadmin(&format!("add_principal -randkey +requires_preauth {principal}"));
                self.kadmin(&format!("ktadd -norandkey -k {file} {principal}"));
            }
        }
        path
    }

    pub fn kadmin(&self, request: &str) {
        Ran::of(self.tool("kadmin.local").args(request.split(' '))).exits(0);
    }

    pub fn samba_tool(&self, args: &[&str]) {
        Ran::of(self.tool("samba-tool").args(args).arg("-s").arg(self.directory.path("smb.conf")))
            .exits(0);
    }

    fn tool(&self, name: &str) -> Command {
        let (mut command, config) = (Command::new(name), self.directory.path("krb5.conf"));
        command.env("PATH", "/usr/sbin:/usr/bin");
        command.env("KRB5_CONFIG", &config).env("KRB5_KDC_PROFILE", &config);
        command
    }

    /// The product, on a machine that has joined this realm.
    pub fn command(&self, site: &Site, args: &str) -> Command {
        let mut command = site.command(args);
        command.env("KRB5_CONFIG", self.directory.path("krb5.conf"));
        command
    }

    #[track_caller]
    pub fn run(&self, site: &Site, args: &str) -> Ran {
        Ran::of(&mut self.command(site, args))
    }
}
