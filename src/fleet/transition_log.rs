//! The task that writes each client's joining, transitions and removal to the log.

use std::sync::Arc;

use crate::{
    monitor::{Change, LevelName, Reason},
    store::{Journal, Record},
};

/// It reads the journal like any watcher, so that logging holds no lock.
pub(crate) fn log_events(journal: Arc<Journal>) -> impl Future<Output = ()> {
    let mut position = journal.head();
    async move {
        loop {
            journal.wait_past(position).await;
            let Some(excerpt) = journal.read(position, 64) else {
                let head = journal.head();
                let skipped = head.sequence - position.sequence;
                tracing::warn!(skipped, "events came faster than they could be logged");
                position = head;
                continue;
            };
            for record in excerpt.records.iter().filter(|record| record.origin.is_none()) {
                log(record);
            }
            position = excerpt.end;
            tokio::task::yield_now().await;
        }
    }
}

fn log(Record { event, position: id, .. }: &Record) {
    let client = event.client.as_str();
    match &event.change {
        Change::Joined => tracing::debug!(client, "client joined"),
        Change::Forgotten { .. } => tracing::debug!(client, "client forgotten"),
        Change::Level(change) => {
            let from = change.from.as_str();
            let to = change.to.as_str();
            let phi = (change.phi.get() * 100.0).round() / 100.0;
            if matches!(change.to, LevelName::Raised(_)) {
                let failure = change.failure.as_ref().map(Reason::as_str);
                tracing::warn!(client, from, to, phi, failure, %id, "level changed");
            } else {
                tracing::info!(client, from, to, phi, %id, "level changed");
            }
        }
        _ => {}
    }
}
