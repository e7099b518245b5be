//! Finds what another member has of a set and this one lacks, and fetches it.
//!
//! This is the only file that knows the `negentropy` crate. That splits the ordered set into ranges
//! and compares their fingerprints, so the traffic grows with the difference and not with the set.

use std::{collections::VecDeque, fmt};

use negentropy::{Negentropy, NegentropyStorageVector};

use crate::{
    api::peer::{Comparison, Fetch, Set, envelope::Body},
    cluster::{
        member::MemberId,
        message::{BATCH, BATCH_BYTES, Call, Caller, Transmits},
    },
    monitor::Moment,
};

/// Names one element of a set: a time, by which they are ordered, and 24 bytes more.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Id(pub(super) [u64; 4]);

impl Id {
    /// The last 8 of the first 24 bytes of `rest` must be as good as random.
    pub(super) fn new(time: u64, rest: &[u8]) -> Self {
        let word =
            |index: usize| rest.as_chunks().0.get(index).copied().map_or(0, u64::from_be_bytes);
        Self([time, word(0), word(1), word(2)])
    }

    pub(super) fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let (time, rest) = bytes.split_first_chunk()?;
        Some(Self::new(u64::from_be_bytes(*time), rest))
    }

    /// The exclusive or of these is the digest of a set.
    pub(super) fn digest(self) -> u64 {
        self.0[3]
    }

    fn to_bytes(self) -> [u8; 32] {
        let mut bytes = [0; 32];
        bytes.copy_from_slice(self.0.map(u64::to_be_bytes).as_flattened());
        bytes
    }
}

/// A set as it was when a comparison began.
pub(super) struct Snapshot(Negentropy<'static, NegentropyStorageVector>);

impl Snapshot {
    pub(super) fn new(ids: impl Iterator<Item = Id>) -> Self {
        let mut items = NegentropyStorageVector::new();
        for id in ids {
            let name = negentropy::Id::from_byte_array(id.to_bytes());
            items.insert(id.0[0], name).expect("it is not sealed yet");
        }
        items.seal().expect("it is not sealed yet");
        Self(Negentropy::owned(items, BATCH_BYTES as u64).expect("the limit is over the least"))
    }

    /// The answer to one round of another member's comparison.
    pub(super) fn answer(&mut self, round: &[u8]) -> Option<Vec<u8>> {
        self.0.reconcile(round).ok()
    }
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Snapshot")
    }
}

/// One comparison that this member makes.
#[derive(Debug)]
pub(super) struct Pull {
    member: MemberId,
    own: Snapshot,
    /// What every round says, and the next one's message. That is empty after the last.
    next: Comparison,
    /// Oldest first.
    missing: VecDeque<Id>,
    call: Option<Call>,
}

impl Pull {
    /// `own` has this member's elements from after `floor`.
    pub(super) fn new(member: MemberId, set: Set, floor: u64, mut own: Snapshot) -> Self {
        let round = own.0.initiate().unwrap_or_default();
        let next = Comparison { set: set.into(), id: fastrand::u64(..), floor, round };
        Self { member, own, next, missing: VecDeque::new(), call: None }
    }

    pub(super) fn set(&self) -> Set {
        self.next.set()
    }

    pub(super) fn handle_answer(&mut self, answer: Caller, round: &[u8]) {
        if self.call.take_if(|call| call.is_answered_by(answer)).is_none() {
            return;
        }
        let mut missing = Vec::new();
        let next = self.own.0.reconcile_with_ids(round, &mut Vec::new(), &mut missing);
        self.next.round = next.ok().flatten().unwrap_or_default();
        self.missing.extend(missing.iter().filter_map(|id| Id::from_bytes(id.as_bytes())));
        self.missing.make_contiguous().sort_unstable();
    }

    pub(super) fn handle_fetched(&mut self, answer: Caller, ids_done: usize) {
        if self.call.take_if(|call| call.is_answered_by(answer)).is_some() {
            self.missing.drain(..ids_done.max(1).min(self.missing.len()));
        }
    }

    /// Says whether it is over. `has` tells what has come by another way meanwhile.
    pub(super) fn poll(
        &mut self,
        now: Moment,
        has: impl Fn(&Id) -> bool,
        out: &mut Transmits,
    ) -> bool {
        if self.call.is_none() {
            while self.missing.pop_front_if(|id| has(id)).is_some() {}
            let ids: Vec<_> =
                self.missing.iter().take(BATCH).map(|id| id.to_bytes().into()).collect();
            let body = match ids.is_empty() {
                false => Body::Fetch(Fetch { set: self.next.set, ids }),
                true if self.next.round.is_empty() => return true,
                true => Body::Comparison(self.next.clone()),
            };
            self.call = Some(Call::new(self.member, body));
        }
        if let Some(call) = &mut self.call {
            call.poll(now, out);
        }
        false
    }
}
