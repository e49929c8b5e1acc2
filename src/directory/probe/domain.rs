//! The names under which a directory's people can log in.

use std::collections::BTreeSet;

use crate::directory::Directory;
use crate::directory::failover::{First, with_failover};
use crate::ldap::{Connection, Dn, Entry, Error, Filter, Scope};
use crate::model::{ReadError, ServerType};

/// Each ending costs a search that no index serves.
const ENDINGS_TRIED: usize = 20;

/// DNS names and endings are in lower case.
#[derive(Debug, Default)]
pub(crate) struct DomainNames {
    /// `None` if the names are only a guess.
    pub server: Option<ServerType>,
    pub dns: Option<String>,
    /// Only Active Directory has one.
    pub netbios: Option<String>,
    /// What follows the `@` in its people's `userPrincipalName`.
    pub principal_endings: BTreeSet<String>,
    /// Whether its forest has other domains, whose people may have the same endings.
    pub has_neighbours: bool,
}

/// A principal name may have an ending that the domain has not registered, so each of `endings`
/// is looked for too.
pub(crate) async fn domain_names(
    directory: &Directory,
    endings: &BTreeSet<String>,
) -> Result<DomainNames, ReadError> {
    let names = with_failover(directory, First::InOrder, async |connection, settings| {
        let domain = settings.base.domain();
        let server = Some(settings.dialect.server_type());
        let mut names = DomainNames { server, dns: domain.dns_domain(), ..DomainNames::default() };
        if settings.dialect.is_active_directory() {
            add_windows_names(&connection, &domain, endings, &mut names).await?;
        }
        connection.close().await.map(|()| names)
    });
    names.await.map_err(ReadError::because)
}

async fn add_windows_names(
    connection: &Connection,
    domain: &Dn,
    endings: &BTreeSet<String>,
    names: &mut DomainNames,
) -> Result<(), Error> {
    let mut registered: BTreeSet<String> = BTreeSet::new();
    for entry in partitions(connection).await {
        registered.extend(entry.texts("uPNSuffixes").map(str::to_lowercase));
        let Some(netbios) = entry.text("nETBIOSName") else { continue };
        if entry.text("nCName").and_then(|dn| dn.parse::<Dn>().ok()).as_ref() == Some(domain) {
            names.netbios = Some(netbios.into());
        } else {
            names.has_neighbours = true;
        }
    }
    // The forest registers an ending for all of its domains. Without neighbours, it can only be ours.
    let mut doubtful = endings | &registered;
    if !names.has_neighbours {
        doubtful = endings - &registered;
        names.principal_endings = registered;
    }
    doubtful.retain(|ending| Some(ending) != names.dns.as_ref());
    for ending in doubtful.into_iter().take(ENDINGS_TRIED) {
        let has_it = Filter::ends_with("userPrincipalName", &format!("@{ending}"));
        let owners = connection.sample(domain, &has_it, &[], 1).await?;
        if owners.iter().any(|owner| owner.dn.domain() == *domain) {
            names.principal_endings.insert(ending);
        }
    }
    Ok(())
}

/// The container that describes the forest, and its entry for each partition. Empty if hidden.
async fn partitions(connection: &Connection) -> Vec<Entry> {
    let context = "configurationNamingContext";
    let root = connection.read(&Dn::root(), &[context]).await;
    let Some(configuration) = root.and_then(|root| root.text(context)?.parse::<Dn>().ok()) else {
        return Vec::new();
    };
    let container = configuration.child("cn", "Partitions");
    let attributes = ["uPNSuffixes", "nETBIOSName", "nCName"].map(String::from);
    let found =
        connection.search(&container, Scope::Subtree, &Filter::anything(), &attributes).await;
    found.unwrap_or_default()
}
