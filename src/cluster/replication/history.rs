//! Which entries of the history this member has. The entries themselves are in the store.

use std::{
    collections::{BTreeMap, HashMap},
    time::SystemTime,
};

use super::comparison::Id;
use crate::{
    cluster::placement::{hash, mix},
    monitor::{ClientId, unix_micros},
    store::{EventSummary, Position},
};

/// Its times are in microseconds since the Unix epoch.
#[derive(Debug)]
pub(super) struct History {
    /// The sequence number here of each entry, by its time and its id.
    entries: BTreeMap<(u64, Position), u64>,
    /// By a hash of its id, the time of each client's newest transition or removal.
    newest: HashMap<u64, u64>,
    digest: u64,
    /// The store has dropped entries up to this time, and no more of them are wanted.
    floor: u64,
    /// No watch of this member's can have missed anything from before this.
    first_start: u64,
}

impl History {
    pub(super) fn new(floor: u64, first_start: SystemTime) -> Self {
        let first_start = unix_micros(first_start);
        Self { entries: BTreeMap::new(), newest: HashMap::new(), digest: 0, floor, first_start }
    }

    pub(super) fn insert(&mut self, entry: &EventSummary) {
        let time = unix_micros(entry.time);
        if time > self.floor && self.entries.insert((time, entry.id), entry.sequence).is_none() {
            self.digest ^= id_of(time, entry.id).digest();
        }
        if entry.is_transition || entry.is_removal {
            let newest = self.newest.entry(hash(&entry.client)).or_default();
            *newest = time.max(*newest);
        }
    }

    /// Takes note that the store now begins with the entry of this `sequence` number.
    pub(super) fn trim(&mut self, sequence: u64) {
        let dropped = self.entries.iter().filter(|(_, own)| **own < sequence);
        let Some(floor) = dropped.map(|(&(time, _), _)| time).max() else { return };
        self.floor = floor;
        while let Some(oldest) = self.entries.first_entry().filter(|oldest| oldest.key().0 <= floor)
        {
            let ((time, id), _) = oldest.remove_entry();
            self.digest ^= id_of(time, id).digest();
        }
        self.newest.retain(|_, time| *time > floor);
    }

    pub(super) fn wants(&self, time: SystemTime, id: Position) -> bool {
        let time = unix_micros(time);
        time > self.floor && !self.entries.contains_key(&(time, id))
    }

    /// Whether an entry of that `time` would be no news to a watch.
    pub(super) fn is_late(&self, client: &ClientId, time: SystemTime) -> bool {
        let newest = self.newest.get(&hash(client)).copied().unwrap_or_default();
        unix_micros(time) < newest.max(self.first_start)
    }

    pub(super) fn sequence_of(&self, id: &Id) -> Option<u64> {
        let [time, journal, sequence, _] = id.0;
        self.entries.get(&(time, Position { journal, sequence })).copied()
    }

    /// In order.
    pub(super) fn ids_after(&self, floor: u64) -> impl Iterator<Item = Id> {
        let first = (floor.saturating_add(1), Position { journal: 0, sequence: 0 });
        self.entries.range(first..).map(|(&(time, id), _)| id_of(time, id))
    }

    pub(super) fn len(&self) -> usize {
        self.entries.len()
    }

    pub(super) fn digest(&self) -> u64 {
        self.digest
    }

    pub(super) fn floor(&self) -> u64 {
        self.floor
    }
}

/// Negentropy adds ids up, and the sums of numbers in a row would often be equal without the mix.
fn id_of(time: u64, Position { journal, sequence }: Position) -> Id {
    Id([time, journal, sequence, mix(mix(journal) ^ sequence)])
}
