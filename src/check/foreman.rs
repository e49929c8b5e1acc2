//! Can we reach Foreman, and may our account do what the config asks for?

use chrono::{TimeDelta, Utc};

use super::{Checkup, Verdict};
use crate::config::{Config, Feature};
use crate::foreman::{Client, Error, Named, Token, User};
use crate::sync::Engine;

const WARN_BEFORE_EXPIRY: TimeDelta = TimeDelta::days(30);

/// Says whether the login worked, without which nothing else can be tried.
pub(super) async fn check(engine: &Engine, checkup: &mut Checkup) -> bool {
    let Engine { config, foreman, .. } = engine;
    let Some(me) = log_in(engine, checkup).await else {
        return false;
    };
    check_token(foreman, &me, checkup).await;
    match foreman.my_permissions().await {
        Err(error) => checkup.add(
            Verdict::Warn,
            "permissions",
            format!("they cannot be listed, so only what follows tests them: {error}"),
        ),
        Ok(held) => {
            for (permission, purpose) in needed_permissions(config) {
                let advice = format!("missing; add it to a role of {}", me.login);
                checkup.test(
                    format!("permission {permission}, {purpose}"),
                    held.contains(permission).then_some(()).ok_or(advice),
                );
            }
        }
    }
    checkup.advise("organizations and locations in view", narrowed_view(config, &me));
    if config.foreman.graphql {
        let fault = foreman.try_graphql().await.err();
        let advice = "runs will use REST, which is many times slower; let POST /api/graphql through, or set graphql = false";
        checkup.advise("GraphQL", fault.map(|error| format!("{error}; {advice}")));
    }
    if config.daemon.watch.is_some() {
        let blind = match foreman.audits_after(0, 1).await {
            Ok((rows, _)) if rows.is_empty() => {
                Some("this account sees no row about a user or a usergroup".to_owned())
            }
            result => result.err().map(|error| error.to_string()),
        };
        checkup.advise(
            "audit log",
            blind.map(|why| format!("{why}; changes made in Foreman will wait for the schedule")),
        );
    }
    true
}

async fn log_in(Engine { config, foreman, .. }: &Engine, checkup: &mut Checkup) -> Option<User> {
    let login = foreman.log_in().await;
    // One request tests the connection, the certificate and the login. Its error shows which failed.
    let reached = match &login {
        Ok(_) => 3,
        Err(Error::Login { .. }) => 2,
        Err(Error::Tls { .. }) => 1,
        Err(_) => 0,
    };
    let url = &config.foreman.url;
    let names = [
        format!("Foreman at {url}"),
        "Foreman's certificate".into(),
        format!("login as {}", config.foreman.username),
    ];
    for (stage, name) in names.into_iter().enumerate().take(reached + 1) {
        match &login {
            Err(error) if stage == reached => checkup.add(Verdict::Fail, name, error),
            _ if stage == 1 && url.scheme() == "http" => {
                checkup.advise(
                    "encryption",
                    (!crate::tls::is_loopback(url))
                        .then(|| "the password travels in clear; use https".into()),
                );
            }
            _ => checkup.add(Verdict::Ok, name, ""),
        }
    }
    login.ok()
}

fn needed_permissions(config: &Config) -> impl Iterator<Item = (&'static str, &'static str)> {
    let needs = config.features().map(Feature::permissions);
    needs.flat_map(|(purpose, permissions)| {
        permissions.iter().map(move |permission| (*permission, purpose))
    })
}

/// Foreman does not say which token a session came from, but ours has been used a moment ago.
async fn check_token(foreman: &Client, me: &User, checkup: &mut Checkup) {
    let tokens = foreman.tokens(me.id).await.unwrap_or_default();
    let in_use = tokens.iter().filter(|token| token.is_active && token.last_used_at.is_some());
    let Some(Token { name, expires_at: Some(end), .. }) =
        in_use.max_by_key(|token| token.last_used_at)
    else {
        return;
    };
    let (name, date) = (format!("token {name}"), end.format("%F"));
    if *end < Utc::now() + WARN_BEFORE_EXPIRY {
        checkup.add(Verdict::Warn, name, format!("it expires on {date}, and from then on every run fails; replace it, for example with `init --create-account`"));
    } else {
        checkup.add(Verdict::Ok, name, format!("valid until {date}"));
    }
}

fn narrowed_view(config: &Config, me: &User) -> Option<String> {
    let names = |taxa: &[Named<u64>]| match taxa {
        [] => "none".to_owned(),
        taxa => taxa.iter().map(|taxon| taxon.name.as_str()).collect::<Vec<_>>().join(", "),
    };
    let (organizations, locations) = (names(&me.organizations), names(&me.locations));
    if config.foreman.scopes().next().is_some() {
        Some("only those that organization_id and location_id name, and those above and below them; other users are never added or removed".into())
    } else {
        (!me.is_admin()).then(|| {
            format!(
                "only users in its own organizations ({organizations}) and locations ({locations}); others are never added or removed. \
                 If there are more, assign {} to them too. Users and sources in no organization, or in no location, need an administrator's account: `init --create-account=admin`",
                me.login
            )
        })
    }
}
