//! Works out `login_forms` and `link_forms`, from Foreman's names and the directory's.

use std::collections::{BTreeMap, BTreeSet};

use crate::config::setting;
use crate::directory::DomainNames;
use crate::model::{Form, Forms, LoginLayer, SignOn};

/// The logins and links that Foreman has on an External source.
#[derive(Debug, Default)]
pub(crate) struct Names {
    pub logins: Vec<String>,
    pub links: Vec<String>,
}

impl Names {
    /// What follows the `@` in the logins.
    pub(super) fn login_endings(&self) -> BTreeSet<String> {
        self.logins.iter().filter_map(|login| ending(login)).collect()
    }

    /// For a directory that cannot be asked yet: the commonest ending of the links, or else of the
    /// logins. Its first label is the NetBIOS name, if somebody has logged in with that.
    pub(super) fn guess_domain(&self) -> DomainNames {
        let dns = commonest_ending(&self.links).or_else(|| commonest_ending(&self.logins));
        let label = dns.as_ref().and_then(|dns| dns.split('.').next()).map(str::to_uppercase);
        let netbios = label.filter(|label| is_used(&format!("{label}\\*"), &self.logins));
        DomainNames { dns, netbios, ..DomainNames::default() }
    }

    /// `current`, and each further form that belongs to `domain`.
    pub(super) fn propose(&self, current: &SignOn, domain: &DomainNames) -> SignOn {
        let DomainNames { dns, netbios, principal_endings, .. } = domain;
        let of_accounts: Vec<String> = (dns.iter().map(|dns| format!("*@{dns}")))
            .chain(netbios.iter().map(|name| format!("{name}\\*")))
            .collect();
        let of_principals = principal_endings.iter().map(|ending| format!("*@{ending}"));
        let short = ["*".to_owned()];
        let layer = current.layer.or_else(|| self.layer());

        // SSSD takes each of these from anyone in a Windows domain, so one day they will be used.
        let takes_any = netbios.is_some() && layer != Some(LoginLayer::Keycloak);
        let usual = of_accounts.iter().cloned().chain(of_principals);
        let usual = usual.filter(|form| takes_any || is_used(form, &self.logins));
        let rare = (dns.iter().map(|dns| format!("{dns}\\*")))
            .chain(netbios.iter().map(|name| format!("*@{name}")))
            .chain(short.clone())
            .filter(|form| is_used(form, &self.logins));
        let links =
            of_accounts.iter().cloned().chain(short).filter(|form| is_used(form, &self.links));

        let links = extended(&current.links, links);
        // A login can always have the form of a link, unless that is one of Keycloak's paths.
        let names: Vec<String> =
            self.links.iter().filter(|link| !link.starts_with('/')).cloned().collect();
        let like_links = links.iter().map(Form::to_string).filter(|form| is_used(form, &names));
        SignOn {
            logins: extended(&current.logins, usual.chain(rare).chain(like_links)),
            links,
            layer,
        }
    }

    /// The forms of the logins that `forms` leave out.
    pub(super) fn other_forms(&self, forms: &Forms) -> BTreeSet<String> {
        self.logins.iter().filter(|login| !forms.fit(login)).map(|login| form_of(login)).collect()
    }

    /// Whether some link has neither a domain nor a path, and so does not show who has named it.
    pub(super) fn has_plain_links(&self) -> bool {
        self.links.iter().any(|link| !link.starts_with('/') && !link.contains(['@', '\\']))
    }

    /// Only Keycloak has paths. Only SSSD gives a group a domain, or takes `DOMAIN\user`.
    fn layer(&self) -> Option<LoginLayer> {
        let has_paths = self.links.iter().any(|link| link.starts_with('/'));
        let has_domains = self.links.iter().any(|link| link.contains(['@', '\\']))
            || self.logins.iter().any(|login| login.contains('\\'));
        match (has_paths, has_domains) {
            (true, false) => Some(LoginLayer::Keycloak),
            (false, true) => Some(LoginLayer::Sssd),
            _ => None,
        }
    }
}

/// The two lists, as lines of the config.
pub(super) fn form_lines(SignOn { logins, links, .. }: &SignOn) -> Vec<String> {
    vec![setting("login_forms", texts(logins)), setting("link_forms", texts(links))]
}

