//! Queues each action's notices, and tries them until they are delivered or too old.

mod outbox;
mod retry_worker;

pub(super) use outbox::{Outbox, QueuedNotice};
pub(super) use retry_worker::{OutboxAccess, RetryWorker};
