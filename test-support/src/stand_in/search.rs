//! The part of Foreman's search language that is used here: terms joined by `and`.

use super::Data;

pub struct Search(Vec<(String, String, Vec<String>)>);

impl Search {
    /// Fails as Foreman does on a field that it does not know.
    pub fn parse(text: &str, fields: &[&str]) -> Result<Self, String> {
        let mut terms = Vec::new();
        for term in words(text).split(|word| word == "and").filter(|term| !term.is_empty()) {
            let term: Vec<String> =
                term.iter().map(|word| word.trim_start_matches('\0').to_owned()).collect();
            match &term[..] {
                [field, operator, values @ ..] if fields.contains(&field.as_str()) => {
                    terms.push((field.clone(), operator.clone(), values.to_vec()))
                }
                _ => return Err(format!("Field '{}' not recognized for searching!", term[0])),
            }
        }
        Ok(Self(terms))
    }

    /// `=` minds case, and `~` does not.
    pub fn matches(&self, field: impl Fn(&str) -> String) -> bool {
        self.0.iter().all(|(name, operator, values)| match (operator.as_str(), field(name)) {
            ("=" | "^", own) => values.contains(&own),
            ("!=", own) => !values.contains(&own),
            ("~", own) => own.to_lowercase().contains(&values[0].to_lowercase()),
            _ => panic!("the stand-in does not know the operator {operator}"),
        })
    }
}

/// A quoted word starts with NUL, so that it is never taken for a keyword.
fn words(text: &str) -> Vec<String> {
    let (mut words, mut chars) = (vec![String::new()], text.chars());
    let mut quoted = false;
    while let Some(c) = chars.next() {
        let word = words.last_mut().unwrap();
        match c {
            '"' => {
                quoted = !quoted;
                word.extend(quoted.then_some('\0'));
            }
            '\\' if quoted => word.extend(chars.next()),
            ' ' | '(' | ')' | ',' if !quoted => words.push(String::new()),
            _ => word.push(c),
        }
    }
    words.retain(|word| !word.is_empty());
    words
}

impl Data {
    /// With Foreman's hidden system accounts.
    pub(super) fn search_users(&self, caller: u64, search: &str) -> Result<Vec<u64>, String> {
        let search = Search::parse(
            search,
            &[
                "id",
                "login",
                "auth_source",
                "auth_source_type",
                "disabled",
                "admin",
                "organization_id",
                "location_id",
            ],
        )?;
        let found = self.users.iter().filter(|(id, user)| {
            self.sees(caller, **id)
                && search.matches(|field| match field {
                    "id" => id.to_string(),
                    "login" => user.login.clone(),
                    "auth_source" => self.source_of(user).0.into(),
                    "auth_source_type" => self.source_of(user).1.into(),
                    "disabled" => user.disabled.to_string(),
                    "admin" => self.is_admin(**id).to_string(),
                    "organization_id" => "1".into(),
                    _ => "2".into(),
                })
        });
        Ok(found.map(|(id, _)| *id).collect())
    }

    pub(super) fn id_by_name(&self, collection: &str, name: &str) -> Option<u64> {
        match collection {
            "usergroups" => self.usergroups.iter().find(|(_, it)| it.name == name).map(|it| *it.0),
            "auth_source_ldaps" => {
                self.sources.iter().find(|(_, it)| it["name"] == name).map(|it| *it.0)
            }
            _ => None,
        }
    }

    pub(super) fn search_usergroups(&self, search: &str) -> Result<Vec<u64>, String> {
        let search = Search::parse(search, &["id", "name"])?;
        let found = self.usergroups.iter().filter(|(id, group)| {
            search.matches(|field| if field == "id" { id.to_string() } else { group.name.clone() })
        });
        Ok(found.map(|(id, _)| *id).collect())
    }
}
