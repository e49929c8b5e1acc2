//! What a server says about itself. Each part is read once, and only when something depends on it.

use tokio::sync::OnceCell;

use crate::directory::Settings;
use crate::ldap::{Connection, Dn, Entry, Schema};

pub(super) struct Server<'a> {
    connection: &'a Connection,
    root: OnceCell<Option<Entry>>,
    schema: OnceCell<Schema>,
}

impl<'a> Server<'a> {
    pub(super) fn new(connection: &'a Connection) -> Self {
        Self { connection, root: OnceCell::new(), schema: OnceCell::new() }
    }

    async fn says(&self, attribute: &'static str) -> impl Iterator<Item = &str> {
        let read = async || {
            self.connection
                .read(
                    &Dn::root(),
                    &["namingContexts", "subschemaSubentry", "vendorName", "isGlobalCatalogReady"],
                )
                .await
        };
        self.root.get_or_init(read).await.iter().flat_map(move |root| root.texts(attribute))
    }

    pub(super) async fn naming_contexts(&self) -> Vec<Dn> {
        self.says("namingContexts").await.filter_map(|dn| dn.parse().ok()).collect()
    }

    pub(super) async fn is_389(&self) -> bool {
        self.says("vendorName")
            .await
            .any(|vendor| vendor.contains("389") || vendor.contains("Red Hat"))
    }

    /// A controller that is no global catalog leaves other domains' groups out of `memberOf`.
    pub(super) async fn shows_groups_of_other_domains(&self) -> bool {
        !self.says("isGlobalCatalogReady").await.any(|says| says.eq_ignore_ascii_case("FALSE"))
    }

    /// Empty if the server does not show it.
    pub(super) async fn schema(&self) -> &Schema {
        let read = async || {
            let Some(dn) = self.says("subschemaSubentry").await.find_map(|dn| dn.parse().ok())
            else {
                return Schema::default();
            };
            let entry = self.connection.read(&dn, &["attributeTypes", "objectClasses"]).await;
            let texts = |name| entry.iter().flat_map(move |entry| entry.texts(name));
            Schema::new(texts("attributeTypes"), texts("objectClasses"))
        };
        self.schema.get_or_init(read).await
    }
}

/// We judge by its DN whether an entry is under a base, so the bases must be spelt as the server does.
pub(super) async fn with_bases_as_stored(connection: &Connection, settings: &Settings) -> Settings {
    let mut settings = settings.clone();
    for base in [&mut settings.base, &mut settings.groups_base] {
        if !base.has_one_spelling()
            && let Some(entry) = connection.read(base, &[]).await
        {
            *base = entry.dn;
        }
    }
    settings
}
