//! What a directory shows the bind account, judged by a sample of its people.

use crate::directory::dialect::{ACCOUNT_CONTROL, ACCOUNT_EXPIRES, MEMBER_OF};
use crate::directory::failover::{First, with_failover};
use crate::directory::{Directory, Settings, dialect};
use crate::ldap::{Connection, Dn, Entry, Error, Filter, Schema, Scope};
use crate::model::ReadError;

const SAMPLE_SIZE: i32 = 200;
/// Each person who shows no `memberOf` costs one search, so fewer are tried.
const TRIED_FOR_MEMBER_OF: usize = 40;

#[derive(Debug)]
pub(crate) struct Survey {
    /// Whether it found a person under the base DN.
    pub has_people: bool,
    /// Whether the source's filter certainly lets nobody pass.
    pub filter_finds_nobody: bool,
    /// Whether the server has a mark for disabled people, and shows it.
    pub shows_disabled: bool,
    pub hidden: Vec<Hidden>,
}

/// An attribute that people have, and that the server does not show.
#[derive(Debug)]
pub(crate) struct Hidden {
    pub attribute: &'static str,
    pub tells: Tells,
    pub is_in_filter: bool,
    pub cause: WhyHidden,
    /// For how many people it is hidden, and how many were tried.
    pub people: usize,
    pub tried: usize,
}

/// What an attribute says of a person.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Tells {
    Disabled,
    Expired,
    Groups,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum WhyHidden {
    ActiveDirectoryRights,
    GlobalCatalog,
    /// FreeIPA's copies under `cn=compat` have only a few attributes.
    CompatTree,
    AccessRules,
}

impl Hidden {
    /// Our own entry, and those of a domain's administrators, often show more than the others.
    pub(crate) fn is_the_rule(&self) -> bool {
        self.people * 2 > self.tried
    }
}

pub(crate) async fn survey(directory: &Directory) -> Result<Survey, ReadError> {
    let survey = with_failover(directory, First::InOrder, async |connection, settings| {
        let survey = Surveyor { connection: &connection, settings }.survey().await?;
        connection.close().await.map(|()| survey)
    });
    survey.await.map_err(ReadError::because)
}

struct Surveyor<'a> {
    connection: &'a Connection,
    settings: &'a Settings,
}

