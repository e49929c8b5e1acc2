//! What a config asks for, and the permissions that Foreman wants for it.

use super::Config;

/// Something that needs permissions.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Feature {
    Sync,
    Organization,
    Location,
    Watch,
    Mirrors,
    MirrorRoles,
    Prune,
    CreateAccounts,
    DisableAccounts,
}

impl Feature {
    /// What the permissions are for, and their names.
    pub(crate) fn permissions(self) -> (&'static str, &'static [&'static str]) {
        match self {
            Self::Sync => (
                "to sync",
                &[
                    "view_usergroups",
                    "edit_usergroups",
                    "view_users",
                    "view_authenticators",
                    "view_external_usergroups",
                ],
            ),
            Self::Organization => ("for organization_id", &["view_organizations"]),
            Self::Location => ("for location_id", &["view_locations"]),
            Self::Watch => ("for watch", &["view_audit_logs"]),
            Self::Mirrors => ("for mirrors", &["create_usergroups", "create_external_usergroups"]),
            Self::MirrorRoles => ("for a mirror's roles", &["view_roles"]),
            Self::Prune => ("for prune", &["destroy_usergroups"]),
            Self::CreateAccounts => (
                "to create accounts",
                &["create_users", "assign_organizations", "assign_locations"],
            ),
            Self::DisableAccounts => ("to disable accounts", &["edit_users"]),
        }
    }
}

impl Config {
    pub(crate) fn features(&self) -> impl Iterator<Item = Feature> + use<> {
        let features = [
            (Feature::Sync, true),
            (Feature::Organization, self.foreman.organization_id.is_some()),
            (Feature::Location, self.foreman.location_id.is_some()),
            (Feature::Watch, self.daemon.watch.is_some()),
            (Feature::Mirrors, !self.mirrors.is_empty()),
            (Feature::MirrorRoles, self.mirrors.iter().any(|mirror| !mirror.roles.is_empty())),
            (Feature::Prune, self.mirrors.iter().any(|mirror| mirror.prune)),
            (Feature::CreateAccounts, self.accounts.create),
            (Feature::DisableAccounts, self.accounts.disable),
        ];
        features.into_iter().filter_map(|(feature, is_on)| is_on.then_some(feature))
    }
}
