//! Settings that can never work with what a directory shows the bind account.

use crate::config::{Accounts, Source};
use crate::directory::{Hidden, Survey, Tells, WhyHidden};

/// Something that the first sync would run into, with the next step.
pub(crate) struct Obstacle {
    /// Whether every run will fail of it.
    pub is_certain: bool,
    pub text: String,
}

pub(crate) fn obstacles(survey: &Survey, table: &Source, accounts: Accounts) -> Vec<Obstacle> {
    let hidden = survey.hidden.iter().filter_map(|hidden| of_hidden(hidden, table, accounts));
    let mut obstacles: Vec<Obstacle> = hidden.collect();
    if !obstacles.is_empty() {
        return obstacles;
    }
    let warning = if !survey.has_people {
        Some(
            "the bind account sees nobody with the login attribute under the base DN; check both, and its rights",
        )
    } else if survey.filter_finds_nobody {
        Some(
            "nobody passes the source's filter; check it, and that the bind account may search the attributes in it",
        )
    } else if table.drop_disabled && !table.expired_as_disabled && !survey.shows_disabled {
        Some(
            "this directory does not mark people as disabled here, so drop_disabled removes nobody. On FreeIPA, use a base DN under cn=accounts",
        )
    } else {
        None
    };
    obstacles.extend(warning.map(|text| Obstacle { is_certain: false, text: text.into() }));
    obstacles
}

fn of_hidden(hidden: &Hidden, table: &Source, accounts: Accounts) -> Option<Obstacle> {
    let Hidden { attribute, tells, cause, people, tried, .. } = hidden;
    let judges_people = table.drop_disabled || accounts.disable;
    let needs = [
        ("the source's filter", hidden.is_in_filter),
        ("drop_disabled", *tells == Tells::Disabled && table.drop_disabled),
        ("[accounts] disable", *tells == Tells::Disabled && accounts.disable),
        (
            "expired_as_disabled",
            *tells == Tells::Expired && table.expired_as_disabled && judges_people,
        ),
    ];
    let needs: Vec<&str> =
        needs.into_iter().filter_map(|(setting, is_on)| is_on.then_some(setting)).collect();
    if needs.is_empty() {
        return None;
    }
    let is_certain = hidden.is_the_rule();
    let whom = if is_certain { "" } else { " for some people" };
    let text = format!(
        "{} cannot work{whom}: {attribute} is not shown for {people} of {tried} people that were tried. {}",
        needs.join(" and "),
        remedy(*cause)
    );
    Some(Obstacle { is_certain, text })
}

pub(crate) fn remedy(cause: WhyHidden) -> &'static str {
    match cause {
        WhyHidden::ActiveDirectoryRights => {
            "Add the bind account to the group \"Pre-Windows 2000 Compatible Access\", or let it read that attribute"
        }
        WhyHidden::GlobalCatalog => {
            "A global catalog has no end dates: set urls to a domain controller's port 389 or 636, or do without them"
        }
        WhyHidden::CompatTree => {
            "FreeIPA's compat tree does not have it: set base_dn and groups_base to the ones under cn=accounts"
        }
        WhyHidden::AccessRules => "Let the bind account read and search that attribute",
    }
}
