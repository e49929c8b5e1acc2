//! Finds a domain's LDAP servers by its SRV records (RFC 2782).

use std::cmp::Reverse;
use std::time::Duration;

use hickory_resolver::TokioResolver;
use hickory_resolver::proto::rr::RData;
use url::Url;

use crate::config::LdapUrl;
use crate::ldap::Error;

struct SrvRecord {
    priority: u16,
    weight: u16,
    host: String,
    port: u16,
}

/// Those of the site come first, and then the rest of the domain's.
pub(super) async fn servers(
    domain: &str,
    site: Option<&str>,
    timeout: Duration,
) -> Result<Vec<Url>, Error> {
    let fault = |cause: String| {
        Error::Connection(format!(
            "cannot find the servers of {domain}: {cause}; check DNS and `domain`, or set urls instead"
        ))
    };
    let resolver = TokioResolver::builder_tokio().and_then(|builder| builder.build());
    let resolver = resolver.map_err(|error| fault(error.to_string()))?;
    let of_site = site.map(|site| format!("_ldap._tcp.{site}._sites.{domain}."));
    let (mut urls, mut last_fault): (Vec<Url>, String) = Default::default();
    for name in of_site.into_iter().chain([format!("_ldap._tcp.{domain}.")]) {
        match tokio::time::timeout(timeout, look_up(&resolver, &name)).await {
            Ok(Ok(records)) => {
                let found = in_order(records, domain);
                urls.extend(Vec::from_iter(found.into_iter().filter(|url| !urls.contains(url))));
                last_fault = format!("{name} names no server inside that domain");
            }
            Ok(Err(cause)) => last_fault = cause,
            Err(_) => {
                last_fault =
                    format!("no answer about {name} within {}", humantime::format_duration(timeout))
            }
        }
        if urls.is_empty() {
            tracing::info!("{last_fault}");
        }
    }
    if urls.is_empty() { Err(fault(last_fault)) } else { Ok(urls) }
}

async fn look_up(resolver: &TokioResolver, name: &str) -> Result<Vec<SrvRecord>, String> {
    let lookup =
        resolver.srv_lookup(name).await.map_err(|error| match error.is_no_records_found() {
            true => format!("there is no SRV record {name}"),
            false => format!("the look-up of {name} failed: {error}"),
        })?;
    let records = lookup.answers().iter().filter_map(|answer| match &answer.data {
        RData::SRV(srv) => {
            let host = srv.target.to_ascii().trim_end_matches('.').to_ascii_lowercase();
            Some(SrvRecord { priority: srv.priority, weight: srv.weight, host, port: srv.port })
        }
        _ => None,
    });
    Ok(records.collect())
}

/// A target outside the domain is dropped, or a forged answer would get our password. The order is
/// not random, as RFC 2782 would have it: runs from cron must keep to one replica too.
fn in_order(mut records: Vec<SrvRecord>, domain: &str) -> Vec<Url> {
    records.sort_by_key(|record| {
        (record.priority, Reverse(record.weight), record.host.clone(), record.port)
    });
    let url = |SrvRecord { host, port, .. }: SrvRecord| {
        let is_inside =
            host.strip_suffix(domain).is_some_and(|start| start.is_empty() || start.ends_with('.'));
        let is_plain = host.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c));
        if !is_inside || !is_plain {
            tracing::warn!(
                "DNS names {host} as a server of {domain}; it is outside that domain, and is not contacted"
            );
            return None;
        }
        let scheme = if matches!(port, 636 | 3269) { "ldaps" } else { "ldap" };
        LdapUrl::try_from(format!("{scheme}://{host}:{port}")).ok().map(|url| url.0)
    };
    records.into_iter().filter_map(url).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_targets_inside_the_domain_count_and_their_order_is_fixed() {
        let records = [
            (1, 9, "c.example.com"),
            (0, 1, "b.example.com"),
            (0, 5, "a.eu.example.com"),
            (0, 9, "badexample.com"),
            (0, 9, "example.com.evil.test"),
            (0, 9, "evil.test/.example.com"),
            (0, 9, ""),
        ];
        let records = records.map(|(priority, weight, host)| SrvRecord {
            priority,
            weight,
            host: host.into(),
            port: 389,
        });
        let urls = in_order(records.into(), "example.com");
        assert_eq!(
            Vec::from_iter(urls.iter().filter_map(Url::host_str)),
            ["a.eu.example.com", "b.example.com", "c.example.com"]
        );
    }
}
