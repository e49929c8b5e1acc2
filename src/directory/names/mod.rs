//! What Foreman's logins and links mean in a directory. No I/O.
//!
//! On an LDAP source, a login is a value of the login attribute, and a link is a group's `cn`. On
//! an External source they mean what the login layer, SSSD or Keycloak, means by them. The rest of
//! the program knows only Foreman's names.

mod link;

pub(super) use self::link::{LinkName, Meaning};
use super::Settings;
use crate::ldap::{Entry, Filter};
use crate::model::{Form, Login, LoginLayer, ServerType, SignOn, fold_name};

const ACCOUNT_NAME: &str = "sAMAccountName";
const PRINCIPAL_NAME: &str = "userPrincipalName";

/// An attribute and a value by which an entry is searched for.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Term {
    pub attribute: String,
    pub value: String,
}

impl Term {
    pub(super) fn new(attribute: &str, value: &str) -> Self {
        Self { attribute: attribute.into(), value: value.into() }
    }

    pub(super) fn filter(&self) -> Filter {
        Filter::equals(&self.attribute, &self.value)
    }

    /// The value without its domain, which is often the name in the person's DN.
    pub(super) fn short_value(&self) -> &str {
        self.value.split('@').next().unwrap_or_default()
    }
}

pub(super) struct Names {
    server: ServerType,
    login_attribute: String,
    /// `None` for an LDAP source.
    sign_on: Option<SignOn>,
    /// The directory's name in DNS, if its base DN shows that.
    domain: Option<String>,
}

impl Names {
    pub(super) fn new(settings: &Settings, login_attribute: &str) -> Self {
        Self {
            server: settings.dialect.server_type(),
            login_attribute: login_attribute.into(),
            sign_on: settings.sign_on.clone(),
            domain: settings.base.dns_domain(),
        }
    }

    pub(super) fn is_external(&self) -> bool {
        self.sign_on.is_some()
    }

    pub(super) fn logs_in_by_uid(&self) -> bool {
        self.login_attribute.eq_ignore_ascii_case("uid")
    }

    fn is_active_directory(&self) -> bool {
        self.server == ServerType::ActiveDirectory
    }

