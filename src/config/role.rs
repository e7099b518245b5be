//! The kinds of call that a credential may be allowed.

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Role {
    Beat,
    Read,
    /// Includes the others.
    Admin,
}

impl Role {
    pub(crate) const ALL: [Self; 3] = [Self::Beat, Self::Read, Self::Admin];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Beat => "beat",
            Self::Read => "read",
            Self::Admin => "admin",
        }
    }
}