impl Surveyor<'_> {
    async fn survey(&self) -> Result<Survey, Error> {
        let Self { connection, settings } = self;
        let attributes =
            ["objectClass", "uid", MEMBER_OF].into_iter().chain(dialect::markers(true));
        let attributes: Vec<String> = attributes.map(String::from).collect();
        let mut people =
            connection.sample(&settings.base, &self.anyone(), &attributes, SAMPLE_SIZE).await?;
        people.retain(dialect::is_person);

        let (has_mark, mut hidden) = match people.first() {
            None => (false, Vec::new()),
            Some(first) if first.has_any_class(&["user"]) => {
                (true, self.hidden_by_active_directory(&people).await?)
            }
            Some(_) => self.hidden_locks(&people).await?,
        };
        hidden.retain(|hidden| hidden.people > 0);
        let hides_mark =
            hidden.iter().any(|hidden| hidden.tells == Tells::Disabled && hidden.is_the_rule());
        Ok(Survey {
            has_people: !people.is_empty(),
            filter_finds_nobody: self.filter_finds_nobody().await,
            shows_disabled: has_mark && !hides_mark && !self.reads_compat_tree(),
            hidden,
        })
    }

    fn reads_compat_tree(&self) -> bool {
        self.settings.base.has_rdn("cn=compat")
    }

    fn anyone(&self) -> Filter {
        self.settings.dialect.anyone(&self.settings.login_attribute)
    }

    /// Whether the filter works on a hidden `userAccountControl`, as a test of its flags does on Samba.
    async fn tests_hidden_flags(&self) -> Result<bool, Error> {
        let Self { connection, settings } = self;
        if !settings.filter.as_ref().is_some_and(|it| it.tests_only_bits_of(ACCOUNT_CONTROL)) {
            return Ok(false);
        }
        let is_hidden = Filter::present(ACCOUNT_CONTROL).negated();
        let filter = Filter::And(vec![self.anyone(), is_hidden, dialect::flags_are_tested()]);
        Ok(!connection.sample(&settings.base, &filter, &[], 1).await?.is_empty())
    }

    /// A server may refuse a search that no index serves. That proves nothing.
    async fn filter_finds_nobody(&self) -> bool {
        let Some(filter) = &self.settings.filter else { return false };
        let passes = self.anyone().and(Some(filter));
        let found = self.connection.sample(&self.settings.base, &passes, &[], 1).await;
        found.is_ok_and(|found| found.is_empty())
    }

    fn hidden(
        &self,
        attribute: &'static str,
        tells: Tells,
        cause: WhyHidden,
        [people, tried]: [usize; 2],
    ) -> Hidden {
        let mut in_filter = self.settings.filter.iter().flat_map(Filter::attributes);
        let is_in_filter = in_filter.any(|tested| tested.eq_ignore_ascii_case(attribute));
        Hidden { attribute, tells, is_in_filter, cause, people, tried }
    }

    async fn hidden_by_active_directory(&self, people: &[Entry]) -> Result<Vec<Hidden>, Error> {
        let lacking = |attribute: &str| {
            [people.iter().filter(|person| dialect::hides(person, attribute)).count(), people.len()]
        };
        let rights = WhyHidden::ActiveDirectoryRights;
        let no_end_date =
            if self.connection.is_global_catalog() { WhyHidden::GlobalCatalog } else { rights };
        let mut flags =
            self.hidden(ACCOUNT_CONTROL, Tells::Disabled, rights, lacking(ACCOUNT_CONTROL));
        flags.is_in_filter &= !self.tests_hidden_flags().await?;
        Ok(vec![
            flags,
            self.hidden(ACCOUNT_EXPIRES, Tells::Expired, no_end_date, lacking(ACCOUNT_EXPIRES)),
            self.hidden(MEMBER_OF, Tells::Groups, rights, self.lacking_member_of(people).await?),
        ])
    }

    /// Of the people who are in some group: how many show no `memberOf`, and how many there are.
    async fn lacking_member_of(&self, people: &[Entry]) -> Result<[usize; 2], Error> {
        let (mut lacking, mut showing) = (0, 0);
        for person in people.iter().take(TRIED_FOR_MEMBER_OF) {
            if person.has(MEMBER_OF) {
                showing += 1;
                continue;
            }
            let lists_them = Filter::equals("member", person.dn.as_str());
            let domain = person.dn.domain();
            let groups = self.connection.search(&domain, Scope::Subtree, &lists_them, &[]).await?;
            lacking += usize::from(!groups.is_empty());
        }
        Ok([lacking, lacking + showing])
    }

    /// Whether the schema has an attribute that locks an account, and those that are hidden.
    async fn hidden_locks(&self, people: &[Entry]) -> Result<(bool, Vec<Hidden>), Error> {
        let schema = self.schema().await;
        let locks = dialect::markers(false).filter(|lock| schema.usual_name(lock).is_some());
        let cause =
            if self.reads_compat_tree() { WhyHidden::CompatTree } else { WhyHidden::AccessRules };
        let mut hidden = Vec::new();
        for (lock, is_shown) in locks.filter_map(|lock| Some((lock, dialect::shows_marker(lock)?)))
        {
            let shown = self.anyone().and(Some(&is_shown));
            let shown = self.connection.sample(&self.settings.base, &shown, &[], 1).await?;
            let is_hidden = shown.is_empty() && !people.iter().any(|person| person.has(lock));
            let counts = [if is_hidden { people.len() } else { 0 }, people.len()];
            hidden.push(self.hidden(lock, Tells::Disabled, cause, counts));
        }
        Ok((!hidden.is_empty(), hidden))
    }

    /// Empty if the server does not show it.
    async fn schema(&self) -> Schema {
        let root = self.connection.read(&Dn::root(), &["subschemaSubentry"]).await;
        let entry = match root.and_then(|root| root.text("subschemaSubentry")?.parse().ok()) {
            Some(dn) => self.connection.read(&dn, &["attributeTypes"]).await,
            None => None,
        };
        Schema::new(entry.iter().flat_map(|entry| entry.texts("attributeTypes")), [].into_iter())
    }
}
