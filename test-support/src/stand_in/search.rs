//! The part of Foreman's search language that is used here.

use std::iter::Peekable;

use super::Data;
use super::rights::View;

pub(super) enum Search {
    All(Vec<Search>),
    Any(Vec<Search>),
    Term { field: String, operator: String, values: Vec<String> },
}

#[derive(PartialEq)]
enum Token {
    Word(String),
    Quoted(String),
    Sign(char),
}

type Tokens = Peekable<std::vec::IntoIter<Token>>;

impl Search {
    /// Fails as Foreman does on a field that it does not know.
    pub(super) fn parse(text: &str, fields: &[&str]) -> Result<Self, String> {
        let mut tokens = tokens(text).into_iter().peekable();
        if tokens.peek().is_none() {
            Ok(Self::All(Vec::new()))
        } else {
            Self::any(&mut tokens, fields)
        }
    }

    fn any(tokens: &mut Tokens, fields: &[&str]) -> Result<Self, String> {
        let mut parts = vec![Self::all(tokens, fields)?];
        while tokens.next_if_eq(&Token::Word("or".into())).is_some() {
            parts.push(Self::all(tokens, fields)?);
        }
        Ok(Self::Any(parts))
    }

    fn all(tokens: &mut Tokens, fields: &[&str]) -> Result<Self, String> {
        let mut parts = vec![Self::one(tokens, fields)?];
        while tokens.next_if_eq(&Token::Word("and".into())).is_some() {
            parts.push(Self::one(tokens, fields)?);
        }
        Ok(Self::All(parts))
    }

    fn one(tokens: &mut Tokens, fields: &[&str]) -> Result<Self, String> {
        let text = |token: Token| match token {
            Token::Word(text) | Token::Quoted(text) => Some(text),
            Token::Sign(_) => None,
        };
        let Some(field) = tokens.next().and_then(text) else {
            let inner = Self::any(tokens, fields);
            tokens.next();
            return inner;
        };
        if !fields.contains(&field.as_str()) {
            return Err(format!("Field '{field}' not recognized for searching!"));
        }
        let operator = tokens.next().and_then(text).unwrap();
        let values = match tokens.next().and_then(text) {
            Some(value) => vec![value],
            None => {
                tokens.take_while(|token| *token != Token::Sign(')')).filter_map(text).collect()
            }
        };
        Ok(Self::Term { field, operator, values })
    }

    /// `field` gives a record's values. `=` minds case, and `~` does not.
    pub(super) fn matches(&self, field: &impl Fn(&str) -> Vec<String>) -> bool {
        match self {
            Self::All(parts) => parts.iter().all(|part| part.matches(field)),
            Self::Any(parts) => parts.iter().any(|part| part.matches(field)),
            Self::Term { field: name, operator, values } => {
                field(name).iter().any(|own| match operator.as_str() {
                    "=" | "^" => values.contains(own),
                    "!=" => !values.contains(own),
                    ">" => own.parse::<u64>().unwrap() > values[0].parse().unwrap(),
                    "~" => is_like(&own.to_lowercase(), &values[0].to_lowercase()),
                    "!~" => !is_like(&own.to_lowercase(), &values[0].to_lowercase()),
                    _ => panic!("the stand-in does not know the operator {operator}"),
                })
            }
        }
    }
}

/// Foreman looks anywhere in the text, unless the pattern has a `%` of its own.
fn is_like(text: &str, pattern: &str) -> bool {
    let pattern = if pattern.contains('%') { pattern.into() } else { format!("%{pattern}%") };
    fits(&Vec::from_iter(text.chars()), &Vec::from_iter(pattern.chars()))
}

/// As SQL's `LIKE`: `%` is any text, `_` is any one character, and `\` escapes.
fn fits(text: &[char], pattern: &[char]) -> bool {
    match pattern {
        [] => text.is_empty(),
        ['%', rest @ ..] => (0..=text.len()).any(|skipped| fits(&text[skipped..], rest)),
        ['_', rest @ ..] => !text.is_empty() && fits(&text[1..], rest),
        ['\\', plain, rest @ ..] | [plain, rest @ ..] => {
            text.first() == Some(plain) && fits(&text[1..], rest)
        }
    }
}

fn tokens(text: &str) -> Vec<Token> {
    let (mut tokens, mut chars) = (Vec::new(), text.chars().peekable());
    while let Some(c) = chars.next() {
        match c {
            ' ' => {}
            '(' | ')' | ',' => tokens.push(Token::Sign(c)),
            '"' => {
                let mut quoted = String::new();
                while let Some(c) = chars.next().filter(|c| *c != '"') {
                    quoted.extend(if c == '\\' { chars.next() } else { Some(c) });
                }
                tokens.push(Token::Quoted(quoted));
            }
            _ => {
                let rest = std::iter::from_fn(|| chars.next_if(|c| !" (),".contains(*c)));
                tokens.push(Token::Word([c].into_iter().chain(rest).collect()));
            }
        }
    }
    tokens
}

impl Data {
    /// With Foreman's hidden system accounts.
    pub(super) fn search_users(&self, view: &View, search: &str) -> Result<Vec<u64>, String> {
        let fields = [
            "id",
            "login",
            "auth_source",
            "auth_source_type",
            "disabled",
            "admin",
            "organization_id",
            "location_id",
        ];
        let search = Search::parse(search, &fields)?;
        let limits: Vec<Search> = self
            .limits(view.caller, "view_users")
            .iter()
            .map(|limit| Search::parse(limit, &fields).unwrap())
            .collect();
        let found = self.users.iter().filter(|(id, user)| {
            let field = |name: &str| match name {
                "id" => vec![id.to_string()],
                "login" => vec![user.login.clone()],
                "auth_source" => vec![self.source_of(user).0.into()],
                "auth_source_type" => vec![self.source_of(user).1.into()],
                "disabled" => vec![user.disabled.to_string()],
                "admin" => vec![self.is_admin(**id).to_string()],
                _ => user.taxonomies.iter().map(u64::to_string).collect(),
            };
            search.matches(&field)
                && self.sees(view, **id)
                && limits.iter().any(|limit| limit.matches(&field))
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
            search.matches(&|field| {
                vec![if field == "id" { id.to_string() } else { group.name.clone() }]
            })
        });
        Ok(found.map(|(id, _)| *id).collect())
    }
}
