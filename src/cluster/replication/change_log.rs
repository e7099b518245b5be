//! This member's own changes, in order, until every other member has them.

use std::collections::VecDeque;

use super::record::Key;
use crate::store;

/// A member that is further behind than this must find the rest by comparing.
const CAPACITY: usize = 1 << 20;

#[derive(Clone, Debug)]
pub(super) enum Change {
    /// What is sent is the record as it is by then.
    Record(Key),
    Entry(store::Record),
}

/// Changes are numbered from 1.
#[derive(Debug, Default)]
pub(super) struct ChangeLog {
    changes: VecDeque<Change>,
    newest: u64,
}

impl ChangeLog {
    pub(super) fn push(&mut self, change: Change) -> u64 {
        if self.changes.len() == CAPACITY {
            self.changes.pop_front();
        }
        self.changes.push_back(change);
        self.newest += 1;
        self.newest
    }

    pub(super) fn newest(&self) -> u64 {
        self.newest
    }

    /// Those that are kept of the changes after `number`, each with its own.
    pub(super) fn after(&self, number: u64) -> impl Iterator<Item = (u64, &Change)> {
        let count = self.changes.len().min((self.newest - number) as usize);
        (self.newest + 1 - count as u64..).zip(self.changes.range(self.changes.len() - count..))
    }

    pub(super) fn drop_up_to(&mut self, number: u64) {
        let wanted = (self.newest - number) as usize;
        self.changes.drain(..self.changes.len().saturating_sub(wanted));
        if self.changes.is_empty() {
            self.changes.shrink_to(1024);
        }
    }
}
