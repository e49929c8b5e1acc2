//! A report as JSON. These field names are public: add to them, never change them.

use serde::Serialize;

use super::{FORMAT, Report, Summary};
use crate::model::{Link, Login, UserId, UsergroupId};
use crate::plan::{self, PlanError, State, Status};

#[derive(Serialize)]
pub(super) struct ReportJson<'a> {
    format: u32,
    run: Option<&'a str>,
    usergroups: Vec<UsergroupJson<'a>>,
    accounts: Vec<AccountJson<'a>>,
    holds: Vec<HoldJson<'a>>,
    notes: &'a [String],
    errors: &'a [PlanError],
    summary: Summary,
}

#[derive(Serialize)]
struct HoldJson<'a> {
    id: &'a str,
    reason: &'a str,
}

#[derive(Serialize)]
struct UsergroupJson<'a> {
    id: Option<UsergroupId>,
    name: &'a str,
    admin: bool,
    status: Status,
    action: Option<&'static str>,
    links: &'a [Link],
    add: Vec<ChangeJson<'a>>,
    remove: Vec<ChangeJson<'a>>,
    unknown: Vec<Unknown<'a>>,
    notes: &'a [String],
    error: Option<String>,
}

#[derive(Serialize)]
struct Unknown<'a> {
    id: Option<UserId>,
    login: &'a Login,
    reason: &'a str,
}

#[derive(Serialize)]
struct ChangeJson<'a> {
    id: Option<UserId>,
    login: &'a Login,
    reason: &'a str,
    hold: Option<&'a str>,
    done: bool,
}

#[derive(Serialize)]
struct AccountJson<'a> {
    action: &'static str,
    source: Option<&'a String>,
    #[serde(flatten)]
    change: ChangeJson<'a>,
    notes: &'a [String],
    error: Option<&'a str>,
}

impl<'a> ReportJson<'a> {
    pub(super) fn of(report: &'a Report) -> Self {
        let usergroups = report.plan.usergroups.iter().map(|usergroup| UsergroupJson {
            id: usergroup.id,
            name: &usergroup.name,
            admin: usergroup.admin,
            status: usergroup.status(),
            action: usergroup.lifecycle.as_ref().map(|(lifecycle, _)| lifecycle.verb()),
            links: &usergroup.links,
            add: usergroup.add.iter().map(ChangeJson::of).collect(),
            remove: usergroup.remove.iter().map(ChangeJson::of).collect(),
            unknown: usergroup.unknown.iter().map(Unknown::of).collect(),
            notes: &usergroup.notes,
            error: usergroup.failure(),
        });
        let accounts = report.plan.accounts.iter().map(|account| AccountJson {
            action: account.action.verb(),
            source: report.source_names.get(&account.source),
            change: ChangeJson::of(&account.change),
            notes: &account.notes,
            error: account.error.as_deref(),
        });
        let holds = report.plan.holds.iter();
        Self {
            format: FORMAT,
            run: report.run.as_deref(),
            usergroups: usergroups.collect(),
            accounts: accounts.collect(),
            holds: holds.map(|hold| HoldJson { id: &hold.id, reason: &hold.reason }).collect(),
            notes: &report.plan.notes,
            errors: &report.plan.errors,
            summary: report.summary(),
        }
    }
}

impl<'a> Unknown<'a> {
    fn of(person: &'a plan::Change) -> Self {
        Self { id: person.id, login: &person.login, reason: &person.reason }
    }
}

impl<'a> ChangeJson<'a> {
    fn of(change: &'a plan::Change) -> Self {
        Self {
            id: change.id,
            login: &change.login,
            reason: &change.reason,
            hold: change.state.hold(),
            done: change.state == State::Done,
        }
    }
}
