//! The monitor's types to and from the protobuf messages that go between members. What does not
//! pass a client's limits is dropped.

use std::time::{Duration, SystemTime};

use serde::Serialize;

use crate::{
    api::{
        self,
        peer::{self, ClientState, Entry},
    },
    config::Expectation,
    detector::Phi,
    monitor::{
        Change, ClientEvent, ClientId, InstanceId, Labels, LevelName, Moment, Pace, Reason,
        SavedClient, Transition, from_unix_micros, micros, unix_micros,
    },
    store::{Position, Record},
};

fn to_client(id: &ClientId, labels: &Labels) -> Option<api::Client> {
    Some(api::Client { client_id: id.as_str().to_owned(), labels: labels.to_map() })
}

fn from_client(client: Option<api::Client>) -> Option<(ClientId, Labels)> {
    let client = client?;
    Some((ClientId::new(&client.client_id).ok()?, Labels::new(client.labels).ok()?))
}

pub(super) fn to_state(saved: SavedClient) -> ClientState {
    ClientState {
        client: to_client(&saved.id, &saved.labels),
        level: saved.level.to_string(),
        announced: saved.announced.map(|level| level.to_string()).unwrap_or_default(),
        is_new: saved.is_new,
        serial: saved.serial,
        has_beaten_again: saved.has_beaten_again,
        instance_id: saved.instance.map(|id| id.as_str().to_owned()).unwrap_or_default(),
        pid: saved.pid.unwrap_or_default(),
        peer_address: saved.peer.map(|peer| peer.to_string()).unwrap_or_default(),
        interval: saved.pace.map_or(0, |pace| micros(pace.interval)),
        is_punctual: saved.pace.is_some_and(|pace| pace.is_punctual),
        rhythm: saved.rhythm,
        confidence: saved.confidence,
        age: micros(saved.age),
        counted: micros(saved.silence),
        pause: micros(saved.pause),
        grace: saved.grace.map(micros),
        unused_grace: micros(saved.unused_grace),
        has_lost_beat: saved.has_lost_beat,
        is_last_beat_certain: saved.is_last_beat_certain,
        last_beat_time: saved.last_beat_time.map(Into::into),
        clues: to_json(saved.clues),
        crash_loop: to_json(saved.crash_loop),
        restarts: saved.restarts,
        flaps: saved.flaps,
    }
}

pub(super) fn from_state(state: ClientState) -> Option<SavedClient> {
    let (id, labels) = from_client(state.client)?;
    let interval = Duration::from_micros(state.interval);
    Some(SavedClient {
        id,
        labels,
        level: state.level.as_str().into(),
        level_fingerprint: None,
        has_beaten_again: state.has_beaten_again,
        announced: level(&state.announced),
        is_new: state.is_new,
        serial: state.serial,
        instance: InstanceId::new(&state.instance_id).ok(),
        pid: Some(state.pid).filter(|&pid| pid != 0),
        peer: state.peer_address.parse().ok(),
        pace: (!interval.is_zero()).then_some(Pace { interval, is_punctual: state.is_punctual }),
        rhythm: state.rhythm,
        confidence: Some(state.confidence).filter(|score| (0.0..=1.0).contains(score))?,
        age: Duration::from_micros(state.age),
        silence: Duration::from_micros(state.counted),
        pause: Duration::from_micros(state.pause),
        grace: state.grace.map(Duration::from_micros),
        unused_grace: Duration::from_micros(state.unused_grace),
        has_lost_beat: state.has_lost_beat,
        is_overdue: false,
        is_last_beat_certain: state.is_last_beat_certain,
        last_beat_time: state.last_beat_time.and_then(|time| time.try_into().ok()),
        clues: serde_json::from_str(&state.clues).ok(),
        crash_loop: serde_json::from_str(&state.crash_loop).ok(),
        restarts: state.restarts,
        flaps: state.flaps,
    })
}

pub(super) fn to_entry(record: &Record) -> Entry {
    let Record { time, event, .. } = record;
    let Position { journal, sequence } = record.id();
    let client = to_client(&event.client, &event.labels);
    let mut entry =
        Entry { journal, sequence, time: unix_micros(*time), client, ..Entry::default() };
    match &event.change {
        Change::Level(Transition { from, to, rank, serial, phi, failure }) => {
            entry.transition = Some(peer::Transition {
                from_level: from.to_string(),
                to_level: to.to_string(),
                rank: *rank,
                serial: *serial,
                phi: phi.get(),
                failure: Reason::or_empty(failure.as_ref()),
            });
        }
        Change::Relabelled { previous, level } => {
            entry.previous_labels = to_client(&event.client, previous);
            entry.level = level.to_string();
        }
        Change::Forgotten { from } => {
            entry.forgotten = true;
            entry.level = from.as_ref().map(LevelName::to_string).unwrap_or_default();
        }
        _ => {}
    }
    entry
}

/// Its id, its time and what it says.
pub(super) fn from_entry(entry: Entry) -> Option<(Position, SystemTime, ClientEvent)> {
    let (client, labels) = from_client(entry.client)?;
    let change = match entry.transition {
        Some(peer::Transition { from_level, to_level, rank, serial, phi, failure }) => {
            Change::Level(Transition {
                from: from_level.as_str().into(),
                to: to_level.as_str().into(),
                rank,
                serial,
                phi: Phi::new(phi).ok()?,
                failure: (!failure.is_empty()).then(|| failure.into()),
            })
        }
        None if entry.forgotten => Change::Forgotten { from: level(&entry.level) },
        None => match from_client(entry.previous_labels) {
            Some((_, previous)) => Change::Relabelled { previous, level: level(&entry.level)? },
            None => Change::Joined,
        },
    };
    let id = Position { journal: entry.journal, sequence: entry.sequence };
    Some((
        id,
        from_unix_micros(entry.time),
        ClientEvent::new(client, labels, change, Moment::START),
    ))
}

pub(super) fn to_expectation(own: &Expectation) -> peer::Expectation {
    peer::Expectation {
        client: to_client(&own.id, &own.labels),
        at_least: own.at_least.unwrap_or_default() as u64,
        within: micros(own.within),
    }
}

pub(super) fn from_expectation(sent: peer::Expectation) -> Option<Expectation> {
    let (id, labels) = from_client(sent.client)?;
    let at_least = Some(sent.at_least as usize).filter(|&count| count > 0);
    Some(Expectation { id, labels, at_least, within: Duration::from_micros(sent.within) })
}

/// It is empty for none.
fn to_json(value: Option<impl Serialize>) -> String {
    value.and_then(|value| serde_json::to_string(&value).ok()).unwrap_or_default()
}

fn level(name: &str) -> Option<LevelName> {
    (!name.is_empty()).then(|| name.into())
}
