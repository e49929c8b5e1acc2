//! The `[limits]` table.

use serde::Deserialize;

use super::values::Within;

#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub(crate) struct Limits {
    usergroup_percent: Within<0, 100>,
    usergroup_minimum: usize,
    run_percent: Within<0, 100>,
    run_minimum: usize,
    pub new_accounts: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            usergroup_percent: Within(50),
            usergroup_minimum: 3,
            run_percent: Within(20),
            run_minimum: 10,
            new_accounts: 100,
        }
    }
}

impl Limits {
    pub(crate) fn usergroup_loses_too_many(&self, lost: usize, of: usize) -> bool {
        lost >= self.usergroup_minimum && lost * 100 > of * self.usergroup_percent.0
    }

    pub(crate) fn run_loses_too_many(&self, lost: usize, of: usize) -> bool {
        lost >= self.run_minimum && lost * 100 > of * self.run_percent.0
    }
}