/// `logins_by`, as a line of the config.
pub(super) fn layer_line(layer: Option<LoginLayer>) -> String {
    match layer {
        Some(LoginLayer::Sssd) => setting("logins_by", "sssd"),
        Some(LoginLayer::Keycloak) => setting("logins_by", "keycloak"),
        None => setting("logins_by", "sssd") + " # or 'keycloak'",
    }
}

fn texts(forms: &Forms) -> Vec<String> {
    forms.iter().map(Form::to_string).collect()
}

/// The simplest form that fits a name.
pub(super) fn form_of(name: &str) -> String {
    let prefix = name.rsplit_once('\\').map(|(domain, _)| format!("{}\\", domain.to_uppercase()));
    let suffix = ending(name).map(|ending| format!("@{ending}"));
    format!("{}*{}", prefix.unwrap_or_default(), suffix.unwrap_or_default())
}

fn ending(name: &str) -> Option<String> {
    Some(name.rsplit_once('@')?.1.to_lowercase())
}

fn commonest_ending(names: &[String]) -> Option<String> {
    let is_dns_name = |text: &String| {
        text.contains('.') && text.chars().all(|c| c.is_ascii_alphanumeric() || ".-".contains(c))
    };
    let mut counts: BTreeMap<String, usize> = BTreeMap::new();
    for ending in names.iter().filter_map(|name| ending(name)).filter(is_dns_name) {
        *counts.entry(ending).or_default() += 1;
    }
    counts.into_iter().max_by_key(|(_, count)| *count).map(|(ending, _)| ending)
}

fn is_used(form: &str, names: &[String]) -> bool {
    let form = Form::try_from(form.to_owned());
    form.is_ok_and(|form| names.iter().any(|name| form.stem(name).is_some()))
}

/// What the config has chosen stays. Its default stays only if there is nothing better.
fn extended(current: &Forms, more: impl Iterator<Item = String>) -> Forms {
    let mut forms = if *current == Forms::default() { Vec::new() } else { texts(current) };
    for form in more {
        if !forms.iter().any(|own| own.to_lowercase() == form.to_lowercase()) {
            forms.push(form);
        }
    }
    let forms: Vec<Form> = forms.into_iter().filter_map(|form| form.try_into().ok()).collect();
    if forms.is_empty() { current.clone() } else { forms.into_iter().collect() }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn names(logins: &[&str], links: &[&str]) -> Names {
        let [logins, links] =
            [logins, links].map(|all| all.iter().map(|&name| name.into()).collect());
        Names { logins, links }
    }

    fn proposed(names: &Names, domain: &DomainNames) -> String {
        form_lines(&names.propose(&SignOn::default(), domain)).join("; ")
    }

    fn windows() -> DomainNames {
        DomainNames {
            server: Some(crate::model::ServerType::ActiveDirectory),
            dns: Some("example.com".into()),
            netbios: Some("EX".into()),
            principal_endings: ["corp.example".into()].into(),
            has_neighbours: false,
        }
    }

    #[test]
    fn sssd_gets_every_form_of_a_windows_domain_and_none_of_another_realm() {
        let names = names(&["eve", "far@other.example", r"OTHER\far"], &["ops@EXAMPLE.com"]);
        assert_eq!(
            proposed(&names, &windows()),
            r"login_forms = ['*@example.com', 'EX\*', '*@corp.example', '*']; link_forms = ['*@example.com']"
        );
    }

    #[test]
    fn keycloak_gets_only_the_forms_that_are_used() {
        let names = names(&["eve"], &["/Ops/Night"]);
        assert_eq!(proposed(&names, &windows()), "login_forms = ['*']; link_forms = ['*']");
    }

    #[test]
    fn the_form_of_the_links_is_proposed_for_logins_even_if_all_are_by_upn() {
        let names = names(&["dee.long@corp.example"], &["ops@example.com"]);
        assert_eq!(
            proposed(&names, &names.guess_domain()),
            "login_forms = ['*@example.com']; link_forms = ['*@example.com']"
        );
    }

    #[test]
    fn a_guess_goes_by_the_links_and_takes_only_a_netbios_name_that_fits_them() {
        let logins = ["a@other.example", "b@other.example", r"example\c", r"OTHER\d"];
        let names = names(&logins, &["ops@example.com"]);
        assert_eq!(
            proposed(&names, &names.guess_domain()),
            r"login_forms = ['*@example.com', 'EXAMPLE\*']; link_forms = ['*@example.com']"
        );
    }
}
