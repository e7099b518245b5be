//! One action's notices that are waiting to be delivered, and how they are stored.

use std::{
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, SystemTime},
};

use serde::{Deserialize, Serialize};
use tokio::sync::Notify;

use crate::{
    actions::notice::Notice,
    store::{Document, Edits},
};

/// How many notices may wait for one receiver. Newer ones are given up.
const CAPACITY: usize = 250_000;

/// Its fields are stored.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct QueuedNotice {
    pub(crate) action: String,
    pub(super) number: u64,
    #[serde(rename = "posted")]
    pub(super) queued: SystemTime,
    pub(super) notice: Notice,
}

impl Document for QueuedNotice {
    const KIND: &str = "letter";
}

impl QueuedNotice {
    fn key(&self) -> String {
        format!("{:?} {:020}", self.action, self.number)
    }

    /// Gives it up, since its action is no longer configured.
    pub(crate) fn discard(self, edits: &mut Edits) {
        let id = self.notice.id();
        tracing::error!(action = self.action, id, "a notice was given up: its action is gone");
        edits.remove::<Self>(self.key());
    }
}

/// How a notice leaves its outbox.
#[derive(Clone, Copy, Debug)]
pub(super) enum Outcome {
    Delivered,
    GivenUp,
}

#[derive(Debug, Default)]
pub(crate) struct Outbox {
    queue: BTreeMap<u64, QueuedNotice>,
    next_number: u64,
    /// Notified when a notice is queued.
    pub(super) wake: Arc<Notify>,
    pub(crate) delivered: u64,
    pub(crate) given_up: u64,
    /// Attempts that failed, each of which may have been for many notices.
    pub(super) failures: u64,
}

impl Outbox {
    pub(crate) fn restore(&mut self, queued: QueuedNotice) {
        self.next_number = self.next_number.max(queued.number.saturating_add(1));
        self.queue.insert(queued.number, queued);
    }

    pub(crate) fn push(&mut self, action: &str, notice: Notice, edits: &mut Edits) {
        if self.queue.len() >= CAPACITY {
            self.given_up += 1;
            tracing::error!(action, id = notice.id(), "a notice was given up: the outbox is full");
            return;
        }
        let queued = QueuedNotice {
            action: action.to_owned(),
            number: self.next_number,
            queued: SystemTime::now(),
            notice,
        };
        edits.put(queued.key(), &queued);
        self.restore(queued);
        self.wake.notify_one();
    }

    /// Up to `limit` of the notices that are waiting, from `number` on.
    pub(super) fn peek(&self, number: u64, limit: usize) -> Vec<QueuedNotice> {
        self.queue.range(number..).take(limit).map(|(_, queued)| queued.clone()).collect()
    }

    pub(super) fn remove(&mut self, queued: &QueuedNotice, outcome: Outcome, edits: &mut Edits) {
        if self.queue.remove(&queued.number).is_some() {
            edits.remove::<QueuedNotice>(queued.key());
            match outcome {
                Outcome::Delivered => self.delivered += 1,
                Outcome::GivenUp => self.given_up += 1,
            }
        }
    }

    pub(crate) fn waiting(&self) -> u64 {
        self.queue.len() as u64
    }

    pub(crate) fn failures(&self) -> u64 {
        self.failures
    }

    /// How long the oldest notice has waited.
    pub(crate) fn backlog(&self) -> Duration {
        let oldest = self.queue.values().next();
        oldest.map_or(Duration::ZERO, |oldest| oldest.queued.elapsed().unwrap_or(Duration::MAX))
    }

    /// Gives up all that is waiting.
    pub(crate) fn discard(self, edits: &mut Edits) {
        for queued in self.queue.into_values() {
            queued.discard(edits);
        }
    }
}
