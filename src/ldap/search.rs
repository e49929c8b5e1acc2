//! Searches that return every entry, or fail.

use std::collections::HashSet;

use ldap3::asn1::StructureTag;
use ldap3::controls::{PagedResults, RawControl};
use ldap3::{Scope, SearchStream};
use url::Url;

use super::connection::{Connection, MALFORMED};
use super::dn::Dn;
use super::entry::Entry;
use super::error::{Error, REFERRAL, SIZE_LIMIT};
use super::filter::Filter;
use crate::text::shell_word;

/// The most values in one attribute, and entries in one search or one source.
pub(crate) const MAX_MEMBERS: usize = 1_000_000;
const PAGE_SIZE: i32 = 500;
const MAX_PAGES: usize = 2500;
const PAGED_RESULTS: &str = "1.2.840.113556.1.4.319";

pub(crate) type Stream = SearchStream<'static, String, Vec<String>>;

impl Connection {
    /// Starts a search and leaves reading it to the caller.
    pub(crate) async fn start(
        &self,
        query: &Query<'_>,
        control: Option<RawControl>,
    ) -> Result<Stream, Error> {
        tracing::debug!("{}", query.as_command(&self.url));
        // `1.1` asks for no attributes; an empty list would ask for all.
        let attributes = if query.attributes.is_empty() {
            vec!["1.1".into()]
        } else {
            query.attributes.to_vec()
        };
        let mut ldap = self.ldap.clone();
        if let Some(control) = control {
            ldap.with_controls(control);
        }
        self.guarded(ldap.streaming_search(
            query.base.as_str(),
            query.scope,
            &query.filter.to_string(),
            attributes,
        ))
        .await
    }

    /// One request.
    async fn request(
        &self,
        query: &Query<'_>,
        page: Option<PagedResults>,
    ) -> Result<SearchPage, Error> {
        let is_first_page = page.as_ref().is_none_or(|page| page.cookie.is_empty());
        let mut stream = self.start(query, page.map(RawControl::from)).await?;
        let (mut entries, mut references) = (Vec::new(), Vec::new());
        let collect = async {
            while let Some(item) = stream.next().await? {
                if entries.len() + references.len() == MAX_MEMBERS {
                    return Ok(None);
                }
                if item.is_ref() {
                    references.push(first_url(item.0));
                } else if !item.is_intermediate() {
                    entries.push(Entry::parse(item.0));
                }
            }
            Ok(Some(stream.finish().await))
        };
        let mut result =
            self.guarded(collect).await?.ok_or_else(|| self.fail(too_many().to_string()))?;
        // Active Directory adds references to its other partitions to complete answers. They
        // matter only where they stand in for the one entry that was asked for.
        if result.rc == 0
            && !references.is_empty()
            && entries.is_empty()
            && query.scope == Scope::Base
        {
            result.rc = REFERRAL;
        }
        if result.rc != 0 {
            return Err(match Error::refused(query.base, result) {
                Error::Connection(cause) => self.fail(cause),
                refused => refused,
            });
        }
        let control = result.ctrls.into_iter().find(|control| control.1.ctype == PAGED_RESULTS);
        let cookie = match control {
            Some(control) => control.1.val.and_then(|value| super::ber::paging_cookie(&value)),
            // A server may decline to page, but not stop half-way.
            None => is_first_page.then(Vec::new),
        };
        Ok(SearchPage {
            entries: entries.into_iter().collect::<Result<_, _>>()?,
            references,
            cookie: cookie.ok_or_else(|| self.fail(MALFORMED))?,
        })
    }

    /// The parts of the subtree under `base` that this server leaves to others, as URLs.
    pub(crate) async fn references_under(
        &self,
        base: &Dn,
        filter: &Filter,
    ) -> Result<Vec<String>, Error> {
        Ok(self
            .request(&Query { base, scope: Scope::Subtree, filter, attributes: &[] }, None)
            .await?
            .references)
    }

    /// One entry, or none if the server will not show it.
    pub(crate) async fn read(&self, dn: &Dn, attributes: &[&str]) -> Option<Entry> {
        let attributes: Vec<String> = attributes.iter().map(|&name| name.into()).collect();
        self.search(dn, Scope::Base, &Filter::anything(), &attributes).await.ok()?.pop()
    }

