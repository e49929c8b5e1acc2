//! A real DNS server, which knows only the records that it is given and asks nobody else.

use std::net::{SocketAddr, TcpStream};
use std::process::Command;

use super::directory::unused_ip;
use super::machine::with_own_file;
use super::process::{Running, eventually};

pub struct Dns {
    server: Running,
    resolv_conf: tempfile::NamedTempFile,
}

/// An SRV record, and its target's address.
pub struct Service<'a> {
    pub name: &'a str,
    pub priority: u16,
    pub weight: u16,
    pub target: &'a str,
    pub address: SocketAddr,
}

impl Dns {
    pub fn start(services: &[Service]) -> Self {
        let (ip, mut command) = (unused_ip(), Command::new("/usr/sbin/dnsmasq"));
        command.args(["--no-daemon", "--conf-file=/dev/null", "--no-resolv", "--no-hosts"]);
        command.args(["--local=/test/", "--bind-interfaces", &format!("--listen-address={ip}")]);
        for Service { name, priority, weight, target, address } in services {
            let port = address.port();
            command.arg(format!("--srv-host={name},{target},{port},{priority},{weight}"));
            command.arg(format!("--host-record={target},{}", address.ip()));
        }
        let dns = Self {
            server: Running::start(&mut command),
            resolv_conf: tempfile::NamedTempFile::new().unwrap(),
        };
        std::fs::write(&dns.resolv_conf, format!("nameserver {ip}\nsearch test\n")).unwrap();
        eventually("dnsmasq listens", || TcpStream::connect((&*ip, 53)).is_ok());
        dns
    }

    /// `command`, which asks this server and no other.
    pub fn give_to(&self, command: &Command) -> Command {
        with_own_file(command, "/etc/resolv.conf", self.resolv_conf.path())
    }

    /// The server keeps its port, and answers no more.
    pub fn hang(&self) {
        self.server.signal(rustix::process::Signal::STOP);
    }
}
