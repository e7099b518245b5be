//! The clients whose level needs a word with the other tables that hold them.
//!
//! The fleet only collects them. In a cluster, `cluster` takes them from here and does the asking.

use std::{collections::HashSet, mem};

use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::monitor::ClientId;

#[derive(Debug, Default)]
pub(crate) struct PendingConfirmations {
    unconfirmed: Mutex<HashSet<ClientId>>,
    has_unconfirmed: Notify,
    disputed: Mutex<HashSet<ClientId>>,
}

impl PendingConfirmations {
    pub(super) fn add_unconfirmed(&self, id: ClientId) {
        self.unconfirmed.lock().insert(id);
        self.has_unconfirmed.notify_one();
    }

    /// Waits for clients that are led here and have a level due.
    pub(crate) async fn next_unconfirmed(&self) -> HashSet<ClientId> {
        self.has_unconfirmed.notified().await;
        mem::take(&mut self.unconfirmed.lock())
    }

    pub(super) fn add_disputed(&self, id: ClientId) {
        self.disputed.lock().insert(id);
    }

    /// The clients that are followed here, and have recovered or left with no word from the lead.
    pub(crate) fn take_disputed(&self) -> HashSet<ClientId> {
        mem::take(&mut self.disputed.lock())
    }
}
