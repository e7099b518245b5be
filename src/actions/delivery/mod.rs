//! Queues each action's notices, and decides which to try when. Nothing here does I/O.

mod batch_limit;
mod outbox;
mod repeats;
mod schedule;
mod state;
#[cfg(test)]
mod tests;

pub(super) use outbox::QueuedNotice;
pub(super) use repeats::{Firing, ResolvedNotice};
pub(crate) use state::Attempt;
pub(super) use state::Delivery;
