//! The task that empties one action's outbox, and tries again for as long as it takes.

use std::{
    collections::{HashMap, VecDeque, hash_map::Entry},
    sync::Arc,
    time::Duration,
};

use tokio::{
    sync::Notify,
    task::JoinSet,
    time::{Instant, sleep, timeout_at},
};

use super::outbox::{Outbox, Outcome, QueuedNotice};
use crate::{
    actions::{notice::Notice, receivers::Receiver},
    config::{Action, Target},
    store::Edits,
};

/// The most notices in one request.
const BATCH: usize = 100;

/// The wait before a retry is random, up to a limit that doubles from the first to the last.
const FIRST_RETRY: Duration = Duration::from_secs(1);
const LAST_RETRY: Duration = Duration::from_secs(30);

/// The longest that a receiver may ask to be left alone.
const MAX_RETRY_AFTER: Duration = Duration::from_secs(3600);

/// A worker's way to what it delivers. Actions go by their names.
pub(crate) trait OutboxAccess: Send + Sync + 'static {
    /// Changes an outbox, and has the edits saved. `None` if the action is gone.
    fn update<T>(
        &self,
        action: &str,
        change: impl FnOnce(&mut Outbox, &mut Edits) -> T,
    ) -> Option<T>;

    /// All that an action has been told has begun, and that has not ended.
    fn firing(&self, action: &str) -> Vec<Notice>;
}

pub(crate) struct RetryWorker<A> {
    outboxes: Arc<A>,
    action: Arc<Action>,
    wake: Arc<Notify>,
    receiver: Receiver,
}

impl<A: OutboxAccess> RetryWorker<A> {
    pub(crate) fn new(outboxes: Arc<A>, action: Arc<Action>, outbox: &Outbox) -> Self {
        let receiver = Receiver::new(action.clone());
        Self { outboxes, action, wake: outbox.wake.clone(), receiver }
    }

    pub(crate) async fn run(self) {
        match self.action.target {
            Target::Command { .. } => Arc::new(self).run_by_client().await,
            _ => self.run_in_batches().await,
        }
    }

    /// One request at a time keeps every client's notices in order.
    async fn run_in_batches(self) {
        let mut repeat = Instant::now();
        loop {
            let batch = self.peek(0, BATCH);
            if batch.is_empty() {
                let _ = timeout_at(repeat, self.wake.notified()).await;
            } else {
                self.deliver(batch).await;
            }
            if repeat <= Instant::now() {
                repeat = Instant::now() + Receiver::REPEAT_PERIOD;
                self.repeat_firing().await;
            }
        }
    }

    async fn repeat_firing(&self) {
        if !self.receiver.needs_repeats() {
            return;
        }
        for notices in self.outboxes.firing(&self.action.name).chunks(10 * BATCH) {
            if self.attempt(notices).await.is_err() {
                break;
            }
        }
    }

    /// Clients go side by side, so one whose command keeps failing holds up only itself.
    async fn run_by_client(self: Arc<Self>) {
        let mut queues: HashMap<_, VecDeque<QueuedNotice>> = HashMap::new();
        let mut running = JoinSet::new();
        let mut next = 0;
        let start = |running: &mut JoinSet<_>, queued: QueuedNotice| {
            let worker = self.clone();
            running.spawn(async move {
                let client = queued.notice.client().cloned();
                worker.deliver(vec![queued]).await;
                client
            });
        };
        loop {
            for queued in self.peek(next, usize::MAX) {
                next = queued.number + 1;
                match queues.entry(queued.notice.client().cloned()) {
                    Entry::Occupied(queue) => queue.into_mut().push_back(queued),
                    Entry::Vacant(queue) => {
                        queue.insert(VecDeque::new());
                        start(&mut running, queued);
                    }
                }
            }
            tokio::select! {
                () = self.wake.notified() => {}
                Some(Ok(client)) = running.join_next() => {
                    if let Some(queued) = queues.get_mut(&client).and_then(VecDeque::pop_front) {
                        start(&mut running, queued);
                    } else {
                        queues.remove(&client);
                    }
                }
            }
        }
    }

    /// Returns once each of `batch` is delivered or given up.
    async fn deliver(&self, mut batch: Vec<QueuedNotice>) {
        let mut limit = FIRST_RETRY;
        while !batch.is_empty() {
            let notices: Vec<_> = batch.iter().map(|queued| queued.notice.clone()).collect();
            let Err(asked) = self.attempt(&notices).await else {
                return self.remove(&batch, Outcome::Delivered);
            };
            sleep(limit.mul_f64(0.5 + fastrand::f64() / 2.0).max(asked.min(MAX_RETRY_AFTER))).await;
            limit = LAST_RETRY.min(limit * 2);

            let is_too_old = |one: &mut QueuedNotice| {
                one.queued.elapsed().is_ok_and(|age| age >= self.action.give_up_after)
            };
            let expired: Vec<_> = batch.extract_if(.., is_too_old).collect();
            for queued in &expired {
                tracing::error!(
                    action = self.action.name,
                    id = queued.notice.id(),
                    "a notice was given up: it could not be delivered in time"
                );
            }
            self.remove(&expired, Outcome::GivenUp);
        }
    }

    /// An error is how long the receiver has asked to be left alone.
    async fn attempt(&self, notices: &[Notice]) -> Result<(), Duration> {
        let Err(failure) = self.receiver.send(notices).await else { return Ok(()) };
        let action = &self.action.name;
        tracing::warn!(
            action,
            error = failure.to_string(),
            "delivery failed; it will be tried again"
        );
        self.outboxes.update(action, |outbox, _| outbox.failures += 1);
        Err(failure.retry_after)
    }

    fn peek(&self, number: u64, limit: usize) -> Vec<QueuedNotice> {
        let waiting =
            self.outboxes.update(&self.action.name, |outbox, _| outbox.peek(number, limit));
        waiting.unwrap_or_default()
    }

    fn remove(&self, batch: &[QueuedNotice], outcome: Outcome) {
        self.outboxes.update(&self.action.name, |outbox, edits| {
            for queued in batch {
                outbox.remove(queued, outcome, edits);
            }
        });
    }
}
