//! What an action is told. These are stored, so their fields are part of the store's format.

use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::{
    monitor::{Change, ClientId, FORGOTTEN, Labels},
    store::{Document, Record},
};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Notice {
    Transition {
        transition: RecordedTransition,
        /// Whether it enters one of the action's levels.
        firing: bool,
        /// The earlier transitions whose levels it leaves.
        ends: Vec<RecordedTransition>,
    },
    Event(FleetEvent),
}

/// A transition or a removal from the journal, with its id, its time and its client.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct RecordedTransition {
    pub(crate) id: String,
    pub(super) client: ClientId,
    pub(super) labels: Labels,
    pub(super) from: String,
    pub(super) to: String,
    pub(super) rank: u32,
    pub(super) phi: f64,
    pub(super) time: SystemTime,
}

/// Something that befell many clients at once, or the end of that.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct FleetEvent {
    id: String,
    /// Such as `mass_failure`. With the labels, it tells one event from another.
    pub(crate) kind: String,
    pub(crate) labels: Labels,
    pub(crate) summary: String,
    pub(crate) began: SystemTime,
    pub(super) ended: Option<SystemTime>,
}

impl Document for FleetEvent {
    const KIND: &str = "event";
}

impl RecordedTransition {
    /// `None` for a record that no action cares about.
    pub(super) fn of(record @ Record { time, event, .. }: &Record) -> Option<Self> {
        let (from, to, rank, phi) = match &event.change {
            Change::Level(to) => (to.from.as_str(), to.to.as_str(), to.rank, to.phi.get()),
            Change::Forgotten => ("", FORGOTTEN, 0, 0.0),
            _ => return None,
        };
        Some(Self {
            id: record.id().to_string(),
            client: event.client.clone(),
            labels: event.labels.clone(),
            from: from.to_owned(),
            to: to.to_owned(),
            rank,
            phi,
            time: *time,
        })
    }
}

impl FleetEvent {
    pub(crate) fn begin(kind: &str, labels: Labels, summary: String) -> Self {
        let began = SystemTime::now();
        Self { id: random_id(), kind: kind.to_owned(), labels, summary, began, ended: None }
    }

    pub(super) fn end(self, summary: String) -> Self {
        Self { id: format!("{}-end", self.id), summary, ended: Some(SystemTime::now()), ..self }
    }
}

impl Notice {
    /// A made-up client's entering `level`, and its recovery.
    pub(crate) fn samples(level: &str, labels: &Labels) -> [Self; 2] {
        let transition = |from: &str, to: &str, rank, time| RecordedTransition {
            id: format!("test-{}", random_id()),
            client: ClientId::new("phiwatch-test").expect("it is a valid id"),
            labels: labels.clone(),
            from: from.to_owned(),
            to: to.to_owned(),
            rank,
            phi: 8.0 * f64::from(rank),
            time,
        };
        let now = SystemTime::now();
        let down = transition("healthy", level, 1, now - Duration::from_secs(1));
        let up = transition(level, "healthy", 0, now);
        let recovery = Self::Transition { transition: up, firing: false, ends: vec![down.clone()] };
        [Self::entering(down), recovery]
    }

    pub(crate) fn entering(transition: RecordedTransition) -> Self {
        Self::Transition { transition, firing: true, ends: Vec::new() }
    }

    pub(crate) fn id(&self) -> &str {
        match self {
            Self::Transition { transition, .. } => &transition.id,
            Self::Event(event) => &event.id,
        }
    }

    pub(crate) fn client(&self) -> Option<&ClientId> {
        match self {
            Self::Transition { transition, .. } => Some(&transition.client),
            Self::Event(_) => None,
        }
    }

    /// As a webhook or a command gets it.
    pub(super) fn to_json(&self) -> Value {
        let status = |firing| if firing { "firing" } else { "resolved" };
        match self {
            Self::Transition { transition, firing, .. } => json!({
                "id": transition.id,
                "status": status(*firing),
                "client_id": transition.client,
                "from_level": transition.from,
                "to_level": transition.to,
                "phi": transition.phi,
                "time": rfc3339(transition.time),
                "labels": transition.labels,
            }),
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

pub(super) fn rfc3339(time: SystemTime) -> String {
    let last = SystemTime::UNIX_EPOCH + Duration::from_secs(253_402_300_799);
    humantime::format_rfc3339_millis(time.clamp(SystemTime::UNIX_EPOCH, last)).to_string()
}

pub(super) fn random_id() -> String {
    format!("{:016x}", fastrand::u64(..))
}
