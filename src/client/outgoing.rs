//! Beats that are waiting to be relayed.

use std::collections::{HashMap, VecDeque};

use prost::Message;
use tokio::time::Instant;

use super::verdict_slot::VerdictSlot;
use crate::api::{BeatRequest, EndedStream, RelayRequest, RelayedFailure, ReportFailureRequest};

/// How many beats may wait. Beyond that the oldest are dropped.
const CAPACITY: usize = 262_144;

/// A batch ends at either of these. The reasons for failures may add half as many bytes again.
const BATCH_BEATS: usize = 1000;
const BATCH_BYTES: usize = 1 << 20;

#[derive(Clone, Debug)]
pub(crate) struct Outgoing {
    pub(crate) beat: BeatRequest,
    pub(crate) kind: OutgoingKind,
    pub(crate) received: Instant,
    pub(crate) verdict_slot: Option<VerdictSlot>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum OutgoingKind {
    Beat,
    /// It stands in the place of the beat.
    Failure {
        reason: String,
        is_fatal: bool,
    },
    /// It says only that the stream which the beat names has ended.
    #[cfg_attr(
        not(feature = "server"),
        expect(dead_code, reason = "only a relay or a member sends it")
    )]
    StreamEnd {
        is_broken: bool,
    },
}

impl OutgoingKind {
    /// Of a client's messages with the same rank, the newest says all that matters.
    fn rank(&self) -> u8 {
        match self {
            Self::Beat => 0,
            Self::Failure { is_fatal: false, .. } => 1,
            Self::Failure { is_fatal: true, .. } => 2,
            Self::StreamEnd { .. } => 3,
        }
    }
}

/// A `batch` as it is sent `now`, without what it says of the relay itself.
pub(super) fn to_request(batch: &[Outgoing], now: Instant) -> RelayRequest {
    let mut request = RelayRequest::default();
    for Outgoing { beat, kind, received, .. } in batch {
        let aged =
            || BeatRequest { age: now.duration_since(*received).try_into().ok(), ..beat.clone() };
        match kind.clone() {
            OutgoingKind::Beat => request.beats.push(aged()),
            OutgoingKind::Failure { reason, is_fatal } => request.failures.push(RelayedFailure {
                report: Some(ReportFailureRequest { beat: Some(aged()), reason, fatal: is_fatal }),
                after_beats: request.beats.len() as u32,
            }),
            OutgoingKind::StreamEnd { is_broken } => request.ended_streams.push(EndedStream {
                client_id: beat.client_id.clone(),
                stream_id: beat.stream_id,
                broken: is_broken,
            }),
        }
    }
    request
}

/// The beats and the failures of a `batch`, in the order in which its answer numbers them.
pub(super) fn by_index(batch: &[Outgoing]) -> impl Iterator<Item = &Outgoing> {
    let beats = batch.iter().filter(|one| one.kind == OutgoingKind::Beat);
    beats.chain(batch.iter().filter(|one| matches!(one.kind, OutgoingKind::Failure { .. })))
}

#[derive(Debug, Default)]
pub(super) struct Queue {
    beats: VecDeque<Outgoing>,
    pub(super) dropped: u64,
}

impl Queue {
    pub(super) fn push(&mut self, outgoing: Outgoing) {
        if self.beats.len() >= CAPACITY {
            self.beats.pop_front();
            self.dropped += 1;
        }
        self.beats.push_back(outgoing);
    }

    pub(super) fn is_empty(&self) -> bool {
        self.beats.is_empty()
    }

    pub(super) fn take_batch(&mut self) -> Vec<Outgoing> {
        let mut bytes = 0;
        let mut count = 0;
        for outgoing in self.beats.iter().take(BATCH_BEATS) {
            bytes += outgoing.beat.encoded_len();
            if bytes >= BATCH_BYTES {
                break;
            }
            count += 1;
        }
        self.beats.drain(..count).collect()
    }

    /// Takes back `unanswered` beats, and keeps only the newest of each client's. The older ones
    /// would show a monitor a gap that is already over.
    pub(super) fn compact(&mut self, unanswered: impl IntoIterator<Item = Outgoing>) {
        let mut newest: HashMap<(String, u8), Outgoing> = HashMap::new();
        for mut outgoing in unanswered.into_iter().chain(self.beats.drain(..)) {
            let key = (outgoing.beat.client_id.clone(), outgoing.kind.rank());
            if let Some(older) = newest.remove(&key) {
                inherit(&mut outgoing.beat, older.beat);
            }
            newest.insert(key, outgoing);
        }
        self.beats = newest.into_values().collect();
        self.beats
            .make_contiguous()
            .sort_by_key(|outgoing| (outgoing.received, outgoing.kind.rank()));
    }
}

/// Gives `beat` what it has left out because `older` had said it.
fn inherit(beat: &mut BeatRequest, older: BeatRequest) {
    if beat.interval.is_none() {
        beat.interval = older.interval;
        beat.punctual = older.punctual;
    }
    if beat.labels.is_empty() {
        beat.labels = older.labels;
    }
    // Beats on another stream may be another process's.
    if beat.instance_id.is_empty() && beat.stream_id == older.stream_id {
        beat.instance_id = older.instance_id;
        beat.pid = beat.pid.max(older.pid);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn outgoing(id: &str, sequence: u64, instance: &str) -> Outgoing {
        let client_id = id.to_owned();
        let instance_id = instance.to_owned();
        let beat = BeatRequest { client_id, sequence, instance_id, ..BeatRequest::default() };
        Outgoing { beat, received: Instant::now(), verdict_slot: None, kind: OutgoingKind::Beat }
    }

    #[test]
    fn after_an_outage_each_client_has_one_beat_that_says_all_that_its_others_did() {
        let mut queue = Queue::default();
        queue.push(outgoing("a", 2, ""));
        queue.push(outgoing("a", 3, ""));
        queue.compact([outgoing("a", 1, "i")]);
        let beats: Vec<_> = queue.take_batch().into_iter().map(|outgoing| outgoing.beat).collect();
        assert_eq!(beats, [outgoing("a", 3, "i").beat]);
    }

    #[test]
    fn a_full_queue_drops_its_oldest_and_counts_them() {
        let mut queue = Queue::default();
        for sequence in 0..CAPACITY as u64 + 2 {
            queue.push(outgoing("a", sequence, ""));
        }
        assert_eq!((queue.dropped, queue.take_batch()[0].beat.sequence), (2, 2));
    }
}
