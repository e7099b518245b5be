//! The monitor's types to and from the protobuf messages that go between members. What does not
//! pass a client's limits is dropped.

use std::time::{Duration, SystemTime};

use crate::{
    api::{
        self,
        peer::{ClientState, Move, Record},
    },
    detector::Phi,
    monitor::{
        Change, ClientEvent, ClientId, InstanceId, Labels, LevelName, Moment, SavedClient,
        Transition, micros,
    },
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
        serial: saved.serial,
        instance_id: saved.instance.map(|id| id.as_str().to_owned()).unwrap_or_default(),
        pid: saved.pid.unwrap_or_default(),
        peer_address: saved.peer.map(|peer| peer.to_string()).unwrap_or_default(),
        interval: saved.interval.map_or(0, micros),
        rhythm: saved.rhythm,
        confidence: saved.confidence,
        age: micros(saved.age),
        silence: micros(saved.silence),
        pause: micros(saved.pause),
        last_beat_time: saved.last_beat_time.map(Into::into),
        restarts: saved.restarts,
        flaps: saved.flaps,
    }
}

pub(super) fn from_state(state: ClientState) -> Option<SavedClient> {
    let (id, labels) = from_client(state.client)?;
    let pause = Duration::from_micros(state.pause);
    Some(SavedClient {
        id,
        labels,
        level: state.level.as_str().into(),
        level_fingerprint: None,
        has_beaten_again: false,
        serial: state.serial,
        instance: InstanceId::new(&state.instance_id).ok(),
        pid: Some(state.pid).filter(|&pid| pid != 0),
        peer: state.peer_address.parse().ok(),
        interval: Some(Duration::from_micros(state.interval))
            .filter(|interval| !interval.is_zero()),
        rhythm: state.rhythm,
        confidence: Some(state.confidence).filter(|score| (0.0..=1.0).contains(score))?,
        age: Duration::from_micros(state.age),
        silence: Duration::from_micros(state.silence),
        pause,
        grace: Some(pause).filter(|pause| !pause.is_zero()),
        has_lost_beat: false,
        is_overdue: false,
        is_last_beat_certain: true,
        last_beat_time: state.last_beat_time.and_then(|time| time.try_into().ok()),
        restarts: state.restarts,
        flaps: state.flaps,
    })
}

pub(super) fn to_record(sequence: u64, time: SystemTime, event: &ClientEvent) -> Record {
    let client = to_client(&event.client, &event.labels);
    let mut record = Record { sequence, time: Some(time.into()), client, ..Record::default() };
    match &event.change {
        Change::Level(Transition { from, to, rank, serial, phi }) => {
            record.r#move = Some(Move {
                from_level: from.to_string(),
                to_level: to.to_string(),
                rank: *rank,
                serial: *serial,
                phi: phi.get(),
            });
        }
        Change::Relabelled { previous, level } => {
            record.previous_labels = to_client(&event.client, previous);
            record.level = level.to_string();
        }
        Change::Forgotten { from } => {
            record.forgotten = true;
            record.level = from.as_ref().map(LevelName::to_string).unwrap_or_default();
        }
        _ => {}
    }
    record
}

pub(super) fn from_record(record: Record) -> Option<(SystemTime, ClientEvent)> {
    let (client, labels) = from_client(record.client)?;
    let level = Some(&*record.level).filter(|level| !level.is_empty()).map(LevelName::from);
    let change = match record.r#move {
        Some(Move { from_level, to_level, rank, serial, phi }) => Change::Level(Transition {
            from: from_level.as_str().into(),
            to: to_level.as_str().into(),
            rank,
            serial,
            phi: Phi::new(phi).ok()?,
        }),
        None if record.forgotten => Change::Forgotten { from: level },
        None => match from_client(record.previous_labels) {
            Some((_, previous)) => Change::Relabelled { previous, level: level? },
            None => Change::Joined,
        },
    };
    Some((record.time?.try_into().ok()?, ClientEvent::new(client, labels, change, Moment::START)))
}