    /// A search that is expected to find few entries.
    pub(crate) async fn search(
        &self,
        base: &Dn,
        scope: Scope,
        filter: &Filter,
        attributes: &[String],
    ) -> Result<Vec<Entry>, Error> {
        Ok(self.request(&Query { base, scope, filter, attributes }, None).await?.entries)
    }

    /// Finds what matches any of `terms`, and `also`. Halves the list while it meets a size limit.
    pub(crate) async fn search_any(
        &self,
        base: &Dn,
        terms: &[Filter],
        also: Option<&Filter>,
        attributes: &[String],
    ) -> Result<Vec<Entry>, Error> {
        let mut found = Vec::new();
        let mut parts = vec![terms];
        while let Some(part) = parts.pop() {
            match self.search(base, Scope::Subtree, &Filter::any(part).and(also), attributes).await
            {
                Err(error) if error.code() == Some(SIZE_LIMIT) && part.len() > 1 => {
                    parts.extend(part.chunks(part.len().div_ceil(2)));
                }
                result => found.extend(result?),
            }
        }
        Ok(found)
    }

    /// The first `size` entries or so, for a look at what the server shows.
    pub(crate) async fn sample(
        &self,
        base: &Dn,
        filter: &Filter,
        attributes: &[String],
        size: i32,
    ) -> Result<Vec<Entry>, Error> {
        let _turn = self.paging.lock().await;
        let query = Query { base, scope: Scope::Subtree, filter, attributes };
        Ok(self.request(&query, Some(PagedResults { size, cookie: Vec::new() })).await?.entries)
    }

    /// A search that may find any number of entries. ldap3's paging adapter is not used:
    /// it ignores the result code of every page but the last.
    pub(crate) async fn search_paged(
        &self,
        base: &Dn,
        scope: Scope,
        filter: &Filter,
        attributes: &[String],
    ) -> Result<Vec<Entry>, Error> {
        let _turn = self.paging.lock().await;
        let query = Query { base, scope, filter, attributes };
        let (mut found, mut seen, mut cookie) = (Vec::new(), HashSet::new(), Vec::new());
        for _ in 0..MAX_PAGES {
            let SearchPage { entries, cookie: next, .. } =
                self.request(&query, Some(PagedResults { size: PAGE_SIZE, cookie })).await?;
            let known = found.len();
            let sent = entries.len();
            found.extend(entries.into_iter().filter(|entry| seen.insert(entry.dn.clone())));
            if found.len() > MAX_MEMBERS {
                return Err(too_many());
            } else if next.is_empty() {
                return Ok(found);
            } else if sent > 0 && found.len() == known {
                break;
            }
            cookie = next;
        }
        Err(Error::Incomplete(format!("the pages of a search under {base} never end")))
    }
}

struct SearchPage {
    entries: Vec<Entry>,
    references: Vec<String>,
    /// Asks for the next page. Empty after the last.
    cookie: Vec<u8>,
}

fn first_url(reference: StructureTag) -> String {
    let url =
        reference.expect_constructed().and_then(|urls| urls.into_iter().next()?.expect_primitive());
    String::from_utf8_lossy(&url.unwrap_or_default()).chars().take(500).collect()
}

pub(crate) struct Query<'a> {
    pub base: &'a Dn,
    pub scope: Scope,
    pub filter: &'a Filter,
    pub attributes: &'a [String],
}

impl Query<'_> {
    /// The same search for a shell, lacking only the credentials.
    fn as_command(&self, url: &Url) -> String {
        let scope = match self.scope {
            Scope::Base => "base",
            Scope::OneLevel => "one",
            Scope::Subtree => "sub",
        };
        let filter = self.filter.to_string();
        let words = [url.as_str(), "-b", self.base.as_str(), "-s", scope, &filter];
        let words = words.into_iter().chain(self.attributes.iter().map(String::as_str));
        format!("ldapsearch -x -H {}", words.map(shell_word).collect::<Vec<_>>().join(" "))
    }
}

pub(crate) fn too_many() -> Error {
    Error::Incomplete(format!("there are more than the limit of {MAX_MEMBERS} members or entries"))
}