    /// The attributes that names are made from, besides `cn` and the login attribute.
    pub(super) fn attributes(&self) -> &'static [&'static str] {
        match self.is_external() && self.is_active_directory() {
            true => &[ACCOUNT_NAME, PRINCIPAL_NAME],
            false => &[],
        }
    }

    /// The terms that find the owner of a login. If they find two people, the owner is not known.
    pub(super) fn terms_for(&self, login: &Login) -> Vec<Term> {
        let Some(sign_on) = &self.sign_on else {
            return vec![Term::new(&self.login_attribute, login.as_str())];
        };
        let forms = sign_on.logins.fitting(login.as_str());
        let stems = forms.filter(|(form, _)| self.holds_account_names(form));
        let mut terms: Vec<Term> =
            stems.map(|(_, stem)| Term::new(&self.login_attribute, stem)).collect();
        if self.is_whole_name(login.as_str()) {
            terms.extend(self.whole_name_attributes().map(|name| Term::new(name, login.as_str())));
        }
        terms
    }

    /// Every login that this person can have on an External source: the opposite of
    /// [`terms_for`](Self::terms_for). `None` for an LDAP source.
    pub(super) fn logins_of(&self, person: &Entry) -> Option<Vec<Login>> {
        // A global catalog also has other domains' people, whose account names may equal ours.
        let is_ours = !self.is_active_directory()
            || self.domain.is_none()
            || person.dn.dns_domain() == self.domain;
        let forms = self.sign_on.as_ref()?.logins.iter();
        let forms = forms.filter(|form| is_ours || !form.is_qualified());
        let in_forms = forms.filter(|form| self.holds_account_names(form)).flat_map(|form| {
            let names = person.texts(&self.login_attribute).map(Login::stripped);
            names.filter_map(|name| form.fill(name.as_str())).map(Login::from)
        });
        let whole = self.whole_name_attributes().flat_map(|name| person.texts(name));
        let whole = whole.map(Login::stripped).filter(|name| self.is_whole_name(name.as_str()));
        let mut logins: Vec<Login> = in_forms.chain(whole).collect();
        logins.sort();
        logins.dedup();
        Some(logins)
    }

    /// The logins that come of one value of the login attribute.
    pub(super) fn logins_from(&self, name: &str) -> Vec<Login> {
        let Some(sign_on) = &self.sign_on else { return vec![Login::stripped(name)] };
        let forms = sign_on.logins.iter().filter(|form| self.holds_account_names(form));
        forms.filter_map(|form| form.fill(name)).map(Login::from).collect()
    }

    /// SSSD takes a name that is nobody's account name or UPN for a mail address.
    pub(super) fn last_resort_for(&self, login: &Login) -> Option<Term> {
        let may_be_sssd = self.sign_on.as_ref()?.layer != Some(LoginLayer::Keycloak);
        (may_be_sssd && self.is_active_directory() && self.is_whole_name(login.as_str()))
            .then(|| Term::new("mail", login.as_str()))
    }

    /// Whether an entry whose DN starts with `name` is likely to be the owner of this login.
    pub(super) fn is_named_like(&self, login: &Login, name: &str) -> bool {
        let name: String = fold_name(name);
        let is_like =
            |term: &Term| [&*term.value, term.short_value()].map(fold_name).contains(&name);
        self.terms_for(login).iter().any(is_like)
    }

    /// Whether someone of another domain could log in under this name: by a UPN in a forest, or
    /// by a short name through a FreeIPA trust.
    pub(super) fn may_be_of_another_domain(&self, login: &Login) -> bool {
        let Some(sign_on) = &self.sign_on else { return false };
        !sign_on.logins.fitting(login.as_str()).any(|(form, _)| match form.ending() {
            Some(ending) => self.is_own_domain(ending),
            None => form.is_qualified() || self.is_active_directory(),
        })
    }

    pub(super) fn link<'a>(&self, link: &'a str) -> LinkName<'a> {
        LinkName::new(link, self.sign_on.as_ref(), self.is_active_directory())
    }

    /// In Active Directory, `*@corp.example` may be only an ending of UPNs. What stands before it
    /// can then be the account name of a different person.
    fn holds_account_names(&self, form: &Form) -> bool {
        !self.is_active_directory() || form.ending().is_none_or(|ending| self.is_own_domain(ending))
    }

    /// The login layer may have its own name for the domain. Then its links end in that name too.
    fn is_own_domain(&self, ending: &str) -> bool {
        let link_forms = self.sign_on.iter().flat_map(|sign_on| sign_on.links.iter());
        let mut own = link_forms.filter_map(Form::ending).chain(self.domain.as_deref());
        let is_netbios_name = !ending.contains('.');
        is_netbios_name || self.domain.is_none() || own.any(|own| own.eq_ignore_ascii_case(ending))
    }

    fn is_whole_name(&self, login: &str) -> bool {
        login.contains('@') && self.sign_on.as_ref().is_some_and(|own| own.logins.fit(login))
    }

    /// The attributes whose values have an `@`, and are logins as they stand.
    fn whole_name_attributes(&self) -> impl Iterator<Item = &str> {
        let is_whole = ["mail", "krbPrincipalName"]
            .iter()
            .any(|name| name.eq_ignore_ascii_case(&self.login_attribute));
        let principal = self.is_active_directory().then_some(PRINCIPAL_NAME);
        principal.into_iter().chain(is_whole.then_some(&*self.login_attribute))
    }
}

#[cfg(test)]
impl Names {
    /// Of an External source for example.com.
    pub(super) fn for_tests(server: ServerType, login_attribute: &str, logins: &[&str]) -> Self {
        let logins = logins.iter().map(|form| Form::try_from(form.to_string()).unwrap()).collect();
        Self {
            server,
            login_attribute: login_attribute.into(),
            sign_on: Some(SignOn { logins, ..SignOn::default() }),
            domain: Some("example.com".into()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn names(server: ServerType, logins: &[&str]) -> Names {
        Names::for_tests(server, "name", logins)
    }

    fn terms(names: &Names, login: &str) -> String {
        let terms = names.terms_for(&login.into());
        terms.iter().map(|term| term.filter().to_string()).collect()
    }

    #[test]
    fn only_the_domains_own_forms_hold_account_names() {
        let forms = ["*@example.com", "*@corp.example", r"EXAMPLE\*", "*"];
        let names = names(ServerType::ActiveDirectory, &forms);
        for (login, expected) in [
            ("kai@Example.com", "(name=kai)(userPrincipalName=kai@Example.com)"),
            ("kai@corp.example", "(userPrincipalName=kai@corp.example)"),
            (r"example\kai", "(name=kai)"),
            ("kai", "(name=kai)"),
            ("kai@other.example", ""),
        ] {
            assert_eq!(terms(&names, login), expected, "{login}");
        }
    }

    #[test]
    fn a_login_that_does_not_name_our_domain_may_be_of_another() {
        let forms = ["*@example.com", "*@corp.example", "*"];
        let logins = ["kai@example.com", "kai@corp.example", "kai"].map(Login::from);
        let foreign = |server| {
            logins.each_ref().map(|login| names(server, &forms).may_be_of_another_domain(login))
        };
        assert_eq!(foreign(ServerType::ActiveDirectory), [false, true, false]);
        assert_eq!(foreign(ServerType::FreeIpa), [false, true, true]);
    }
}
