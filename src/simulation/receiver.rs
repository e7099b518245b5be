//! A receiver: how it fails, and what it makes of the requests that it takes.

use std::time::{Duration, SystemTime};

use serde_json::Value;

use super::settings::Kind;
use crate::actions::{Attempt, Failure, FailureKind, request_body};

/// What a receiver is told of a client.
#[derive(Clone, Debug)]
pub(super) enum Told {
    Notice {
        id: String,
        serial: u64,
        is_firing: bool,
        level: String,
        time: SystemTime,
    },
    /// In Alertmanager, where `labels` tell one from another.
    Alert {
        labels: String,
        level: String,
        ends: SystemTime,
    },
}

impl Told {
    /// `now` is by the receiver's clock.
    pub(super) fn describe(&self, now: SystemTime) -> String {
        let status = |is_firing| if is_firing { "firing" } else { "resolved" };
        match self {
            Self::Notice { id, is_firing, level, .. } => {
                // The start of a transition's id names the store, and is not decided by the seed.
                let id = id.rsplit('-').next().unwrap_or(id);
                format!("{} {level}, as {id}", status(*is_firing))
            }
            Self::Alert { level, ends, .. } => format!("{} {level}", status(*ends > now)),
        }
    }
}

/// What a webhook is told of a fleet event.
#[derive(Debug)]
pub(super) struct ToldEvent {
    pub(super) id: String,
    pub(super) kind: String,
    pub(super) is_firing: bool,
}

/// What it does with every request, for a while.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Outage {
    Unreachable,
    Error,
    /// It acts on the request, and its answer is lost.
    Timeout,
    RetryAfter,
    Gone,
}

#[derive(Debug)]
pub(super) struct Receiver {
    kind: Kind,
    max_bytes: usize,
    /// A client whose notices it never takes, and how it says so.
    pub(super) refuses: Option<(usize, FailureKind)>,
    /// With when that ends.
    pub(super) outage: Option<(Outage, Duration)>,
}

pub(super) struct Response {
    /// By client.
    pub(super) taken: Vec<(usize, Told)>,
    pub(super) events: Vec<ToldEvent>,
    pub(super) outcome: Result<(), Failure>,
}

impl Receiver {
    pub(super) fn random(kind: Kind) -> Self {
        let refusal = fastrand::choice([FailureKind::TooLarge, FailureKind::Unknown]).unwrap();
        // Alertmanager takes the sound alerts of a request, whatever the others are.
        let is_choosy = kind != Kind::Alertmanager && fastrand::u8(..4) == 0;
        Self {
            kind,
            max_bytes: if kind == Kind::Webhook && fastrand::bool() { 500 } else { usize::MAX },
            refuses: is_choosy.then(|| (fastrand::usize(..3), refusal)),
            outage: None,
        }
    }

    pub(super) fn outage_at(&self, now: Duration) -> Option<Outage> {
        self.outage.filter(|&(_, end)| now < end).map(|(outage, _)| outage)
    }

    pub(super) fn handle(&self, attempt: &Attempt, now: Duration, wall: SystemTime) -> Response {
        let body = request_body(&attempt.action, &attempt.notices, wall);
        let json = serde_json::from_str(&body).unwrap();
        let told = self.read(&json);
        let outage = self.outage_at(now);
        let refusal = self.refuses.filter(|&(client, _)| told.iter().any(|(of, _)| *of == client));
        let kind = match outage {
            Some(Outage::Unreachable | Outage::RetryAfter) => Some(FailureKind::Unavailable),
            Some(Outage::Error) => Some(FailureKind::Unknown),
            Some(Outage::Gone) => Some(FailureKind::Gone),
            _ if body.len() > self.max_bytes => Some(FailureKind::TooLarge),
            _ => refusal.map(|(_, kind)| kind),
        };
        let taken = if kind.is_none() { told } else { Vec::new() };
        let events = json["events"].as_array().filter(|_| kind.is_none());
        let events = events.into_iter().flatten().map(event).collect();
        let Some(kind) = kind.or(outage.map(|_| FailureKind::Unknown)) else {
            return Response { taken, events, outcome: Ok(()) };
        };
        let mut failure = Failure::of_kind(kind, "it failed");
        if outage == Some(Outage::RetryAfter) {
            failure.retry_after = Duration::from_secs(7);
        }
        Response { taken, events, outcome: Err(failure) }
    }

    fn read(&self, body: &Value) -> Vec<(usize, Told)> {
        match self.kind {
            Kind::Webhook => {
                body["transitions"].as_array().unwrap().iter().filter_map(notice).collect()
            }
            Kind::Alertmanager => body.as_array().unwrap().iter().filter_map(alert).collect(),
            Kind::Command => notice(body).into_iter().collect(),
        }
    }
}

fn notice(json: &Value) -> Option<(usize, Told)> {
    let client = client(&json["client_id"])?;
    let told = Told::Notice {
        id: text(&json["id"]),
        serial: json["serial"].as_u64().unwrap(),
        is_firing: json["status"] == "firing",
        level: text(&json["to_level"]),
        time: time(&json["time"]),
    };
    Some((client, told))
}

fn event(json: &Value) -> ToldEvent {
    ToldEvent {
        id: text(&json["id"]),
        kind: text(&json["kind"]),
        is_firing: json["status"] == "firing",
    }
}

fn alert(json: &Value) -> Option<(usize, Told)> {
    let labels = &json["labels"];
    let client = client(&labels["client"])?;
    assert!(time(&json["startsAt"]) <= time(&json["endsAt"]), "Alertmanager would refuse {json}");
    Some((
        client,
        Told::Alert {
            labels: labels.to_string(),
            level: text(&labels["level"]),
            ends: time(&json["endsAt"]),
        },
    ))
}

fn client(id: &Value) -> Option<usize> {
    id.as_str()?.strip_prefix('c')?.parse().ok()
}

fn text(value: &Value) -> String {
    value.as_str().unwrap().to_owned()
}

fn time(value: &Value) -> SystemTime {
    humantime::parse_rfc3339(value.as_str().unwrap()).unwrap()
}
