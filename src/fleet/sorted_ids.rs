//! Every client's id in order, so that a page of a listing costs the same in any size of fleet.

use std::{
    collections::BTreeSet,
    ops::Bound,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
};

use parking_lot::RwLock;

use crate::monitor::ClientId;

/// How many ids a reader takes at a time.
const STRIDE: usize = 128;

#[derive(Debug, Default)]
pub(super) struct SortedIds {
    ids: RwLock<BTreeSet<ClientId>>,
    /// A copy of their number, which every beat reads.
    len: AtomicUsize,
}

impl SortedIds {
    pub(super) fn len(&self) -> usize {
        self.len.load(Relaxed)
    }

    pub(super) fn insert(&self, id: ClientId) {
        let mut ids = self.ids.write();
        ids.insert(id);
        self.len.store(ids.len(), Relaxed);
    }

    pub(super) fn remove(&self, id: &ClientId) {
        let mut ids = self.ids.write();
        ids.remove(id);
        self.len.store(ids.len(), Relaxed);
    }

    /// The ids that follow `after`. It holds no lock between calls of `next`.
    pub(super) fn after(&self, mut after: Option<ClientId>) -> impl Iterator<Item = ClientId> {
        let strides = std::iter::from_fn(move || {
            let from = after.as_ref().map_or(Bound::Unbounded, Bound::Excluded);
            let all = self.ids.read();
            let ids: Vec<_> = all.range((from, Bound::Unbounded)).take(STRIDE).cloned().collect();
            after = Some(ids.last()?.clone());
            Some(ids)
        });
        strides.flatten()
    }
}
