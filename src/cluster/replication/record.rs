//! The three kinds of record, and how two copies of one are merged.

use ring::digest::{SHA256, digest};
use serde::{Deserialize, Serialize};

use super::{comparison::Id, register::Register};
use crate::{
    actions::{IncidentKey, SharedIncident, Silence},
    monitor::{ClientId, unix_micros},
    store::{Document, EventSummary, Position},
};

/// Its JSON is stored, and is what goes between members.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Record {
    Incident { key: IncidentKey, versions: Register<SharedIncident> },
    Silence(Silence),
    Removal(Removal),
}

impl Document for Record {
    const KIND: &str = "record";
}

/// That a client was forgotten.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Removal {
    pub(super) client: ClientId,
    /// In microseconds since the Unix epoch.
    pub(super) time: u64,
    /// That of its entry in the history.
    pub(super) id: Position,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Key {
    Incident(IncidentKey),
    Silence(String),
    Removal(ClientId),
}

impl Record {
    /// The record for an entry of the history, if that is a removal.
    pub(super) fn of_removal(entry: &EventSummary) -> Option<Self> {
        let EventSummary { client, id, time, is_removal, .. } = entry;
        is_removal.then(|| {
            Self::Removal(Removal { client: client.clone(), time: unix_micros(*time), id: *id })
        })
    }

    pub(super) fn key(&self) -> Key {
        match self {
            Self::Incident { key, .. } => Key::Incident(key.clone()),
            Self::Silence(silence) => Key::Silence(silence.id.clone()),
            Self::Removal(removal) => Key::Removal(removal.client.clone()),
        }
    }

    /// For two that have one key. It is commutative, associative and idempotent.
    pub(super) fn merge(self, other: Self) -> Self {
        match (self, other) {
            (Self::Incident { key, versions }, Self::Incident { versions: theirs, .. }) => {
                Self::Incident { key, versions: versions.merge(theirs) }
            }
            (Self::Silence(own), Self::Silence(theirs)) => {
                let lifted = own.lifted || theirs.lifted;
                Self::Silence(Silence {
                    lifted,
                    prolonged: own.prolonged.max(theirs.prolonged),
                    ..own
                })
            }
            (Self::Removal(own), Self::Removal(theirs)) => Self::Removal(own.max(theirs)),
            (own, _) => own,
        }
    }

    /// Names this version of it in a comparison. Only what a merge looks at goes into it, so a field
    /// that one release does not know makes no difference.
    pub(super) fn id(&self) -> Id {
        let version = match self {
            Self::Incident { versions, .. } => serde_json::to_value(
                versions.versions().map(|(clock, _)| clock).collect::<Vec<_>>(),
            ),
            Self::Silence(silence) => Ok(silence.lifted.into()),
            Self::Removal(removal) => serde_json::to_value(removal.id),
        };
        let text = serde_json::to_string(&(self.key(), version.unwrap_or_default()));
        Id::new(self.time(), digest(&SHA256, text.unwrap_or_default().as_bytes()).as_ref())
    }

    /// From when it is only a tombstone, in microseconds since the Unix epoch.
    pub(super) fn ends(&self) -> Option<u64> {
        match self {
            Self::Incident { versions, .. } => {
                let is_settled = versions.versions().count() == 1;
                let is_over = is_settled && versions.versions().all(|(_, one)| !one.is_open());
                is_over.then(|| self.time())
            }
            _ => Some(self.time()),
        }
    }

    /// When it last changed or, for a silence, when it stops holding.
    pub(super) fn time(&self) -> u64 {
        match self {
            Self::Incident { versions, .. } => versions.latest(),
            Self::Silence(silence) => unix_micros(silence.holds_until()),
            Self::Removal(removal) => removal.time,
        }
    }
}

impl Key {
    /// What it is stored under.
    pub(super) fn to_text(&self) -> String {
        serde_json::to_string(self).expect("a key has only strings")
    }
}
