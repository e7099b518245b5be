//! What the monitor tells the world.

use super::{ClientId, FORGOTTEN, Labels, LevelName, Moment, Reason};
use crate::detector::Phi;

/// Something that happened to a client.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ClientEvent {
    pub(crate) client: ClientId,
    pub(crate) labels: Labels,
    pub(crate) change: Change,
    /// When it fell due, which is earlier than when it was noticed by the timer's lateness.
    pub(crate) due: Moment,
    /// The custom thresholds that it is by, or `None` for the configured levels.
    pub(crate) thresholds: Option<ThresholdSetId>,
}

impl ClientEvent {
    /// An event by the configured levels.
    pub(crate) fn new(client: ClientId, labels: Labels, change: Change, due: Moment) -> Self {
        Self { client, labels, change, due, thresholds: None }
    }
}

/// Names one set of custom thresholds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct ThresholdSetId(pub(crate) u64);

/// The first four go into the journal. The rest are only for whoever runs the table.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Change {
    /// Heard from for the first time.
    Joined,
    Level(Transition),
    /// It has new labels, which are the event's. Any change of level that they bring comes next.
    Relabelled {
        previous: Labels,
        level: LevelName,
    },
    /// Removed while it was at this level, if that is known.
    Forgotten {
        from: Option<LevelName>,
    },
    /// It has stopped being sure to beat on time, so the time since its last beat is worth saving.
    Overdue,
    /// What is saved of it would mislead: it is no longer overdue, or is known to be down.
    Corrected,
    /// Something else that is worth saving has changed, such as its interval.
    Updated,
    /// It was put in this table, though it joined elsewhere.
    Imported,
    /// It was taken out of this table, and is still watched elsewhere.
    Evicted,
    /// A level is due, and waits to be confirmed.
    Unconfirmed,
    /// Its beats have taken it to another level than the one that was announced elsewhere.
    Disputed,
}

impl Change {
    /// How it reads in the history, where a removal is a transition to [`FORGOTTEN`].
    pub(crate) fn history_entry(&self) -> Option<HistoryEntry<'_>> {
        match self {
            Self::Level(Transition { from, to, phi, failure, .. }) => {
                let failure = failure.as_ref().map_or("", Reason::as_str);
                Some(HistoryEntry { from: from.as_str(), to: to.as_str(), phi: *phi, failure })
            }
            Self::Forgotten { from } => {
                let from = from.as_ref().map_or("", LevelName::as_str);
                Some(HistoryEntry { from, to: FORGOTTEN, phi: Phi::ZERO, failure: "" })
            }
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct HistoryEntry<'a> {
    pub(crate) from: &'a str,
    pub(crate) to: &'a str,
    pub(crate) phi: Phi,
    pub(crate) failure: &'a str,
}

/// A change of level.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Transition {
    pub(crate) from: LevelName,
    pub(crate) to: LevelName,
    /// The rank of `to`: 0 for healthy and departed, then 1, 2, ...
    pub(crate) rank: u32,
    /// Of two transitions of a client, the later has the higher.
    pub(crate) serial: u64,
    pub(crate) phi: Phi,
    pub(crate) failure: Option<Reason>,
}
