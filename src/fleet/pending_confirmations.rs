//! The clients whose level needs a word with the other tables that hold them.
//!
//! The fleet only collects them. In a cluster, `cluster` takes them from here and does the asking.

use std::{collections::BTreeSet, mem};

use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::monitor::ClientId;

#[derive(Debug, Default)]
pub(crate) struct PendingConfirmations {
    unconfirmed: Mutex<BTreeSet<ClientId>>,
    has_unconfirmed: Notify,
    disputed: Mutex<BTreeSet<ClientId>>,
}

impl PendingConfirmations {
    pub(super) fn add_unconfirmed(&self, id: ClientId) {
        self.unconfirmed.lock().insert(id);
        self.has_unconfirmed.notify_one();
    }

    /// Waits until there may be something to take with [`Self::take_unconfirmed`].
    pub(crate) async fn wait_for_unconfirmed(&self) {
        self.has_unconfirmed.notified().await;
    }

    /// The clients that are led here and have a level due.
    pub(crate) fn take_unconfirmed(&self) -> BTreeSet<ClientId> {
        mem::take(&mut self.unconfirmed.lock())
    }

    pub(super) fn add_disputed(&self, id: ClientId) {
        self.disputed.lock().insert(id);
    }

    /// The clients that are followed here, and have recovered or left with no word from the lead.
    pub(crate) fn take_disputed(&self) -> BTreeSet<ClientId> {
        mem::take(&mut self.disputed.lock())
    }
}
