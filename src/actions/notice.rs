//! What an action is told. These are stored, so their fields are part of the store's format.

use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::{
    monitor::{ClientId, Labels, unix_micros},
    store::Document,
};

/// Follows a transition's id, in the id of a lower level that the same transition has entered.
pub(super) const ID_SEPARATOR: char = '_';

/// Turns the id of a fleet event into that of its end.
const END_SUFFIX: &str = "-end";

/// Whom a notice is about: a client, or else the fleet. Those of one subject keep their order.
pub(crate) type Subject = Option<ClientId>;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Notice {
    Transition(ClientNotice),
    Event(FleetEvent),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct ClientNotice {
    pub(super) transition: RecordedTransition,
    /// Whether it enters one of the action's levels.
    pub(super) firing: bool,
    /// The earlier transitions whose levels it leaves.
    pub(super) ends: Vec<RecordedTransition>,
    /// If it leaves some, the earlier transitions whose levels the client is still at or past.
    #[serde(default)]
    pub(super) remaining: Vec<RecordedTransition>,
    /// Higher in each notice than in the one before. It is 0 until the notice is queued.
    #[serde(default)]
    pub(super) serial: u64,
}

/// A transition or a removal, with its id, its time and its client.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct RecordedTransition {
    pub(super) id: String,
    pub(super) client: ClientId,
    pub(super) labels: Labels,
    pub(super) from: String,
    pub(super) to: String,
    pub(super) rank: u32,
    pub(super) phi: f64,
    /// Empty if no reason is known.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub(super) failure: String,
    pub(super) time: SystemTime,
}

/// Something that befell many clients at once, or the end of that.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct FleetEvent {
    pub(super) id: String,
    /// Such as `mass_failure`. With the labels, it tells one event from another.
    pub(crate) kind: String,
    pub(crate) labels: Labels,
    pub(crate) summary: String,
    pub(crate) began: SystemTime,
    pub(super) ended: Option<SystemTime>,
    /// As in [`ClientNotice`], but only where incidents are shared. No receiver is given it.
    #[serde(default)]
    serial: u64,
}

impl Document for FleetEvent {
    const KIND: &str = "event";
}

impl FleetEvent {
    pub(super) fn begin(kind: &str, labels: Labels, summary: String, began: SystemTime) -> Self {
        Self {
            id: random_id(),
            kind: kind.to_owned(),
            labels,
            summary,
            began,
            ended: None,
            serial: 0,
        }
    }

    pub(super) fn end(self, summary: String, ended: SystemTime) -> Self {
        Self { id: format!("{}{END_SUFFIX}", self.id), summary, ended: Some(ended), ..self }
    }

    /// The same for all events of one kind with the same labels. To Alertmanager those are one alert.
    pub(super) fn key(&self) -> String {
        Self::key_of(&self.kind, &self.labels)
    }

    pub(super) fn key_of(kind: &str, labels: &Labels) -> String {
        format!("{kind} {labels}")
    }

    /// The event that this is the end of, if it is one.
    pub(super) fn before_end(&self) -> Option<Self> {
        let id = self.id.strip_suffix(END_SUFFIX)?.to_owned();
        Some(Self { id, ended: None, ..self.clone() })
    }
}

impl ClientNotice {
    pub(super) fn new(transition: RecordedTransition, ends: Vec<RecordedTransition>) -> Self {
        Self { transition, firing: false, ends, remaining: Vec::new(), serial: 0 }
    }

    pub(super) fn entering(transition: RecordedTransition) -> Self {
        Self { firing: transition.rank > 0, ..Self::new(transition, Vec::new()) }
    }
}

impl Notice {
    /// A made-up client's entering `level`, and its recovery.
    pub(crate) fn samples(level: &str, labels: &Labels, now: SystemTime) -> [ClientNotice; 2] {
        let transition = |from: &str, to: &str, rank, time| RecordedTransition {
            id: format!("test-{}", random_id()),
            client: ClientId::new("phiwatch-test").expect("it is a valid id"),
            labels: labels.clone(),
            from: from.to_owned(),
            to: to.to_owned(),
            rank,
            phi: 8.0 * f64::from(rank),
            failure: if rank > 0 { "this is only a test" } else { "" }.to_owned(),
            time,
        };
        let down = transition("healthy", level, 1, now - Duration::from_secs(1));
        let up = transition(level, "healthy", 0, now);
        let serial = next_serial(0, now);
        [
            ClientNotice { serial, ..ClientNotice::entering(down.clone()) },
            ClientNotice { serial: serial + 1, ..ClientNotice::new(up, vec![down]) },
        ]
    }

    pub(crate) fn id(&self) -> &str {
        match self {
            Self::Transition(notice) => &notice.transition.id,
            Self::Event(event) => &event.id,
        }
    }

    /// Whether it begins something.
    pub(super) fn is_firing(&self) -> bool {
        match self {
            Self::Transition(notice) => notice.firing,
            Self::Event(event) => event.ended.is_none(),
        }
    }

    pub(super) fn serial(&self) -> u64 {
        match self {
            Self::Transition(ClientNotice { serial, .. })
            | Self::Event(FleetEvent { serial, .. }) => *serial,
        }
    }

    pub(super) fn set_serial(&mut self, new: u64) {
        match self {
            Self::Transition(ClientNotice { serial, .. })
            | Self::Event(FleetEvent { serial, .. }) => *serial = new,
        }
    }

    pub(crate) fn client(&self) -> Option<&ClientId> {
        match self {
            Self::Transition(notice) => Some(&notice.transition.client),
            Self::Event(_) => None,
        }
    }

    pub(super) fn subject(&self) -> Subject {
        self.client().cloned()
    }

    /// As a webhook or a command gets it.
    pub(crate) fn to_json(&self) -> Value {
        let status = |firing| if firing { "firing" } else { "resolved" };
        match self {
            Self::Transition(ClientNotice { transition, firing, remaining, serial, .. }) => {
                json!({
                    "id": transition.id,
                    "serial": serial,
                    "status": status(*firing || !remaining.is_empty()),
                    "client_id": transition.client,
                    "from_level": transition.from,
                    "to_level": transition.to,
                    "phi": transition.phi,
                    "failure": transition.failure,
                    "time": rfc3339(transition.time),
                    "labels": transition.labels,
                })
            }
            Self::Event(event) => json!({
                "id": event.id,
                "status": status(event.ended.is_none()),
                "kind": event.kind,
                "summary": event.summary,
                "time": rfc3339(event.ended.unwrap_or(event.began)),
                "labels": event.labels,
            }),
        }
    }
}

/// A serial follows the wall clock in microseconds, so it goes on rising for a client that was
/// forgotten, and on a monitor with a new store. It follows `last` if that clock is set back.
pub(super) fn next_serial(last: u64, now: SystemTime) -> u64 {
    unix_micros(now).max(last.saturating_add(1))
}

pub(super) fn rfc3339(time: SystemTime) -> String {
    let last = SystemTime::UNIX_EPOCH + Duration::from_secs(253_402_300_799);
    humantime::format_rfc3339_millis(time.clamp(SystemTime::UNIX_EPOCH, last)).to_string()
}

pub(super) fn random_id() -> String {
    format!("{:016x}", fastrand::u64(..))
}
