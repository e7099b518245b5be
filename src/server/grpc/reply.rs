//! From the monitor's types to what callers get.

use std::{task::Poll, time::Duration};

use futures_util::{FutureExt, Stream, StreamExt, stream};
use tonic::{Status, codegen::BoxStream};

use crate::{
    api,
    detector::Phi,
    monitor::{ClientEvent, ClientId, HistoryEntry, LevelName, Reason, Verdict},
    store::{Record, Unreadable},
};

/// The longest that protobuf's `Duration` may be: 10,000 years.
const MAX_SECONDS: u64 = 315_576_000_000;

pub(super) fn duration(duration: Duration) -> prost_types::Duration {
    prost_types::Duration {
        seconds: duration.as_secs().min(MAX_SECONDS) as i64,
        nanos: duration.subsec_nanos() as i32,
    }
}

pub(super) fn suspicion(verdict: Verdict) -> api::Suspicion {
    let (next_level, time_to_next_level) = verdict.next.unzip();
    api::Suspicion {
        client_id: verdict.client.as_str().to_owned(),
        phi: verdict.phi.get(),
        level: verdict.level.to_string(),
        labels: verdict.labels.to_map(),
        silence: Some(duration(verdict.silence)),
        weight: verdict.weight,
        confidence: verdict.confidence,
        expected_interval: Some(duration(verdict.expected_interval)),
        deviation: Some(duration(verdict.deviation)),
        samples: verdict.samples,
        loss: verdict.loss,
        connected: verdict.connected,
        peer_address: verdict.peer.map(|peer| peer.to_string()).unwrap_or_default(),
        pid: verdict.pid.unwrap_or_default(),
        last_beat_time: verdict.last_beat_time.map(Into::into),
        next_level: next_level.map(|level| level.to_string()).unwrap_or_default(),
        time_to_next_level: time_to_next_level.map(duration),
        instance_id: verdict.instance.map(|id| id.as_str().to_owned()).unwrap_or_default(),
        policy: verdict.policy.name.clone(),
        restarts: verdict.restarts,
        flaps: verdict.flaps,
        severity: verdict.rank as u32,
        learnt_tolerance: Some(duration(verdict.learnt_tolerance)),
        excused_silence: Some(duration(verdict.excused)),
        failure: Reason::or_empty(verdict.failure.as_ref()),
        punctual: verdict.punctual,
    }
}

/// `None` for a record that is no part of the history.
pub(super) fn transition(record: &Record) -> Option<api::Transition> {
    record.event.change.history_entry().map(|entry| transition_of(entry, record))
}

/// Takes a client that has just come into a watch, and so counts as healthy there, to its `level`.
pub(super) fn arrival_at(level: &LevelName, record: &Record) -> api::Transition {
    let from = LevelName::Healthy;
    transition_of(
        HistoryEntry { from: from.as_str(), to: level.as_str(), phi: Phi::ZERO, failure: "" },
        record,
    )
}

fn transition_of(entry: HistoryEntry<'_>, record: &Record) -> api::Transition {
    api::Transition {
        id: record.id().to_string(),
        client_id: record.event.client.as_str().to_owned(),
        from_level: entry.from.to_owned(),
        to_level: entry.to.to_owned(),
        phi: entry.phi.get(),
        failure: entry.failure.to_owned(),
        time: Some(record.time.into()),
        labels: record.event.labels.to_map(),
    }
}

pub(super) fn client(event: &ClientEvent) -> api::Client {
    api::Client { client_id: event.client.as_str().to_owned(), labels: event.labels.to_map() }
}

pub(super) fn not_found(id: &ClientId) -> Status {
    Status::not_found(format!("no client {id:?}: it has never beaten here, or was forgotten"))
}

impl From<Unreadable> for Status {
    fn from(error: Unreadable) -> Self {
        Self::unavailable(error.to_string())
    }
}

/// `messages`, cut short by the status that `end` gives.
pub(super) fn until<T: 'static>(
    end: impl Future<Output = Status> + Send + 'static,
    messages: impl Stream<Item = Result<T, Status>> + Send + 'static,
) -> BoxStream<T> {
    let mut end = Box::pin(end.fuse());
    let mut messages = messages.boxed();
    let next = stream::poll_fn(move |cx| match end.as_mut().poll(cx) {
        Poll::Ready(status) => Poll::Ready(Some(Err(status))),
        Poll::Pending => messages.poll_next_unpin(cx),
    });
    next.boxed()
}
