//! Authentication sources: every setting but the password, and the names of their links.

use reqwest::Method;
use serde::Deserialize;

use super::paging::ListItem;
use super::{Client, Error};
use crate::model::{LdapSource, LinkId, Named, SourceId};

const SOURCES: &str = "auth_source_ldaps";
const EXTERNAL_SOURCES: &str = "auth_source_externals";

impl ListItem for LdapSource {
    fn key(&self) -> u64 {
        self.id.0
    }
}

impl ListItem for Named<SourceId> {
    fn key(&self) -> u64 {
        self.id.0
    }
}

impl Client {
    pub(crate) async fn sources(&self) -> Result<Vec<LdapSource>, Error> {
        let sources: Vec<LdapSource> = self.list(self.call(Method::GET, SOURCES)).await?;
        sources.iter().for_each(|source| self.paths.note_name(SOURCES, &source.name));
        Ok(sources)
    }

    /// The sources of those who log in by Kerberos, SSSD or Keycloak. As a rule there is one, called External.
    pub(crate) async fn external_sources(&self) -> Result<Vec<LdapSource>, Error> {
        let sources: Vec<Named<SourceId>> =
            self.list(self.call(Method::GET, EXTERNAL_SOURCES)).await?;
        Ok(sources.into_iter().map(LdapSource::external).collect())
    }

    /// The documented `auth_source_ldaps/:id/external_usergroups` answers 500, and no call says
    /// which usergroup each of these links belongs to.
    pub(crate) async fn source_links(
        &self,
        source: &LdapSource,
    ) -> Result<Vec<Named<LinkId>>, Error> {
        #[derive(Deserialize)]
        struct SourceLinks {
            external_usergroups: Vec<Named<LinkId>>,
        }
        let collection = if source.is_external { EXTERNAL_SOURCES } else { SOURCES };
        let path = self.paths.of(collection, source.id);
        let shown: SourceLinks = self.read(self.call(Method::GET, &path)).await?;
        Ok(shown.external_usergroups)
    }
}
