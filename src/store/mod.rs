//! What outlives the process: the clients, the recent events, and other modules' documents.
//!
//! Everything is written in the background, by one thread, to one SQLite file. An event
//! is released to its readers once it is in that file, so nobody is told what a crash could take
//! back. While the disk fails, events are released at once and the store says that it is degraded.

mod checkpoint;
mod clients;
mod columns;
mod database;
mod documents;
mod error;
mod events;
mod handle;
mod journal;
mod position;
mod rows;
#[cfg(test)]
mod tests;
mod write_queue;
mod writer;

pub(crate) use documents::{Document, Edits};
pub(crate) use error::StoreError;
pub(crate) use events::EventSummary;
pub(crate) use handle::{Store, StoreStatus, Unreadable};
pub(crate) use journal::{Excerpt, Journal, Origin, Record};
pub(crate) use position::Position;
pub(crate) use rows::LiveClients;
#[cfg(test)]
pub(crate) use writer::Writer;
