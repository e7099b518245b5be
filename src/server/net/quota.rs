//! Counts of things that may only be so many at once.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering::Relaxed},
};

/// Unlike a semaphore's, its limit is given at each use, so a reload can change it.
#[derive(Clone, Debug, Default)]
pub(crate) struct Quota(Arc<AtomicUsize>);

/// One place in a [`Quota`], until it is dropped.
#[derive(Debug)]
pub(crate) struct Permit(Quota);

impl Quota {
    pub(crate) fn take(&self, limit: usize) -> Option<Permit> {
        let taken =
            self.0.fetch_update(Relaxed, Relaxed, |used| (used < limit).then_some(used + 1));
        taken.ok().map(|_| Permit(self.clone()))
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        self.0.0.fetch_sub(1, Relaxed);
    }
}
