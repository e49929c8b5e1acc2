//! Creates, disables and enables accounts.

use std::collections::HashMap;

use super::{Failure, Writer};
use crate::model::{Login, Profile, UserId};
use crate::plan::{AccountAction, AccountChange, Plan, State};
use crate::progress;
use crate::state::{Event, Kind};

impl Writer<'_> {
    pub(super) async fn change_accounts(&mut self, plan: &mut Plan) {
        let mut due: Vec<&mut AccountChange> =
            plan.accounts.iter_mut().filter(|account| account.change.state.is_due()).collect();
        due.sort_by_key(|account| account.action != AccountAction::Disable);
        progress::stage("writing accounts", due.len());
        for account in due {
            let result = match account.action.clone() {
                AccountAction::Create(profile) => self.create_account(account, profile).await,
                AccountAction::Disable => self.set_disabled(account, true).await,
                AccountAction::Enable => self.set_disabled(account, false).await,
            };
            account.error = self.tally(result);
            if account.error.is_none() {
                account.change.state = State::Done;
            }
            progress::step();
        }

        // New accounts join their usergroups by their new ids. Those that were refused do not.
        let ids: HashMap<&Login, Option<UserId>> = plan
            .accounts
            .iter()
            .map(|account| (&account.change.login, account.change.id))
            .collect();
        for usergroup in &mut plan.usergroups {
            usergroup.add.retain_mut(|change| {
                change.id = change.id.or_else(|| *ids.get(&change.login)?);
                change.id.is_some() || !change.state.is_due()
            });
        }
    }

    async fn create_account(
        &mut self,
        account: &mut AccountChange,
        mut profile: Profile,
    ) -> Result<(), Failure> {
        let source = self
            .observed
            .source(account.source)
            .ok_or(Failure::Other("its source is gone".into()))?;
        loop {
            let request = self.engine.foreman.create_user(source, &account.change.login, &profile);
            let error = match self.write(vec![event(Kind::CreateAccount, account)], request).await {
                Ok(user) => {
                    account.change.id = Some(user.id);
                    return Ok(());
                }
                Err(Failure::Foreman(error)) => error,
                Err(failure) => return Err(failure),
            };
            // Foreman's own validation has the last word on names and mail addresses.
            let refuses =
                |field: &str| error.invalid_fields().iter().any(|invalid| invalid == field);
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
        account: &AccountChange,
        disabled: bool,
    ) -> Result<(), Failure> {
        self.may_go_on()?;
        let id = account.change.id.ok_or(Failure::Other("it has no account".into()))?;
        let fresh = self.engine.foreman.users_by_id(&[id]).await?.pop();
        let fresh = fresh.filter(|user| {
            user.auth_source_id == Some(account.source) && user.login == account.change.login
        });
        let fresh = fresh
            .ok_or(Failure::Other("the account was changed or deleted during the run".into()))?;
        if fresh.is_disabled() == disabled {
            return Ok(());
        }
        if disabled {
            let entry = self.entries.of(id);
            self.remember(|ledger| ledger.note_disabled(id, fresh.login, entry))?;
        }
        let kind = if disabled { Kind::DisableAccount } else { Kind::EnableAccount };
        let result = self
            .write(vec![event(kind, account)], self.engine.foreman.set_disabled(id, disabled))
            .await;
        let may_be_disabled = match &result {
            Ok(()) => disabled,
            Err(Failure::Foreman(error)) if error.leaves_outcome_unknown() => true,
            Err(_) => !disabled,
        };
        if !may_be_disabled {
            self.remember(|ledger| ledger.note_enabled(id))?;
        }
        result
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
