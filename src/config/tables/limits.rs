//! The `[limits]` table.

use chrono::TimeDelta;
use serde::Deserialize;

use crate::config::values::Within;
use crate::text::matches_wildcard;

#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub(crate) struct Limits {
    usergroup_percent: Within<0, 100>,
    usergroup_minimum: usize,
    run_percent: Within<0, 100>,
    run_minimum: usize,
    pub people_minimum: usize,
    exempt: Vec<String>,
    pub new_accounts: usize,
    pub new_admins: Option<usize>,
    pub new_members: Option<usize>,
    pub new_usergroups: Option<usize>,
    window: Option<SpanOrOff>,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            usergroup_percent: Within(50),
            usergroup_minimum: 3,
            run_percent: Within(20),
            run_minimum: 10,
            people_minimum: 1,
            exempt: Vec::new(),
            new_accounts: 100,
            new_admins: None,
            new_members: None,
            new_usergroups: None,
            window: None,
        }
    }
}

impl Limits {
    /// What `init` writes.
    pub(crate) const RECOMMENDED: &str = "[limits]
window = '1h'
people_minimum = 3
new_admins = 3
new_members = 100
new_usergroups = 20
";

    /// `watch` splits one change into many runs, so it has a window unless the config says no.
    pub(in crate::config) fn with_default_window(self, is_watching: bool) -> Self {
        let default = SpanOrOff(is_watching.then_some(TimeDelta::hours(1)));
        Self { window: self.window.or(Some(default)), ..self }
    }

    /// How far back the limits count. `None` if they judge one run only.
    pub(crate) fn window(&self) -> Option<TimeDelta> {
        self.window?.0
    }

    /// Whether removals from the usergroup with this name count towards no limit.
    pub(crate) fn exempts(&self, usergroup: &str) -> bool {
        self.exempt.iter().any(|pattern| matches_wildcard(pattern, usergroup))
    }

    pub(crate) fn usergroup_loses_too_many(&self, lost: usize, of: usize) -> bool {
        lost >= self.usergroup_minimum && lost * 100 > of * self.usergroup_percent.0
    }

    pub(crate) fn run_loses_too_many(&self, lost: usize, of: usize) -> bool {
        lost >= self.run_minimum && lost * 100 > of * self.run_percent.0
    }
}

/// A duration, or `'off'`.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(try_from = "toml::Value")]
pub(super) struct SpanOrOff(pub Option<TimeDelta>);

impl TryFrom<toml::Value> for SpanOrOff {
    type Error = &'static str;

    fn try_from(value: toml::Value) -> Result<Self, Self::Error> {
        // The upper bound also catches `1M`, which humantime reads as one month.
        let allowed = TimeDelta::milliseconds(100)..=TimeDelta::days(30);
        let text = value.as_str().unwrap_or_default();
        let duration = humantime::parse_duration(text).ok();
        match duration.and_then(|duration| TimeDelta::from_std(duration).ok()) {
            Some(duration) if allowed.contains(&duration) => Ok(Self(Some(duration))),
            _ if text == "off" => Ok(Self(None)),
            _ => Err("expected 'off', or a duration of up to '30d', such as '1h'"),
        }
    }
}
