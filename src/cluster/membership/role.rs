//! When this member begins to lead its share of the clients, and when it stops.
//!
//! ```text
//! catching up -> claiming -> leading -> leaving -> left
//!      ^------------------------'  after a stall, or once it is cut off
//! ```
//!
//! Between members that can reach each other, no client has two leads at any step.

use std::{collections::BTreeSet, time::Duration};

use crate::monitor::Moment;

/// The longest that a member waits for its last word to be taken in, when it stops.
const LEAVE_LIMIT: Duration = Duration::from_secs(1);

/// Its times are in real time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Role {
    /// It fetches what it has missed, and is handed its clients. Others lead its share.
    CatchingUp {
        until: Moment,
    },
    /// It has told them to stop, and waits until they have.
    Claiming {
        until: Moment,
    },
    Leading,
    /// It has stopped leading. The others take over once they have its last word.
    Leaving {
        until: Moment,
    },
    Left,
}

/// What the worker has done so far.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Progress {
    /// The sessions in which this member has fetched all that the other had.
    pub(crate) caught_up: BTreeSet<u64>,
    /// The tenures of the members that have been handed all of their clients.
    pub(crate) handed_off: BTreeSet<u64>,
    /// The sessions of the members to which it has left their share.
    pub(crate) yielded: BTreeSet<u64>,
    /// Whether it is leaving, and the others have its last word.
    pub(crate) is_drained: bool,
}

/// What the links show.
#[derive(Clone, Copy, Debug)]
pub(super) struct Readiness {
    pub(super) has_quorum: bool,
    pub(super) is_caught_up: bool,
    pub(super) have_others_yielded: bool,
    pub(super) is_drained: bool,
}

impl Role {
    /// Leads nothing until it has caught up, or for `limit`.
    pub(super) fn fall_behind(&mut self, now: Moment, limit: Duration) {
        if !self.is_leaving() {
            *self = Self::CatchingUp { until: now + limit };
        }
    }

    pub(super) fn leave(&mut self, now: Moment) {
        if !self.is_leaving() {
            *self = Self::Leaving { until: now + LEAVE_LIMIT };
        }
    }

    pub(super) fn advance(&mut self, now: Moment, limit: Duration, is: Readiness) {
        if !is.has_quorum {
            self.fall_behind(now, limit);
        } else if let Self::CatchingUp { until } = *self
            && (is.is_caught_up || until <= now)
        {
            *self = Self::Claiming { until };
        }
        match *self {
            Self::Claiming { until } if is.have_others_yielded || until <= now => {
                *self = Self::Leading
            }
            Self::Leaving { until } if is.is_drained || until <= now => *self = Self::Left,
            _ => {}
        }
    }

    /// Whether the others are to leave its share to it.
    pub(super) fn has_share(self) -> bool {
        matches!(self, Self::Claiming { .. } | Self::Leading | Self::Leaving { .. })
    }

    pub(super) fn is_leaving(self) -> bool {
        matches!(self, Self::Leaving { .. } | Self::Left)
    }
}
