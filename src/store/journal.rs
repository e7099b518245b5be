//! Recent events in order, for any number of readers that each keep their own place.
//!
//! A writer never waits for a reader. One that falls behind what is kept finds that out when it
//! next reads.

use std::{collections::VecDeque, time::SystemTime};

use parking_lot::Mutex;
use tokio::sync::watch;

use super::Position;
use crate::monitor::ClientEvent;

/// How many saved records are kept for readers.
const KEPT: usize = 65_536;

/// How many records are kept in all, while the disk is behind.
const CAPACITY: usize = 1 << 20;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Record {
    pub(crate) position: Position,
    pub(crate) time: SystemTime,
    pub(crate) event: ClientEvent,
    /// Set if another monitor announced it.
    pub(crate) origin: Option<Origin>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Origin {
    /// The record's place in the journal of the monitor that announced it.
    pub(crate) position: Position,
    /// Whether it was no longer news when it came here, and only fills a gap in the history.
    pub(crate) is_late: bool,
}

impl Record {
    /// The same on every monitor.
    pub(crate) fn id(&self) -> Position {
        self.origin.map_or(self.position, |origin| origin.position)
    }

    pub(crate) fn is_late(&self) -> bool {
        self.origin.is_some_and(|origin| origin.is_late)
    }
}

/// Records in a row, and where a reader is after them.
#[derive(Debug)]
pub(crate) struct Excerpt {
    pub(crate) records: Vec<Record>,
    pub(crate) end: Position,
}

#[derive(Debug)]
pub(crate) struct Journal {
    id: u64,
    ring: Mutex<Ring>,
    /// The newest record that readers may see.
    released: watch::Sender<u64>,
}

#[derive(Debug)]
struct Ring {
    records: VecDeque<Record>,
    newest: u64,
    /// The newest record on disk, if there is a disk.
    saved: Option<u64>,
    /// Whether a record is released only once it is saved.
    waits: bool,
}

impl Journal {
    /// A journal that is never saved.
    pub(crate) fn new() -> Self {
        Self::starting(Position { journal: fastrand::u64(..), sequence: 0 }, false)
    }

    pub(super) fn starting(start: Position, is_saved: bool) -> Self {
        let Position { journal: id, sequence: newest } = start;
        let saved = is_saved.then_some(newest);
        let ring = Ring { records: VecDeque::new(), newest, saved, waits: is_saved };
        Self { id, ring: Mutex::new(ring), released: watch::Sender::new(newest) }
    }

    pub(crate) fn append(
        &self,
        time: SystemTime,
        event: ClientEvent,
        origin: Option<Origin>,
    ) -> Position {
        let mut ring = self.ring.lock();
        ring.newest += 1;
        let position = self.position(ring.newest);
        let capacity = if ring.saved.is_some() { CAPACITY } else { KEPT };
        if ring.records.len() >= capacity {
            ring.records.pop_front();
        }
        ring.records.push_back(Record { position, time, event, origin });
        if !ring.waits {
            self.released.send_replace(ring.newest);
        }
        position
    }

    /// Where a reader is that has read all that it may.
    pub(crate) fn head(&self) -> Position {
        self.position(*self.released.borrow())
    }

    /// Where a reader is that has yet to read all that is here.
    pub(crate) fn oldest(&self) -> Position {
        let ring = self.ring.lock();
        self.position(ring.newest - ring.records.len() as u64)
    }

    /// The newest record, released or not.
    pub(crate) fn newest(&self) -> Position {
        self.position(self.ring.lock().newest)
    }

    /// Up to `limit` of the released records after `position`, or `None` if they are not all here.
    pub(crate) fn read(&self, position: Position, limit: usize) -> Option<Excerpt> {
        let released = self.head().sequence.checked_sub(position.sequence)?;
        self.read_ahead(position, limit.min(released.try_into().ok()?))
    }

    /// Like [`Self::read`], released or not.
    pub(super) fn read_ahead(&self, position: Position, limit: usize) -> Option<Excerpt> {
        let ring = self.ring.lock();
        let unread = ring.newest.checked_sub(position.sequence).filter(|_| self.has(position))?;
        let start = ring.records.len().checked_sub(unread.try_into().ok()?)?;
        let records: Vec<_> = ring.records.range(start..).take(limit).cloned().collect();
        Some(Excerpt { end: records.last().map_or(position, |last| last.position), records })
    }

    /// The record with this `sequence`, released or not, if it is here.
    pub(super) fn get(&self, sequence: u64) -> Option<Record> {
        self.read_ahead(self.position(sequence.checked_sub(1)?), 1)?.records.pop()
    }

    /// Whether `position` is of this journal, and not of another monitor's.
    pub(crate) fn has(&self, position: Position) -> bool {
        position.journal == self.id
    }

    /// Waits until the record at `position` is released.
    pub(crate) async fn wait_for(&self, position: Position) {
        if self.head().sequence < position.sequence {
            // The sender outlives this borrow of it, so the wait cannot fail.
            let _ = self.released.subscribe().wait_for(|&head| head >= position.sequence).await;
        }
    }

    /// Waits until there is a record to read after `position`.
    pub(crate) async fn wait_past(&self, position: Position) {
        self.wait_for(position.next()).await;
    }

    /// Releases the records up to `position`, which are on disk.
    pub(super) fn mark_saved(&self, position: Position) {
        let mut ring = self.ring.lock();
        ring.saved = Some(position.sequence);
        let unsaved = (ring.newest - position.sequence) as usize;
        let spare = ring.records.len().saturating_sub(unsaved + KEPT);
        ring.records.drain(..spare);
        if unsaved == 0 {
            ring.records.shrink_to(2 * KEPT);
        }
        self.release(position.sequence);
    }

    /// Sets whether records wait to be saved, and says whether that is a change.
    pub(super) fn set_waiting(&self, waits: bool) -> bool {
        let mut ring = self.ring.lock();
        if !waits {
            self.release(ring.newest);
        }
        let is_change = ring.waits != waits;
        ring.waits = waits;
        is_change
    }

    /// Stops holding records back for a disk that is failing, until it has caught up.
    pub(crate) fn degrade(&self, cause: &str) {
        if self.set_waiting(false) {
            tracing::error!(
                cause,
                "the store is degraded: detection goes on, but a restart would lose what happens \
                 now; check the data folder's disk"
            );
        }
    }

    pub(super) fn is_waiting(&self) -> bool {
        self.ring.lock().waits
    }

    fn release(&self, sequence: u64) {
        self.released.send_if_modified(|head| {
            let is_newer = sequence > *head;
            *head = sequence.max(*head);
            is_newer
        });
    }

    pub(crate) fn position(&self, sequence: u64) -> Position {
        Position { journal: self.id, sequence }
    }
}
