//! The scripted directory's entries, searched with Microsoft's limits.

use ldap3_proto::control::LdapControl;
use ldap3_proto::proto::{
    LdapFilter, LdapMsg, LdapOp, LdapPartialAttribute, LdapResultCode, LdapSearchRequest,
    LdapSearchResultEntry, LdapSearchScope,
};

use super::{reply, result};

const MAX_PAGE_SIZE: usize = 1000;
const MAX_VALUE_RANGE: usize = 1500;

pub struct Tree(Vec<Entry>);

struct Entry {
    dn: String,
    /// In lower case, with a comma in front.
    key: String,
    values: Vec<(String, Vec<u8>)>,
}

impl Tree {
    /// Plain LDIF: no folded lines, no base64.
    pub fn parse(ldif: &str) -> Self {
        let entry = |record: &str| {
            let mut pairs = record
                .lines()
                .filter_map(|line| line.split_once(':'))
                .map(|(name, value)| (name.trim(), value.trim()));
            let (_, dn) = pairs.next()?;
            let values = pairs.map(|(name, value)| (name.into(), value.into())).collect();
            Some(Entry { dn: dn.into(), key: format!(",{}", dn.to_lowercase()), values })
        };
        Self(ldif.split("\n\n").filter_map(entry).collect())
    }

    pub fn add(&mut self, dn: &str, attribute: &str, value: impl Into<Vec<u8>>) {
        self.0
            .iter_mut()
            .find(|entry| entry.dn == dn)
            .expect(dn)
            .values
            .push((attribute.into(), value.into()));
    }

    pub(super) fn search(&self, request: &LdapMsg, search: &LdapSearchRequest) -> Vec<LdapMsg> {
        let done = |code| reply(request, LdapOp::SearchResultDone(result(code)));
        let base = format!(",{}", search.base.to_lowercase());
        if !self.0.iter().any(|entry| entry.key == base) {
            return vec![done(LdapResultCode::NoSuchObject)];
        }
        let in_scope = |entry: &&Entry| {
            if search.scope == LdapSearchScope::Base {
                entry.key == base
            } else {
                entry.key.ends_with(&base)
            }
        };
        let found: Vec<&Entry> =
            self.0.iter().filter(in_scope).filter(|entry| entry.matches(&search.filter)).collect();
        let page = request.ctrl.iter().find_map(|control| match control {
            LdapControl::SimplePagedResults { size, cookie } => {
                Some((*size as usize, String::from_utf8_lossy(cookie).parse().unwrap_or(0)))
            }
            _ => None,
        });
        let (size, start) = page.unwrap_or((MAX_PAGE_SIZE, 0));
        let end = found.len().min(start + size.min(MAX_PAGE_SIZE));
        let mut last = done(if page.is_none() && end < found.len() {
            LdapResultCode::SizeLimitExceeded
        } else {
            LdapResultCode::Success
        });
        let cookie = if end < found.len() { end.to_string().into() } else { Vec::new() };
        last.ctrl.extend(page.map(|_| LdapControl::SimplePagedResults { size: 0, cookie }));
        let entries = found[start..end].iter().map(|entry| {
            let attributes = search.attrs.iter().flat_map(|asked| entry.render(asked)).collect();
            reply(
                request,
                LdapOp::SearchResultEntry(LdapSearchResultEntry {
                    dn: entry.dn.clone(),
                    attributes,
                }),
            )
        });
        entries.chain([last]).collect()
    }
}

impl Entry {
    fn values<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Vec<u8>> {
        self.values
            .iter()
            .filter(move |(own, _)| own.eq_ignore_ascii_case(name))
            .map(|(_, value)| value)
    }

    fn matches(&self, filter: &LdapFilter) -> bool {
        match filter {
            LdapFilter::And(terms) => terms.iter().all(|term| self.matches(term)),
            LdapFilter::Or(terms) => terms.iter().any(|term| self.matches(term)),
            LdapFilter::Not(term) => !self.matches(term),
            LdapFilter::Present(name) => self.values(name).next().is_some(),
            LdapFilter::Equality(name, wanted) => {
                self.values(name).any(|value| value.eq_ignore_ascii_case(wanted.as_bytes()))
            }
            LdapFilter::Substring(name, parts) => self
                .values(name)
                .any(|value| value.starts_with(parts.initial.as_deref().unwrap_or("").as_bytes())),
            _ => false,
        }
    }

    /// A long attribute comes as a range even if none was asked for, beside an empty plain one.
    fn render(&self, asked: &str) -> Vec<LdapPartialAttribute> {
        let (name, range) =
            asked.split_once(";range=").map_or((asked, None), |(name, range)| (name, Some(range)));
        let start: usize =
            range.map_or(0, |range| range.split('-').next().unwrap().parse().unwrap());
        let mut rest = self.values(name).skip(start).cloned();
        let vals: Vec<Vec<u8>> = rest.by_ref().take(MAX_VALUE_RANGE).collect();
        let attribute = |atype: String, vals| LdapPartialAttribute { atype, vals };
        match (rest.next(), range) {
            _ if vals.is_empty() => Vec::new(),
            (None, None) => vec![attribute(name.into(), vals)],
            (None, Some(_)) => vec![attribute(format!("{name};range={start}-*"), vals)],
            (Some(_), _) => {
                vec![
                    attribute(name.into(), Vec::new()),
                    attribute(
                        format!("{name};range={start}-{}", start + MAX_VALUE_RANGE - 1),
                        vals,
                    ),
                ]
            }
        }
    }
}
