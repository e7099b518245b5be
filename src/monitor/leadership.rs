//! Whether this table decides a client's level, for a client that other tables hold too.
//!
//! One table leads: it alone emits transitions, and it raises a level only once that has been
//! confirmed. The others follow: they learn from every beat, are told the level, and are ready to
//! lead from there. Who leads, and how a level is confirmed, is up to whoever runs the table.

use std::fmt;

use super::{ClientId, LevelName, Moment};

/// Says which clients a table leads.
pub(crate) trait Assignments: fmt::Debug + Send + Sync {
    fn assignment(&self, id: &ClientId) -> Assignment;
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Assignment {
    Lead,
    Follow,
    /// Lead once a beat shows that the client still reaches this table.
    LeadIfHeard,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Leadership {
    /// No other table holds the client.
    Sole,
    Lead {
        /// The levels that fell due up to this moment may be entered.
        confirmed: Moment,
        is_asking: bool,
    },
    Follow {
        /// The level that the lead last announced.
        announced: LevelName,
        /// Whether no lead is known to have announced that the client has joined.
        is_new: bool,
        leads_if_heard: bool,
    },
}

/// Whether a level that is due may be entered.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Permission {
    Granted,
    /// Not until it is confirmed, which is yet to be asked for.
    Ask,
    /// Not until the confirmation that was asked for has come.
    Wait,
}

impl Leadership {
    const LEAD: Self = Self::Lead { confirmed: Moment::from_micros(0), is_asking: false };

    /// For a client that has just sent its first beat.
    pub(super) fn at_first_beat(assignment: Option<Assignment>) -> Self {
        match assignment {
            Some(Assignment::LeadIfHeard) => Self::LEAD,
            _ => Self::at_level(assignment, LevelName::Healthy, true),
        }
    }

    /// For a client that was last announced to be at `level`, unless it `is_new`.
    pub(super) fn at_level(assignment: Option<Assignment>, level: LevelName, is_new: bool) -> Self {
        match assignment {
            None => Self::Sole,
            Some(Assignment::Lead) => Self::LEAD,
            Some(assignment) => Self::Follow {
                announced: level,
                is_new,
                leads_if_heard: assignment == Assignment::LeadIfHeard,
            },
        }
    }

    /// The level that the lead last announced, or `None` if this table leads.
    pub(super) fn announced_elsewhere(&self) -> Option<&LevelName> {
        match self {
            Self::Follow { announced, .. } => Some(announced),
            _ => None,
        }
    }

    /// Takes a new assignment for a client at `level`. If that takes over the lead, it gives the
    /// level that the former lead announced.
    pub(super) fn assign(&mut self, assignment: Assignment, level: LevelName) -> Option<LevelName> {
        if matches!(self, Self::Lead { .. }) && assignment != Assignment::Follow {
            return None;
        }
        let announced = self.announced_elsewhere().cloned();
        *self = Self::at_level(Some(assignment), announced.clone().unwrap_or(level), self.is_new());
        announced.filter(|_| assignment == Assignment::Lead)
    }

    /// Takes note of a beat that counted. It gives what [`Self::assign`] would.
    pub(super) fn handle_beat(&mut self) -> Option<LevelName> {
        match self {
            Self::Lead { is_asking, .. } => *is_asking = false,
            Self::Follow { announced, leads_if_heard: true, .. } => {
                let announced = announced.clone();
                *self = Self::LEAD;
                return Some(announced);
            }
            _ => {}
        }
        None
    }

    pub(super) fn handle_announcement(&mut self, level: LevelName) {
        if let Self::Follow { announced, .. } = self {
            *announced = level;
        }
        self.handle_join();
    }

    /// Takes note that a lead has announced the client's joining.
    pub(super) fn handle_join(&mut self) {
        if let Self::Follow { is_new, .. } = self {
            *is_new = false;
        }
    }

    /// Takes note that its joining must be announced again, since it has outlived a removal.
    pub(super) fn handle_removal(&mut self) {
        if let Self::Follow { is_new, .. } = self {
            *is_new = true;
        }
    }

    /// Whether that is left to whoever leads it first.
    pub(super) fn is_new(&self) -> bool {
        matches!(self, Self::Follow { is_new: true, .. })
    }

    /// Whether a level that fell `due` may be entered.
    pub(super) fn request_entry(&mut self, due: Moment) -> Permission {
        match self {
            Self::Lead { confirmed, .. } if due <= *confirmed => Permission::Granted,
            Self::Lead { is_asking: true, .. } => Permission::Wait,
            Self::Lead { is_asking, .. } => {
                *is_asking = true;
                Permission::Ask
            }
            _ => Permission::Granted,
        }
    }

    /// Confirms the levels that had fallen due by `moment`.
    pub(super) fn confirm(&mut self, moment: Moment) {
        if matches!(self, Self::Lead { .. }) {
            *self = Self::Lead { confirmed: moment, is_asking: false };
        }
    }
}
