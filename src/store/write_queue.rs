//! What the rest of the server leaves for the writer, and what the writer tells of its progress.

use std::{
    collections::BTreeSet,
    sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed},
    time::Duration,
};

use parking_lot::{Condvar, Mutex};
use tokio::sync::oneshot;

use super::Edits;
use crate::monitor::ClientId;

/// How many changed documents may wait for a disk that is away. Later changes are not saved.
pub(super) const MAX_EDITS: usize = 1 << 20;

/// What the writer has yet to take, apart from events, which it reads from the journal.
#[derive(Debug, Default)]
pub(super) struct Pending {
    pub(super) touched: BTreeSet<ClientId>,
    pub(super) moved: BTreeSet<ClientId>,
    pub(super) overdue: BTreeSet<ClientId>,
    pub(super) edits: Edits,
    /// Dropped once the writer has tried to save those.
    pub(super) waiters: Vec<oneshot::Sender<()>>,
    /// Whether any of it is to be written at once.
    is_urgent: bool,
}

#[derive(Debug)]
pub(super) struct WriteQueue {
    pending: Mutex<Pending>,
    has_work: Condvar,
    history_limit: AtomicUsize,
    closing: AtomicBool,
    /// Counts the beginnings and the ends of transactions, so it is odd during one.
    steps: AtomicU64,
    failures: AtomicU64,
}

/// The writer's transactions so far.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Transactions {
    pub(crate) committed: u64,
    pub(crate) failed: u64,
    /// The one that is under way, by a number of its own.
    pub(crate) current: Option<u64>,
}

impl WriteQueue {
    pub(super) fn new() -> Self {
        Self {
            pending: Mutex::default(),
            has_work: Condvar::new(),
            history_limit: usize::MAX.into(),
            closing: false.into(),
            steps: 0.into(),
            failures: 0.into(),
        }
    }

    /// Leaves work for the writer's next round.
    pub(super) fn add(&self, change: impl FnOnce(&mut Pending)) {
        change(&mut self.pending.lock());
    }

    /// Leaves work that the writer is to do at once.
    pub(super) fn add_urgent(&self, change: impl FnOnce(&mut Pending)) {
        let mut pending = self.pending.lock();
        change(&mut pending);
        pending.is_urgent = true;
        self.has_work.notify_one();
    }

    /// Has the writer look at the journal now.
    pub(super) fn wake(&self) {
        // With the lock, the writer is either yet to look for work or already waiting.
        let _pending = self.pending.lock();
        self.has_work.notify_one();
    }

    pub(super) fn take(&self) -> Pending {
        std::mem::take(&mut self.pending.lock())
    }

    /// Blocks for up to `limit`, unless something is urgent or the writer is not `caught_up`.
    pub(super) fn wait_for_work(&self, limit: Duration, caught_up: impl FnOnce() -> bool) {
        let mut pending = self.pending.lock();
        if !pending.is_urgent && caught_up() && !self.is_closing() {
            self.has_work.wait_for(&mut pending, limit);
        }
    }

    pub(super) fn close(&self) {
        self.closing.store(true, Relaxed);
        self.wake();
    }

    pub(super) fn is_closing(&self) -> bool {
        self.closing.load(Relaxed)
    }

    pub(super) fn set_history_limit(&self, events: usize) {
        self.history_limit.store(events, Relaxed);
    }

    pub(super) fn history_limit(&self) -> usize {
        self.history_limit.load(Relaxed)
    }

    pub(super) fn begin_transaction(&self) {
        self.steps.fetch_add(1, Relaxed);
    }

    pub(super) fn end_transaction(&self, committed: bool) {
        self.steps.fetch_add(1, Relaxed);
        self.failures.fetch_add((!committed).into(), Relaxed);
    }

    pub(super) fn transactions(&self) -> Transactions {
        let steps = self.steps.load(Relaxed);
        let failed = self.failures.load(Relaxed);
        Transactions {
            committed: (steps / 2).saturating_sub(failed),
            failed,
            current: (steps % 2 == 1).then_some(steps),
        }
    }
}
