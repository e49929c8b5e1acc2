//! Creates, disables and enables accounts.

use std::collections::HashMap;

use serde_json::Value;

use super::{WriteError, Writer};
use crate::model::{Login, Profile, UserId};
use crate::plan::{AccountAction, AccountChange, Plan, State};
use crate::state::{Event, Kind, LedgerChange};

/// New accounts join their usergroups by their new ids. Those that were refused do not.
pub(super) fn pass_on_new_ids(plan: &mut Plan) {
    let changes = plan.accounts.iter().map(|account| &account.change);
    let ids: HashMap<&Login, Option<UserId>> =
        changes.map(|change| (&change.login, change.id)).collect();
    for usergroup in &mut plan.usergroups {
        usergroup.add.retain_mut(|change| {
            change.id = change.id.or_else(|| *ids.get(&change.login)?);
            change.id.is_some() || !change.state.is_due()
        });
    }
}

impl Writer<'_> {
    pub(super) async fn change_account(
        &mut self,
        account: &mut AccountChange,
    ) -> Result<(), WriteError> {
        match account.action.clone() {
            AccountAction::Create(profile) => self.create_account(account, profile).await?,
            AccountAction::Disable => self.set_disabled(account, true).await?,
            AccountAction::Enable => self.set_disabled(account, false).await?,
        }
        account.change.state = State::Done;
        Ok(())
    }

    async fn create_account(
        &mut self,
        account: &mut AccountChange,
        mut profile: Profile,
    ) -> Result<(), WriteError> {
        let source = self
            .observed
            .source(account.source)
            .ok_or(WriteError::Other("its source is gone".into()))?;
        let foreman = self.foreman.clone();
        loop {
            let request = foreman.create_user(source, &account.change.login, &profile);
            let error = match self.send(vec![event(Kind::CreateAccount, account)], request).await {
                Ok(user) => {
                    account.change.id = Some(user.id);
                    return Ok(());
                }
                Err(WriteError::Foreman(error)) => error,
                Err(failure) => return Err(failure),
            };
            // Foreman's own validation has the last word on names and mail addresses.
            let refuses = |field: &str| error.refuses_field(field);
            let fields = [
                ("firstname", &mut profile.firstname),
                ("lastname", &mut profile.lastname),
                ("mail", &mut profile.mail),
            ];
            let refused =
                fields.into_iter().filter(|(field, _)| refuses(field) && !refuses("login"));
            let notes: Vec<String> = refused
                .filter_map(|(field, value)| {
                    Some(format!(
                        "the {field} \"{}\" is left out: Foreman refused it",
                        value.take()?
                    ))
                })
                .collect();
            if notes.is_empty() {
                return Err(error.into());
            }
            account.notes.extend(notes);
        }
    }

    async fn set_disabled(
        &mut self,
        account: &mut AccountChange,
        disabled: bool,
    ) -> Result<(), WriteError> {
        self.may_go_on()?;
        let id = account.change.id.ok_or(WriteError::Other("it has no account".into()))?;
        let fresh = self.foreman.users_by_id(&[id]).await?.pop();
        let fresh = fresh.filter(|user| {
            user.auth_source_id == Some(account.source) && user.login == account.change.login
        });
        let fresh = fresh
            .ok_or(WriteError::Other("the account was changed or deleted during the run".into()))?;
        if fresh.is_disabled() == disabled {
            return Ok(());
        }
        if disabled {
            let entry = self.entries.of(id);
            self.ledger.note(LedgerChange::Disabled { id, login: fresh.login, entry })?;
        }
        let kind = if disabled { Kind::DisableAccount } else { Kind::EnableAccount };
        let foreman = self.foreman.clone();
        let mut result =
            self.send(vec![event(kind, account)], foreman.set_disabled(id, disabled, &[])).await;
        if let Err(WriteError::Foreman(error)) = &result {
            let (fields, notes): (Vec<_>, Vec<_>) =
                error.invalid_fields().iter().filter_map(|field| workaround(field)).unzip();
            if !fields.is_empty() {
                account.notes.extend(notes.into_iter().map(|note: &str| {
                    format!("{note}: Foreman saves no change to this account otherwise")
                }));
                result = self
                    .send(vec![event(kind, account)], foreman.set_disabled(id, disabled, &fields))
                    .await;
            }
        }
        let may_be_disabled = match &result {
            Ok(()) => disabled,
            Err(WriteError::Foreman(error)) if error.leaves_outcome_unknown() => true,
            Err(_) => !disabled,
        };
        if !may_be_disabled {
            self.ledger.note(LedgerChange::Enabled { id })?;
        }
        result
    }
}

/// Foreman validates the whole account at each change. For a field that it refuses: the harmless
/// setting that gets past that, and how to report it.
fn workaround(field: &str) -> Option<((&'static str, Value), &'static str)> {
    match field {
        "mail" => Some((
            ("mail_enabled", false.into()),
            "its mail notifications are turned off, because it has no address",
        )),
        "default_organization" => Some((
            ("default_organization_id", Value::Null),
            "its default organization, which it is not in, is cleared",
        )),
        "default_location" => Some((
            ("default_location_id", Value::Null),
            "its default location, which it is not in, is cleared",
        )),
        _ => None,
    }
}

fn event(action: Kind, AccountChange { change, .. }: &AccountChange) -> Event {
    Event {
        action,
        usergroup_id: None,
        usergroup: None,
        user_id: change.id,
        login: Some(change.login.clone()),
        reason: change.reason.clone(),
    }
}
